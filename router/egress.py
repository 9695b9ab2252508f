"""The way out for a packet whose route is known: next hop, MAC, fragments, frame."""

from router.arp import Arp, QueuedPacket
from router.drops import Malformed
from router.fragments import fragment
from router.output import Output
from router.port import Port
from router.table import Route
from router.wire import ethernet, offload
from router.wire.address import format_ip


class Egress:
    def __init__(self, arp: Arp, output: Output) -> None:
        self._arp = arp
        self._output = output

    def send(
        self,
        route: Route,
        port: Port,
        destination: int,
        packet: bytes,
        pending: bytes,
        original: bytes,
        now: float,
    ) -> None:
        """Send `packet` by `route`, at once or when ARP has found the next hop."""
        next_hop = route.gateway or destination
        mac = route.mac or self._arp.lookup(port, next_hop, now)
        if self._output.observer:
            arp = "not needed" if route.mac else "hit" if mac else "miss"
            via = route.via or format_ip(next_hop)
            self._output.trace("next hop", packet, next_hop=via, arp=arp, out=port.name)
        if mac:
            self.transmit(port, mac, packet, pending)
        else:
            self._arp.enqueue(port, next_hop, QueuedPacket(packet, pending, original), now)

    def transmit(self, port: Port, mac: bytes, packet: bytes, pending: bytes) -> None:
        output = self._output
        if len(packet) <= port.mtu:
            pieces = [packet]
        else:
            try:
                pieces, pending = _fit(packet, pending, port.mtu)
            except Malformed as error:
                return output.drop(error.reason, packet)
        for piece in pieces:
            output.send(port, mac, ethernet.IPV4, piece, pending)
        if output.observer:
            output.trace("sent", packet, ttl_out=packet[8], fragments=len(pieces))


def _fit(packet: bytes, pending: bytes, mtu: int) -> tuple[list[bytes], bytes]:
    if offload.wire_size(packet, pending) <= mtu:
        return [packet], pending  # a super-frame whose segments fit
    segments = offload.segment_and_checksum(packet, pending)
    return [piece for segment in segments for piece in fragment(segment, mtu)], offload.NONE
