"""The watchdog stops a script that would run for ever, so that its network can still be read."""

import threading
import time
from collections.abc import Callable

from lab.mininet_import.inside.recorder import Recorder

STARTUP_TIMEOUT = 20
"""A script that has no link yet may do nothing new for this many seconds."""
IDLE_TIMEOUT = 6
"""After its first link, a script may go this many seconds with no new node, link or command."""
TOTAL_TIMEOUT = 60
"""No script may run for more than this many seconds in total."""


def start(recorder: Recorder, on_timeout: Callable[[float], None]) -> None:
    """Start a thread that calls `on_timeout` with the seconds since the start, at any timeout."""
    start_time = time.monotonic()

    def watch() -> None:
        while True:
            threading.Event().wait(0.2)  # `time.sleep` is patched for the script.
            timeout = IDLE_TIMEOUT if recorder.has_links() else STARTUP_TIMEOUT
            now = time.monotonic()
            if now > min(recorder.last_progress + timeout, start_time + TOTAL_TIMEOUT):
                on_timeout(now - start_time)

    threading.Thread(target=watch, daemon=True).start()
