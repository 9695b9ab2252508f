"""Starting and ending forked workers without losing a signal."""

import contextlib
import signal
import threading
from collections.abc import Iterable, Iterator
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

_SECONDS_BETWEEN_SIGNALS = 0.2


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


def end(workers: Iterable[BaseProcess]) -> None:
    """Repeat SIGTERM until they are gone, so a worker must ignore it once it is ending.

    Python does not run the handler of a signal that comes just before a call that blocks.
    """
    left = {worker.sentinel: worker for worker in workers}
    while left:
        for worker in left.values():
            worker.terminate()
        gone = wait(list(left), _SECONDS_BETWEEN_SIGNALS)
        left = {sentinel: worker for sentinel, worker in left.items() if sentinel not in gone}
