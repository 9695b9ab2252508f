"""A script that would run for ever is read where it is."""

import sys
import threading
import time
from collections.abc import Callable
from types import FrameType

from lab.readback.inside.watch import Watch

WITHOUT_NETWORK = 20
WITHOUT_NEWS = 6
"""Seconds in which a script with a network makes nothing, and runs no new command."""
IN_ALL = 60


def start(watch: Watch, out_of_time: Callable[[FrameType, float], None]) -> None:
    began, script = time.monotonic(), threading.get_ident()

    def keep_watch() -> None:
        while True:
            threading.Event().wait(0.2)
            now, allowed = time.monotonic(), WITHOUT_NEWS if watch.has_links() else WITHOUT_NETWORK
            if now > min(watch.last_news + allowed, began + IN_ALL):
                out_of_time(sys._current_frames()[script], now - began)

    threading.Thread(target=keep_watch, daemon=True).start()
