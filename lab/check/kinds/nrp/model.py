"""The model of a router that speaks NRP, and the faults that only NRP has."""

import struct
from collections.abc import Collection

from lab.check.engine.model import make_faults
from lab.check.harness.trace import BenchStep, Case, Send, Start, Wait
from lab.check.kinds import distance_vector
from lab.check.kinds.distance_vector import (
    ADVERTISEMENT_RECEIVED,
    DistanceVectorModel,
    ModelPrefix,
    RouteEntry,
    route_probe,
)
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.model.arp import ModelPort
from lab.check.kinds.ipv4.model.fields import BROADCAST, overwrite
from lab.check.kinds.ipv4.model.routes import ModelRoute, mask_of
from lab.check.kinds.nrp.steps import NEW, OLD, UNREACHABLE, nrp_message

_TYPE = b"\x11\x06"
_RECORD = struct.Struct("!IHH")
_HOLD_SECONDS, _PROBE_AFTER_SECONDS = 0.1, 2


class NrpModel(DistanceVectorModel):
    infinity, connected_distance, max_entries = UNREACHABLE, 0, 185
    update_period, timeout = 1.0, 3.5

    def receive(self, port: ModelPort, frame: bytes) -> None:
        if (entries := self.parse_entries(frame)) is None:
            return super().receive(port, frame)
        self.drop(ADVERTISEMENT_RECEIVED)
        mac, is_new = self.next_hop_mac(frame), frame[15] == NEW
        for offers in (offers for offers in self.received_routes.values() if mac in offers):
            offers[mac] = offers[mac]._replace(received_at=self.now)
            if is_new and frame[:6] == BROADCAST:  # the neighbour has restarted
                del offers[mac]
        for (prefix, mask), distance in entries[: self.record_count(frame)]:
            self.learn_route(
                mac, ModelRoute(prefix, mask, self.ports.index(port), None, mac=mac), distance
            )
        if is_new:
            self.send_table(port, frame)

    def on_longer_route(self, prefix: ModelPrefix) -> None:
        """An offer that is not below your own distance may lead back through you. So withdraw the
        prefix first, and take such an offer only after a hold of 100 ms."""
        self.hold_down_until[prefix] = self.now + _HOLD_SECONDS

    def send_keepalives(self) -> None:
        self.outgoing_messages += ((port.name, self.build_message(port, [])) for port in self.ports)
        offers = (offer for some in self.received_routes.values() for offer in some.values())
        silent = (
            offer.route for offer in offers if self.now > offer.received_at + _PROBE_AFTER_SECONDS
        )
        for port, mac in {(self.ports[route.port], route.mac or b"") for route in silent}:
            self.outgoing_messages.append(
                (port.name, mac + overwrite(self.build_message(port, []), 15, b"\1")[6:])
            )

    def next_hop_mac(self, frame: bytes) -> bytes:
        """The next hop of every record is the MAC in the NRP header."""
        return frame[16:22]

    def record_count(self, frame: bytes) -> int:
        """Read `num` records, and ignore the rest of the frame. Ignore all of a frame that is
        shorter than `num` says."""
        return frame[14] if 22 + _RECORD.size * frame[14] <= len(frame) else 0

    def parse_entries(self, frame: bytes) -> list[RouteEntry] | None:
        if frame[12:14] != _TYPE or len(frame) < 22:
            return None
        records = _RECORD.iter_unpack(frame[22 : 22 + (len(frame) - 22) // 8 * 8])
        return [
            ((p, mask_of(slash)), distance) for p, slash, distance in records if 0 < slash <= 32
        ]

    def build_message(
        self, port: ModelPort, entries: list[RouteEntry], asker: bytes = b""
    ) -> bytes:
        flag = NEW if isinstance(self.current_step, Start) and len(entries) > 1 else OLD
        records = b"".join(_RECORD.pack(p, mask.bit_count(), d) for (p, mask), d in entries)
        payload = bytes([len(entries), flag]) + port.mac + records
        return (asker[16:22] or BROADCAST) + port.mac + _TYPE + payload.ljust(48, b"\0")


FAULTS = [
    *distance_vector.FAULTS,
    *make_faults(
        NrpModel.next_hop_mac,
        {"takes the frame's source MAC for the next hop": lambda m, right, frame: frame[6:12]},
    ),
    *make_faults(NrpModel.on_carrier_change, {"ignores a lost carrier": lambda *_: None}),
    *make_faults(
        NrpModel.add_link_cost,
        {
            "takes a distance of 16 for unreachable": (
                lambda m, right, offered: right(offered) if offered < 15 else UNREACHABLE
            )
        },
    ),
    *make_faults(
        NrpModel.on_longer_route,
        {"takes a longer route at once, and does not withdraw it first": lambda *_: None},
    ),
    *make_faults(
        NrpModel.record_count,
        {
            "reads as many records as fit in the frame": lambda m, right, frame: len(frame),
            "uses a frame that is shorter than its `num` says": lambda m, right, frame: frame[14],
        },
    ),
]


def slow_cases(bench: Bench, lost: Collection[str]) -> list[Case]:
    """A neighbour offers a route and falls silent. Then a packet shows if the route is gone."""
    if not {"nrp-silence", "nrp-heal-cut"} & set(lost):
        return []
    b, network = bench.neighbours[1], bench.unused_network()
    offer = Send(b.interface, bytes(nrp_message(b, {network: 1})))
    steps: list[BenchStep] = [
        offer,
        Wait(2 * NrpModel.timeout),
        route_probe(bench, network),
        Wait(1),
    ]
    return [Case(bench.setup(), steps, is_slow=True)]
