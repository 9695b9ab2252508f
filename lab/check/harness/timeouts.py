"""How long to wait for a router, so that a slow or busy machine never costs a point.

Only two things count against a router: the time that it sleeps, and the processor time that
it uses. Time spent waiting for a processor does not. On a slow processor the allowances grow.
"""

import threading
import time
from typing import Protocol

from lab.common.errors import LabError
from lab.common.machine_speed import slowdown_factor
from lab.net.channel.calls import ProgramState

STALL_SECONDS = 0.4
"""A process that cannot run for this many seconds misses timers that checks rely on."""
_STARVED_SECONDS = 60


class NoVerdict(LabError):
    """The machine gave the router or the checker too little time to judge by."""


class Clock(Protocol):
    """The module `time` is the real clock. The backend in memory has a virtual one."""

    def time(self) -> float: ...
    def monotonic(self) -> float: ...
    def sleep(self, seconds: float, /) -> None: ...


class Timeout:
    def __init__(self, sleep: float, work: float, clock: Clock = time) -> None:
        """The router may sleep for so long with nothing to read, and work for so long."""
        self._sleep, self._work, self._clock = sleep, work * slowdown_factor(), clock
        self._then = self._progress = clock.monotonic()
        self._processor: float | None = None

    def has_expired(self, state: ProgramState) -> bool:
        """Call it every few milliseconds."""
        now = self._clock.monotonic()
        passed = min(now - self._then, 0.1)  # our own lateness does not count
        used = 0.0 if self._processor is None else max(0.0, state.cpu_seconds - self._processor)
        self._then, self._processor = now, state.cpu_seconds
        self._work -= used
        if not state.busy and state.has_unread:  # it waits for something other than a frame
            self._work -= passed
        elif not state.busy:
            self._sleep -= passed
        if used or not state.busy:
            self._progress = now
        elif now > self._progress + _STARVED_SECONDS:
            raise NoVerdict(f"the router has been kept from running for {_STARVED_SECONDS} s")
        return self._sleep <= 0 or self._work <= 0


class StallDetector:
    """Notices when this process is kept from running. The router then most likely was too."""

    def __init__(self) -> None:
        self._longest = 0.0
        self._beat = time.monotonic()
        self._done = threading.Event()
        threading.Thread(target=self._run, daemon=True).start()

    def stop(self) -> float:
        """Return the longest stall."""
        self._done.set()
        return max(self._longest, time.monotonic() - self._beat)

    def _run(self) -> None:
        while not self._done.wait(0.05):
            now = time.monotonic()
            self._longest, self._beat = max(self._longest, now - self._beat), now
