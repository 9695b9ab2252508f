"""Running a user's Python file: a teacher's checks, or a Mininet script."""

import contextlib
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from lab.common.errors import LabError
from lab.common.user_files import MAX_BYTES, Location, read_text
from router.textfile import UNDECODABLE

MODULE_NAME = "lab_script"


def read_source(path: Path) -> str | bytes:
    """Bytes that are not UTF-8 are left to Python, which knows `# coding:` lines."""
    text = read_text(path, MAX_BYTES)
    return path.read_bytes() if UNDECODABLE in text else text


def run(path: Path) -> dict[str, Any]:
    """The names that the file defines. It can import the files beside it."""
    module = sys.modules[MODULE_NAME] = ModuleType(MODULE_NAME)
    module.__file__ = str(path)
    with user_code(path):
        exec(compile(read_source(path), str(path), "exec", dont_inherit=True), vars(module))
    return vars(module)


def run_and_list_imports(path: Path) -> tuple[dict[str, Any], list[Path]]:
    """Also the files of the modules that it is the first to import, but for Python's own and the
    lab's. They are then forgotten, so that the next script finds its own."""
    before = set(sys.modules)
    names = run(path)
    ours = ("lab", "router", "scapy", MODULE_NAME, *sys.stdlib_module_names)
    new = [name for name in sorted(sys.modules.keys() - before) if name.split(".")[0] not in ours]
    files = {n: Path(f).resolve() for n in new if (f := getattr(sys.modules[n], "__file__", None))}
    for name, file in files.items():
        if is_local_module(file, path):
            del sys.modules[name]
    return names, [file for file in files.values() if file.is_file()]


def is_local_module(module: Path, script: Path) -> bool:
    """In the script's folder, and not merely in a virtual environment there."""
    return module.is_relative_to(script.parent.resolve()) and "site-packages" not in module.parts


@contextlib.contextmanager
def user_code(path: Path) -> Iterator[None]:
    """For calling into the file. What it prints must not spoil a JSON report."""
    sys.path.insert(0, str(path.parent))
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except LabError:
        raise
    except (Exception, SystemExit) as error:
        raise to_lab_error(path, error) from None
    finally:
        sys.path.remove(str(path.parent))


def to_lab_error(path: Path, error: BaseException) -> LabError:
    """What went wrong in a user's Python file, with the line and without a traceback."""
    return Location(path, error_line(path, error)).error(describe_error(error))


def error_line(path: Path, error: BaseException) -> int | None:
    if isinstance(error, SyntaxError) and error.filename == str(path):
        return error.lineno
    frames = traceback.extract_tb(error.__traceback__)
    return next((frame.lineno for frame in reversed(frames) if frame.filename == str(path)), None)


def describe_error(error: BaseException) -> str:
    if isinstance(error, SyntaxError):
        return f"SyntaxError: {error.msg}"
    return f"{type(error).__name__}: {error}"
