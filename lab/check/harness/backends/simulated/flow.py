"""A flow is the traffic from one simulated host to one address and port."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

from lab.check.harness.backends.simulated.host import SimulatedHost
from router.wire import icmp, ipv4, udp

_DESTINATION_UNREACHABLE, _TIME_EXCEEDED, _PARAMETER_PROBLEM = 3, 11, 12
_ERROR_TYPES = (_DESTINATION_UNREACHABLE, _TIME_EXCEEDED, _PARAMETER_PROBLEM)
_ERROR_HEADER = struct.Struct("!BB4xH")
"""These are the type, the code and the next-hop MTU of an ICMP error (RFC 1191 section 4)."""
_MIN_QUOTED_PAYLOAD = 8
"""An error quotes the IP header and at least this many bytes after it (RFC 792)."""


class ReceivedError(NamedTuple):
    """A ReceivedError is an ICMP error that a simulated host received."""

    sender: int
    type_and_code: tuple[int, int]
    mtu: int
    """This is the next-hop MTU. It has a meaning only in "fragmentation needed"."""


@dataclass
class Flow:
    """A Flow sends packets to one target, and recognises the ICMP errors that they cause."""

    host: SimulatedHost
    target: int
    protocol: int
    ports: tuple[int, int]
    """These are the source port and the destination port."""

    @property
    def source(self) -> int:
        address, _ = self.host.source_and_mtu(self.target)
        return address

    def send_datagram(self, data: bytes, ttl: int = ipv4.DEFAULT_TTL, flags: int = 0) -> None:
        datagram = udp.build(self.source, self.target, self.ports, data)
        self.host.send(self.target, ipv4.UDP, datagram, ttl=ttl, flags=flags)

    def parse_error(self, header: ipv4.Header, body: bytes) -> ReceivedError | None:
        """Return the ICMP error in a packet, or None if it is not an error about this flow.

        Like Linux, this compares only the addresses, the protocol and the ports in the quote.
        """
        quote = body[icmp.HEADER_SIZE :]
        if header.protocol != ipv4.ICMP or len(quote) < ipv4.MIN_HEADER:
            return None
        icmp_type, code, mtu = _ERROR_HEADER.unpack_from(body)
        if icmp_type not in _ERROR_TYPES:
            return None
        quoted = ipv4.header(quote)
        if quoted.size < ipv4.MIN_HEADER or len(quote) < quoted.size + _MIN_QUOTED_PAYLOAD:
            return None
        ports = struct.unpack_from("!HH", quote, quoted.size)
        this_flow = (self.source, self.target, self.protocol, self.ports)
        if (quoted.source, quoted.destination, quoted.protocol, ports) != this_flow:
            return None
        return ReceivedError(header.source, (icmp_type, code), mtu)
