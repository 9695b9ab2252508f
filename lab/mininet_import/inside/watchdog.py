"""A script that would run for ever is read where it is."""

import threading
import time
from collections.abc import Callable

from lab.mininet_import.inside.recorder import Recorder

STARTUP_TIMEOUT = 20
IDLE_TIMEOUT = 6
"""Seconds in which a script with a network makes nothing, and runs no new command."""
TOTAL_TIMEOUT = 60


def start(recorder: Recorder, out_of_time: Callable[[float], None]) -> None:
    began = time.monotonic()

    def keep_watch() -> None:
        while True:
            threading.Event().wait(0.2)
            allowed = IDLE_TIMEOUT if recorder.has_links() else STARTUP_TIMEOUT
            now = time.monotonic()
            if now > min(recorder.last_progress + allowed, began + TOTAL_TIMEOUT):
                out_of_time(now - began)

    threading.Thread(target=keep_watch, daemon=True).start()
