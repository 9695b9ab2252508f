"""This module makes the frames that checks send through a switch, and recognises their copies."""

from dataclasses import dataclass
from itertools import count
from random import Random

from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import ARP

from lab.check.harness.frame import STATION_PREFIX
from lab.check.kinds.switch.dialects import Dialect

BROADCAST = b"\xff" * 6
MULTICAST = bytes.fromhex("01005e010203")
TREE_MAC = bytes.fromhex("0180c2000000")
MACS_SIZE = 12
TAG_SIZE = 4
_IPV4, _ARP = b"\x08\x00", b"\x08\x06"
_HEADERS_SIZE = 42
_IDENTIFYING_BYTES = 28
"""A whole ARP packet has this size, and so have the headers of IP and UDP together."""


def nibble_sum(mac: bytes) -> int:
    """Return the sum of a MAC's twelve hexadecimal digits, modulo 16."""
    return sum(int(digit, 16) for digit in mac.hex()) % 16


def make_tag(dialect: Dialect, vlan: int, source: bytes) -> bytes:
    extension = nibble_sum(source) if dialect.has_extension else 0
    return (dialect.tag_type or b"") + (extension << 12 | vlan).to_bytes(2, "big")


def with_tag(frame: bytes, tag: bytes) -> bytes:
    return frame[:MACS_SIZE] + tag + frame[MACS_SIZE:]


@dataclass(frozen=True)
class Probe:
    """A Probe is one frame with no tag. No other probe has the same first bytes of payload."""

    data: bytes

    @property
    def source(self) -> bytes:
        return self.data[6:MACS_SIZE]

    def is_in(self, frame: bytes) -> bool:
        """Return whether a frame is a copy of this probe, with a tag or without one."""
        return self.data[14 : 14 + _IDENTIFYING_BYTES] in frame


class ProbeMaker:
    """A ProbeMaker makes MACs and probes that it has not made before."""

    def __init__(self, dialect: Dialect, random: Random) -> None:
        self._uses_arp = dialect.uses_arp
        self._random = random
        self._numbers = count(1)
        # In RL 2025, two hosts can talk only if their sums are equal. So by default they all are.
        self.usual_sum = random.randrange(1, 15)

    def mac(self, digit_sum: int | None = None) -> bytes:
        start = STATION_PREFIX + next(self._numbers).to_bytes(2, "big")
        wanted = self.usual_sum if digit_sum is None else digit_sum
        high = self._random.randrange(16)
        return start + bytes([high << 4 | (wanted - high - nibble_sum(start)) % 16])

    def broadcast(self, source: bytes) -> Probe:
        """Return the kind of broadcast that every switch of the course must flood."""
        return self.arp_request(source) if self._uses_arp else self.udp(source, BROADCAST)

    def arp_request(self, source: bytes) -> Probe:
        number = next(self._numbers)
        target = f"192.168.{number // 250 % 250}.{number % 250 + 1}"
        request = ARP(hwsrc=source.hex(":"), psrc="192.168.255.1", pdst=target)
        return Probe(BROADCAST + source + _ARP + bytes(request))

    def udp(self, source: bytes, destination: bytes, size: int = 80) -> Probe:
        """Return a frame of `size` bytes."""
        target = {BROADCAST: "192.168.1.255", MULTICAST: "239.1.2.3"}.get(
            destination, "192.168.1.2"
        )
        packet = IP(src="192.168.1.1", dst=target, id=next(self._numbers)) / UDP(
            sport=4000, dport=4001
        )
        # A hello of RL 2025 has the data 0xff. With that byte, a probe would be one by chance.
        data = self._random.randbytes(size - _HEADERS_SIZE).replace(b"\xff", b"\x7f")
        return Probe(destination + source + _IPV4 + bytes(packet / data))
