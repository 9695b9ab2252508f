"""What a script's Python code does to the machine's files goes nowhere, and the script goes on."""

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
"""The functions of `os` that change a file, and which of their arguments names it."""


def install(recorder: Recorder) -> None:
    def leave_out(path: Any, error: OSError) -> None:
        """Record the change if it is the sandbox that refused it. Otherwise raise the error."""
        if not isinstance(path, str | bytes | os.PathLike) or not _is_refusal(path, error):
            raise error
        recorder.note_unsupported(WRITES_NOTE, os.fsdecode(path))
        recorder.last_difference = f"it did not let the script change {os.fsdecode(path)}"

    def open_file(usual: Any, /, file: Any, mode: str = "r", *more: Any, **options: Any) -> Any:
        try:
            return usual(file, mode, *more, **options)
        except OSError as error:
            if not set(mode) & set("wax+"):
                raise
            leave_out(file, error)
            return usual(os.devnull, mode.replace("x", "w"), *more, **options)

    @intercept(os, "open")
    def open_descriptor(usual: Any, /, path: Any, flags: int, *more: Any, **options: Any) -> Any:
        try:
            return usual(path, flags, *more, **options)
        except OSError as error:
            if not flags & (os.O_WRONLY | os.O_RDWR):
                raise
            leave_out(path, error)
            return usual(os.devnull, os.O_RDWR)

    def forgive(name: str, position: int) -> None:
        @intercept(os, name)
        def change(usual: Any, /, *arguments: Any, **options: Any) -> None:
            try:
                usual(*arguments, **options)
            except OSError as error:
                leave_out(arguments[position] if arguments[position:] else error.filename, error)

    intercept(builtins, "open")(open_file)
    intercept(io, "open")(open_file)
    for name, position in _PATH_ARGUMENT.items():
        forgive(name, position)


def _is_refusal(path: Any, error: OSError) -> bool:
    if error.errno in (errno.EROFS, errno.EACCES, errno.EPERM):
        return True
    if error.errno not in (errno.ENOENT, errno.EXDEV):
        return False
    # The file may belong in a folder that the script was not allowed to make.
    folder = next(p for p in Path(os.fsdecode(path)).absolute().parents if os.path.exists(p))
    return bool(os.statvfs(folder).f_flag & os.ST_RDONLY)
