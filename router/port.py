"""One of the router's interfaces, as the core knows it."""

from dataclasses import dataclass, field

from router.wire.address import Prefix


@dataclass(eq=False, slots=True)
class Port:
    name: str
    mac: bytes
    address: int
    prefix_length: int
    mtu: int = 1500
    up: bool = True
    passive: bool = False
    """NRP is neither sent nor believed here."""
    delay: float = 0.0
    """Seconds that a frame may take to reach a neighbour; NRP holds routes for longer."""
    received: int = 0
    sent: int = 0
    rate: float = 0.0
    """Bits a second on the slowest link to a neighbour, which NRP keeps below; 0 if fast."""
    plain_gateways: set[int] = field(default_factory=set)
    """Next hops of static routes here that have turned out to be no NRP routers."""

    @property
    def subnet(self) -> Prefix:
        return Prefix.around(self.address, self.prefix_length)
