"""As much of TCP as a router can notice: real segments both ways, sent again when lost, and made
smaller on 'fragmentation needed'."""

import struct

from lab.check.harness.backends.simulated.flow import Flow
from lab.check.harness.backends.simulated.host import SimulatedHost
from router.wire import icmp, ipv4
from router.wire.checksum import with_checksum

_HEADER = struct.Struct("!HHIIBBHHH12x")
"""With empty options where Linux has timestamps, so that segments are as long as its own."""
_SYN, _ACK = 0x02, 0x10
_WINDOW = 20_000
_MIN_PATH_MTU = 552
"""Told of a smaller one, Linux stops asking for packets to be left whole."""


class TcpTransfer:
    """Both ends of one connection. The SYN has number 0, so a byte's number is its place plus 1."""

    def __init__(self, flow: Flow, server: SimulatedHost, data: bytes) -> None:
        self.received = bytearray()
        self._there, self._data = flow, data
        self._back = Flow(server, flow.source, ipv4.TCP, (flow.ports[1], flow.ports[0]))
        self._mtu = min(
            flow.host.source_and_mtu(flow.target)[1], server.source_and_mtu(flow.source)[1]
        )
        self._flags = ipv4.DONT_FRAGMENT
        self._acknowledged = self._next = 0

    def retransmit(self) -> None:
        """From the first byte that has not been acknowledged."""
        self._next = self._acknowledged
        if not self._acknowledged:
            self._send(self._there, 0, 0, _SYN)

    def step(self) -> bool:
        """Handle what has come, and send what is due. Return whether it has got further."""
        before = self._acknowledged
        while self._back.host.inbox:
            self._as_server(*self._back.host.inbox.popleft())
        while self._there.host.inbox:
            self._as_client(*self._there.host.inbox.popleft())
        while 0 < self._next <= min(len(self._data), self._acknowledged + _WINDOW):
            room = self._mtu - ipv4.MIN_HEADER - _HEADER.size
            piece = self._data[self._next - 1 : self._next - 1 + room]
            self._send(self._there, self._next, 1, _ACK, piece)
            self._next += len(piece)
        return self._acknowledged > before

    def _as_server(self, header: ipv4.Header, body: bytes) -> None:
        if _belongs(header, body, self._there):
            _, _, number, _, _, flags, *_ = _HEADER.unpack_from(body)
            if 0 < number <= len(self.received) + 1:
                self.received += body[_HEADER.size + len(self.received) + 1 - number :]
            is_first = bool(flags & _SYN)
            self._send(self._back, 1 - is_first, len(self.received) + 1, _ACK | _SYN * is_first)

    def _as_client(self, header: ipv4.Header, body: bytes) -> None:
        error = self._there.parse_error(header, body)
        if (
            error
            and error.type_and_code == icmp.IcmpError.FRAGMENTATION_NEEDED.value
            and error.mtu < self._mtu
        ):
            self._flags *= error.mtu >= _MIN_PATH_MTU
            self._mtu = max(error.mtu, _MIN_PATH_MTU)
            self.retransmit()
        elif _belongs(header, body, self._back):
            self._acknowledged = max(self._acknowledged, _HEADER.unpack_from(body)[3])
            self._next = max(self._next, self._acknowledged)

    def _send(self, flow: Flow, number: int, wanted: int, flags: int, data: bytes = b"") -> None:
        words = _HEADER.size // 4
        segment = _HEADER.pack(*flow.ports, number, wanted, words << 4, flags, 0xFFFF, 0, 0) + data
        ends = ipv4.Header(0, 0, 0, 0, 0, 0, ipv4.TCP, 0, flow.source, flow.target)
        segment = with_checksum(segment, 16, ipv4.pseudo_header(ends, len(segment)))
        flow.host.send(flow.target, ipv4.TCP, segment, flags=self._flags)


def _belongs(header: ipv4.Header, body: bytes, flow: Flow) -> bool:
    is_segment = header.protocol == ipv4.TCP and len(body) >= _HEADER.size
    return is_segment and _HEADER.unpack_from(body)[:2] == flow.ports
