"""The ICMP messages that the router sends, and when it must not (RFC 1812 4.3)."""

from dataclasses import dataclass
from functools import partial

from router.drops import Drop, Malformed
from router.egress import Egress
from router.hold_queue import HoldQueue
from router.output import Output
from router.table import RouteTable, drop_reason
from router.wire import icmp, ipv4, offload

# Errors a second, and the largest burst. One noisy host cannot use up everybody's share.
LIMIT_PER_HOST = (100.0, 128.0)
LIMIT_IN_ALL = (1000.0, 256.0)
MAX_HOSTS = 1024
_INTERNETWORK_CONTROL, _TOS_BITS = 0xC0, 0x1E


@dataclass(slots=True)
class _TokenBucket:
    rate: float
    burst: float
    empty_at: float = float("-inf")

    def take(self, now: float) -> bool:
        empty_at = max(self.empty_at, now - self.burst / self.rate) + 1 / self.rate
        if empty_at > now + 1e-9:
            return False
        self.empty_at = empty_at
        return True


def may_send_error(packet: bytes) -> bool:
    """RFC 1812 4.3.2.7. Broadcasts and bad sources never get this far."""
    header = ipv4.header(packet)
    if header.offset:
        return False
    if header.protocol == ipv4.ICMP:
        return len(packet) > header.size and packet[header.size] in icmp.QUERIES
    return True


class Icmp:
    def __init__(
        self, table: RouteTable, egress: Egress, output: Output, room: HoldQueue | None = None
    ) -> None:
        self._table = table
        self._egress = egress
        self._output = output
        self._room = room
        self.ttl = ipv4.DEFAULT_TTL
        """Of the packets that the router makes."""
        self.any_address = 0
        """The source of those that leave by a port with no address."""
        self._ident = 0
        self._limit = _TokenBucket(*LIMIT_IN_ALL)
        self._host_limits: dict[int, _TokenBucket] = {}

    def send_error(
        self, kind: icmp.IcmpError, packet: bytes, pending: bytes, now: float, mtu: int = 0
    ) -> None:
        """Tell the source of `packet` what became of it, if the rules allow."""
        if not may_send_error(packet):
            return
        source = ipv4.header(packet).source
        if not self._within_rate(source, now):
            return self._output.drop(Drop.ICMP_RATE_LIMIT)
        try:
            quoted = next(offload.segment_and_checksum(packet, pending))
        except Malformed as error:
            return self._output.drop(error.reason)
        self._output.trace("error", packet, icmp=kind.name.lower().replace("_", " "), mtu=mtu)
        tos = _INTERNETWORK_CONTROL | packet[1] & _TOS_BITS  # RFC 1812 4.3.2.5
        self.send(icmp.error(kind, quoted, mtu), source, now, tos=tos)

    def send(
        self, message: bytes, destination: int, now: float, source: int = 0, tos: int = 0
    ) -> None:
        """Route a message of our own, by default from the address of the port it leaves by."""
        self._ident = (self._ident + 1) & 0xFFFF
        packet = ipv4.build(source, destination, ipv4.ICMP, message, self._ident, tos, self.ttl)
        self.send_packet(packet, now)

    def send_packet(self, packet: bytes, now: float) -> None:
        self._output.trace("created", packet)
        self._route(packet, self._room, now)

    def _route(self, packet: bytes, room: HoldQueue | None, now: float) -> None:
        header = ipv4.header(packet)
        route = self._table.lookup(header.destination)
        if route is None or route.port is None:
            retry = partial(self._route, packet, None)
            if not (room and room.enqueue(packet, header.destination, retry, now)):
                self._output.drop(drop_reason(route), packet)
            return
        if not header.source:
            source = route.port.source_for(route.gateway or header.destination)
            header = header._replace(source=source or self.any_address)
            packet = ipv4.assemble(header, b"", packet[header.size :])
        self._output.trace("matched", packet, prefix=route.prefix, source=route.source.name.lower())
        if header.dont_fragment and len(packet) > route.port.mtu:
            return self._output.drop(Drop.TOO_BIG, packet)
        self._egress.send(route, route.port, header.destination, packet, offload.NONE, b"", now)

    def _within_rate(self, host: int, now: float) -> bool:
        if host not in self._host_limits:
            if len(self._host_limits) >= MAX_HOSTS:
                del self._host_limits[next(iter(self._host_limits))]
            self._host_limits[host] = _TokenBucket(*LIMIT_PER_HOST)
        return self._host_limits[host].take(now) and self._limit.take(now)
