"""This module handles offloads: work that the sender's kernel has left for a network card to do.

A veth link has no network card, so that work is still pending when the router receives a frame.
Linux leaves two kinds of work:

- A TCP or UDP packet may have a checksum that is not finished.
- Up to 64 KB of segments may be sent as one large frame, which this project calls a super-frame.

The kernel describes the pending work in ten bytes in front of each frame. They are a
`struct virtio_net_hdr`, and the router calls them the vnet_hdr. In the functions below, the
parameter `offload` is that header.

A forwarded packet keeps its vnet_hdr, so the next kernel finishes the work. The router does the
work itself only if it must fragment the packet, quote it in an ICMP error, or read its contents.
"""

import struct
from collections.abc import Iterator

from router.drops import Drop, Malformed
from router.wire import ethernet, ipv4, udp
from router.wire.checksum import checksum, with_checksum

_HEADER = struct.Struct("=BBxxHHH")
"""This reads five fields of a vnet_hdr, which have these names in Linux.

- flags: _NEEDS_CSUM is set if the checksum is not finished
- gso_type: the kind of super-frame, or 0 for an ordinary frame
- gso_size: how many bytes of data each segment of a super-frame has
- csum_start: where the bytes that the checksum covers begin, counted from the start of the frame
- csum_offset: where the checksum field is, counted from csum_start
"""
_WHOLE = struct.Struct("=BBHHHH")  # This also has hdr_len, the size of all the frame's headers.
SIZE = _HEADER.size
NONE = bytes(SIZE)
"""This is the vnet_hdr of a frame that has no pending work."""

_GSO_TYPE_OFFSET = 1
_NEEDS_CSUM = 1

# These describe the TCP header (RFC 793).
_TCP_MIN_HEADER = 20
_TCP_SEQUENCE = slice(4, 8)
_TCP_SIZE_OFFSET = 12  # the high four bits of this byte are the header's length in 32-bit words
_TCP_FLAGS_OFFSET = 13
_TCP_CHECKSUM_OFFSET = 16
_FIN, _PSH, _CWR = 0x01, 0x08, 0x80


def is_super_frame(offload: bytes | memoryview) -> bool:
    """Return whether the vnet_hdr `offload` describes a super-frame."""
    return offload[_GSO_TYPE_OFFSET] != 0


def shifted(offload: bytes, added: int) -> bytes:
    """Return the vnet_hdr for the same frame, after its Ethernet header has grown by `added`."""
    flags, gso_type, headers_size, gso_size, csum_start, csum_offset = _WHOLE.unpack(offload)
    if headers_size:
        headers_size = (headers_size + added) & 0xFFFF
    if flags & _NEEDS_CSUM:
        csum_start = (csum_start + added) & 0xFFFF
    return _WHOLE.pack(flags, gso_type, headers_size, gso_size, csum_start, csum_offset)


def wire_size(packet: bytes | memoryview, offload: bytes | memoryview) -> int:
    """Return the length that must fit the MTU. For a super-frame, that is its largest segment."""
    _, gso_type, gso_size, _, _ = _HEADER.unpack(offload)
    if not gso_type:
        return len(packet)
    return min(len(packet), _headers_size(packet, offload) + int(gso_size))


def segment_and_checksum(packet: bytes, offload: bytes) -> Iterator[bytes]:
    """Do the work that the vnet_hdr `offload` describes. Yield the packets as on a real link."""
    flags, gso_type, gso_size, csum_start, csum_offset = _HEADER.unpack(offload)
    if gso_type:
        yield from _segments(packet, _headers_size(packet, offload), gso_size)
    elif flags & _NEEDS_CSUM:
        start = csum_start - ethernet.HEADER_SIZE
        at = start + csum_offset
        if start < ipv4.header(packet).size or at + 2 > len(packet):
            raise Malformed(Drop.BAD_OFFLOAD)
        # The field already holds the sum of the pseudo-header. In UDP, 0 would mean that there
        # is no checksum, so 0xFFFF is sent in its place.
        value = checksum(packet[start:]) or 0xFFFF
        yield packet[:at] + value.to_bytes(2, "big") + packet[at + 2 :]
    else:
        yield packet


def _headers_size(packet: bytes | memoryview, offload: bytes | memoryview) -> int:
    """Return the size of a super-frame's IP and TCP or UDP headers, which each segment repeats."""
    header = ipv4.header(packet)
    flags, _, _, csum_start, _ = _HEADER.unpack(offload)
    if flags & _NEEDS_CSUM and csum_start > ethernet.HEADER_SIZE + header.size:
        raise Malformed(Drop.TUNNEL_OFFLOAD)  # the checksum belongs to an inner packet
    payload_size = len(packet) - header.size
    if header.protocol == ipv4.UDP and payload_size > udp.HEADER_SIZE:
        return header.size + udp.HEADER_SIZE
    if header.protocol == ipv4.TCP and payload_size > _TCP_MIN_HEADER:
        tcp_size = (packet[header.size + _TCP_SIZE_OFFSET] >> 4) * 4
        if _TCP_MIN_HEADER <= tcp_size < payload_size:
            return header.size + tcp_size
    raise Malformed(Drop.BAD_OFFLOAD)


def _segments(packet: bytes, headers_size: int, segment_size: int) -> Iterator[bytes]:
    """Split a super-frame into the IP packets that a network card would send."""
    if not segment_size:
        raise Malformed(Drop.BAD_OFFLOAD)
    header = ipv4.header(packet)
    options = packet[ipv4.MIN_HEADER : header.size]
    transport_header = packet[header.size : headers_size]
    data = packet[headers_size:]
    for number, start in enumerate(range(0, len(data), segment_size)):
        body = bytearray(transport_header + data[start : start + segment_size])
        if header.protocol == ipv4.TCP:
            sequence = (int.from_bytes(body[_TCP_SEQUENCE], "big") + start) & 0xFFFFFFFF
            body[_TCP_SEQUENCE] = sequence.to_bytes(4, "big")
            if start > 0:  # only the first segment keeps CWR
                body[_TCP_FLAGS_OFFSET] &= ~_CWR
            if start + segment_size < len(data):  # only the last segment keeps FIN and PSH
                body[_TCP_FLAGS_OFFSET] &= ~(_FIN | _PSH)
            checksum_offset = _TCP_CHECKSUM_OFFSET
        else:
            body[udp.LENGTH] = len(body).to_bytes(2, "big")
            checksum_offset = udp.CHECKSUM.start
        segment = with_checksum(bytes(body), checksum_offset, ipv4.pseudo_header(header, len(body)))
        ident = (header.ident + number) & 0xFFFF
        yield ipv4.assemble(header._replace(ident=ident), options, segment)
