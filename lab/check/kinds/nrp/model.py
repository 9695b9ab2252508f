"""This module has the model of an NRP router, and the faults that only NRP has.

docs/nrp.md describes the protocol and its frames.
"""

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
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.model.arp import ModelPort
from lab.check.kinds.ipv4.model.fields import BROADCAST, overwrite
from lab.check.kinds.ipv4.model.routes import ModelRoute, mask_of
from lab.check.kinds.nrp.layout import (
    NRP_FLAG,
    NRP_MAC,
    NRP_MAX_RECORDS,
    NRP_MIN_PAYLOAD_SIZE,
    NRP_NUM,
    NRP_RECORDS_START,
    TYPE_NRP,
)
from lab.check.kinds.nrp.steps import NEW, OLD, UNREACHABLE, nrp_message

_RECORD = struct.Struct("!IHH")
"""A record has a prefix, the prefix's length and a distance."""
_HOLD_SECONDS = 0.1
_PROBE_AFTER_SECONDS = 2
"""A neighbour that has been silent for this long is sent a NEW, which it must answer."""
_RIP_INFINITY = 16


class NrpModel(DistanceVectorModel):
    """An NrpModel predicts the frames that a correct NRP router sends."""

    infinity = UNREACHABLE
    connected_distance = 0
    max_entries = NRP_MAX_RECORDS
    update_period = 1.0
    timeout = 3.5

    def receive(self, port: ModelPort, frame: bytes) -> None:
        entries = self.parse_entries(frame)
        if entries is None:
            super().receive(port, frame)
            return
        # This records that the frame is not forwarded. The model still learns its routes.
        self.drop(ADVERTISEMENT_RECEIVED)
        mac = self.next_hop_mac(frame)
        is_new = frame[NRP_FLAG] == NEW
        has_restarted = is_new and frame[layout.ETH_DESTINATION] == BROADCAST
        for offers in self.received_routes.values():
            if has_restarted:
                offers.pop(mac, None)
            elif mac in offers:  # Any frame shows that the neighbour is still alive.
                offers[mac] = offers[mac]._replace(received_at=self.now)
        for (prefix, mask), distance in entries[: self.record_count(frame)]:
            route = ModelRoute(prefix, mask, self.ports.index(port), None, mac=mac)
            self.learn_route(mac, route, distance)
        if is_new:
            self.send_table(port, frame)

    def on_longer_route(self, prefix: ModelPrefix) -> None:
        """An offer that is not lower than your router's own distance may form a routing loop.

        So withdraw the prefix first, and use that offer only after a hold of 100 ms.
        """
        self.hold_down_until[prefix] = self.now + _HOLD_SECONDS

    def send_keepalives(self) -> None:
        """Broadcast an empty frame on each port, and send a NEW to each silent neighbour."""
        self.outgoing_messages += ((port.name, self.build_message(port, [])) for port in self.ports)
        silent_neighbours = {
            (self.ports[offer.route.port], offer.route.mac or b"")
            for offers in self.received_routes.values()
            for offer in offers.values()
            if self.now > offer.received_at + _PROBE_AFTER_SECONDS
        }
        for port, mac in silent_neighbours:
            probe = overwrite(self.build_message(port, []), NRP_FLAG, bytes([NEW]))
            self.outgoing_messages.append((port.name, mac + probe[layout.MAC_SIZE :]))

    def next_hop_mac(self, frame: bytes) -> bytes:
        """The next hop of every record is the MAC in the NRP header."""
        return frame[NRP_MAC]

    def record_count(self, frame: bytes) -> int:
        """Read `num` records, and ignore the rest of the frame.

        If the frame is too short for `num` records, ignore the whole frame.
        """
        count = frame[NRP_NUM]
        return count if NRP_RECORDS_START + _RECORD.size * count <= len(frame) else 0

    def parse_entries(self, frame: bytes) -> list[RouteEntry] | None:
        """Return every record that fits in an NRP frame and has a prefix length from 1 to 32."""
        if frame[layout.ETH_TYPE] != TYPE_NRP or len(frame) < NRP_RECORDS_START:
            return None
        data = frame[NRP_RECORDS_START:]
        records = _RECORD.iter_unpack(data[: len(data) - len(data) % _RECORD.size])
        return [
            ((prefix, mask_of(length)), distance)
            for prefix, length, distance in records
            if 0 < length <= 32
        ]

    def build_message(
        self, port: ModelPort, entries: list[RouteEntry], request: bytes = b""
    ) -> bytes:
        # Only the table that is sent at the start is NEW. An empty frame is a keep-alive. A frame
        # with one entry is the form in which the model's and the device's routes are compared
        # (see `split_frame`), so its flag must not depend on the step.
        flag = NEW if isinstance(self.current_step, Start) and len(entries) > 1 else OLD
        records = b"".join(
            _RECORD.pack(prefix, mask.bit_count(), distance) for (prefix, mask), distance in entries
        )
        payload = bytes([len(entries), flag]) + port.mac + records
        destination = request[NRP_MAC] if request else BROADCAST
        return destination + port.mac + TYPE_NRP + payload.ljust(NRP_MIN_PAYLOAD_SIZE, b"\0")


FAULTS = [
    *distance_vector.FAULTS,
    *make_faults(
        NrpModel.next_hop_mac,
        {
            "uses the source MAC of the Ethernet header as the next hop": (
                lambda model, correct, frame: frame[layout.ETH_SOURCE]
            )
        },
    ),
    *make_faults(
        NrpModel.on_carrier_change,
        {"does nothing when an interface loses its carrier": lambda *_: None},
    ),
    *make_faults(
        NrpModel.add_link_cost,
        {
            "treats a distance of 16 as unreachable": lambda model, correct, advertised: (
                correct(advertised) if advertised + 1 < _RIP_INFINITY else UNREACHABLE
            )
        },
    ),
    *make_faults(
        NrpModel.on_longer_route,
        {"uses a longer route immediately, without withdrawing the prefix first": lambda *_: None},
    ),
    *make_faults(
        NrpModel.record_count,
        {
            "reads as many records as fit in the frame": lambda model, correct, frame: len(frame),
            "accepts a frame that is too short for its `num` records": (
                lambda model, correct, frame: frame[NRP_NUM]
            ),
        },
    ),
]


def slow_cases(bench: Bench, failed_checks: Collection[str]) -> list[Case]:
    """Return a case that shows whether routes time out, if a check of the timeout has failed.

    A neighbour advertises a route, and then sends nothing. Later a packet shows whether the router
    still has the route.
    """
    if not {"nrp-silence", "nrp-heal-cut"} & set(failed_checks):
        return []
    neighbour = bench.neighbours[1]
    network = bench.unused_network()
    steps: list[BenchStep] = [
        Send(neighbour.interface, bytes(nrp_message(neighbour, {network: 1}))),
        Wait(2 * NrpModel.timeout),
        route_probe(bench, network),
        Wait(1),
    ]
    return [Case(bench.setup(), steps, is_slow=True)]
