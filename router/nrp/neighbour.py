"""What we remember of another NRP router."""

import math
from dataclasses import dataclass, field

from router.nrp.settings import NrpSettings
from router.port import Port
from router.wire.address import Prefix


@dataclass(eq=False, slots=True)
class NrpNeighbour:
    port: Port
    mac: bytes
    heard: float
    probed: float = -math.inf
    offers: dict[Prefix, tuple[int, float]] = field(default_factory=dict)
    """The distance that it last announced for each prefix that it reaches, and when."""
    over_limit: bool = False
    """Whether we have had no room for some of its offers."""
    original: bool | None = None
    """Whether it knows only the four original rules; None until it shows."""

    @property
    def in_doubt(self) -> bool:
        """We have asked whether it is alive, and have heard nothing since."""
        return self.probed > self.heard

    def expires_at(self, settings: NrpSettings) -> float:
        return self.heard + settings.neighbour_timeouts(self.port.delay)[1]

    def probe_at(self, settings: NrpSettings) -> float:
        """A silent neighbour is asked three times, so one lost frame does not kill it."""
        probe, dead = settings.neighbour_timeouts(self.port.delay)
        return max(self.heard + probe, self.probed + (dead - probe) / 3)

    def offers_older_than(self, time: float) -> list[Prefix]:
        return [prefix for prefix, (_, when) in self.offers.items() if when < time]

    def __str__(self) -> str:
        mac, name = self.mac.hex(":"), self.port.names.get(self.mac)
        return f"{f'{name} ({mac})' if name else mac} on {self.port.name}"
