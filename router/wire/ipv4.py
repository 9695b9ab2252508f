"""The IPv4 header (RFC 791).

A packet stays a byte string all the way through the router, so whatever the router
does not change leaves exactly as it came.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from router.drops import Drop, Malformed
from router.wire.checksum import update_checksum, with_checksum

ICMP, TCP, UDP = 1, 6, 17
MIN_HEADER = 20
MAX_PACKET = 65535
DEFAULT_TTL = 64
DONT_FRAGMENT, MORE_FRAGMENTS, OFFSET_BITS = 0x4000, 0x2000, 0x1FFF
NO_OPTIONS = 0x45
"""The first byte of a header that has none."""
END_OF_OPTIONS, NO_OPERATION, STRICT_SOURCE_ROUTE = 0, 1, 137

_HEADER = struct.Struct("!BBHHHBBHII")
_FORWARDING_FIELDS = struct.Struct("!BxH4xB3xII")
_TTL_WORD_AND_CHECKSUM = struct.Struct("!HH")


class Header(NamedTuple):
    version_and_size: int
    tos: int
    total_length: int
    ident: int
    fragment: int
    ttl: int
    protocol: int
    checksum: int
    source: int
    destination: int

    @property
    def size(self) -> int:
        return (self.version_and_size & 0xF) * 4

    @property
    def offset(self) -> int:
        return (self.fragment & OFFSET_BITS) * 8

    @property
    def more_fragments(self) -> bool:
        return bool(self.fragment & MORE_FRAGMENTS)

    @property
    def dont_fragment(self) -> bool:
        return bool(self.fragment & DONT_FRAGMENT)


def validate(data: bytes) -> tuple[bytes, int, int, int]:
    """Apply RFC 1812 5.2.2; return the packet less padding, its TTL, source and destination."""
    if len(data) < MIN_HEADER:
        raise Malformed(Drop.BAD_TOTAL_LENGTH)
    first, total_length, ttl, source, destination = _FORWARDING_FIELDS.unpack_from(data)
    size = (first & 0xF) * 4
    if first >> 4 != 4:
        raise Malformed(Drop.BAD_VERSION)
    if not MIN_HEADER <= size <= len(data):
        raise Malformed(Drop.BAD_HEADER_LENGTH)
    if int.from_bytes(data[:size], "big") % 0xFFFF:  # checksum.py says why this is the sum
        raise Malformed(Drop.BAD_CHECKSUM)
    if not size <= total_length <= len(data):
        raise Malformed(Drop.BAD_TOTAL_LENGTH)
    return data[:total_length], ttl, source, destination


def header(packet: bytes | memoryview) -> Header:
    """Every fixed field of a packet that is known to be valid."""
    return Header(*_HEADER.unpack_from(packet))


def option_spans(options: bytes) -> Iterator[slice]:
    """Where each option lies. Its first byte is its type; a length that cannot be is cut to fit."""
    at = 0
    while at + 1 < len(options) and options[at] != END_OF_OPTIONS:
        size = 1 if options[at] == NO_OPERATION else min(max(options[at + 1], 2), len(options) - at)
        yield slice(at, at + size)
        at += size


def has_strict_source_route(packet: bytes) -> bool:
    options = packet[MIN_HEADER : (packet[0] & 0xF) * 4]
    return any(options[span.start] == STRICT_SOURCE_ROUTE for span in option_spans(options))


def decrement_ttl(packet: bytes) -> bytes:
    word, checksum = _TTL_WORD_AND_CHECKSUM.unpack_from(packet, 8)
    lower = word - 0x100  # the TTL is the high byte of its word
    patched = _TTL_WORD_AND_CHECKSUM.pack(lower, update_checksum(checksum, word, lower))
    return b"".join((packet[:8], patched, memoryview(packet)[12:]))  # one copy, not two


def assemble(fields: Header, options: bytes, payload: bytes) -> bytes:
    """A packet with these fields; its lengths and checksum are computed."""
    size = MIN_HEADER + len(options)
    fields = fields._replace(version_and_size=0x40 | size // 4, total_length=size + len(payload))
    return with_checksum(_HEADER.pack(*fields) + options, at=10) + payload


def build(
    source: int,
    destination: int,
    protocol: int,
    body: bytes,
    ident: int,
    tos: int,
    ttl: int = DEFAULT_TTL,
) -> bytes:
    fields = Header(0, tos, 0, ident, 0, ttl, protocol, 0, source, destination)
    return assemble(fields, b"", body)


def pseudo_header(fields: Header, length: int) -> bytes:
    """What TCP's and UDP's checksums cover besides their own bytes."""
    return struct.pack("!IIxBH", fields.source, fields.destination, fields.protocol, length)
