"""This module reads RIP messages for captures and checks, whether they are valid or not.

The router's own parser, in router/wire/, is stricter.
"""

import struct
from ipaddress import IPv4Address
from typing import NamedTuple

from lab.common.text import format_count
from lab.dissect.message import first_few

RIP_PORT = 520
_RIP_REQUEST = b"\1"
_RIP_FAMILY_IP = 2
_RIP_INFINITY = 16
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


def describe_rip(message: bytes) -> str:
    """Describe a RIP message. In a response, "10.0.1.0/24 at 2" is a prefix and its metric."""
    entries = parse_rip_entries(message)
    if message.startswith(_RIP_REQUEST):
        # This single entry asks for the whole table (RFC 2453, section 3.9.1).
        if [(entry.family, entry.metric) for entry in entries] == [(0, _RIP_INFINITY)]:
            return "RIP request for the whole table"
        return f"RIP request for {format_count(len(entries), 'route')}"
    routes = [
        f"{entry.prefix} at {entry.metric}" for entry in entries if entry.family == _RIP_FAMILY_IP
    ]
    return f"RIP response ({', '.join(first_few(routes)) or 'no routes'})"
