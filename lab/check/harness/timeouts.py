"""This module decides how long to wait for a router, so that a slow machine never costs points.

A timeout in wall-clock time would be unfair, because on a busy machine a correct router may wait a
long time for a CPU. So only two things count against a router: the time that it sleeps, and the CPU
time that it uses. `Timeout` keeps a budget for each. `StallDetector` covers the remaining case, in
which the checker itself could not run.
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
"""There is no verdict if a router is ready to run but gets no CPU time for this long."""
_MAX_SECONDS_PER_POLL = 0.1
"""If more time passes between two polls, the checker was late, and the rest is not counted."""
_HEARTBEAT_SECONDS = 0.05


class NoVerdict(LabError):
    """The router cannot be judged here, for example because it got too little CPU time."""


class Clock(Protocol):
    """A Clock is either the module `time`, or the virtual clock of `MemoryBackend`."""

    def time(self) -> float: ...
    def monotonic(self) -> float: ...
    def sleep(self, seconds: float, /) -> None: ...


class Timeout:
    """A Timeout holds two budgets of seconds, and expires when either of them is used up.

    The sleep budget detects a router that has finished without sending the expected frame. It can
    be short, because a router that sleeps with nothing to read has nothing more to do, unless one
    of its timers wakes it. The work budget detects a router that is stuck. It is longer, so that a
    slow but correct router can finish, and it grows on a slow CPU.

    What the router is doing decides which budget is charged:

        asleep, with no frame to read      the sleep budget, by the time that passes
        running                            the work budget, by the CPU time that it uses
        asleep, with a frame still unread  the work budget, by the time that passes
        waiting for a CPU                  neither budget

    In the third case, the router is blocked on something other than its sockets. To use only one
    budget, pass `math.inf` for the other.
    """

    def __init__(self, sleep_budget: float, work_budget: float, clock: Clock = time) -> None:
        self._sleep_left = sleep_budget
        self._work_left = work_budget * slowdown_factor()
        self._clock = clock
        self._last_poll = self._last_not_starved = clock.monotonic()
        self._last_cpu_seconds: float | None = None

    def has_expired(self, state: ProgramState) -> bool:
        """Charge the time since the last call to the budgets, and return whether one is used up.

        Call this every few milliseconds, with the router's present state. It raises `NoVerdict` if
        the router has waited too long for a CPU.
        """
        now = self._clock.monotonic()
        elapsed = min(now - self._last_poll, _MAX_SECONDS_PER_POLL)
        cpu_used = 0.0
        if self._last_cpu_seconds is not None:
            cpu_used = max(0.0, state.cpu_seconds - self._last_cpu_seconds)
        self._last_poll = now
        self._last_cpu_seconds = state.cpu_seconds

        self._work_left -= cpu_used
        is_asleep = not state.busy
        if is_asleep and state.has_unread:
            self._work_left -= elapsed
        elif is_asleep:
            self._sleep_left -= elapsed

        if cpu_used or is_asleep:
            self._last_not_starved = now
        elif now > self._last_not_starved + _STARVED_SECONDS:
            raise NoVerdict(
                f"no verdict: this machine gave the router no CPU time for {_STARVED_SECONDS} s; "
                "try again when the machine is less busy"
            )
        return self._sleep_left <= 0 or self._work_left <= 0


class StallDetector:
    """A StallDetector measures the longest time for which this process could not run.

    A thread wakes at short intervals, and notes the longest gap. If the checker could not run, the
    router most likely could not run either.
    """

    def __init__(self, enabled: bool = True) -> None:
        """Start measuring. A detector that is not enabled never reports a stall."""
        self._enabled = enabled
        self._longest_gap = 0.0
        self._last_heartbeat = time.monotonic()
        self._done = threading.Event()
        if enabled:
            threading.Thread(target=self._run, daemon=True).start()

    def stop(self) -> float:
        """Stop measuring, and return the longest stall in seconds."""
        self._done.set()
        if not self._enabled:
            return 0.0
        return max(self._longest_gap, time.monotonic() - self._last_heartbeat)

    def _run(self) -> None:
        while not self._done.wait(_HEARTBEAT_SECONDS):
            now = time.monotonic()
            self._longest_gap = max(self._longest_gap, now - self._last_heartbeat)
            self._last_heartbeat = now
