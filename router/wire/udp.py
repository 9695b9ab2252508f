"""UDP (RFC 768), as far as a router needs it: only a valid datagram earns an ICMP error."""

from router.wire import ipv4
from router.wire.checksum import checksum

HEADER_SIZE = 8


def is_sound(header: ipv4.Header, datagram: bytes) -> bool:
    length = int.from_bytes(datagram[4:6], "big")
    if not HEADER_SIZE <= length <= len(datagram):
        return False
    unchecked = datagram[6:8] == b"\0\0"
    return unchecked or checksum(ipv4.pseudo_header(header, length) + datagram[:length]) == 0
