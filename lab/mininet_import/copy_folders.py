"""The first program in the sandbox. It fills the folders in which the script may write.

Its arguments are the script's user, those folders, `--`, and the command to go on with.
`sandbox.py` has put each folder's original, read-only, under its number.
"""

import contextlib
import os
import shutil
import sys
from pathlib import Path

from lab.mininet_import.sandbox import RUNTIME_FOLDER

_MAX_FILES, _MAX_BYTES = 1000, 16 << 20


def _fill(original: Path, copy: Path, owner: int) -> None:
    """The nearest files are copied. The others are links to what is read-only."""
    files, size, folders = 0, 0, [(original, copy)]
    for source_folder, folder in folders:
        for source in sorted(source_folder.iterdir(), key=lambda path: path.suffix != ".py"):
            target, files = folder / source.name, files + 1
            with contextlib.suppress(OSError):
                if os.path.lexists(target):
                    continue
                near = folder == copy or files < _MAX_FILES
                if source.is_symlink():
                    target.symlink_to(source.readlink())
                elif near and source.is_file() and size + source.stat().st_size < _MAX_BYTES:
                    size += Path(shutil.copy(source, target)).stat().st_size
                elif near and source.name[0] != "." and os.access(f"{source}/", os.R_OK):
                    target.mkdir()
                    folders.append((source, target))
                elif source.is_file() or source.is_dir():
                    target.symlink_to(source)
                os.lchown(target, owner, -1)


def main(owner: str, *words: str) -> None:
    end = words.index("--")
    for number, folder in enumerate(words[:end]):
        _fill(RUNTIME_FOLDER / str(number), Path(folder), int(owner))
    os.execvp(words[end + 1], words[end + 1 :])


if __name__ == "__main__":
    main(*sys.argv[1:])
