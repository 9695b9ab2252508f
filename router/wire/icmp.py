"""ICMP (RFC 792): type (1), code (1), checksum (2), four bytes that vary, then data."""

import struct
from enum import Enum

from router.wire.checksum import with_checksum

HEADER_SIZE = 8
ECHO_REPLY, ECHO_REQUEST = 0, 8
# Any other type is an error, or unknown and so possibly one (RFC 1812 4.3.2.7).
QUERIES = frozenset({0, 8, 9, 10, 13, 14, 15, 16, 17, 18})
# What ping and traceroute wait for: a reply, unreachable, time exceeded, parameter problem.
ANSWERS = frozenset({0, 3, 11, 12})
# An error fills at most 576 bytes, its own IP and ICMP headers included (RFC 1812 4.3.2.3).
MAX_QUOTE = 576 - 20 - HEADER_SIZE


class IcmpError(Enum):
    """Type and code."""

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
    """`offender` is the packet that caused the error."""
    return with_checksum(struct.pack("!BB4xH", *kind.value, mtu) + offender[:MAX_QUOTE], at=2)


def echo_request(ident: int, sequence: int, data: bytes) -> bytes:
    return with_checksum(struct.pack("!B3xHH", ECHO_REQUEST, ident, sequence) + data, at=2)


def echo_reply(request: bytes) -> bytes:
    return with_checksum(bytes([ECHO_REPLY, 0]) + request[2:], at=2)


def echo_ident(packet: bytes) -> int | None:
    """The identifier of the echo that an IP packet carries, or that its ICMP error quotes."""
    for _ in ("the packet itself", "the packet that it quotes"):
        if len(packet) < 20 or packet[9] != 1 or packet[6] & 0x1F or packet[7]:
            return None  # not ICMP, or a later fragment
        message = packet[(packet[0] & 0xF) * 4 :]
        if len(message) < HEADER_SIZE:
            return None
        if message[0] in (ECHO_REPLY, ECHO_REQUEST):
            return int.from_bytes(message[4:6], "big")
        packet = message[HEADER_SIZE:]
    return None
