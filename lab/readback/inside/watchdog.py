"""A script that would run for ever is read where it is."""

import threading
import time
from collections.abc import Callable

from lab.readback.inside.recorder import Recorder

WITHOUT_NETWORK = 20
WITHOUT_NEWS = 6
"""Seconds in which a script with a network makes nothing, and runs no new command."""
IN_ALL = 60


def start(recorder: Recorder, out_of_time: Callable[[float], None]) -> None:
    began = time.monotonic()

    def keep_watch() -> None:
        while True:
            threading.Event().wait(0.2)
            allowed = WITHOUT_NEWS if recorder.has_links() else WITHOUT_NETWORK
            now = time.monotonic()
            if now > min(recorder.last_news + allowed, began + IN_ALL):
                out_of_time(now - began)

    threading.Thread(target=keep_watch, daemon=True).start()
