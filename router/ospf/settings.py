"""This module has the timers and limits of OSPF. The defaults are those of RFC 2328, B and C."""

from dataclasses import dataclass, field

from router.wire.address import format_ip, parse_ip

_RANGES = {
    "hello": (1, 65535),
    "dead": (2, 65535),
    "retransmit": (0.1, 65535),
    "min_interval": (0.001, 60),
    "min_arrival": (0, 60),
    "spf_delay": (0.001, 60),
    "refresh": (1, 3000),
    "area": (0, 0xFFFFFFFF),
    "max_neighbours": (1, 1000),
    "max_lsas": (1, 1_000_000),
}


def parse_area(text: str) -> int:
    """Parse an area's number, which people write as 1 or as 0.0.0.1."""
    return parse_ip(text) if "." in text else int(text)


def format_area(area: int) -> str:
    return format_ip(area) if area > 0xFF else str(area)


@dataclass(frozen=True)
class OspfSettings:
    """OspfSettings has the values that a user can set. Times are in seconds."""

    hello: int = 10
    """This is the time between Hellos (HelloInterval). Neighbours must have the same value."""
    dead: int = 40
    """A neighbour that sends no Hello for this long is down (RouterDeadInterval). Neighbours must
    have the same value. On a broadcast link, the first election waits for this long too."""
    retransmit: float = 5.0
    """A packet that has had no answer for this long is sent again (RxmtInterval)."""
    min_interval: float = 5.0
    """This is the shortest time between two instances of one of our LSAs (MinLSInterval)."""
    min_arrival: float = 1.0
    """A new instance of an LSA is ignored if it comes this soon after the last (MinLSArrival)."""
    spf_delay: float = 0.2
    """After a change, the router waits this long for more changes before it computes routes."""
    refresh: float = 1800.0
    """The router makes a new instance of each of its LSAs this often (LSRefreshTime)."""
    area: int = field(default=0, metadata={"parse": parse_area})
    max_neighbours: int = 64
    """This limits the neighbours on each interface."""
    max_lsas: int = 20_000
    """This limits the link-state database."""

    def __post_init__(self) -> None:
        for name, (lowest, highest) in _RANGES.items():
            if not lowest <= getattr(self, name) <= highest:
                raise ValueError(f"the OSPF setting {name} must be from {lowest} to {highest}")
        if self.dead <= self.hello:
            raise ValueError(
                f"OSPF's dead interval ({self.dead} s) must be longer than its hello interval"
            )


QUICK = OspfSettings(
    hello=1, dead=4, retransmit=2.0, min_interval=0.05, min_arrival=0.0, spf_delay=0.01
)
"""A lab has these timers, so that a lesson need not wait."""
