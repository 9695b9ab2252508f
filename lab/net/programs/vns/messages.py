"""VNS messages: a length, a type and a body. Numbers are big-endian, and texts end in NULs."""

import struct
from collections.abc import Mapping

from lab.topology.model import Interface

OPEN, CLOSE, PACKET, HW_INFO, AUTH_REQUEST, AUTH_REPLY, AUTH_STATUS = 1, 2, 4, 16, 128, 256, 512
MAX_MESSAGE_SIZE = 10_000
"""A longer message ends the starter code."""
NAME_SIZE = 16
_HEADER = struct.Struct("!II")
MAX_FRAME_SIZE = MAX_MESSAGE_SIZE - _HEADER.size - NAME_SIZE
MAX_INTERFACES = 256 // 4
_ENTRY = struct.Struct("!I32s")
# The keys of an interface's name, MAC, address and mask.
_KEYS_IN_C, _KEYS_IN_JAVA = (1, 32, 64, 128), (1, 2, 4, 8)


class MalformedVnsMessage(Exception):
    """Its text follows "the router sent"."""


def build(kind: int, body: bytes) -> bytes:
    return _HEADER.pack(_HEADER.size + len(body), kind) + body


def pop_message(received: bytearray) -> tuple[int, bytes] | None:
    """Remove the first message, if all of it has come. Return its type and its body."""
    if len(received) < _HEADER.size:
        return None
    length, kind = _HEADER.unpack_from(received)
    if not _HEADER.size <= length <= MAX_MESSAGE_SIZE:
        raise MalformedVnsMessage(
            f"a VNS message whose length is {length:,}, not 8 to {MAX_MESSAGE_SIZE:,}"
        )
    if len(received) < length:
        return None
    body = bytes(received[_HEADER.size : length])
    del received[:length]
    return kind, body


def build_packet(interface: str, frame: bytes) -> bytes:
    return build(PACKET, interface.encode().ljust(NAME_SIZE, b"\0") + frame)


def parse_packet(body: bytes) -> tuple[str, bytes]:
    if len(body) < NAME_SIZE + 14:
        size = max(0, len(body) - NAME_SIZE)
        raise MalformedVnsMessage(
            f"a frame of {size} bytes, which is shorter than an Ethernet header"
        )
    return body[:NAME_SIZE].partition(b"\0")[0].decode(errors="replace"), body[NAME_SIZE:]


def build_hw_info(interfaces: Mapping[str, Interface], java: bool) -> bytes:
    entries: list[bytes] = []
    for name, interface in interfaces.items():
        assert interface.address
        mac, mask = interface.to_port().mac, interface.address.netmask.packed
        values = (name.encode(), mac, interface.ip.packed, mask)
        entries += map(_ENTRY.pack, _KEYS_IN_JAVA if java else _KEYS_IN_C, values)
    return build(HW_INFO, b"".join(entries))
