"""This is the first program that runs in the sandbox. It fills the script's writable folders.

Its arguments are the user ID of the script, the folders, `--`, and the command to run next. Each
folder starts empty. `sandbox.py` has mounted the original of folder number N, read-only, at
`RUNTIME_FOLDER/N`.
"""

import contextlib
import os
import shutil
import sys
from pathlib import Path

from lab.mininet_import.sandbox import RUNTIME_FOLDER

_MAX_FILES = 1000
_MAX_BYTES = 16 << 20


def _fill(original: Path, copy: Path, owner: int) -> None:
    """Copy the files of `original` into `copy`, as far as the limits allow.

    Files near the top are copied first, and Python files come first within a folder. Hidden
    folders, and everything beyond the limits, become symbolic links to the read-only originals.
    """
    file_count = 0
    bytes_copied = 0
    folders = [(original, copy)]  # The list grows during the loop: this is a breadth-first walk.
    for source_folder, folder in folders:
        # False sorts before True, so the Python files come first.
        for source in sorted(source_folder.iterdir(), key=lambda path: path.suffix != ".py"):
            target = folder / source.name
            file_count += 1
            with contextlib.suppress(OSError):
                if os.path.lexists(target):
                    continue
                is_top_folder = folder == copy
                may_copy = is_top_folder or file_count < _MAX_FILES
                is_hidden = source.name.startswith(".")
                if source.is_symlink():
                    target.symlink_to(source.readlink())
                elif (
                    may_copy
                    and source.is_file()
                    and bytes_copied + source.stat().st_size < _MAX_BYTES
                ):
                    bytes_copied += Path(shutil.copy(source, target)).stat().st_size
                elif may_copy and not is_hidden and _is_readable_folder(source):
                    target.mkdir()
                    folders.append((source, target))
                elif source.is_file() or source.is_dir():
                    target.symlink_to(source)
                os.lchown(target, owner, -1)


def _is_readable_folder(path: Path) -> bool:
    return os.access(f"{path}/", os.R_OK)  # With the final slash, this is false for a file.


def main(owner: str, *words: str) -> None:
    separator = words.index("--")
    folders, command = words[:separator], words[separator + 1 :]
    for number, folder in enumerate(folders):
        _fill(RUNTIME_FOLDER / str(number), Path(folder), int(owner))
    os.execvp(command[0], command)


if __name__ == "__main__":
    main(*sys.argv[1:])
