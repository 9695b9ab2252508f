"""VNS messages: a length, a type and a body. Numbers are big-endian, and texts end in NULs."""

import struct
from collections.abc import Mapping

from lab.topology.model import Interface

OPEN, CLOSE, PACKET, HARDWARE, AUTH_REQUEST, AUTH_REPLY, AUTH_STATUS = 1, 2, 4, 16, 128, 256, 512
LONGEST = 10_000
"""A longer message ends the starter code."""
NAME_SIZE = 16
_HEADER = struct.Struct("!II")
LONGEST_FRAME = LONGEST - _HEADER.size - NAME_SIZE
MOST_INTERFACES = 256 // 4
_ENTRY = struct.Struct("!I32s")
# The keys of an interface's name, MAC, address and mask.
_KEYS_IN_C, _KEYS_IN_JAVA = (1, 32, 64, 128), (1, 2, 4, 8)


class Malformed(Exception):
    """Its text follows "the router sent"."""


def build(kind: int, body: bytes) -> bytes:
    return _HEADER.pack(_HEADER.size + len(body), kind) + body


def take(received: bytearray) -> tuple[int, bytes] | None:
    """Remove the first message, if all of it has come. Return its type and its body."""
    if len(received) < _HEADER.size:
        return None
    length, kind = _HEADER.unpack_from(received)
    if not _HEADER.size <= length <= LONGEST:
        raise Malformed(f"a VNS message whose length is {length:,}, not 8 to {LONGEST:,}")
    if len(received) < length:
        return None
    body = bytes(received[_HEADER.size : length])
    del received[:length]
    return kind, body


def packet(interface: str, frame: bytes) -> bytes:
    return build(PACKET, interface.encode().ljust(NAME_SIZE, b"\0") + frame)


def parse_packet(body: bytes) -> tuple[str, bytes]:
    if len(body) < NAME_SIZE + 14:
        size = max(0, len(body) - NAME_SIZE)
        raise Malformed(f"a frame of {size} bytes, which is shorter than an Ethernet header")
    return body[:NAME_SIZE].partition(b"\0")[0].decode(errors="replace"), body[NAME_SIZE:]


def hardware(interfaces: Mapping[str, Interface], java: bool) -> bytes:
    entries: list[bytes] = []
    for name, interface in interfaces.items():
        assert interface.address
        mac, mask = interface.port().mac, interface.address.netmask.packed
        values = (name.encode(), mac, interface.ip.packed, mask)
        entries += map(_ENTRY.pack, _KEYS_IN_JAVA if java else _KEYS_IN_C, values)
    return build(HARDWARE, b"".join(entries))
