"""This module simulates as much of TCP as a router can notice.

Real segments go in both directions. The client retransmits from the first byte that is not
acknowledged (go-back-N), and sends smaller segments after ICMP "fragmentation needed". There is no
congestion control, and the connection is never closed.
"""

import struct
from typing import NamedTuple

from lab.check.harness.backends.simulated.flow import Flow
from lab.check.harness.backends.simulated.host import SimulatedHost
from router.wire import icmp, ipv4
from router.wire.checksum import with_checksum

_HEADER = struct.Struct("!HHIIBBHHH12x")
"""This is a TCP header with 12 bytes of empty options.

Linux sends a timestamp option of that size, so these segments are as long as real ones.
"""
_CHECKSUM_OFFSET = 16
_SYN, _ACK = 0x02, 0x10
_ADVERTISED_WINDOW = 0xFFFF
_SEND_WINDOW = 20_000
_MIN_PATH_MTU = 552
"""If a router reports a smaller MTU, Linux uses this one and stops setting "don't fragment"."""


class _TcpHeader(NamedTuple):
    """These are the fields of `_HEADER` (RFC 9293 section 3.1)."""

    source_port: int
    destination_port: int
    sequence: int
    acknowledgement: int
    data_offset: int
    """The upper four bits are the length of the header, in words of 4 bytes."""
    flags: int
    window: int = _ADVERTISED_WINDOW
    checksum: int = 0
    urgent_pointer: int = 0


class TcpTransfer:
    """A TcpTransfer is both ends of one connection, in which a client sends data to a server.

    Each SYN has the sequence number 0, so the byte `data[i]` has the sequence number i + 1.
    """

    def __init__(self, flow: Flow, server: SimulatedHost, data: bytes) -> None:
        self.received = bytearray()
        """This is the data that the server has received so far."""
        self._data = data
        client_port, server_port = flow.ports
        self._to_server = flow
        self._to_client = Flow(server, flow.source, ipv4.TCP, (server_port, client_port))
        _, client_mtu = flow.host.source_and_mtu(flow.target)
        _, server_mtu = server.source_and_mtu(flow.source)
        self._mtu = min(client_mtu, server_mtu)
        self._ip_flags = ipv4.DONT_FRAGMENT
        self._first_unacknowledged = 0  # SND.UNA in the RFC
        self._next_to_send = 0  # SND.NXT in the RFC

    def retransmit(self) -> None:
        """Go back to the first byte that is not acknowledged. If that is the SYN, send it now."""
        self._next_to_send = self._first_unacknowledged
        if self._first_unacknowledged == 0:
            self._send(self._to_server, sequence=0, acknowledgement=0, flags=_SYN)

    def step(self) -> bool:
        """Handle the packets that have arrived, and send as much as the window allows.

        Return whether the client received a new acknowledgement.
        """
        before = self._first_unacknowledged
        client, server = self._to_server.host, self._to_client.host
        while server.inbox:
            self._receive_at_server(*server.inbox.popleft())
        while client.inbox:
            self._receive_at_client(*client.inbox.popleft())
        last_allowed = min(len(self._data), self._first_unacknowledged + _SEND_WINDOW)
        # `_next_to_send` is 0 until the SYN has been acknowledged, and no data is sent before that.
        while 0 < self._next_to_send <= last_allowed:
            segment_size = self._mtu - ipv4.MIN_HEADER - _HEADER.size
            start = self._next_to_send - 1
            data = self._data[start : start + segment_size]
            self._send(
                self._to_server, self._next_to_send, acknowledgement=1, flags=_ACK, data=data
            )
            self._next_to_send += len(data)
        return self._first_unacknowledged > before

    def _receive_at_server(self, header: ipv4.Header, body: bytes) -> None:
        segment = _parse_segment(header, body, self._to_server)
        if not segment:
            return
        expected = len(self.received) + 1
        if 0 < segment.sequence <= expected:  # a segment after a gap is dropped
            duplicate_bytes = expected - segment.sequence
            self.received += body[_HEADER.size + duplicate_bytes :]
        acknowledgement = len(self.received) + 1
        if segment.flags & _SYN:
            self._send(self._to_client, 0, acknowledgement, _SYN | _ACK)
        else:
            self._send(self._to_client, 1, acknowledgement, _ACK)

    def _receive_at_client(self, header: ipv4.Header, body: bytes) -> None:
        error = self._to_server.parse_error(header, body)
        if (
            error
            and error.type_and_code == icmp.IcmpError.FRAGMENTATION_NEEDED.value
            and error.mtu < self._mtu
        ):
            if error.mtu < _MIN_PATH_MTU:
                self._ip_flags = 0
            self._mtu = max(error.mtu, _MIN_PATH_MTU)
            self.retransmit()
        elif segment := _parse_segment(header, body, self._to_client):
            self._first_unacknowledged = max(self._first_unacknowledged, segment.acknowledgement)
            self._next_to_send = max(self._next_to_send, self._first_unacknowledged)

    def _send(
        self, flow: Flow, sequence: int, acknowledgement: int, flags: int, data: bytes = b""
    ) -> None:
        data_offset = (_HEADER.size // 4) << 4
        header = _TcpHeader(*flow.ports, sequence, acknowledgement, data_offset, flags)
        segment = _HEADER.pack(*header) + data
        # The pseudo-header uses only the protocol and the two addresses.
        ip_header = ipv4.Header(0, 0, 0, 0, 0, 0, ipv4.TCP, 0, flow.source, flow.target)
        pseudo_header = ipv4.pseudo_header(ip_header, len(segment))
        segment = with_checksum(segment, _CHECKSUM_OFFSET, pseudo_header)
        flow.host.send(flow.target, ipv4.TCP, segment, flags=self._ip_flags)


def _parse_segment(header: ipv4.Header, body: bytes, flow: Flow) -> _TcpHeader | None:
    """Return the TCP header of a packet, or None if the packet is not a segment of this flow."""
    if header.protocol != ipv4.TCP or len(body) < _HEADER.size:
        return None
    segment = _TcpHeader(*_HEADER.unpack_from(body))
    return segment if (segment.source_port, segment.destination_port) == flow.ports else None
