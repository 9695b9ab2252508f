"""Reading RIP as it is, right or wrong, for captures and checks. `router/wire` is stricter."""

import struct
from ipaddress import IPv4Address
from typing import NamedTuple

RIP_PORT = 520


class RawRipEntry(NamedTuple):
    family: int
    prefix: str
    """As in 10.0.1.0/24; a mask that is no prefix length is written out."""
    metric: int


def parse_rip_entries(message: bytes) -> list[RawRipEntry]:
    found = []
    for at in range(4, len(message) - 19, 20):
        family, address, mask, metric = struct.unpack_from("!H2xII4xI", message, at)
        is_length = mask == 0xFFFFFFFF ^ (0xFFFFFFFF >> mask.bit_count())
        length = mask.bit_count() if is_length else IPv4Address(mask)
        found.append(RawRipEntry(family, f"{IPv4Address(address)}/{length}", metric))
    return found
