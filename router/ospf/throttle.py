"""This module decides when the router computes its routes again. RFC 2328 leaves that open.

After a single change, the router should be quick. But while a large network starts, LSAs keep
arriving, and most calculations would be wasted. So the pause after a calculation doubles for as
long as the changes go on. RFC 8405 describes a similar method.
"""

import math

from router.ospf.settings import OspfSettings

_LSAS_PER_SPF_DELAY = 20
"""The first pause is one `spf_delay` for every this many LSAs, as each LSA is more work."""
_MAX_FACTOR = 16


class SpfThrottle:
    """An SpfThrottle keeps the pause between two calculations of the shortest paths."""

    def __init__(self, settings: OspfSettings) -> None:
        self._settings = settings
        self._factor = 1
        self._pause = 0.0
        self._last_calculation = -math.inf

    def next_calculation(self, first_change: float) -> float:
        return max(first_change + self._settings.spf_delay, self._last_calculation + self._pause)

    def record_calculation(self, first_change: float, lsa_count: int, now: float) -> None:
        changes_go_on = first_change < self._last_calculation + 2 * self._pause
        self._factor = min(2 * self._factor, _MAX_FACTOR) if changes_go_on else 1
        pause = self._factor * self._settings.spf_delay * lsa_count / _LSAS_PER_SPF_DELAY
        self._pause = min(pause, self._settings.dead)
        self._last_calculation = now
