"""This module decides what happens to each IPv4 packet that the router receives (RFC 1812 5.2).

There are five steps, which are numbered in the code:

1. Validate the header and the source address.
2. Deliver the packet locally if it is for the router.
3. Find the route with the longest prefix that matches the destination.
4. Check the TTL, and the MTU of the next link.
5. Decrement the TTL, and send the packet to the next hop.

The section numbers in the comments are those of RFC 1812. A `vnet_hdr` is a small header that
Linux puts in front of each frame. The router mostly passes it on unchanged, so you can ignore it
on a first reading; `wire/offload.py` explains it.
"""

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
"""This is the ICMP error that the source of a packet gets, for each reason to reject the packet."""


class Forwarder:
    """A Forwarder forwards, delivers or drops each IPv4 packet."""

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
        """Make a forwarder. `room` is the queue for packets whose route is in hold-down."""
        self._table = table
        self._egress = egress
        self._icmp = icmp
        self._local = local
        self._output = output
        self._hold_queue = room
        self.forwarded = 0
        self.set_addresses(address for port in ports for address in port.addresses)

    def set_addresses(self, addresses: Iterable[Address]) -> None:
        """Record the router's own addresses, and the broadcast addresses of their subnets."""
        self._own_addresses: set[int] = set()
        self._broadcasts = {LIMITED_BROADCAST}
        for address in addresses:
            self._own_addresses.add(address.ip)
            subnet = address.subnet
            if subnet.broadcast:
                # A subnet's first address is an old form of its broadcast address (4.2.3.1).
                self._broadcasts |= {subnet.broadcast, subnet.network}

    def receive(
        self, port: Port, data: bytes, vnet_hdr: bytes, broadcast: bool, now: float
    ) -> None:
        """Handle the payload of one IPv4 frame.

        `broadcast` is true if the frame was sent to a broadcast or multicast MAC address.
        """
        output = self._output

        # 1. Is the header valid (5.2.2), and can another host have the source address (5.3.7)?
        packet, ttl, source, destination = ipv4.validate(data)
        if output.observer:  # this test is only for speed
            output.trace("received", packet, port=port.name, ttl=ttl)
        if not is_unicast(source) or source in self._own_addresses or source in self._broadcasts:
            output.drop(Drop.MARTIAN_SOURCE, packet)
            return

        # 2. Is the packet for the router (5.2.3)? If not, forward only unicast (5.3.4, 5.3.5).
        if destination in self._own_addresses:
            self._local.receive(packet, vnet_hdr, broadcast, now)
            return
        if broadcast or destination in self._broadcasts:
            output.drop(Drop.BROADCAST, packet)
            return
        if not is_unicast(destination):
            reason = Drop.BROADCAST if is_multicast(destination) else Drop.MARTIAN_DESTINATION
            output.drop(reason, packet)
            return
        # A strict source route lists every hop, and each hop must be the packet's destination in
        # turn. This packet is not addressed to the router, so it has left that route (5.2.2).
        has_options = packet[0] != ipv4.NO_OPTIONS
        if has_options and ipv4.has_strict_source_route(packet):
            self.reject(Drop.STRICT_SOURCE_ROUTE, packet, vnet_hdr, now)
            return
        self._forward(packet, ttl, destination, vnet_hdr, self._hold_queue, now)

    def _forward(
        self,
        packet: bytes,
        ttl: int,
        destination: int,
        vnet_hdr: bytes,
        hold_queue: HoldQueue | None,
        now: float,
    ) -> None:
        """Do steps 3 to 5 for a packet that is not for the router itself."""
        # 3. Find the longest prefix that matches (5.2.4.3).
        route = self._table.lookup(destination)
        if route is None or route.port is None:
            # If a new route may come soon, the packet waits. The retry has no hold queue, so
            # that a packet waits only once.
            retry = partial(self._forward, packet, ttl, destination, vnet_hdr, None)
            if not (hold_queue and hold_queue.enqueue(packet, destination, retry, now)):
                self.reject(drop_reason(route), packet, vnet_hdr, now)
            return
        port = route.port
        if self._output.observer:  # this test is only for speed
            self._output.trace(
                "matched", packet, prefix=route.prefix, source=route.source.name.lower()
            )

        # 4. May the packet travel one more hop (5.3.1), and can it cross the next link (5.2.6)?
        if ttl <= 1:
            self.reject(Drop.TTL_EXPIRED, packet, vnet_hdr, now)
            return
        if len(packet) > port.mtu and _is_too_big(packet, vnet_hdr, port.mtu):
            self.reject(Drop.TOO_BIG, packet, vnet_hdr, now, port.mtu)
            return

        # 5. Decrement the TTL, and send the packet to the next hop.
        self.forwarded += 1
        outgoing = ipv4.decrement_ttl(packet)
        self._egress.send(route, port, destination, outgoing, vnet_hdr, packet, now)

    def reject(
        self, reason: Drop, packet: bytes, vnet_hdr: bytes, now: float, mtu: int = 0
    ) -> None:
        """Drop a packet, and send its source an ICMP error. A blackhole route sends no error."""
        self._output.drop(reason, packet)
        if reason is not Drop.BLACKHOLE:
            self._icmp.send_error(_ICMP_ERRORS[reason], packet, vnet_hdr, now, mtu)


def _is_too_big(packet: bytes, vnet_hdr: bytes, mtu: int) -> bool:
    """Return whether the packet needs fragmentation, but has the Don't Fragment flag set."""
    return offload.wire_size(packet, vnet_hdr) > mtu and ipv4.header(packet).dont_fragment
