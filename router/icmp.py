"""This module sends the router's ICMP messages, and knows when it must not (RFC 1812 4.3)."""

from dataclasses import dataclass
from functools import partial

from router.drops import Drop, Malformed
from router.egress import Egress
from router.hold_queue import HoldQueue
from router.output import Output
from router.table import RouteTable, drop_reason
from router.wire import icmp, ipv4, offload

# Each limit is a number of errors a second, and the largest burst. With a limit for each host,
# one host cannot use up the whole rate.
LIMIT_PER_HOST = (100.0, 128.0)
LIMIT_IN_ALL = (1000.0, 256.0)
MAX_HOSTS = 1024
_TOS_BITS = 0x1E
"""An error copies these four bits of the TOS byte. The three bits above them are the precedence."""
_ROUNDING_ERROR = 1e-9
"""Sums of floats are not exact, so two times that differ by less than this count as equal."""


@dataclass(slots=True)
class _TokenBucket:
    """A _TokenBucket gains `rate` tokens a second, and holds at most `burst` tokens.

    It does not count its tokens. It stores the time at which it would have been empty, so it now
    has `(now - empty_at) * rate` tokens, up to `burst`.
    """

    rate: float
    burst: float
    empty_at: float = float("-inf")

    def take(self, now: float) -> bool:
        """Take one token. Return False if the bucket has none."""
        empty_at = max(self.empty_at, now - self.burst / self.rate) + 1 / self.rate
        if empty_at > now + _ROUNDING_ERROR:
            return False
        self.empty_at = empty_at
        return True


def may_send_error(packet: bytes) -> bool:
    """Return whether RFC 1812 4.3.2.7 allows an ICMP error about this packet.

    It allows no error about a fragment other than the first, and none about an ICMP error. It
    also forbids errors about broadcasts and invalid sources, but those packets never get here.
    """
    header = ipv4.header(packet)
    if header.offset:
        return False
    if header.protocol == ipv4.ICMP:
        message = packet[header.size :]  # its first byte is the ICMP type
        return len(message) > 0 and message[0] in icmp.QUERIES
    return True


class Icmp:
    """Icmp builds the router's own ICMP packets and routes them. It limits the rate of errors."""

    def __init__(
        self, table: RouteTable, egress: Egress, output: Output, room: HoldQueue | None = None
    ) -> None:
        """Make the sender. `room` is the queue for packets whose route is in hold-down."""
        self._table = table
        self._egress = egress
        self._output = output
        self._hold_queue = room
        self.ttl = ipv4.DEFAULT_TTL
        """This is the TTL of the packets that the router makes."""
        self.any_address = 0
        """This is their source address if the egress port has no address."""
        self._ident = 0
        self._limit = _TokenBucket(*LIMIT_IN_ALL)
        self._host_limits: dict[int, _TokenBucket] = {}

    def send_error(
        self, kind: icmp.IcmpError, packet: bytes, vnet_hdr: bytes, now: float, mtu: int = 0
    ) -> None:
        """Send an ICMP error to the source of `packet`, if the rules and rate limits allow it."""
        if not may_send_error(packet):
            return
        header = ipv4.header(packet)
        source = header.source
        if not self._within_rate(source, now):
            self._output.drop(Drop.ICMP_RATE_LIMIT)
            return
        try:
            # Quote the packet as a real link would carry it. For a super-frame, that is the
            # first segment.
            quoted = next(offload.segment_and_checksum(packet, vnet_hdr))
        except Malformed as error:
            self._output.drop(error.reason)
            return
        self._output.trace("error", packet, icmp=kind.name.lower().replace("_", " "), mtu=mtu)
        tos = ipv4.INTERNETWORK_CONTROL | (header.tos & _TOS_BITS)  # RFC 1812 4.3.2.5
        self.send(icmp.error(kind, quoted, mtu), source, now, tos=tos)

    def send(
        self, message: bytes, destination: int, now: float, source: int = 0, tos: int = 0
    ) -> None:
        """Send an ICMP message. If `source` is 0, use the address of the egress port."""
        self._ident = (self._ident + 1) & 0xFFFF
        packet = ipv4.build(source, destination, ipv4.ICMP, message, self._ident, tos, self.ttl)
        self.send_packet(packet, now)

    def send_packet(self, packet: bytes, now: float) -> None:
        """Route and send a whole IP packet that the router has made."""
        self._output.trace("created", packet)
        self._route(packet, self._hold_queue, now)

    def _route(self, packet: bytes, hold_queue: HoldQueue | None, now: float) -> None:
        header = ipv4.header(packet)
        route = self._table.lookup(header.destination)
        if route is None or route.port is None:
            retry = partial(self._route, packet, None)  # no hold queue: a packet waits only once
            if not (hold_queue and hold_queue.enqueue(packet, header.destination, retry, now)):
                self._output.drop(drop_reason(route), packet)
            return
        if not header.source:
            source = route.port.source_for(route.gateway or header.destination)
            header = header._replace(source=source or self.any_address)
            packet = ipv4.assemble(header, b"", packet[header.size :])
        self._output.trace("matched", packet, prefix=route.prefix, source=route.source.name.lower())
        if header.dont_fragment and len(packet) > route.port.mtu:
            self._output.drop(Drop.TOO_BIG, packet)
            return
        self._egress.send(route, route.port, header.destination, packet, offload.NONE, b"", now)

    def _within_rate(self, host: int, now: float) -> bool:
        """Return whether one more error may go to this host now, and count that error."""
        if host not in self._host_limits:
            if len(self._host_limits) >= MAX_HOSTS:
                oldest_host = next(iter(self._host_limits))
                del self._host_limits[oldest_host]
            self._host_limits[host] = _TokenBucket(*LIMIT_PER_HOST)
        return self._host_limits[host].take(now) and self._limit.take(now)
