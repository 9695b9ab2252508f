"""This module ends a broadcast storm.

An Ethernet frame has no TTL. So in a loop with no spanning tree, it circles for ever. A real switch
lets that happen. Here the storm is only meant to be watched, so the switch ends it: it counts the
copies of each frame, and drops a frame that keeps coming back.
"""

from collections import OrderedDict

_MAX_FRAMES = 10_000
_MAX_PAUSE = 0.5
"""A copy that comes later than this after the one before counts as a new frame."""


class StormControl:
    """A StormControl counts how often it has seen each recent frame."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._recent: OrderedDict[int, tuple[int, float]] = OrderedDict()
        """By the hash of a frame, these are its number of copies and the time of the last one."""

    def allows(self, frame: bytes, now: float) -> bool:
        key = hash(frame)
        copies, last_time = self._recent.get(key, (0, now))
        if now - last_time > _MAX_PAUSE:
            copies = 0
        if copies >= self._limit:
            return False
        self._recent[key] = (copies + 1, now)
        self._recent.move_to_end(key)
        if len(self._recent) > _MAX_FRAMES:
            self._recent.popitem(last=False)
        return True
