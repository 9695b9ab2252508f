"""This module sets up a router's neighbours and routing table, and builds packets for that router.

`tables.py` describes the styles of table, such as `pcom` and `sr`, which are named after courses.
"""

import dataclasses
from ipaddress import IPv4Address, IPv4Network
from random import Random
from socket import inet_aton
from typing import Any

from scapy.layers.inet import ICMP, IP, UDP
from scapy.packet import Raw

from lab.check.definition import Course
from lab.check.kinds.ipv4 import layout, tables
from lab.check.kinds.ipv4.frame import id_for_checksum
from lab.check.kinds.ipv4.neighbour import Neighbour, bytes_of, random_mac
from lab.check.kinds.ipv4.quirks import Quirk
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.common.errors import LabError
from lab.topology.model import Topology
from router.rip.entry import RIP

_UDP_PACKET_BYTES = 128
_PING_PACKET_BYTES = 84
_MAX_ADDRESS_DRAWS = 20
_CHECKSUMS_WITH_SECOND_CARRY = range(0xFFF6, 0xFFFF)
"""A header with one of these checksums may have a sum in which adding the carry carries again."""
_CHECKSUM_CHANGE_PER_HOP = 0x100
"""The TTL is the high byte of its word, so the checksum grows by this when the TTL drops by 1."""


class TooFewInterfaces(LabError):
    """The router in the assignment's topology has fewer interfaces than a check needs."""


