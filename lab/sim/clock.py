"""This module holds the simulator's clock and its queue of events."""

import heapq
from collections.abc import Callable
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
