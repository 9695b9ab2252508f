"""This module sends a packet whose route is known.

It finds the next hop and its MAC address, fragments the packet if the link needs that, and puts
the result into Ethernet frames.
"""

from router.arp import Arp, QueuedPacket
from router.drops import Malformed
from router.fragments import fragment
from router.output import Output
from router.port import Port
from router.table import Route
from router.wire import ethernet, ipv4, offload
from router.wire.address import format_ip


class Egress:
    """Egress is the last step for forwarded packets, and for the router's own ICMP messages."""

    def __init__(self, arp: Arp, output: Output) -> None:
        self._arp = arp
        self._output = output

    def send(
        self,
        route: Route,
        port: Port,
        destination: int,
        packet: bytes,
        vnet_hdr: bytes,
        original: bytes,
        now: float,
    ) -> None:
        """Send `packet` by `route`, now or when ARP has resolved the next hop.

        `original` is the packet as it was received. If ARP fails, the ICMP error quotes it.
        """
        # If the route has no gateway, the destination is on the link and is itself the next hop. A
        # route that has its next hop's MAC needs no ARP.
        next_hop = route.gateway or destination
        mac = route.mac or self._arp.lookup(port, next_hop, now)
        if self._output.observer:  # this test is only for speed
            self._trace_next_hop(route, port, next_hop, mac, packet)
        if mac:
            self.transmit(port, mac, packet, vnet_hdr)
        else:
            self._arp.enqueue(port, next_hop, QueuedPacket(packet, vnet_hdr, original), now)

    def transmit(self, port: Port, mac: bytes, packet: bytes, vnet_hdr: bytes) -> None:
        """Send `packet` to a MAC address, in fragments if it is larger than the port's MTU."""
        output = self._output
        if len(packet) <= port.mtu:
            pieces = [packet]
        else:
            try:
                pieces, vnet_hdr = _fit_to_mtu(packet, vnet_hdr, port.mtu)
            except Malformed as error:
                output.drop(error.reason, packet)
                return
        for piece in pieces:
            output.send(port, mac, ethernet.IPV4, piece, vnet_hdr)
        if output.observer:  # this test is only for speed
            output.trace("sent", packet, ttl_out=ipv4.header(packet).ttl, fragments=len(pieces))

    def _trace_next_hop(
        self, route: Route, port: Port, next_hop: int, mac: bytes | None, packet: bytes
    ) -> None:
        if route.mac:
            arp_result = "not needed"
        elif mac:
            arp_result = "hit"
        else:
            arp_result = "miss"
        via = route.via or format_ip(next_hop)
        self._output.trace("next hop", packet, next_hop=via, arp=arp_result, out=port.name)


def _fit_to_mtu(packet: bytes, vnet_hdr: bytes, mtu: int) -> tuple[list[bytes], bytes]:
    """Return the packets to send for a packet that is larger than `mtu`, and their vnet_hdr."""
    if offload.wire_size(packet, vnet_hdr) <= mtu:
        return [packet], vnet_hdr  # it is a super-frame, and each of its segments fits
    segments = offload.segment_and_checksum(packet, vnet_hdr)
    return [piece for segment in segments for piece in fragment(segment, mtu)], offload.NONE
