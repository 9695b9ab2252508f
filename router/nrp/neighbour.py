"""What we remember of another NRP router."""

import math
from dataclasses import dataclass, field

from router.nrp.settings import Settings
from router.port import Port
from router.wire.address import Prefix


@dataclass(eq=False, slots=True)
class Neighbour:
    port: Port
    mac: bytes
    heard: float
    probed: float = -math.inf
    offers: dict[Prefix, tuple[int, float]] = field(default_factory=dict)
    """The distance that it last announced for each prefix that it reaches, and when."""

    def dies_at(self, settings: Settings) -> float:
        return self.heard + settings.dead

    def probe_at(self, settings: Settings) -> float:
        """A silent neighbour is asked three times, so one lost frame does not kill it."""
        return max(self.heard + settings.probe, self.probed + (settings.dead - settings.probe) / 3)

    def offers_older_than(self, time: float) -> list[Prefix]:
        return [prefix for prefix, (_, when) in self.offers.items() if when < time]

    def __str__(self) -> str:
        return f"{self.mac.hex(':')} on {self.port.name}"
