"""The watchdog stops a script that would run for ever, so that its network can still be read.

A script is *idle* while it creates no node or link, and runs no command that it has not run before.
"""

import threading
import time
from collections.abc import Callable

from lab.mininet_import.inside.recorder import Recorder

STARTUP_TIMEOUT = 20
"""Before its first link exists, a script is stopped if it is idle for this many seconds."""
IDLE_TIMEOUT = 6
"""After its first link exists, a script is stopped if it is idle for this many seconds."""
TOTAL_TIMEOUT = 60
"""No script may run for more than this many seconds in total."""


def start(recorder: Recorder, on_timeout: Callable[[float], None]) -> None:
    """Start the watchdog's thread. At a timeout, it passes the seconds so far to `on_timeout`."""
    start_time = time.monotonic()

    def watch() -> None:
        while True:
            threading.Event().wait(0.2)  # `time.sleep` is patched for the script.
            timeout = IDLE_TIMEOUT if recorder.has_links() else STARTUP_TIMEOUT
            now = time.monotonic()
            if now > min(recorder.last_progress + timeout, start_time + TOTAL_TIMEOUT):
                on_timeout(now - start_time)

    threading.Thread(target=watch, daemon=True).start()
