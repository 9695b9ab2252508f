"""This module has a deadline that is extended while the lab's own routers are busy.

On a slow or overloaded machine, a correct lab can need much longer than usual. So in the last
EXTENSION_SECONDS before the deadline, each poll samples whether any of the awaited routers is busy.
If more than half of the samples say so, the deadline moves by another EXTENSION_SECONDS. An
external program earns no extension.
"""

import time
from collections.abc import Iterable
from itertools import islice

from lab.common import machine_speed
from lab.net.channel.remote import LabConnection

EXTENSION_SECONDS = 5.0
"""The routers are sampled for this long, and one extension is this long."""
MAX_TIMEOUT_FACTOR = 20
"""The timeout grows to at most this multiple of its first value."""
_MAX_SAMPLED_ROUTERS = 8


class AdaptiveDeadline:
    """An AdaptiveDeadline passes after `seconds`, or later if the routers are still busy.

    A `strict` deadline is never extended. It is for a timeout that the user has chosen.
    """

    def __init__(self, remote: LabConnection, seconds: float, strict: bool = False) -> None:
        self._remote = remote
        self._began = time.monotonic()
        self._original_end = self._began + seconds
        self._latest_end = self._began + seconds * (1 if strict else MAX_TIMEOUT_FACTOR)
        self._end = self._original_end
        self._busy_samples: list[bool] = []

    def has_passed(self, awaited_routers: Iterable[str]) -> bool:
        """Return whether the time is over. Call this often, because each call takes a sample."""
        now = time.monotonic()
        if self._end - EXTENSION_SECONDS < now and self._end < self._latest_end:
            self._busy_samples.append(self._is_any_busy(awaited_routers))
        if now > self._end and self._busy_samples.count(True) > len(self._busy_samples) / 2:
            self._end = min(now + EXTENSION_SECONDS, self._latest_end)
            self._busy_samples = []
        return now > self._end

    @property
    def timeout(self) -> float:
        """This is the timeout in seconds, with any extensions so far, rounded for a message."""
        return round(self._end - self._began, 0 if self._is_extended else 3)

    def progress_label(self, label: str) -> str:
        """Return the label for a progress line, with a remark if the deadline was extended."""
        return f"{label}, on a slow or busy machine" if self._is_extended else label

    def timeout_hint(self) -> str:
        """Return the end of a timeout message if the machine may be the cause, or else ""."""
        if hint := machine_speed.load_hint():
            return hint
        if self._is_extended and self._end == self._latest_end:
            return "; the routers were still busy, so this machine may be too slow for this lab"
        return ""

    @property
    def _is_extended(self) -> bool:
        return self._end > self._original_end

    def _is_any_busy(self, routers: Iterable[str]) -> bool:
        nodes = self._remote.topology.nodes
        builtin = (name for name in routers if nodes[name].has_control_socket)
        sampled = islice(builtin, _MAX_SAMPLED_ROUTERS)
        return any(self._remote.supervisor.program_state(name).busy for name in sampled)
