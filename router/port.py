"""This module describes the router's interfaces, which the core calls ports."""

from dataclasses import dataclass, field

from router.wire.address import Address, Prefix

COSTS = range(1, 1 << 16)
ELECTION_PRIORITIES = range(256)


@dataclass(eq=False, slots=True)
class Port:
    """A Port is one Ethernet interface, with its addresses, its link state and its counters."""

    name: str
    mac: bytes
    address: int
    """This is the port's first IP address, or 0 if it has none."""
    prefix_length: int
    mtu: int = 1500
    up: bool = True
    """This is true while the link has a carrier."""
    passive: bool = False
    """On a passive port, the router does not send or accept routing messages."""
    delay: float = 0.0
    """A frame may take this many seconds to reach a neighbour. NRP's holds grow with it."""
    received: int = 0
    sent: int = 0
    rate: float = 0.0
    """This is the rate of the slowest link to a neighbour, in bits a second, or 0 if all are fast.
    NRP stays below it."""
    plain_gateways: set[int] = field(default_factory=set)
    """These next hops of static routes on this port are known not to be NRP routers."""
    more_addresses: tuple[Address, ...] = ()
    names: dict[bytes, str] = field(default_factory=dict)
    """This maps the MAC of a neighbour to the name that the log uses for it."""
    cost: int = 1
    """This is the cost of sending a packet from this port, for a protocol that uses costs."""
    point_to_point: bool = False
    """This is true if the link has only one other router, so that it needs no election."""
    priority: int = 1
    """The port with the highest priority becomes its link's designated router. 0 means never."""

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
        """Return whether `ip` is one of the port's own addresses."""
        return any(address.ip == ip for address in self.addresses)

    def is_on_link(self, ip: int) -> bool:
        """Return whether `ip` is in one of the port's subnets."""
        return any(address.subnet.covers(ip) for address in self.addresses)

    def source_for(self, neighbour: int) -> int:
        """Return the port's address in the neighbour's subnet, or else its first address."""
        for address in self.addresses:
            if address.subnet.covers(neighbour):
                return address.ip
        return self.address
