"""This module helps to find programs, and to start the lab's own modules as programs."""

import os
import sys
from pathlib import Path

PACKAGE_ROOT = str(Path(__file__).parents[2])
"""This is the folder that holds lab/, router/ and topologies/."""
ADMIN_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def search_path() -> str:
    """Return the user's PATH, followed by the folder of the lab's commands and by ADMIN_PATH.

    The PATH of an ordinary user often lacks the sbin folders.
    """
    folders = [
        *os.environ.get("PATH", "").split(":"),
        str(Path(sys.executable).parent),
        *ADMIN_PATH.split(":"),
    ]
    without_repeats = dict.fromkeys(folder for folder in folders if folder)
    return ":".join(without_repeats)


def environment() -> dict[str, str]:
    """Return the environment for a program that the lab starts."""
    return {**os.environ, "PATH": search_path()}


def python_command(module: str, *arguments: str) -> list[str]:
    """Return a command line that runs one of the lab's modules, as `python -m` does.

    Unlike `python -m`, it never imports a lab/ or a router.py from the working directory.
    """
    # The launcher takes two arguments for itself. PACKAGE_ROOT replaces the working directory in
    # sys.path, and `module` is what it then runs.
    launcher = (
        "import runpy, sys; sys.path[0] = sys.argv.pop(1); runpy.run_module(sys.argv.pop(1), "
        "run_name='__main__')"
    )
    return [sys.executable, "-c", launcher, PACKAGE_ROOT, module, *arguments]
