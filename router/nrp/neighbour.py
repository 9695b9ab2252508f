"""This module has the state that the router keeps for each NRP neighbour."""

import math
from dataclasses import dataclass, field

from router.nrp.settings import NrpSettings
from router.port import Port
from router.wire.address import Prefix

_PROBES = 3
"""A silent neighbour is probed this many times, so that one lost frame does not make it dead."""


@dataclass(eq=False, slots=True)
class NrpNeighbour:
    """An NrpNeighbour is another NRP router on one of the router's links."""

    port: Port
    mac: bytes
    heard: float
    """This is the time at which its last frame arrived."""
    probed: float = -math.inf
    """This is the time of the last probe. A probe is a frame with the flag NEW. The neighbour must
    answer it, and so shows that it is still alive."""
    offers: dict[Prefix, tuple[int, float]] = field(default_factory=dict)
    """For each prefix that the neighbour can reach, this has the distance that it last advertised,
    and the time of that advertisement."""
    over_limit: bool = False
    """This is true if the router has ignored some of its offers because of a limit."""
    original: bool | None = None
    """This is true if it is a legacy router (see `legacy.py`), and None if that is not known."""

    @property
    def in_doubt(self) -> bool:
        """This is true if the neighbour was probed, and has sent nothing since."""
        return self.probed > self.heard

    def expires_at(self, settings: NrpSettings) -> float:
        """Return the time at which the neighbour is dead, if it stays silent."""
        _, dead_timeout = settings.neighbour_timeouts(self.port.delay)
        return self.heard + dead_timeout

    def probe_at(self, settings: NrpSettings) -> float:
        """Return the time of the next probe, if the neighbour stays silent."""
        probe_timeout, dead_timeout = settings.neighbour_timeouts(self.port.delay)
        interval = (dead_timeout - probe_timeout) / _PROBES
        return max(self.heard + probe_timeout, self.probed + interval)

    def next_tick(self, settings: NrpSettings) -> float:
        """Return the time of the next probe, or of the neighbour's death if that is earlier."""
        probe_at = self.probe_at(settings)
        return min(probe_at, self.expires_at(settings)) if self.probed > -math.inf else probe_at

    def offers_older_than(self, time: float) -> list[Prefix]:
        return [prefix for prefix, (_, received) in self.offers.items() if received < time]

    def __str__(self) -> str:
        mac = self.mac.hex(":")
        if name := self.port.names.get(self.mac):
            return f"{name} ({mac}) on {self.port.name}"
        return f"{mac} on {self.port.name}"
