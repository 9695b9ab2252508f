"""RIP's timers, in seconds, and its bound. The defaults are those of RFC 2453 3.8."""

from dataclasses import dataclass

from router.settings import with_overrides

SPLIT_HORIZONS = ("poison", "simple", "off")


@dataclass(frozen=True)
class RipSettings:
    update: float = 30.0
    """Between announcements of the whole table, on average."""
    timeout: float = 180.0
    """After which a route that was not announced again is lost."""
    garbage: float = 120.0
    """For which a lost route is still announced, as unreachable."""
    triggered: float = 5.0
    """The longest pause after a triggered update; the shortest is a fifth of it."""
    split_horizon: str = "poison"
    """Towards its own next hop a route is announced as unreachable (poison), is left out
    (simple), or is announced like any other (off)."""
    max_routes: int = 10_000

    def __post_init__(self) -> None:
        for name in ("update", "timeout", "garbage", "triggered", "max_routes"):
            if not 0 < getattr(self, name) < 1e9:
                raise ValueError(f"the RIP setting {name} must be above zero")
        if self.timeout < 1.5 * self.update:
            raise ValueError("RIP's timeout must be at least one and a half times its update")
        if self.split_horizon not in SPLIT_HORIZONS:
            known = ", ".join(SPLIT_HORIZONS)
            raise ValueError(f"RIP's split_horizon can be {known}, not {self.split_horizon!r}")

    def with_overrides(self, texts: dict[str, str]) -> "RipSettings":
        """These settings with some replaced, given as a user would type them."""
        return with_overrides(self, texts, "RIP")
