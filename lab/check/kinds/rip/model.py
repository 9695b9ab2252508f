"""The model of a router that speaks RIP, and the faults that only RIP has."""

import struct
from collections.abc import Collection
from typing import Any

from lab.check.engine.model import Rule, faults
from lab.check.harness.trace import Case, Send, Step, Wait
from lab.check.kinds import distance_vector
from lab.check.kinds.distance_vector import OFFER, DistanceVector, Entry, probe
from lab.check.kinds.ipv4.bench import Bench, longest_period
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.model.arp import Port
from lab.check.kinds.ipv4.model.fields import IP_TYPE, internet_checksum, put, word
from lab.check.kinds.ipv4.model.routes import Route
from lab.check.kinds.rip.steps import INFINITY, Talk

_ENTRY = struct.Struct("!H2xII4xI")
_GROUP_MAC, _GROUP = bytes.fromhex("01005e000009"), bytes([224, 0, 0, 9])
_PORTS, _START = word(520) * 2, 46


class RipRouter(DistanceVector):
    infinity, connected_distance, most_entries = INFINITY, 1, 25

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.period, self.timeout = self.topology.rip.update, self.topology.rip.timeout

    def receive(self, port: Port, frame: bytes) -> None:
        if not Frame("", frame).is_rip:
            return super().receive(port, frame)
        self.drop(OFFER)
        if (entries := self.entries_in(frame)) is None:
            return self.send_table(port, frame)
        for (prefix, mask), metric in entries:
            route = Route(prefix, mask, self.ports.index(port), self.gateway(frame))
            self.take_offer(frame[26:30], route, metric)

    def notice_carrier(self, interface: str, up: bool) -> None:
        """RIP need not notice a lost carrier."""

    def gateway(self, frame: bytes) -> bytes | None:
        """The next hop of a learned route is the address that the response came from. A next hop
        of 0.0.0.0 in an entry means just that (RFC 2453 4.4)."""
        return frame[26:30]

    def entries_in(self, frame: bytes) -> list[Entry] | None:
        """Some courses give a connected subnet metric 0, and pad with entries of zeros."""
        if not Frame("", frame).is_rip or frame[42:43] != b"\2":
            return None
        entries = _ENTRY.iter_unpack(
            frame[_START : _START + max(0, len(frame) - _START) // 20 * 20]
        )
        return [((p, mask), max(metric, 1)) for family, p, mask, metric in entries if family]

    def message(self, port: Port, entries: list[Entry], asker: bytes = b"") -> bytes:
        data = b"\2\2\0\0" + b"".join(_ENTRY.pack(2, *prefix, metric) for prefix, metric in entries)
        header = b"\x45\0" + word(28 + len(data)) + bytes(4) + b"\1\x11\0\0"
        header += port.ip + (asker[26:30] or _GROUP)
        start = (asker[6:12] or _GROUP_MAC) + port.mac + IP_TYPE
        udp = _PORTS + word(8 + len(data)) + bytes(2)
        return start + put(header, 10, internet_checksum(header)) + udp + data


def _anybody_refreshes(m: RipRouter, right: Rule, who: bytes, route: Route, offered: int) -> None:
    right(who, route, offered)
    offers = m.offers[route.prefix, route.mask]
    offers.update({other: offer._replace(heard=m.now) for other, offer in offers.items()})


FAULTS = [
    *distance_vector.FAULTS,
    *faults(
        RipRouter.take_offer,
        {"restarts a route's timer when any neighbour offers its prefix": _anybody_refreshes},
        "Only an offer from a route's own next hop restarts its timer.",
    ),
    *faults(
        RipRouter.gateway,
        {"learns routes with no next hop, and so asks ARP for the destination": lambda *_: None},
    ),
]


def slow_cases(bench: Bench, lost: Collection[str]) -> list[Case]:
    """A neighbour offers two routes and falls silent, while another keeps offering one of them."""
    if "rip-heal" not in lost or not bench.rip:
        return []
    _, b, c = bench.three()
    shared, lone = bench.unused_network(), bench.unused_network()
    talk = Talk(bench)
    first = Send(b.interface, bytes(talk.response(b, {str(shared): 1, str(lone): 1})))
    other = Send(c.interface, bytes(talk.response(c, {str(shared): 5})))
    rounds = int((bench.rip.timeout + longest_period(bench.rip)) / bench.rip.update) + 1
    waiting: list[Step] = [other, Wait(bench.rip.update)]
    steps = [first, *waiting * rounds, other, probe(bench, shared), probe(bench, lone)]
    return [Case(bench.setup(), steps, is_slow=True)]
