"""This module builds and parses VNS messages.

A message has a length, a type and a body. Numbers are big-endian, and a text is padded with NUL
bytes.
"""

import struct
from collections.abc import Mapping

from lab.topology.model import Interface
from router.wire import ethernet

# These are the message types.
OPEN = 1
CLOSE = 2
PACKET = 4
HW_INFO = 16
AUTH_REQUEST = 128
AUTH_REPLY = 256
AUTH_STATUS = 512

MAX_MESSAGE_SIZE = 10_000
"""The starter code exits if it receives a longer message."""
NAME_SIZE = 16
"""This is the size of the interface name at the start of a PACKET message."""
_HEADER = struct.Struct("!II")
MAX_FRAME_SIZE = MAX_MESSAGE_SIZE - _HEADER.size - NAME_SIZE
MAX_INTERFACES = 256 // 4
"""A HW_INFO message has at most 256 entries, and each interface needs four."""
_ENTRY = struct.Struct("!I32s")
"""An entry of a HW_INFO message is a key and a value of 32 bytes."""
# In a HW_INFO message, these are the keys of an interface's name, MAC, address and mask.
_KEYS_IN_C = (1, 32, 64, 128)
_KEYS_IN_JAVA = (1, 2, 4, 8)


class MalformedVnsMessage(Exception):
    """The router has sent an invalid message.

    The error's text completes a sentence that begins with "the router sent".
    """


def build(kind: int, body: bytes) -> bytes:
    return _HEADER.pack(_HEADER.size + len(body), kind) + body


def pop_message(received: bytearray) -> tuple[int, bytes] | None:
    """Remove the first message and return its type and body, or None if it is incomplete."""
    if len(received) < _HEADER.size:
        return None
    length, kind = _HEADER.unpack_from(received)
    if not _HEADER.size <= length <= MAX_MESSAGE_SIZE:
        raise MalformedVnsMessage(
            f"a VNS message whose length is {length:,}, "
            f"but the length must be from {_HEADER.size} to {MAX_MESSAGE_SIZE:,}"
        )
    if len(received) < length:
        return None
    body = bytes(received[_HEADER.size : length])
    del received[:length]
    return kind, body


def build_packet(interface: str, frame: bytes) -> bytes:
    return build(PACKET, interface.encode().ljust(NAME_SIZE, b"\0") + frame)


def parse_packet(body: bytes) -> tuple[str, bytes]:
    """Return the interface name and the frame from the body of a PACKET message."""
    if len(body) < NAME_SIZE + ethernet.HEADER_SIZE:
        size = max(0, len(body) - NAME_SIZE)
        raise MalformedVnsMessage(
            f"a frame of {size} bytes, which is shorter than an Ethernet header"
        )
    name, _, _ = body[:NAME_SIZE].partition(b"\0")
    return name.decode(errors="replace"), body[NAME_SIZE:]


def build_hw_info(interfaces: Mapping[str, Interface], java: bool) -> bytes:
    """Return the message that describes a router's interfaces. `java` chooses CS640's keys."""
    keys = _KEYS_IN_JAVA if java else _KEYS_IN_C
    entries: list[bytes] = []
    for name, interface in interfaces.items():
        if not interface.address:  # The port of a switch has only a name.
            entries.append(_ENTRY.pack(keys[0], name.encode()))
            continue
        mac, mask = interface.to_port().mac, interface.address.netmask.packed
        values = (name.encode(), mac, interface.ip.packed, mask)
        entries += [_ENTRY.pack(key, value) for key, value in zip(keys, values, strict=True)]
    return build(HW_INFO, b"".join(entries))
