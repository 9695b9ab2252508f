"""What surrounds a router on the bench: its neighbours, its table, and packets to send it."""

import dataclasses
from ipaddress import IPv4Address, IPv4Network
from random import Random
from socket import inet_aton
from typing import Any

from scapy.layers.inet import ICMP, IP, UDP
from scapy.packet import Raw

from lab.check.definition import Course
from lab.check.kinds.ipv4 import tables
from lab.check.kinds.ipv4.frame import id_for_checksum
from lab.check.kinds.ipv4.neighbour import Neighbour, bytes_of
from lab.check.kinds.ipv4.quirks import Quirk
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.common.errors import LabError
from lab.topology.model import Topology


class TooFewInterfaces(LabError):
    pass


class BenchFixture:
    is_running = False

    def __init__(
        self, topology: Topology, course: Course, random: Random, workarounds: Workarounds
    ) -> None:
        self.course, self.workarounds = course, workarounds
        self.random = random
        """Seeded from the run's seed and the check's name."""
        self._router = topology.routers[0]
        self.rip_timers = topology.rip if self._router.speaks_rip else None
        """The timers that the router should use, if it is to speak RIP."""
        self._far_ends = {link.ends[0].name: link.ends[1] for link in topology.links}
        self._drawn: set[str] = set()
        self._taken = [i.address.network for i in self._router.interfaces if i.address]
        self.table = tables.BenchTable(
            course.table_style, [i.name for i in self._router.interfaces]
        )
        self.neighbours = [self._first_neighbour(interface) for interface in self._far_ends]
        """One on each of the router's interfaces."""
        self.all_neighbours = list(self.neighbours)

    def has_quirk(self, habit: Quirk) -> bool:
        """Return whether the course's starter code has this habit."""
        return habit in self.course.quirks

    @property
    def follows_pcom(self) -> bool:
        """That course asks for less, and its own library has faults."""
        return self.table.style == "pcom"

    @property
    def follows_sr(self) -> bool:
        """Then nothing lies beyond a neighbour, unless a check adds a route."""
        return self.table.style == "sr"

    @property
    def uses_vns(self) -> bool:
        """That of the VNS courses, whose habits must cost no points."""
        return self._router.io_method.is_vns

    def trips_starter_code(self, checksum: bytes) -> bool:
        """Whether the course's own function gets this IP checksum wrong, or the one after it.
        That of `sr` never gives 0, and CS640's loses a second carry."""
        value = int.from_bytes(checksum, "big")
        loses_carry = any(0xFFF6 <= (value + change) < 0xFFFF for change in (0, 0x100))
        if loses_carry and self.has_quirk(Quirk.LOSES_CARRY):
            return True
        return not value and self.has_quirk(Quirk.NO_CHECKSUM_0)

    def three_neighbours(self) -> list[Neighbour]:
        """Neighbours on three different interfaces."""
        if len(self.neighbours) < 3:
            raise TooFewInterfaces("it needs a router with three interfaces")
        return self.neighbours[:3]

    def add_neighbour(self, beside: Neighbour) -> Neighbour:
        """Another machine on the same link, with a /24 routed through it."""
        used = {inet_aton(a) for a in (beside.router_ip, *(n.ip for n in self.all_neighbours))}
        first = int(beside.subnet[0])
        hosts = range(first + 1, first + min(beside.subnet.num_addresses, 256) - 1)
        free = [address for address in hosts if address.to_bytes(4, "big") not in used]
        if not free:
            raise LabError(f"it needs room for another address in {beside.subnet}")
        mac = (b"\x02" + self.random.randbytes(5)).hex(":")
        ip = str(IPv4Address(self.random.choice(free)))
        neighbour = dataclasses.replace(
            beside, ip=ip, mac=mac, beyond=self._beyond(ip), answers_arp=True
        )
        self.all_neighbours.append(neighbour)
        self.table.add_remote_route(neighbour)
        return neighbour

    def add_route(self, prefix: str | IPv4Network, via: Neighbour) -> None:
        if self.is_running:
            raise LabError(
                "it adds a route after the first frame, when the router has already read its table"
            )
        self.table.add(IPv4Network(prefix), via)

    def fill_table(self, samples: int = 22) -> list[tuple[IPv4Network, Neighbour]]:
        """Add 64,000 routes; return some of them, the first and the last among them."""
        return self.table.fill(self.neighbours, self._taken, self.random, samples)

    def unused_network(self) -> IPv4Network:
        """A /24 that no route covers yet."""
        while True:
            start = f"172.{self.random.randint(16, 31)}"
            if self.workarounds.alike_networks:
                start = str(self._taken[-1][0]).rsplit(".", 2)[0]
            network = IPv4Network(f"{start}.{self.random.randint(1, 254)}.0/24")
            if not any(network.overlaps(taken) for taken in self._taken):
                self._taken.append(network)
                return network

    def address_in(self, network: IPv4Network | None) -> str:
        """A new one, while there are enough: a router may limit its errors to each source."""
        assert network
        if network.prefixlen == 32:
            return str(network[0])
        end = (
            network.num_addresses // 4
            if self.workarounds.low_addresses
            else network.num_addresses - 1
        )
        for _ in range(20):
            address = str(network[self.random.randrange(1, max(2, end))])
            if address not in self._drawn:
                break
        self._drawn.add(address)
        return address

    def udp(
        self, source: Neighbour | str, target: Neighbour | str, size: int = 128, **fields: Any
    ) -> Any:
        """An IP packet of `size` bytes, with random data. A neighbour means an address past it."""
        ports = UDP(
            sport=self.random.randint(40000, 50000), dport=self.random.randint(40000, 50000)
        )
        return self._packet(source, target, ports, size, fields)

    def ping(
        self, source: Neighbour | str, target: Neighbour | str, size: int = 84, **fields: Any
    ) -> Any:
        echo = ICMP(
            type=8, id=self.random.randint(0x100, 0x7FFF), seq=self.random.randint(0x100, 0x7FFF)
        )
        return self._packet(source, target, echo, size, fields)

    def simple_packet(
        self, source: Neighbour | str, target: Neighbour | str, size: int = 0, **fields: Any
    ) -> Any:
        """Like `udp`, but of the plainest kind that this router has been seen to forward."""
        workarounds = self.workarounds
        if (
            workarounds.to_neighbours
            and isinstance(target, Neighbour)
            and target in self.neighbours
        ):
            target = target.ip
        if workarounds.small:
            fields.setdefault("ttl", 64)
        make = self.ping if workarounds.icmp else self.udp
        return make(source, target, size or (84 if workarounds.small else 128), **fields)

    def _beyond(self, neighbour: str) -> IPv4Network:
        return IPv4Network(neighbour) if self.follows_sr else self.unused_network()

    def _first_neighbour(self, interface: str) -> Neighbour:
        near, far = self._router.interface(interface), self._far_ends[interface]
        assert near.address
        neighbour = Neighbour(
            str(far.ip),
            far.mac,
            interface,
            str(near.ip),
            near.mac,
            near.address.network,
            near.mtu,
            self._beyond(str(far.ip)),
        )
        self.table.add_connected_route(neighbour)
        self.table.add_remote_route(neighbour)
        return neighbour

    def _packet(
        self,
        source: Neighbour | str,
        target: Neighbour | str,
        inner: Any,
        size: int,
        fields: dict[str, Any],
    ) -> Any:
        src, dst = (
            end if isinstance(end, str) else self.address_in(end.beyond) for end in (source, target)
        )
        defaults = {"id": self.random.randint(0x100, 0xFFFF), "ttl": self.random.randint(20, 100)}
        packet = IP(src=src, dst=dst, **{**defaults, **fields})
        data = size - (len(packet) if "options" in fields else 20) - 8
        inner.add_payload(Raw(load=self.random.randbytes(data)))  # `/` would copy each layer
        packet.add_payload(inner)
        for layer in (packet, inner, inner.payload):
            layer.explicit = 1  # or Scapy would copy every layer each time that it makes the bytes
        if self.workarounds.checksum is not None:
            packet.id = id_for_checksum(packet, self.workarounds.checksum)
        while self.uses_vns and self.trips_starter_code(bytes_of(packet)[10:12]):
            packet.id = self.random.randint(0x100, 0xFFFF)
        return packet
