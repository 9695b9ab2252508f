"""This module runs a user's Python file: a teacher's checks, or a Mininet script."""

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
"""The user's file runs as a module with this name."""


def read_source(path: Path) -> str | bytes:
    """Return the source code of a Python file.

    A file that is not UTF-8 is returned as bytes, so that Python can decode it as its `# coding:`
    line says.
    """
    text = read_text(path, MAX_BYTES)
    return path.read_bytes() if UNDECODABLE in text else text


def run(path: Path) -> dict[str, Any]:
    """Run a file, and return the names that it defines. It can import the files in its folder."""
    module = sys.modules[MODULE_NAME] = ModuleType(MODULE_NAME)
    module.__file__ = str(path)
    with user_code(path):
        exec(compile(read_source(path), str(path), "exec", dont_inherit=True), vars(module))
    return vars(module)


def run_and_list_imports(path: Path) -> tuple[dict[str, Any], list[Path]]:
    """Run a file. Return the names that it defines, and the files of the modules that it imports.

    Only modules that were not loaded before are listed, and not those of Python, Scapy or the lab.
    Modules from the script's own folder are then unloaded, so that the next script imports its own
    modules even if they have the same names.
    """
    loaded_before = set(sys.modules)
    names = run(path)
    ignored_packages = ("lab", "router", "scapy", MODULE_NAME, *sys.stdlib_module_names)
    files: dict[str, Path] = {}
    for name in sorted(sys.modules.keys() - loaded_before):
        if name.split(".")[0] in ignored_packages:
            continue
        if filename := getattr(sys.modules[name], "__file__", None):
            files[name] = Path(filename).resolve()
    for name, file in files.items():
        if is_local_module(file, path):
            del sys.modules[name]
    return names, [file for file in files.values() if file.is_file()]


def is_local_module(module: Path, script: Path) -> bool:
    """Return whether a module is in the script's folder, but not in a virtual environment there."""
    return module.is_relative_to(script.parent.resolve()) and "site-packages" not in module.parts


@contextlib.contextmanager
def user_code(path: Path) -> Iterator[None]:
    """Prepare for calls to the code in a user's file, during the `with` block.

    The code can import the files in its folder. What it prints goes to standard error, so that it
    cannot break a JSON report. An exception becomes a LabError that names the file and the line.
    """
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
    """Turn an exception from a user's Python file into an error that names the file and line."""
    return Location(path, error_line(path, error)).error(describe_error(error))


def error_line(path: Path, error: BaseException) -> int | None:
    """Return the line of the user's file at which an exception was raised, if it is known."""
    if isinstance(error, SyntaxError) and error.filename == str(path):
        return error.lineno
    frames = traceback.extract_tb(error.__traceback__)
    return next((frame.lineno for frame in reversed(frames) if frame.filename == str(path)), None)


def describe_error(error: BaseException) -> str:
    """Return the type and the message of an exception."""
    if isinstance(error, SyntaxError):
        return f"SyntaxError: {error.msg}"
    return f"{type(error).__name__}: {error}"
