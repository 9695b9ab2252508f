"""This module reads RIP messages for captures and checks, whether they are valid or not.

The router's own parser, in router/wire/, is stricter.
"""

import struct
from ipaddress import IPv4Address
from typing import NamedTuple

RIP_PORT = 520
_HEADER_SIZE = 4
# An entry has an address family, a route tag, an address, a mask, a next hop and a metric
# (RFC 2453, section 4). The route tag and the next hop are skipped.
_ENTRY = struct.Struct("!H2xII4xI")
_ALL_ONES = 0xFFFFFFFF


class RawRipEntry(NamedTuple):
    """A RawRipEntry is one entry of a RIP message, exactly as it was sent."""

    family: int
    prefix: str
    """The prefix looks like 10.0.1.0/24, or like 10.0.1.0/255.0.255.0 if the mask is invalid."""
    metric: int


def parse_rip_entries(message: bytes) -> list[RawRipEntry]:
    """Return the entries of a RIP message. An incomplete last entry is ignored."""
    entries = []
    last_offset = len(message) - _ENTRY.size
    for offset in range(_HEADER_SIZE, last_offset + 1, _ENTRY.size):
        family, address, mask, metric = _ENTRY.unpack_from(message, offset)
        length = mask.bit_count()
        # In a valid mask, all the 1 bits come before all the 0 bits.
        valid_mask = _ALL_ONES ^ (_ALL_ONES >> length)
        suffix = length if mask == valid_mask else IPv4Address(mask)
        entries.append(RawRipEntry(family, f"{IPv4Address(address)}/{suffix}", metric))
    return entries
