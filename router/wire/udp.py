"""This module has the parts of UDP (RFC 768) that the router needs.

RIP messages travel in UDP. For any other datagram, the router only checks that it is valid before
it answers with "port unreachable".
"""

import struct

from router.wire import ipv4
from router.wire.checksum import checksum

HEADER_SIZE = 8

# Each slice selects one field of the header, as in `datagram[LENGTH]`.
SOURCE_PORT = slice(0, 2)
DESTINATION_PORT = slice(2, 4)
LENGTH = slice(4, 6)
CHECKSUM = slice(6, 8)


def is_valid(header: ipv4.Header, datagram: bytes) -> bool:
    """Return whether the length and the checksum of a datagram are correct."""
    length = int.from_bytes(datagram[LENGTH], "big")
    if not HEADER_SIZE <= length <= len(datagram):
        return False
    if datagram[CHECKSUM] == b"\0\0":  # the sender did not compute a checksum
        return True
    return checksum(ipv4.pseudo_header(header, length) + datagram[:length]) == 0


def build(source: int, destination: int, ports: tuple[int, int], data: bytes) -> bytes:
    """Return a datagram. The IP addresses are needed for its checksum."""
    length = HEADER_SIZE + len(data)
    start = struct.pack("!HHH", *ports, length)
    pseudo_header = struct.pack("!IIxBH", source, destination, ipv4.UDP, length)
    value = checksum(pseudo_header + start + data) or 0xFFFF  # 0 would mean "no checksum"
    return start + value.to_bytes(2, "big") + data
