"""Traffic from one played host to one address, and the ICMP errors that it causes."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

from lab.check.harness.backends.simulated.host import SimulatedHost
from router.wire import icmp, ipv4, udp

_ERRORS = (3, 11, 12)


class ReceivedError(NamedTuple):
    sender: int
    type_and_code: tuple[int, int]
    """Type and code."""
    mtu: int


@dataclass
class Flow:
    host: SimulatedHost
    target: int
    protocol: int
    ports: tuple[int, int]

    @property
    def source(self) -> int:
        return self.host.source_and_mtu(self.target)[0]

    def send_datagram(self, data: bytes, ttl: int = ipv4.DEFAULT_TTL, flags: int = 0) -> None:
        datagram = udp.build(self.source, self.target, self.ports, data)
        self.host.send(self.target, ipv4.UDP, datagram, ttl=ttl, flags=flags)

    def parse_error(self, header: ipv4.Header, body: bytes) -> ReceivedError | None:
        """As Linux does, it knows an error by the quoted addresses, protocol and ports alone."""
        quote = body[icmp.HEADER_SIZE :]
        if header.protocol != ipv4.ICMP or body[0] not in _ERRORS or len(quote) < ipv4.MIN_HEADER:
            return None
        quoted = ipv4.header(quote)
        if quoted.size < ipv4.MIN_HEADER or len(quote) < quoted.size + 8:
            return None
        ports = struct.unpack_from("!HH", quote, quoted.size)
        ours = (self.source, self.target, self.protocol, self.ports)
        if (quoted.source, quoted.destination, quoted.protocol, ports) != ours:
            return None
        return ReceivedError(header.source, (body[0], body[1]), int.from_bytes(body[6:8], "big"))