class BenchFixture:
    """A BenchFixture has the neighbours and the routing table of a bench, and builds its packets.

    It sends and receives nothing. All its random values come from `random`, so a check makes the
    same packets whenever it runs with the same seed.
    """

    is_running = False

    def __init__(
        self, topology: Topology, course: Course, random: Random, workarounds: Workarounds
    ) -> None:
        self.course = course
        self.workarounds = workarounds
        self.random = random
        """This generator is seeded from the run's seed and the check's name."""
        self._router = topology.routers[0]
        self.rip_timers = topology.settings_of(RIP) if self._router.speaks(RIP) else None
        """These are the timers that the router should use, or None if it need not speak RIP."""
        self._far_ends = {link.ends[0].name: link.ends[1] for link in topology.links}
        self._used_addresses: set[str] = set()
        self._used_networks = [i.address.network for i in self._router.interfaces if i.address]
        self.table = tables.BenchTable(
            course.table_style, [i.name for i in self._router.interfaces]
        )
        self.neighbours = [self._add_first_neighbour(interface) for interface in self._far_ends]
        """This list has one neighbour on each of the router's interfaces."""
        self.all_neighbours = list(self.neighbours)
        """This list also has the neighbours that the check has added."""

    def has_quirk(self, quirk: Quirk) -> bool:
        """Return whether the course's starter code has this quirk."""
        return quirk in self.course.quirks

    @property
    def follows_pcom(self) -> bool:
        """This is true for a `pcom` table. That course asks for less, and its library has bugs."""
        return self.table.style == "pcom"

    @property
    def follows_sr(self) -> bool:
        """This is true for an `sr` table, which has no route to a network behind a neighbour.

        A check can still add such a route.
        """
        return self.table.style == "sr"

    @property
    def uses_vns(self) -> bool:
        """This is true if the router uses VNS starter code, whose quirks cost no points."""
        return self._router.io_method.is_vns

    def trips_starter_code(self, checksum: bytes) -> bool:
        """Return whether the starter code would handle a packet with this IP checksum wrongly.

        The checksum function of `sr` never returns 0. The function of CS640 loses a second carry,
        which can happen for this checksum or for the checksum after the TTL has been lowered.
        """
        value = int.from_bytes(checksum, "big")
        has_second_carry = (
            value in _CHECKSUMS_WITH_SECOND_CARRY
            or value + _CHECKSUM_CHANGE_PER_HOP in _CHECKSUMS_WITH_SECOND_CARRY
        )
        if has_second_carry and self.has_quirk(Quirk.LOSES_CARRY):
            return True
        return value == 0 and self.has_quirk(Quirk.NO_CHECKSUM_0)

    def three_neighbours(self) -> list[Neighbour]:
        """Return neighbours on three different interfaces."""
        if len(self.neighbours) < 3:
            raise TooFewInterfaces("it needs a router with three interfaces")
        return self.neighbours[:3]

    def add_neighbour(self, beside: Neighbour) -> Neighbour:
        """Add another neighbour on the same link as `beside`, with a /24 routed through it."""
        used = {inet_aton(a) for a in (beside.router_ip, *(n.ip for n in self.all_neighbours))}
        first = int(beside.subnet.network_address)
        hosts = range(first + 1, first + min(beside.subnet.num_addresses, 256) - 1)
        free = [address for address in hosts if address.to_bytes(4, "big") not in used]
        if not free:
            raise LabError(f"it needs room for another address in {beside.subnet}")
        mac = random_mac(self.random)
        ip = str(IPv4Address(self.random.choice(free)))
        neighbour = dataclasses.replace(
            beside, ip=ip, mac=mac, beyond=self._new_network_behind(ip), answers_arp=True
        )
        self.all_neighbours.append(neighbour)
        self.table.add_remote_route(neighbour)
        return neighbour

    def add_route(self, prefix: str | IPv4Network, via: Neighbour) -> None:
        """Add a route whose next hop is `via`. Call this before the router has started."""
        if self.is_running:
            raise LabError(
                "it adds a route after the first frame, when the router has already read its table"
            )
        self.table.add(IPv4Network(prefix), via)

    def fill_table(self, samples: int = 22) -> list[tuple[IPv4Network, Neighbour]]:
        """Add 64,000 routes, and return a sample of them that includes the first and the last."""
        return self.table.fill(self.neighbours, self._used_networks, self.random, samples)

    def unused_network(self) -> IPv4Network:
        """Return a /24 that overlaps no connected subnet, and that no earlier call returned."""
        while True:
            first_two_bytes = f"172.{self.random.randint(16, 31)}"
            if self.workarounds.alike_networks:
                latest = self._used_networks[-1].network_address
                first_two_bytes = ".".join(str(latest).split(".")[:2])
            network = IPv4Network(f"{first_two_bytes}.{self.random.randint(1, 254)}.0/24")
            if not any(network.overlaps(used) for used in self._used_networks):
                self._used_networks.append(network)
                return network

    def address_in(self, network: IPv4Network | None) -> str:
        """Return a random host address in a network.

        The address is a new one as long as the network has enough of them, because a router may
        limit the ICMP errors that it sends to each address.
        """
        assert network
        if network.prefixlen == 32:
            return str(network.network_address)
        if self.workarounds.low_addresses:
            end = network.num_addresses // 4
        else:
            end = network.num_addresses - 1
        for _ in range(_MAX_ADDRESS_DRAWS):
            address = str(network[self.random.randrange(1, max(2, end))])
            if address not in self._used_addresses:
                break
        self._used_addresses.add(address)
        return address

    def udp(
        self,
        source: Neighbour | str,
        target: Neighbour | str,
        size: int = _UDP_PACKET_BYTES,
        **fields: Any,
    ) -> Any:
        """Return an IP packet of `size` bytes that holds a UDP datagram with random data.

        `source` and `target` are addresses. A neighbour stands for an address in the network behind
        that neighbour. `fields` sets fields of the IP header, by Scapy's names.
        """
        ports = UDP(
            sport=self.random.randint(40000, 50000), dport=self.random.randint(40000, 50000)
        )
        return self._build_packet(source, target, ports, size, fields)

    def ping(
        self,
        source: Neighbour | str,
        target: Neighbour | str,
        size: int = _PING_PACKET_BYTES,
        **fields: Any,
    ) -> Any:
        """Return an ICMP echo request with random data. The arguments are those of `udp`."""
        echo = ICMP(
            type=layout.ICMP_ECHO_REQUEST,
            id=self.random.randint(0x100, 0x7FFF),
            seq=self.random.randint(0x100, 0x7FFF),
        )
        return self._build_packet(source, target, echo, size, fields)

    def simple_packet(
        self, source: Neighbour | str, target: Neighbour | str, size: int = 0, **fields: Any
    ) -> Any:
        """Return the simplest kind of packet that this router has been seen to forward.

        The arguments are those of `udp`. A router that needs no workaround gets a UDP packet.
        """
        workarounds = self.workarounds
        if (
            workarounds.to_neighbours
            and isinstance(target, Neighbour)
            and target in self.neighbours
        ):
            target = target.ip
        if workarounds.small:
            fields.setdefault("ttl", 64)
        default_size = _PING_PACKET_BYTES if workarounds.small else _UDP_PACKET_BYTES
        build = self.ping if workarounds.icmp else self.udp
        return build(source, target, size or default_size, **fields)

    def _new_network_behind(self, neighbour_ip: str) -> IPv4Network:
        """Return the network to route through a new neighbour (see `Neighbour.beyond`)."""
        return IPv4Network(neighbour_ip) if self.follows_sr else self.unused_network()

    def _add_first_neighbour(self, interface: str) -> Neighbour:
        """Make the neighbour that the topology has on an interface, and add its routes."""
        near, far = self._router.interface(interface), self._far_ends[interface]
        assert near.address
        neighbour = Neighbour(
            ip=str(far.ip),
            mac=far.mac,
            interface=interface,
            router_ip=str(near.ip),
            router_mac=near.mac,
            subnet=near.address.network,
            mtu=near.mtu,
            beyond=self._new_network_behind(str(far.ip)),
        )
        self.table.add_connected_route(neighbour)
        self.table.add_remote_route(neighbour)
        return neighbour

    def _build_packet(
        self,
        source: Neighbour | str,
        target: Neighbour | str,
        inner: Any,
        size: int,
        fields: dict[str, Any],
    ) -> Any:
        """Return an IP packet with the UDP or ICMP header `inner`, filled up with random data."""
        src = source if isinstance(source, str) else self.address_in(source.beyond)
        dst = target if isinstance(target, str) else self.address_in(target.beyond)
        defaults = {"id": self.random.randint(0x100, 0xFFFF), "ttl": self.random.randint(20, 100)}
        packet = IP(src=src, dst=dst, **{**defaults, **fields})
        ip_header_bytes = len(packet) if "options" in fields else layout.IP_HEADER_SIZE
        data_bytes = size - ip_header_bytes - layout.UDP_HEADER_SIZE  # ICMP's is as long as UDP's
        # Scapy is slow at copying layers. Its operator `/` would copy each of them, and without
        # `explicit` it would copy them again every time that it makes the packet's bytes.
        inner.add_payload(Raw(load=self.random.randbytes(data_bytes)))
        packet.add_payload(inner)
        for layer in (packet, inner, inner.payload):
            layer.explicit = 1
        if self.workarounds.checksum is not None:
            packet.id = id_for_checksum(packet, self.workarounds.checksum)
        while self.uses_vns and self.trips_starter_code(bytes_of(packet)[layout.CHECKSUM_IN_IP]):
            packet.id = self.random.randint(0x100, 0xFFFF)
        return packet
