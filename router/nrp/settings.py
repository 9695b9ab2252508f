"""This module has the timers and limits of NRP."""

from dataclasses import dataclass, fields

from router.settings import with_overrides

SCHEDULING_DELAY = 0.1
"""A busy machine may delay a frame by this many seconds."""


@dataclass(frozen=True)
class NrpSettings:
    """NrpSettings has the values that a user can set with `--nrp`. Times are in seconds."""

    keepalive: float = 1.0
    """This is the time between keep-alives."""
    probe: float = 2.0
    """If a neighbour is silent for this long, the router asks it for its table."""
    dead: float = 3.5
    """If a neighbour is silent for this long, the router removes it and its offers."""
    hold: float = 0.1
    """A prefix with no feasible offer stays unreachable for this long."""
    gather: float = 0.01
    """This is the shortest time between two rounds of updates."""
    refresh: float = 30.0
    """This is the average time between broadcasts of the whole table."""
    repeats: int = 3
    """A change is sent again with this many keep-alives."""
    max_neighbours: int = 32
    """This limits the neighbours on each interface."""
    max_routes: int = 65_536
    """This limits the learned routes, including those that are held."""
    max_offers: int = 262_144
    """This limits the offers of all neighbours together."""

    def __post_init__(self) -> None:
        for field in fields(self):
            if not 0 < getattr(self, field.name) < 1e9:
                raise ValueError(f"the NRP setting {field.name} must be above zero and below 1e9")
        if not self.keepalive < self.probe < self.dead:
            raise ValueError("NRP timers must keep the order keepalive < probe < dead")

    def neighbour_timeouts(self, delay: float) -> tuple[float, float]:
        """Return the timeouts `probe` and `dead` for a link with this one-way delay.

        They are made longer if a keep-alive, or the answer to a probe, could not arrive in time.
        """
        round_trip = 2 * delay + SCHEDULING_DELAY
        probe = max(self.probe, self.keepalive + round_trip)
        return probe, probe + max(self.dead - self.probe, round_trip)

    def with_overrides(self, texts: dict[str, str]) -> "NrpSettings":
        """Return a copy with some values replaced. `texts` has them as a user types them."""
        return with_overrides(self, texts, "NRP")
