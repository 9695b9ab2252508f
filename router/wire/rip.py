"""RIP version 2 messages (RFC 2453 4), which travel in UDP."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from router.drops import Drop, Malformed
from router.wire.address import MASKS, Prefix, is_unicast

PORT = 520
GROUP = 0xE0000009  # 224.0.0.9
GROUP_MAC = bytes.fromhex("01005e000009")
REQUEST, RESPONSE = 1, 2
INFINITY = 16
MAX_ENTRIES = 25
IPV4, _AUTHENTICATION = 2, 0xFFFF
_HEADER = struct.Struct("!BBxx")
_ENTRY = struct.Struct("!HHIIII")


class RipEntry(NamedTuple):
    family: int
    tag: int
    network: int
    mask: int
    next_hop: int
    """0 means the sender."""
    metric: int

    @classmethod
    def of(cls, prefix: Prefix, metric: int, tag: int = 0) -> "RipEntry":
        return cls(IPV4, tag, prefix.network, MASKS[prefix.length], 0, metric)

    @property
    def prefix(self) -> Prefix | None:
        """None unless it is a masked prefix that could be routed (3.9.2)."""
        prefix = Prefix.around(self.network, self.mask.bit_count())
        is_masked = self.mask == MASKS[prefix.length] and prefix.network == self.network
        could_be_real = is_unicast(self.network) or (self.network == 0 and prefix.length < 8)
        return prefix if self.family == IPV4 and is_masked and could_be_real else None

    def with_inferred_mask(self, own: Prefix) -> "RipEntry":
        """A mask of 0 with an address means that none is given (4.3), so it is found as in 3.7.

        `own` is the subnet on which the entry was heard. Within the same network of class A, B or
        C, its mask applies. An address that has host bits under the mask is a route to one host.
        """
        if self.mask or not self.network:
            return self
        first_byte = self.network >> 24
        length = 8 if first_byte < 128 else 16 if first_byte < 192 else 24
        network = Prefix.around(self.network, length)
        if network.covers(own.network) and self.network != network.network:
            length = max(length, own.length)
        return self._replace(mask=MASKS[32 if self.network & ~MASKS[length] else length])


WHOLE_TABLE = RipEntry(0, 0, 0, 0, 0, INFINITY)
"""As the only entry of a request (3.9.1)."""


class RipMessage(NamedTuple):
    command: int
    entries: Sequence[RipEntry]

    @property
    def wants_whole_table(self) -> bool:
        asked = [(entry.family, entry.metric) for entry in self.entries]
        return self.command == REQUEST and asked == [(0, INFINITY)]


def entries_per_message(mtu: int) -> int:
    return min(MAX_ENTRIES, (mtu - 20 - 8 - _HEADER.size) // _ENTRY.size)


def parse(data: bytes) -> RipMessage:
    """More than 25 entries are taken, since many students' routers send them."""
    if len(data) < _HEADER.size or (len(data) - _HEADER.size) % _ENTRY.size:
        raise Malformed(Drop.BAD_RIP_MESSAGE)
    command, version = _HEADER.unpack_from(data)
    entries = [*map(RipEntry._make, _ENTRY.iter_unpack(data[_HEADER.size :]))]
    if command not in (REQUEST, RESPONSE):
        raise Malformed(Drop.BAD_RIP_MESSAGE)
    if version < 2 or (entries and entries[0].family == _AUTHENTICATION):
        raise Malformed(Drop.OTHER_RIP)
    return RipMessage(command, entries)


def build(message: RipMessage) -> bytes:
    entries = b"".join([_ENTRY.pack(*entry) for entry in message.entries])
    return _HEADER.pack(message.command, 2) + entries
