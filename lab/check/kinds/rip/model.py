"""The model of a router that speaks RIP, and the faults that only RIP has."""

import struct
from collections.abc import Collection
from typing import Any

from lab.check.engine.model import Rule, make_faults
from lab.check.harness.trace import BenchStep, Case, Send, Wait
from lab.check.kinds import distance_vector
from lab.check.kinds.distance_vector import (
    ADVERTISEMENT_RECEIVED,
    DistanceVectorModel,
    RouteEntry,
    route_probe,
)
from lab.check.kinds.ipv4.bench import Bench, max_update_interval
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.model.arp import ModelPort
from lab.check.kinds.ipv4.model.fields import IP_TYPE, internet_checksum, overwrite, pack_u16
from lab.check.kinds.ipv4.model.routes import ModelRoute
from lab.check.kinds.rip.steps import INFINITY, RipPeer

_ENTRY = struct.Struct("!H2xII4xI")
_GROUP_MAC, _GROUP = bytes.fromhex("01005e000009"), bytes([224, 0, 0, 9])
_PORTS, _ENTRIES_OFFSET = pack_u16(520) * 2, 46


class RipModel(DistanceVectorModel):
    infinity, connected_distance, max_entries = INFINITY, 1, 25

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.update_period, self.timeout = self.topology.rip.update, self.topology.rip.timeout

    def receive(self, port: ModelPort, frame: bytes) -> None:
        if not Frame("", frame).is_rip:
            return super().receive(port, frame)
        self.drop(ADVERTISEMENT_RECEIVED)
        if (entries := self.parse_entries(frame)) is None:
            return self.send_table(port, frame)
        for (prefix, mask), metric in entries:
            route = ModelRoute(prefix, mask, self.ports.index(port), self.gateway(frame))
            self.learn_route(frame[26:30], route, metric)

    def on_carrier_change(self, interface: str, up: bool) -> None:
        """RIP need not notice a lost carrier."""

    def gateway(self, frame: bytes) -> bytes | None:
        """The next hop of a learned route is the address that the response came from. A next hop
        of 0.0.0.0 in an entry means just that (RFC 2453 4.4)."""
        return frame[26:30]

    def parse_entries(self, frame: bytes) -> list[RouteEntry] | None:
        """Some courses give a connected subnet metric 0, and pad with entries of zeros."""
        if not Frame("", frame).is_rip or frame[42:43] != b"\2":
            return None
        entries = _ENTRY.iter_unpack(
            frame[
                _ENTRIES_OFFSET : _ENTRIES_OFFSET + max(0, len(frame) - _ENTRIES_OFFSET) // 20 * 20
            ]
        )
        return [((p, mask), max(metric, 1)) for family, p, mask, metric in entries if family]

    def build_message(
        self, port: ModelPort, entries: list[RouteEntry], asker: bytes = b""
    ) -> bytes:
        data = b"\2\2\0\0" + b"".join(_ENTRY.pack(2, *prefix, metric) for prefix, metric in entries)
        header = b"\x45\0" + pack_u16(28 + len(data)) + bytes(4) + b"\1\x11\0\0"
        header += port.ip + (asker[26:30] or _GROUP)
        start = (asker[6:12] or _GROUP_MAC) + port.mac + IP_TYPE
        udp = _PORTS + pack_u16(8 + len(data)) + bytes(2)
        return start + overwrite(header, 10, internet_checksum(header)) + udp + data


def _anybody_refreshes(
    m: RipModel, right: Rule, who: bytes, route: ModelRoute, offered: int
) -> None:
    right(who, route, offered)
    offers = m.received_routes[route.prefix, route.mask]
    offers.update({other: offer._replace(received_at=m.now) for other, offer in offers.items()})


FAULTS = [
    *distance_vector.FAULTS,
    *make_faults(
        RipModel.learn_route,
        {"restarts a route's timer when any neighbour offers its prefix": _anybody_refreshes},
        "Only an offer from a route's own next hop restarts its timer.",
    ),
    *make_faults(
        RipModel.gateway,
        {"learns routes with no next hop, and so asks ARP for the destination": lambda *_: None},
    ),
]


def slow_cases(bench: Bench, lost: Collection[str]) -> list[Case]:
    """A neighbour offers two routes and falls silent, while another keeps offering one of them."""
    if "rip-heal" not in lost or not bench.rip_timers:
        return []
    _, b, c = bench.three_neighbours()
    shared, lone = bench.unused_network(), bench.unused_network()
    talk = RipPeer(bench)
    first = Send(b.interface, bytes(talk.build_response(b, {str(shared): 1, str(lone): 1})))
    other = Send(c.interface, bytes(talk.build_response(c, {str(shared): 5})))
    rounds = (
        int(
            (bench.rip_timers.timeout + max_update_interval(bench.rip_timers))
            / bench.rip_timers.update
        )
        + 1
    )
    waiting: list[BenchStep] = [other, Wait(bench.rip_timers.update)]
    steps = [first, *waiting * rounds, other, route_probe(bench, shared), route_probe(bench, lone)]
    return [Case(bench.setup(), steps, is_slow=True)]
