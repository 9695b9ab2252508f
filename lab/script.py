"""Running a user's Python file: a Mininet topology, or a teacher's checks."""

import contextlib
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from lab.document import MAX_BYTES, Place, read_text
from lab.errors import LabError
from router.textfile import UNDECODABLE

MODULE_NAME = "lab_script"


def run(path: Path) -> dict[str, Any]:
    """The names that the file defines. It can import the files beside it."""
    text = read_text(path, MAX_BYTES)
    module = sys.modules[MODULE_NAME] = ModuleType(MODULE_NAME)
    module.__file__ = str(path)
    with blamed_on(path):
        # Bytes that are not UTF-8 are left to Python, which knows `# coding:` lines.
        exec(
            compile(
                path.read_bytes() if UNDECODABLE in text else text,
                str(path),
                "exec",
                dont_inherit=True,
            ),
            vars(module),
        )
    return vars(module)


@contextlib.contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """For calling into the file. What it prints must not spoil a JSON report."""
    sys.path.insert(0, str(path.parent))
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except LabError:
        raise
    except (Exception, SystemExit) as error:
        raise explained(path, error) from None
    finally:
        sys.path.remove(str(path.parent))


def explained(path: Path, error: BaseException) -> LabError:
    """What went wrong in a user's Python file, with the line and without a traceback."""
    if isinstance(error, SyntaxError):
        return Place(path, error.lineno).error(f"SyntaxError: {error.msg}")
    lines = [
        frame.lineno
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename == str(path)
    ]
    return Place(path, lines[-1] if lines else None).error(f"{type(error).__name__}: {error}")
