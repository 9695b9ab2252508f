"""This module helps to find programs, and to start the lab's own modules as programs."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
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


@contextlib.contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Delay the handlers of Ctrl-C and SIGTERM until the end of the `with` block.

    Such a handler raises an exception wherever the program is. If that happened between starting a
    process and recording it, nobody would stop that process.
    """
    if threading.current_thread() is not threading.main_thread():
        yield  # Python runs signal handlers only in the main thread.
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
        if callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for deferred in dict.fromkeys(received):
            signal.raise_signal(deferred)
