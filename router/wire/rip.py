"""This module parses and builds the messages of RIP version 2, which travel in UDP.

The section numbers in this file are those of RFC 2453. Section 4 has the format.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from router.drops import Drop, Malformed
from router.wire import ipv4, udp
from router.wire.address import MASKS, Prefix, is_unicast

PORT = 520
GROUP = 0xE0000009  # 224.0.0.9
GROUP_MAC = bytes.fromhex("01005e000009")
REQUEST, RESPONSE = 1, 2
INFINITY = 16
MAX_ENTRIES = 25
IPV4, _AUTHENTICATION = 2, 0xFFFF
"""These are values of an entry's address family."""
_VERSION = 2
_HEADER = struct.Struct("!BBxx")  # the command and the version
_ENTRY = struct.Struct("!HHIIII")  # the fields of RipEntry, in their order


class RipEntry(NamedTuple):
    """A RipEntry is one route in a RIP message."""

    family: int
    tag: int
    network: int
    mask: int
    next_hop: int
    """A next hop of 0 means the sender of the message."""
    metric: int

    @classmethod
    def of(cls, prefix: Prefix, metric: int, tag: int = 0) -> "RipEntry":
        """Return the entry that advertises a prefix, with the sender as the next hop."""
        return cls(IPV4, tag, prefix.network, MASKS[prefix.length], 0, metric)

    @property
    def prefix(self) -> Prefix | None:
        """This is None if the prefix has a bad mask or host bits, or is not routable (3.9.2)."""
        prefix = Prefix.around(self.network, self.mask.bit_count())
        is_masked = self.mask == MASKS[prefix.length] and prefix.network == self.network
        # 0.0.0.0/8 is not routable, but a shorter prefix such as the default route is.
        is_routable = is_unicast(self.network) or (self.network == 0 and prefix.length < 8)
        return prefix if self.family == IPV4 and is_masked and is_routable else None

    def with_inferred_mask(self, own: Prefix) -> "RipEntry":
        """Return the entry with a mask, which is inferred as in 3.7 if the entry has none.

        An entry has no mask if its mask is 0 and its address is not 0 (4.3). `own` is the subnet
        on which the entry was received. The mask is that of the address's class, A, B or C. But
        for a subnet of the same classful network as `own`, it is the mask of `own`. If the
        address has host bits under that mask, the entry is a route to one host.
        """
        if self.mask or not self.network:
            return self
        length = _classful_length(self.network)
        classful = Prefix.around(self.network, length)
        if classful.covers(own.network) and self.network != classful.network:
            length = max(length, own.length)
        has_host_bits = self.network & ~MASKS[length]
        return self._replace(mask=MASKS[32 if has_host_bits else length])


def _classful_length(address: int) -> int:
    first_byte = address >> 24
    if first_byte < 128:
        return 8  # class A
    if first_byte < 192:
        return 16  # class B
    return 24  # class C


WHOLE_TABLE = RipEntry(0, 0, 0, 0, 0, INFINITY)
"""A request that has only this entry asks for the whole table (3.9.1)."""


class RipMessage(NamedTuple):
    """A RipMessage is a request or a response."""

    command: int
    entries: Sequence[RipEntry]

    @property
    def wants_whole_table(self) -> bool:
        asked = [(entry.family, entry.metric) for entry in self.entries]
        return self.command == REQUEST and asked == [(0, INFINITY)]


def entries_per_message(mtu: int) -> int:
    headers_size = ipv4.MIN_HEADER + udp.HEADER_SIZE + _HEADER.size
    return min(MAX_ENTRIES, (mtu - headers_size) // _ENTRY.size)


def parse(data: bytes) -> RipMessage:
    """Parse a message. Accept more than 25 entries, because many students' routers send more."""
    if len(data) < _HEADER.size or (len(data) - _HEADER.size) % _ENTRY.size:
        raise Malformed(Drop.BAD_RIP_MESSAGE)
    command, version = _HEADER.unpack_from(data)
    entries = [RipEntry._make(fields) for fields in _ENTRY.iter_unpack(data[_HEADER.size :])]
    if command not in (REQUEST, RESPONSE):
        raise Malformed(Drop.BAD_RIP_MESSAGE)
    if version < _VERSION or (entries and entries[0].family == _AUTHENTICATION):
        raise Malformed(Drop.OTHER_RIP)
    return RipMessage(command, entries)


def build(message: RipMessage) -> bytes:
    entries = b"".join([_ENTRY.pack(*entry) for entry in message.entries])
    return _HEADER.pack(message.command, _VERSION) + entries
