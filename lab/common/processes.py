"""How the lab finds programs, and starts its own modules as programs."""

import os
import sys
from pathlib import Path

PACKAGE_ROOT = str(Path(__file__).parents[2])
ADMIN_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def search_path() -> str:
    """The user's PATH, plus our own commands and sbin, which ordinary users lack."""
    folders = [
        *os.environ.get("PATH", "").split(":"),
        str(Path(sys.executable).parent),
        *ADMIN_PATH.split(":"),
    ]
    return ":".join(dict.fromkeys(filter(None, folders)))


def environment() -> dict[str, str]:
    return {**os.environ, "PATH": search_path()}


def python_command(module: str, *arguments: str) -> list[str]:
    """Like `python -m`, but blind to a lab/ or router.py in the working directory."""
    start = (
        "import runpy, sys; sys.path[0] = sys.argv.pop(1); runpy.run_module(sys.argv.pop(1), "
        "run_name='__main__')"
    )
    return [sys.executable, "-c", start, PACKAGE_ROOT, module, *arguments]
