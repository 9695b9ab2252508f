"""This module has the timers and options of RIP. The default times are those of RFC 2453 3.8."""

from dataclasses import dataclass

from router.settings import with_overrides

SPLIT_HORIZONS = ("poison", "simple", "off")


@dataclass(frozen=True)
class RipSettings:
    """RipSettings has the values that a user can set with `--rip-option`. Times are in seconds."""

    update: float = 30.0
    """This is the average time between regular updates, which advertise the whole table."""
    timeout: float = 180.0
    """If a route is not advertised again for this long, the router withdraws it."""
    garbage: float = 120.0
    """A withdrawn route is still advertised for this long, as unreachable."""
    triggered: float = 5.0
    """This is the longest pause after a triggered update. The shortest is a fifth of it."""
    split_horizon: str = "poison"
    """This says how a route is advertised on the port of its own next hop: as unreachable
    ("poison"), not at all ("simple"), or like any other route ("off")."""
    max_routes: int = 10_000

    def __post_init__(self) -> None:
        for name in ("update", "timeout", "garbage", "triggered", "max_routes"):
            if not 0 < getattr(self, name) < 1e9:
                raise ValueError(f"the RIP setting {name} must be above zero and below 1e9")
        if self.timeout < 1.5 * self.update:
            raise ValueError("RIP's timeout must be at least 1.5 times its update period")
        if self.split_horizon not in SPLIT_HORIZONS:
            known = ", ".join(SPLIT_HORIZONS)
            raise ValueError(f"RIP's split_horizon can be {known}, not {self.split_horizon!r}")

    def with_overrides(self, texts: dict[str, str]) -> "RipSettings":
        """Return a copy with some values replaced. `texts` has them as a user types them."""
        return with_overrides(self, texts, "RIP")
