"""A time limit that does not run out while our own routers are at work."""

import time
from collections.abc import Iterable
from itertools import islice

from lab.common import machine_speed
from lab.net.channel.remote import LabConnection

EXTENSION_SECONDS = 5.0
"""Seconds over which they are watched, and by which the limit then moves."""
MAX_TIMEOUT_FACTOR = 20
_MAX_SAMPLED_ROUTERS = 8


class AdaptiveDeadline:
    def __init__(self, remote: LabConnection, seconds: float, strict: bool = False) -> None:
        """A strict one is the user's own, and never moves."""
        self._remote = remote
        self._began = time.monotonic()
        self._first = self._end = self._began + seconds
        self._last = self._began + seconds * (1 if strict else MAX_TIMEOUT_FACTOR)
        self._at_work: list[bool] = []

    def has_passed(self, waited_for: Iterable[str]) -> bool:
        """Call it often, with the routers that are still waited for."""
        now, nodes = time.monotonic(), self._remote.topology.nodes
        if self._end - EXTENSION_SECONDS < now and self._end < self._last:
            ours = islice(
                (name for name in waited_for if nodes[name].has_control_socket),
                _MAX_SAMPLED_ROUTERS,
            )
            self._at_work.append(any(self._remote.supervisor.program_state(n).busy for n in ours))
        if now > self._end and 2 * sum(self._at_work) > len(self._at_work):
            self._end, self._at_work = min(now + EXTENSION_SECONDS, self._last), []
        return now > self._end

    @property
    def timeout(self) -> float:
        """As far as it has moved."""
        return round(self._end - self._began, 3 if self._end == self._first else 0)

    def progress_label(self, name: str) -> str:
        """What to call the wait, in a line of progress."""
        return name if self._end == self._first else f"{name}, on a slow or busy machine"

    def timeout_hint(self) -> str:
        """The end of the message that says that it has passed."""
        moved = "; the routers were still at work, so this machine may be too slow for this lab"
        return machine_speed.load_hint() or moved * (
            self._end > self._first and self._end == self._last
        )
