"""This module has the switch's timers and limits. The defaults are those of IEEE 802.1D."""

from dataclasses import dataclass

from router.settings import with_overrides

DEFAULT_PRIORITY = 32768
PRIORITIES = range(0x10000)
_MAX_BPDU_SECONDS = 255


@dataclass(frozen=True)
class BridgeSettings:
    """BridgeSettings has the values that a user can set. Times are in seconds."""

    spanning_tree: str = "on"
    hello: float = 2.0
    """The root sends a BPDU this often."""
    max_age: float = 20.0
    """A port forgets what it has heard about the root when that is this old."""
    forward_delay: float = 15.0
    """A port listens for this long, and then learns for this long, before it forwards."""
    ageing: float = 300.0
    """The switch forgets a MAC that has sent nothing for this long."""
    max_macs: int = 8192
    storm_limit: int = 1000
    """Without the spanning tree, the switch drops a frame that it has already seen this many times
    in quick succession. 0 means that there is no limit."""

    def __post_init__(self) -> None:
        if self.spanning_tree not in ("on", "off"):
            raise ValueError(f"spanning_tree can be on or off, not {self.spanning_tree!r}")
        for name in ("hello", "max_age", "forward_delay"):
            if not 0.1 <= getattr(self, name) <= _MAX_BPDU_SECONDS:
                raise ValueError(f"{name} must be from 0.1 to {_MAX_BPDU_SECONDS} seconds")
        if self.max_age < 2 * self.hello:
            raise ValueError("max_age must be at least twice as long as hello")
        for name in ("ageing", "max_macs", "storm_limit"):
            if not 0 <= getattr(self, name) <= 1_000_000:
                raise ValueError(f"{name} must be from 0 to 1,000,000")

    @property
    def has_tree(self) -> bool:
        return self.spanning_tree == "on"

    def with_overrides(self, texts: dict[str, str]) -> "BridgeSettings":
        """Return a copy with some values replaced. `texts` has them as a user types them."""
        return with_overrides(self, texts, "switch")
