"""UDP (RFC 768), as far as a router needs it: for RIP, and to tell which deserve an error."""

import struct

from router.wire import ipv4
from router.wire.checksum import checksum

HEADER_SIZE = 8


def is_valid(header: ipv4.Header, datagram: bytes) -> bool:
    length = int.from_bytes(datagram[4:6], "big")
    if not HEADER_SIZE <= length <= len(datagram):
        return False
    unchecked = datagram[6:8] == b"\0\0"
    return unchecked or checksum(ipv4.pseudo_header(header, length) + datagram[:length]) == 0


def build(source: int, destination: int, ports: tuple[int, int], data: bytes) -> bytes:
    """The datagram, for an IP packet between those addresses."""
    length = HEADER_SIZE + len(data)
    start = struct.pack("!HHH", *ports, length)
    pseudo_header = struct.pack("!IIxBH", source, destination, ipv4.UDP, length)
    value = checksum(pseudo_header + start + data) or 0xFFFF  # 0 would mean that there is none
    return start + value.to_bytes(2, "big") + data
