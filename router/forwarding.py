"""What happens to an IPv4 packet (RFC 1812 5.2)."""

from collections.abc import Iterable, Sequence
from functools import partial

from router.drops import Drop
from router.egress import Egress
from router.hold_queue import HoldQueue
from router.icmp import Icmp
from router.local import LocalDelivery
from router.output import Output
from router.port import Port
from router.table import RouteTable, drop_reason
from router.wire import ipv4, offload
from router.wire.address import LIMITED_BROADCAST, Address, is_multicast, is_unicast
from router.wire.icmp import IcmpError

_ICMP_ERRORS = {
    Drop.NO_ROUTE: IcmpError.NET_UNREACHABLE,
    Drop.ROUTE_HELD: IcmpError.NET_UNREACHABLE,
    Drop.UNREACHABLE: IcmpError.HOST_UNREACHABLE,
    Drop.PROHIBIT: IcmpError.PROHIBITED,
    Drop.TTL_EXPIRED: IcmpError.TIME_EXCEEDED,
    Drop.TOO_BIG: IcmpError.FRAGMENTATION_NEEDED,
    Drop.STRICT_SOURCE_ROUTE: IcmpError.SOURCE_ROUTE_FAILED,
    Drop.ARP_FAILED: IcmpError.HOST_UNREACHABLE,
}


class Forwarder:
    def __init__(
        self,
        ports: Sequence[Port],
        table: RouteTable,
        egress: Egress,
        icmp: Icmp,
        local: LocalDelivery,
        output: Output,
        room: HoldQueue | None = None,
    ) -> None:
        self._table = table
        self._egress = egress
        self._icmp = icmp
        self._local = local
        self._output = output
        self._room = room
        self.forwarded = 0
        self.set_addresses(address for port in ports for address in port.addresses)

    def set_addresses(self, addresses: Iterable[Address]) -> None:
        subnets = {address: address.subnet for address in addresses}
        self._ours = {address.ip for address in subnets}
        self._broadcasts = {subnet.broadcast for subnet in subnets.values()} | {LIMITED_BROADCAST}
        # A subnet's first address is an old form of its broadcast address (4.2.3.1).
        self._broadcasts |= {subnet.network for subnet in subnets.values() if subnet.broadcast}

    def receive(self, port: Port, data: bytes, pending: bytes, broadcast: bool, now: float) -> None:
        """Handle the payload of one IPv4 frame. `pending` is its offload header."""
        output = self._output

        # 1. Is the header valid (5.2.2), and could the source be real (5.3.7)?
        packet, ttl, source, destination = ipv4.validate(data)
        if output.observer:
            output.trace("received", packet, port=port.name, ttl=ttl)
        if not is_unicast(source) or source in self._ours or source in self._broadcasts:
            return output.drop(Drop.MARTIAN_SOURCE, packet)

        # 2. Is it for us (5.2.3)? If not, only unicast goes further (5.3.4, 5.3.5).
        if destination in self._ours:
            return self._local.receive(packet, pending, broadcast, now)
        if broadcast or destination in self._broadcasts:
            return output.drop(Drop.BROADCAST, packet)
        if not is_unicast(destination):
            reason = Drop.BROADCAST if is_multicast(destination) else Drop.MARTIAN_DESTINATION
            return output.drop(reason, packet)
        if packet[0] != ipv4.NO_OPTIONS and ipv4.has_strict_source_route(packet):
            return self.reject(Drop.STRICT_SOURCE_ROUTE, packet, pending, now)
        self._forward(packet, ttl, destination, pending, self._room, now)

    def _forward(
        self,
        packet: bytes,
        ttl: int,
        destination: int,
        pending: bytes,
        room: HoldQueue | None,
        now: float,
    ) -> None:
        # 3. Find the longest prefix that matches (5.2.4.3). Wait for a route that is held.
        route = self._table.lookup(destination)
        if route is None or route.port is None:
            retry = partial(self._forward, packet, ttl, destination, pending, None)
            if not (room and room.enqueue(packet, destination, retry, now)):
                self.reject(drop_reason(route), packet, pending, now)
            return None
        out = route.port
        if self._output.observer:
            self._output.trace(
                "matched", packet, prefix=route.prefix, source=route.source.name.lower()
            )

        # 4. May it travel one more hop (5.3.1), and can it cross the next link (5.2.6)?
        if ttl <= 1:
            return self.reject(Drop.TTL_EXPIRED, packet, pending, now)
        if len(packet) > out.mtu and _cannot_cross(packet, pending, out.mtu):
            return self.reject(Drop.TOO_BIG, packet, pending, now, out.mtu)

        # 5. Take one off the TTL, and send it to the next hop.
        self.forwarded += 1
        self._egress.send(route, out, destination, ipv4.decrement_ttl(packet), pending, packet, now)

    def reject(self, reason: Drop, packet: bytes, pending: bytes, now: float, mtu: int = 0) -> None:
        """Drop a packet and tell its source why. Only a blackhole keeps quiet."""
        self._output.drop(reason, packet)
        if reason is not Drop.BLACKHOLE:
            self._icmp.send_error(_ICMP_ERRORS[reason], packet, pending, now, mtu)


def _cannot_cross(packet: bytes, pending: bytes, mtu: int) -> bool:
    return offload.wire_size(packet, pending) > mtu and ipv4.header(packet).dont_fragment
