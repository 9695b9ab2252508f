"""This module ends a call to a user's protocol that seems to be in an endless loop."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from functools import cache

MAX_SECONDS = 5.0
"""One call may use this much processor time. A busy machine does not shorten it."""


class TooSlow(BaseException):
    """TooSlow is no `Exception`, so that an `except Exception` in the loop does not catch it."""


@contextlib.contextmanager
def limited_time() -> Iterator[None]:
    """Raise `TooSlow` inside the `with` block if that block runs for too long."""
    if not hasattr(signal, "setitimer") or threading.current_thread() != threading.main_thread():
        yield  # Windows has no such timer, and only the main thread gets signals.
        return
    _install_handler()
    signal.setitimer(signal.ITIMER_VIRTUAL, MAX_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


@cache
def _install_handler() -> None:
    def interrupt(*_: object) -> None:
        raise TooSlow(f"one call has run for {MAX_SECONDS:g} s; is this an endless loop?")

    signal.signal(signal.SIGVTALRM, interrupt)
