"""A packet that can be varied, what is due for it, and words for what happened in its place."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from scapy.layers.inet import ICMP, IP, UDP
from scapy.utils import checksum

from lab.check.diagnosis.trials import Reaction
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.steps import copy_of
from lab.check.kinds.ipv4.frame import VALID, Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.dissect.summary import icmp_name

FORWARD, ECHO, EXPIRED, NO_ROUTE = "forward", "echo reply", "time exceeded", "net unreachable"


class Due(NamedTuple):
    what: str
    to: Neighbour


@dataclass(frozen=True)
class Probe:
    sender: Neighbour
    source: str
    target: str
    icmp: bool
    size: int
    ttl: int
    extras: tuple[tuple[str, Any], ...] = ()
    """Other fields of the IP header."""
    sums_to_zero: bool = False
    """Whether the last two bytes make all after the IP header, or the echo's data, sum to zero."""
    numbered: bool = True
    """If not, a ping's identifier and sequence number are zero."""

    @classmethod
    def like(cls, bench: Bench, frame: Frame) -> "Probe | None":
        """None unless the frame is a whole, valid ping or UDP packet for the router's MAC."""
        sender = sender_of(bench, frame)
        valid = {
            "IP.version": 4,
            "IP.checksum": VALID,
            "IP.frag": 0,
            "Ether.dst": sender.router_mac,
        }
        if not (
            frame.is_ip and frame.allows(valid) and (frame.icmp_type == 8 or UDP in frame.packet)
        ):
            return None
        ip = frame.packet[IP]
        extras = tuple((name, getattr(ip, name)) for name in ("tos", "flags", "options"))
        given = tuple(extra for extra in extras if extra[1])
        return cls(sender, ip.src, ip.dst, ip.proto == 1, ip.len, ip.ttl, given)

    def packet(self, bench: Bench) -> Any:
        make = bench.ping if self.icmp else bench.udp
        extras = dict(self.extras)
        size = max(self.size, len(IP(src="0.0.0.0", **extras)) + 8 + 2 * self.sums_to_zero)
        packet = make(self.source, self.target, size, ttl=self.ttl, **extras)
        if self.icmp and not self.numbered:
            packet[ICMP].id = packet[ICMP].seq = 0
        if self.sums_to_zero:
            packet.load = packet.load[:-2] + bytes(2)
            if ICMP not in packet:
                packet[UDP].chksum = 0
            summed = packet.load if self.icmp else bytes(packet[UDP])
            packet.load = packet.load[:-2] + checksum(summed).to_bytes(2, "big")
        return packet

    def due(self, bench: Bench) -> Due | None:
        if any(self.target == neighbour.router_ip for neighbour in bench.neighbours):
            return Due(ECHO, self.sender) if self.icmp else None
        via = bench.table.lookup(self.target)
        if self.ttl <= 1 or not via:
            return Due(EXPIRED if self.ttl <= 1 else NO_ROUTE, self.sender)
        return Due(FORWARD, via) if self.size <= via.mtu else None

    def __str__(self) -> str:
        kind = "a ping" if self.icmp else "UDP"
        return f"{kind} of {self.size} bytes for {self.target}, with TTL {self.ttl}"


def sender_of(bench: Bench, frame: Frame) -> Neighbour:
    here = [n for n in bench.everybody if n.interface == frame.interface]
    return next((n for n in here if n.mac == frame.field("Ether.src")), here[0])


def is_as_due(frame: Frame, packet: Any, due: Due) -> bool:
    if frame.interface != due.to.interface:
        return False
    if due.what == FORWARD:
        return copy_of(packet)(frame)
    return is_of_kind(frame, due.what)


def is_of_kind(frame: Frame, what: str) -> bool:
    return frame.as_meant.icmp_type == {ECHO: 0, EXPIRED: 11, NO_ROUTE: 3}[what]


def in_words(reaction: Reaction, packet: Any) -> str:
    """What the router did with a packet, to follow "it"."""
    if reaction.ending:
        return reaction.ending
    if frame := reaction.first(lambda f: f.icmp_type not in (None, 8)):
        code = frame.field("ICMP.code")
        name = icmp_name(frame.icmp_type or 0, code if isinstance(code, int) else 0)
        return f"sends ICMP {name} out of {frame.interface}"
    if frame := reaction.first(copy_of(packet)):
        return f"forwards it out of {frame.interface}"
    for frame in reaction.frames:
        return f"sends only this, out of {frame.interface}: {frame}"
    return "sends nothing"
