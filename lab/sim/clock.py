"""This module holds the simulator's clock and its queue of events."""

import heapq
import math
from collections.abc import Callable
from functools import partial
from itertools import count


class VirtualClock:
    """A VirtualClock never waits: it jumps from the time of each event to the time of the next.

    Events with the same time run in the order in which they were scheduled.
    """

    def __init__(self) -> None:
        self.now = 0.0
        # This is a heap of (time, serial number, action). The number decides between equal times.
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()

    def call_at(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time, next(self._order), action))

    def run(self, seconds: float) -> None:
        """Advance the clock by `seconds`, and run every event that is scheduled in that time."""
        end = self.now + seconds
        while self._events:
            next_time, _, _ = self._events[0]
            if next_time > end:
                break
            self.now, _, action = heapq.heappop(self._events)
            action()
        self.now = end


class Wakeups:
    """Wakeups calls `tick` with a node's name, at the earliest time that was asked for it."""

    def __init__(self, clock: VirtualClock, tick: Callable[[str], None]) -> None:
        self._clock, self._tick = clock, tick
        self._times: dict[str, float] = {}

    def request(self, name: str, time: float) -> None:
        wakeup = max(time, self._clock.now)
        if wakeup < self._times.get(name, math.inf):
            self._times[name] = wakeup
            self._clock.call_at(wakeup, partial(self._wake, name, wakeup))

    def _wake(self, name: str, wakeup: float) -> None:
        if self._times.get(name) == wakeup:  # Otherwise an earlier wakeup has replaced this one.
            del self._times[name]
            self._tick(name)
