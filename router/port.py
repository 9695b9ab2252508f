"""One of the router's interfaces, as the core knows it."""

from dataclasses import dataclass, field

from router.wire.address import Address, Prefix


@dataclass(eq=False, slots=True)
class Port:
    name: str
    mac: bytes
    address: int
    """Its first, or 0 if it has none."""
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
    more_addresses: tuple[Address, ...] = ()
    names: dict[bytes, str] = field(default_factory=dict)
    """What the log calls the neighbours here, by MAC."""

    @property
    def subnet(self) -> Prefix:
        return Prefix.around(self.address, self.prefix_length)

    @property
    def addresses(self) -> tuple[Address, ...]:
        first = Address(self.address, self.prefix_length)
        return (first, *self.more_addresses) if self.address else ()

    @addresses.setter
    def addresses(self, addresses: tuple[Address, ...]) -> None:
        self.address, self.prefix_length = addresses[0] if addresses else (0, 32)
        self.more_addresses = addresses[1:]

    def owns(self, ip: int) -> bool:
        return any(address.ip == ip for address in self.addresses)

    def is_on_link(self, ip: int) -> bool:
        """Whether the address is in one of the subnets here."""
        return any(address.subnet.covers(ip) for address in self.addresses)

    def source_for(self, neighbour: int) -> int:
        """The address that we have in this neighbour's subnet, or else the first."""
        return next((a.ip for a in self.addresses if a.subnet.covers(neighbour)), self.address)
