"""This module builds ICMP messages (RFC 792).

A message has a type (1 byte), a code (1), a checksum (2), four bytes that depend on the type, and
then data.
"""

import struct
from enum import Enum

from router.wire import ipv4
from router.wire.checksum import with_checksum

HEADER_SIZE = 8
ECHO_REPLY, ECHO_REQUEST = 0, 8
QUERIES = frozenset({0, 8, 9, 10, 13, 14, 15, 16, 17, 18})
"""These types are not errors: echo, router discovery, timestamp, information and address mask.
Any other type is an error, or is unknown and so might be an error (RFC 1812 4.3.2.7)."""
ANSWERS = frozenset({0, 3, 11, 12})
"""Ping and traceroute wait for these types: echo reply, destination unreachable, time exceeded
and parameter problem."""
MAX_QUOTE = 576 - ipv4.MIN_HEADER - HEADER_SIZE
"""An error has at most 576 bytes, including its own IP and ICMP headers (RFC 1812 4.3.2.3)."""
_CHECKSUM_OFFSET = 2
_ECHO_IDENT = slice(4, 6)


class IcmpError(Enum):
    """An IcmpError is a kind of error message. Its value is the ICMP type and the code."""

    NET_UNREACHABLE = (3, 0)
    HOST_UNREACHABLE = (3, 1)
    PROTOCOL_UNREACHABLE = (3, 2)
    PORT_UNREACHABLE = (3, 3)
    FRAGMENTATION_NEEDED = (3, 4)
    SOURCE_ROUTE_FAILED = (3, 5)
    PROHIBITED = (3, 13)
    TIME_EXCEEDED = (11, 0)
    REASSEMBLY_TIME_EXCEEDED = (11, 1)


def error(kind: IcmpError, offender: bytes, mtu: int = 0) -> bytes:
    """Return an error message that quotes `offender`, the packet that caused the error."""
    # The header has the type, the code, four zero bytes (the checksum and an unused field), and the
    # next link's MTU. Only "fragmentation needed" gives an MTU (RFC 1191).
    header = struct.pack("!BB4xH", *kind.value, mtu)
    return with_checksum(header + offender[:MAX_QUOTE], at=_CHECKSUM_OFFSET)


def echo_request(ident: int, sequence: int, data: bytes) -> bytes:
    header = struct.pack("!B3xHH", ECHO_REQUEST, ident, sequence)
    return with_checksum(header + data, at=_CHECKSUM_OFFSET)


def echo_reply(request: bytes) -> bytes:
    """Return the reply, which has the identifier, sequence number and data of the request."""
    type_and_code = bytes([ECHO_REPLY, 0])
    return with_checksum(type_and_code + request[_CHECKSUM_OFFSET:], at=_CHECKSUM_OFFSET)


def echo_ident(packet: bytes) -> int | None:
    """Return the identifier of the echo that an IP packet carries, or that its ICMP error quotes.

    Return None for any other packet. The packet may be malformed.
    """
    message = _message_in(packet)
    if message and message[0] not in (ECHO_REPLY, ECHO_REQUEST):
        message = _message_in(message[HEADER_SIZE:])  # the packet that the error quotes
    if message and message[0] in (ECHO_REPLY, ECHO_REQUEST):
        return int.from_bytes(message[_ECHO_IDENT], "big")
    return None


def _message_in(packet: bytes) -> bytes | None:
    """Return the ICMP message of an IP packet, or None if the packet has no whole ICMP header."""
    if len(packet) < ipv4.MIN_HEADER:
        return None
    header = ipv4.header(packet)
    if header.protocol != ipv4.ICMP or header.offset:
        return None
    message = packet[header.size :]
    return message if len(message) >= HEADER_SIZE else None
