"""NRP's timers, in seconds, and its bounds."""

from dataclasses import dataclass, fields

from router.settings import with_overrides

SCHEDULING_DELAY = 0.1
"""Seconds by which a busy machine may make a frame late."""


@dataclass(frozen=True)
class NrpSettings:
    keepalive: float = 1.0
    """Between keep-alives."""
    probe: float = 2.0
    """Silence after which a neighbour is asked for its table."""
    dead: float = 3.5
    """Silence after which a neighbour's offers are forgotten."""
    hold: float = 0.1
    """For which a prefix with no feasible offer stays unreachable."""
    gather: float = 0.01
    """The shortest time between two rounds of updates."""
    refresh: float = 30.0
    """Between broadcasts of the whole table, on average."""
    repeats: int = 3
    """Keep-alives with which a change is sent again."""
    max_neighbours: int = 32
    """On one interface."""
    max_routes: int = 65_536
    max_offers: int = 262_144

    def __post_init__(self) -> None:
        for field in fields(self):
            if not 0 < getattr(self, field.name) < 1e9:
                raise ValueError(f"the NRP setting {field.name} must be above zero")
        if not self.keepalive < self.probe < self.dead:
            raise ValueError("NRP timers must keep the order keepalive < probe < dead")

    def neighbour_timeouts(self, delay: float) -> tuple[float, float]:
        """`probe` and `dead`, made longer if a keep-alive or an answer could not come in time."""
        slack = 2 * delay + SCHEDULING_DELAY
        probe = max(self.probe, self.keepalive + slack)
        return probe, probe + max(self.dead - self.probe, slack)

    def with_overrides(self, texts: dict[str, str]) -> "NrpSettings":
        """These settings with some replaced, given as a user would type them."""
        return with_overrides(self, texts, "NRP")
