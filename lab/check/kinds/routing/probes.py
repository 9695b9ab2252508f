"""This module makes the probes that the checker sends through a network, and records their ways.

A probe is a TCP segment, because some students' stacks forward nothing else. The checker puts it on
a link, and sees it again on each link that it crosses. It takes the probe off before its target, so
no router needs to answer it.
"""

import struct
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import lru_cache
from ipaddress import IPv4Address

from lab.topology.model import Interface
from router.wire import ethernet, ipv4
from router.wire.address import parse_mac
from router.wire.checksum import with_checksum

_MARK = b"routing probe "
_TCP = struct.Struct("!HHIIBBHHH")
_PORTS, _HEADER_WORDS, _ACK_FLAG, _WINDOW, _CHECKSUM_OFFSET = (40000, 9), 5, 0x10, 1024, 16
_MARK_OFFSET = ethernet.HEADER_SIZE + ipv4.MIN_HEADER + _TCP.size
_NUMBER_BYTES = 4
_DOCUMENTATION_ADDRESS = IPv4Address("192.0.2.99")  # RFC 5737


class Fate(Enum):
    """A Fate says how the way of a probe has ended."""

    NOT_FORWARDED = auto()
    """The last router on the path has not sent it on, or has not done so yet."""
    ARRIVED = auto()
    LOOPED = auto()
    COPIED = auto()
    DEAD_END = auto()
    """It was sent on a link that does not work, to a stopped router, or to the wrong host."""
    WRONG_MAC = auto()


@dataclass(eq=False)
class Way:
    """A Way is what has happened to one probe."""

    target: Interface
    path: list[str]
    """These are the nodes that it was sent to, from the first router on."""
    sent_at: float
    fate: Fate = Fate.NOT_FORWARDED
    remark: str = ""
    left: set[str] = field(default_factory=set)
    """These routers have sent it on."""

    @property
    def last_router(self) -> str:
        """This is the router that made the last decision about the probe."""
        return self.path[-1 if self.fate is Fate.NOT_FORWARDED else -2]

    def __str__(self) -> str:
        last = self.path[-1]
        subject = f"A probe for {self.target.ip} ({self.target.node})"
        if not self.left:
            return f"{subject} was given to {last}, which did not forward it."
        endings = {
            Fate.NOT_FORWARDED: f"and {last} did not forward it",
            Fate.ARRIVED: "and it arrived",
            Fate.LOOPED: "which is a loop",
        }
        ending = self.remark or endings[self.fate]
        return f"{subject} went {' > '.join(self.path)}, {ending}."


@lru_cache(maxsize=1024)
def source_address(sender: Interface, receiver: Interface) -> int:
    """Return the source of the probes on a link: an address of its subnet that no node has.

    A router drops a packet that has its own address as the source. And a source on the link lets
    the first router send an ICMP error, even if it has no routes yet.
    """
    assert sender.address
    free = (ip for ip in sender.address.network.hosts() if ip not in (sender.ip, receiver.ip))
    return int(next(free, _DOCUMENTATION_ADDRESS))


def build(number: int, sender: Interface, receiver: Interface, target: Interface) -> bytes:
    """Return the frame of a probe, as `sender` would send it to the router of `receiver`."""
    segment = _TCP.pack(*_PORTS, number, 1, _HEADER_WORDS << 4, _ACK_FLAG, _WINDOW, 0, 0)
    segment += _MARK + number.to_bytes(_NUMBER_BYTES, "big")
    source, destination = source_address(sender, receiver), int(target.ip)
    header = ipv4.header(ipv4.build(source, destination, ipv4.TCP, segment, 0, 0))
    segment = with_checksum(segment, _CHECKSUM_OFFSET, ipv4.pseudo_header(header, len(segment)))
    packet = ipv4.build(source, destination, ipv4.TCP, segment, number & 0xFFFF, 0)
    return parse_mac(receiver.mac) + parse_mac(sender.mac) + ethernet.IPV4 + packet


def number_of(frame: bytes) -> int | None:
    """Return the number of the probe that a frame carries, or None if it is another frame."""
    if frame[ethernet.ETHERTYPE] != ethernet.IPV4 or not frame.startswith(_MARK, _MARK_OFFSET):
        return None
    start = _MARK_OFFSET + len(_MARK)
    return int.from_bytes(frame[start : start + _NUMBER_BYTES], "big")


def quotes_a_probe(frame: bytes) -> bool:
    """Return whether a frame is an ICMP error about a probe, which quotes the probe's ports."""
    protocol = frame[ethernet.HEADER_SIZE + ipv4.PROTOCOL_OFFSET :][:1]
    is_icmp = frame[ethernet.ETHERTYPE] == ethernet.IPV4 and protocol == bytes([ipv4.ICMP])
    return (
        is_icmp and struct.pack("!HH", *_PORTS) in frame[ethernet.HEADER_SIZE + ipv4.MIN_HEADER :]
    )
