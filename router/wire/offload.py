"""Work that the sender's kernel left undone (`struct virtio_net_hdr`).

Over a veth, Linux sends TCP and UDP with the checksum still pending, and up to 64 KB of
segments as one super-frame. Ten bytes in front of each frame say so. A forwarded packet
takes them along, and the next kernel finishes the job. Only when the router must cut a
packet up or look inside it does it do that work itself.
"""

import struct
from collections.abc import Iterator

from router.drops import Drop, Malformed
from router.wire import ethernet, ipv4, udp
from router.wire.checksum import checksum, with_checksum

_HEADER = struct.Struct("=BBxxHHH")  # flags, kind, segment size, checksum start and offset
SIZE = _HEADER.size
NONE = bytes(SIZE)

_CHECKSUM_PENDING = 1
_FIN_AND_PSH, _CWR = 0x09, 0x80


def is_super_frame(offload: bytes | memoryview) -> bool:
    return bool(offload[1])


def wire_size(packet: bytes | memoryview, offload: bytes | memoryview) -> int:
    """The length of the largest packet that this one stands for."""
    _, kind, segment_size, _, _ = _HEADER.unpack(offload)
    if not kind:
        return len(packet)
    return min(len(packet), _headers_size(packet, offload) + int(segment_size))


def segment_and_checksum(packet: bytes, offload: bytes) -> Iterator[bytes]:
    """The packets as a real wire would carry them."""
    flags, kind, segment_size, start, offset = _HEADER.unpack(offload)
    if kind:
        yield from _segments(packet, _headers_size(packet, offload), segment_size)
    elif flags & _CHECKSUM_PENDING:
        start -= ethernet.HEADER_SIZE
        at = start + offset
        if start < ipv4.header(packet).size or at + 2 > len(packet):
            raise Malformed(Drop.BAD_OFFLOAD)
        # The field already holds the sum of the pseudo-header.
        value = checksum(packet[start:]) or 0xFFFF
        yield packet[:at] + value.to_bytes(2, "big") + packet[at + 2 :]
    else:
        yield packet


def _headers_size(packet: bytes | memoryview, offload: bytes | memoryview) -> int:
    header = ipv4.header(packet)
    flags, _, _, start, _ = _HEADER.unpack(offload)
    if flags & _CHECKSUM_PENDING and start > ethernet.HEADER_SIZE + header.size:
        raise Malformed(Drop.TUNNEL_OFFLOAD)
    room = len(packet) - header.size
    if header.protocol == ipv4.UDP and room > udp.HEADER_SIZE:
        return header.size + udp.HEADER_SIZE
    if header.protocol == ipv4.TCP and room > 20:
        tcp_size = (packet[header.size + 12] >> 4) * 4
        if 20 <= tcp_size < room:
            return header.size + tcp_size
    raise Malformed(Drop.BAD_OFFLOAD)


def _segments(packet: bytes, end: int, segment_size: int) -> Iterator[bytes]:
    if not segment_size:
        raise Malformed(Drop.BAD_OFFLOAD)
    header = ipv4.header(packet)
    options, data = packet[ipv4.MIN_HEADER : header.size], packet[end:]
    for number, start in enumerate(range(0, len(data), segment_size)):
        body = bytearray(packet[header.size : end] + data[start : start + segment_size])
        if header.protocol == ipv4.TCP:
            sequence = (int.from_bytes(body[4:8], "big") + start) & 0xFFFFFFFF
            body[4:8] = sequence.to_bytes(4, "big")
            if start:
                body[13] &= ~_CWR
            if start + segment_size < len(data):
                body[13] &= ~_FIN_AND_PSH
        else:
            body[4:6] = len(body).to_bytes(2, "big")
        at = 16 if header.protocol == ipv4.TCP else 6
        segment = with_checksum(bytes(body), at, ipv4.pseudo_header(header, len(body)))
        yield ipv4.assemble(
            header._replace(ident=(header.ident + number) & 0xFFFF), options, segment
        )
