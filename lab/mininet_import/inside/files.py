"""This module lets a script continue when its Python code tries to change a file of the machine.

The sandbox refuses the change. The script gets no error, and the user gets a note.
"""

import builtins
import errno
import io
import os
from pathlib import Path
from typing import Any

from lab.mininet_import.inside.patching import intercept
from lab.mininet_import.inside.recorder import Recorder

WRITES_NOTE = "changes to the machine's files"
_PATH_ARGUMENT = {
    **dict.fromkeys(("chmod", "chown", "lchown", "utime", "truncate", "setxattr"), 0),
    **dict.fromkeys(("mkdir", "rmdir", "remove", "unlink"), 0),
    **dict.fromkeys(("rename", "replace", "link", "symlink"), 1),
}
"""This maps each function of `os` that changes a file to the position of the file's argument."""


def install(recorder: Recorder) -> None:
    def note_or_raise(path: Any, error: OSError) -> None:
        """Record the change if the sandbox refused it. Otherwise raise the error."""
        is_path = isinstance(path, str | bytes | os.PathLike)
        if not is_path or not _is_refused_by_sandbox(path, error):
            raise error
        recorder.note_unsupported(WRITES_NOTE, os.fsdecode(path))
        recorder.last_difference = f"it did not let the script change {os.fsdecode(path)}"

    def open_file(original: Any, /, file: Any, mode: str = "r", *more: Any, **options: Any) -> Any:
        try:
            return original(file, mode, *more, **options)
        except OSError as error:
            is_for_writing = any(letter in mode for letter in "wax+")
            if not is_for_writing:
                raise
            note_or_raise(file, error)
            # The mode "x" would fail, because /dev/null already exists.
            return original(os.devnull, mode.replace("x", "w"), *more, **options)

    @intercept(os, "open")
    def open_descriptor(original: Any, /, path: Any, flags: int, *more: Any, **options: Any) -> Any:
        try:
            return original(path, flags, *more, **options)
        except OSError as error:
            if not flags & (os.O_WRONLY | os.O_RDWR):
                raise
            note_or_raise(path, error)
            return original(os.devnull, os.O_RDWR)

    def ignore_refusals(name: str, position: int) -> None:
        @intercept(os, name)
        def change(original: Any, /, *arguments: Any, **options: Any) -> None:
            try:
                original(*arguments, **options)
            except OSError as error:
                path = arguments[position] if position < len(arguments) else error.filename
                note_or_raise(path, error)

    intercept(builtins, "open")(open_file)
    intercept(io, "open")(open_file)
    for name, position in _PATH_ARGUMENT.items():
        ignore_refusals(name, position)


def _is_refused_by_sandbox(path: Any, error: OSError) -> bool:
    if error.errno in (errno.EROFS, errno.EACCES, errno.EPERM):
        return True
    if error.errno not in (errno.ENOENT, errno.EXDEV):
        return False
    # The file may belong in a folder that the script was not allowed to make.
    folder = next(p for p in Path(os.fsdecode(path)).absolute().parents if os.path.exists(p))
    return bool(os.statvfs(folder).f_flag & os.ST_RDONLY)
