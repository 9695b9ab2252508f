"""This module parses and builds the IPv4 header (RFC 791).

A packet stays a byte string on its whole way through the router. So every byte that the router
does not change leaves exactly as it arrived.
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
"""These are the parts of the field `Header.fragment`."""
INTERNETWORK_CONTROL = 0xC0
"""This is the precedence, in the TOS byte, of ICMP errors and routing messages."""
NO_OPTIONS = 0x45
"""This is the first byte of a header without options: version 4, and five 32-bit words."""
END_OF_OPTIONS, NO_OPERATION, STRICT_SOURCE_ROUTE = 0, 1, 137
"""These are types of option."""
TTL_OFFSET = 8
PROTOCOL_OFFSET = 9
_CHECKSUM_OFFSET = 10
_SOURCE_OFFSET = 12

_HEADER = struct.Struct("!BBHHHBBHII")
_FORWARDING_FIELDS = struct.Struct("!BxH4xB3xII")
"""This reads the first byte, the total length, the TTL, the source and the destination."""
_TTL_WORD_AND_CHECKSUM = struct.Struct("!HH")


class Header(NamedTuple):
    """A Header has the fixed fields of an IPv4 header, in the order in which they are sent."""

    version_and_size: int
    tos: int
    total_length: int
    ident: int
    fragment: int
    """This has the flags and the fragment offset."""
    ttl: int
    protocol: int
    checksum: int
    source: int
    destination: int

    @property
    def size(self) -> int:
        """This is the length of the header in bytes, including its options."""
        return (self.version_and_size & 0xF) * 4

    @property
    def offset(self) -> int:
        """This is the fragment offset in bytes."""
        return (self.fragment & OFFSET_BITS) * 8

    @property
    def more_fragments(self) -> bool:
        return bool(self.fragment & MORE_FRAGMENTS)

    @property
    def dont_fragment(self) -> bool:
        return bool(self.fragment & DONT_FRAGMENT)


def validate(data: bytes) -> tuple[bytes, int, int, int]:
    """Check a header as RFC 1812 5.2.2 requires, and raise `Malformed` if it is not valid.

    Return the packet without any Ethernet padding, and its TTL, source and destination.
    """
    if len(data) < MIN_HEADER:
        raise Malformed(Drop.BAD_TOTAL_LENGTH)
    first, total_length, ttl, source, destination = _FORWARDING_FIELDS.unpack_from(data)
    # The first byte has the version in its high half, and the header's length in its low half.
    size = (first & 0xF) * 4
    if first >> 4 != 4:
        raise Malformed(Drop.BAD_VERSION)
    if not MIN_HEADER <= size <= len(data):
        raise Malformed(Drop.BAD_HEADER_LENGTH)
    if int.from_bytes(data[:size], "big") % 0xFFFF:  # checksum.py explains this test
        raise Malformed(Drop.BAD_CHECKSUM)
    if not size <= total_length <= len(data):
        raise Malformed(Drop.BAD_TOTAL_LENGTH)
    return data[:total_length], ttl, source, destination


def header(packet: bytes | memoryview) -> Header:
    """Return the fixed fields of a packet's header. This does not check that they are valid."""
    return Header(*_HEADER.unpack_from(packet))


def option_spans(options: bytes) -> Iterator[slice]:
    """Yield the position of each option in `options`.

    An option's first byte is its type. Except in No Operation, its second byte is its length.
    A length that is too small or too large is corrected, so that the slice is always usable.
    """
    at = 0
    while at + 1 < len(options) and options[at] != END_OF_OPTIONS:
        if options[at] == NO_OPERATION:
            size = 1
        else:
            size = max(options[at + 1], 2)
            size = min(size, len(options) - at)
        yield slice(at, at + size)
        at += size


def has_strict_source_route(packet: bytes) -> bool:
    header_size = (packet[0] & 0xF) * 4
    options = packet[MIN_HEADER:header_size]
    return any(options[span.start] == STRICT_SOURCE_ROUTE for span in option_spans(options))


def decrement_ttl(packet: bytes) -> bytes:
    """Return the packet with a TTL that is lower by one, and with its checksum updated."""
    old_word, checksum = _TTL_WORD_AND_CHECKSUM.unpack_from(packet, TTL_OFFSET)
    new_word = old_word - 0x100  # the TTL is the high byte of its 16-bit word
    changed = _TTL_WORD_AND_CHECKSUM.pack(new_word, update_checksum(checksum, old_word, new_word))
    # The memoryview is only for speed: with it, the payload is copied once and not twice.
    return b"".join((packet[:TTL_OFFSET], changed, memoryview(packet)[_SOURCE_OFFSET:]))


def assemble(fields: Header, options: bytes, payload: bytes) -> bytes:
    """Return a packet with these fields. Its version, lengths and checksum are filled in here."""
    size = MIN_HEADER + len(options)
    version_and_size = (4 << 4) | (size // 4)
    fields = fields._replace(version_and_size=version_and_size, total_length=size + len(payload))
    return with_checksum(_HEADER.pack(*fields) + options, at=_CHECKSUM_OFFSET) + payload


def build(
    source: int,
    destination: int,
    protocol: int,
    body: bytes,
    ident: int,
    tos: int,
    ttl: int = DEFAULT_TTL,
) -> bytes:
    """Return a packet that has no options and no flags."""
    fields = Header(0, tos, 0, ident, 0, ttl, protocol, 0, source, destination)
    return assemble(fields, b"", body)


def pseudo_header(fields: Header, length: int) -> bytes:
    """Return the bytes that a TCP or UDP checksum covers in addition to the segment itself."""
    return struct.pack("!IIxBH", fields.source, fields.destination, fields.protocol, length)
