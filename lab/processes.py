"""How the lab finds programs, and starts its own modules as programs."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

PACKAGES = str(Path(__file__).parent.parent)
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


@contextlib.contextmanager
def ctrl_c_held() -> Iterator[None]:
    """Ctrl-C waits until the end of this. In the hooks that Python runs at a fork it is lost."""
    if threading.current_thread() is not threading.main_thread():  # no other is interrupted
        yield
        return
    pressed: list[int] = []
    usual = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            signal.raise_signal(signal.SIGINT)


def python(module: str, *arguments: str) -> list[str]:
    """Like `python -m`, but blind to a lab/ or router.py in the working directory."""
    start = (
        "import runpy, sys; sys.path[0] = sys.argv.pop(1); runpy.run_module(sys.argv.pop(1), "
        "run_name='__main__')"
    )
    return [sys.executable, "-c", start, PACKAGES, module, *arguments]
