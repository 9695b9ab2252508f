"""This module parses, formats and classifies addresses.

In the router, an IPv4 address is an int and a MAC address is six bytes. Both are fast to compare.
"""

from socket import AF_INET, inet_ntoa, inet_pton
from typing import NamedTuple

LIMITED_BROADCAST = 0xFFFFFFFF
MASKS = tuple(0xFFFFFFFF ^ (0xFFFFFFFF >> length) for length in range(33))
"""`MASKS[length]` is the netmask of a prefix of that length."""


class Prefix(NamedTuple):
    """A Prefix is a network address, whose host bits are zero, and the length of its mask."""

    network: int
    length: int

    @classmethod
    def around(cls, address: int, length: int) -> "Prefix":
        """Return the prefix of this length that contains the address."""
        return cls(address & MASKS[length], length)

    def covers(self, address: int) -> bool:
        return address & MASKS[self.length] == self.network

    @property
    def broadcast(self) -> int | None:
        """This is the directed broadcast address. A /31 (RFC 3021) and a /32 have none."""
        return self.network | (0xFFFFFFFF >> self.length) if self.length < 31 else None

    def __str__(self) -> str:
        return f"{format_ip(self.network)}/{self.length}"


class Address(NamedTuple):
    """An Address is an interface's IP address, and the length of its subnet's mask."""

    ip: int
    length: int

    @property
    def subnet(self) -> Prefix:
        return Prefix.around(self.ip, self.length)

    def __str__(self) -> str:
        return f"{format_ip(self.ip)}/{self.length}"


def parse_ip(text: str) -> int:
    try:
        return int.from_bytes(inet_pton(AF_INET, text), "big")
    except (OSError, ValueError):
        raise ValueError(f"{text!r} is not an IPv4 address") from None


def parse_cidr(text: str) -> tuple[int, int]:
    """Split text such as `10.0.0.1/24` into an address and a length, which is 32 by default."""
    address, slash, length = text.partition("/")
    if slash and not (length.isdecimal() and len(length) <= 2 and int(length) <= 32):
        raise ValueError(f"{text!r} needs a prefix length from 0 to 32 after the slash")
    return parse_ip(address), int(length) if slash else 32


def parse_mac(text: str) -> bytes:
    """Parse text such as `02:00:00:00:00:01`, in which every third character is a colon."""
    has_other_characters = any(char not in "0123456789abcdefABCDEF:" for char in text)
    if len(text) != 17 or text[2::3] != ":::::" or has_other_characters:
        raise ValueError(f"{text!r} is not a MAC address")
    return bytes.fromhex(text.replace(":", ""))


def format_ip(address: int) -> str:
    return inet_ntoa(address.to_bytes(4, "big"))


def is_multicast(address: int) -> bool:
    """Return whether the address is in 224.0.0.0/4."""
    return address >> 28 == 0xE


def is_unicast(address: int) -> bool:
    """Return whether a host on a link may have this address (RFC 1812 5.3.7).

    That excludes 0.0.0.0/8, the loopback addresses 127.0.0.0/8, and everything from 224.0.0.0 up.
    """
    first = address >> 24
    return 0 < first < 224 and first != 127


def is_unicast_mac(mac: bytes) -> bool:
    """Return whether one interface may have this MAC: it is not multicast, broadcast or zero."""
    is_group = mac[0] & 1  # the lowest bit of the first byte marks multicast and broadcast
    return not is_group and any(mac)


def multicast_mac(group: int) -> bytes:
    """Return the MAC of a multicast group: 01:00:5e, and the group's low 23 bits (RFC 1112)."""
    return b"\x01\x00\x5e" + (group & 0x7FFFFF).to_bytes(3, "big")


def length_of_mask(mask: int) -> int | None:
    """Return the prefix length of a netmask, or None if its ones do not all come first."""
    length = mask.bit_count()
    return length if MASKS[length] == mask else None
