"""This module has the model of a RIP router (RFC 2453), and the faults that only RIP has."""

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
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.bench import Bench, max_update_interval
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.model.arp import ModelPort
from lab.check.kinds.ipv4.model.fields import (
    IP_TYPE,
    IPV4_NO_OPTIONS,
    UDP,
    internet_checksum,
    overwrite,
    pack_u16,
)
from lab.check.kinds.ipv4.model.routes import ModelRoute
from lab.check.kinds.rip.steps import INFINITY, RipPeer

# These are the places of RIP's fields in a frame.
_COMMAND = slice(42, 43)
_ENTRIES_START = 46

_RESPONSE = bytes([2])
_VERSION = bytes([2])
_ENTRY = struct.Struct("!H2xII4xI")
"""An entry has an address family, a prefix, a mask and a metric. Its other fields are skipped."""
_FAMILY_IPV4 = 2
_GROUP_MAC = bytes.fromhex("01005e000009")
_GROUP_IP = bytes([224, 0, 0, 9])
_UDP_PORT = pack_u16(520)
_TTL = 1


class RipModel(DistanceVectorModel):
    """A RipModel predicts the frames that a correct RIP router sends."""

    infinity = INFINITY
    connected_distance = 1
    max_entries = 25

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        timers = self.topology.settings["rip"]
        self.update_period, self.timeout = timers.update, timers.timeout

    def receive(self, port: ModelPort, frame: bytes) -> None:
        if not Frame("", frame).is_rip:
            super().receive(port, frame)
            return
        # This records that the frame is not forwarded. The model still handles the message.
        self.drop(ADVERTISEMENT_RECEIVED)
        entries = self.parse_entries(frame)
        if entries is None:  # Any message that is not a response counts as a request.
            self.send_table(port, frame)
            return
        for (prefix, mask), metric in entries:
            route = ModelRoute(prefix, mask, self.ports.index(port), self.gateway(frame))
            self.learn_route(frame[layout.IP_SOURCE], route, metric)

    def on_carrier_change(self, interface: str, up: bool) -> None:
        """A RIP router need not notice that an interface has lost its carrier."""

    def gateway(self, frame: bytes) -> bytes | None:
        """The next hop of a learned route is the source address of the RIP response.

        If the next hop field of an entry is 0.0.0.0, it means that source address (RFC 2453 4.4).
        """
        return frame[layout.IP_SOURCE]

    def parse_entries(self, frame: bytes) -> list[RouteEntry] | None:
        """Return the entries of a RIP response, or None for any other frame.

        Some courses give a connected subnet metric 0, which is read as 1. Some pad a message with
        entries of zeros, which are left out.
        """
        if not Frame("", frame).is_rip or frame[_COMMAND] != _RESPONSE:
            return None
        data = frame[_ENTRIES_START:]
        entries = _ENTRY.iter_unpack(data[: len(data) - len(data) % _ENTRY.size])
        return [
            ((prefix, mask), max(metric, 1)) for family, prefix, mask, metric in entries if family
        ]

    def build_message(
        self, port: ModelPort, entries: list[RouteEntry], request: bytes = b""
    ) -> bytes:
        packed = (_ENTRY.pack(_FAMILY_IPV4, *prefix, metric) for prefix, metric in entries)
        message = _RESPONSE + _VERSION + bytes(2) + b"".join(packed)
        udp_length = layout.UDP_HEADER_SIZE + len(message)
        udp_header = _UDP_PORT + _UDP_PORT + pack_u16(udp_length) + bytes(2)
        destination_mac = request[layout.ETH_SOURCE] if request else _GROUP_MAC
        destination_ip = request[layout.IP_SOURCE] if request else _GROUP_IP
        ip_header = (
            bytes([IPV4_NO_OPTIONS, 0])
            + pack_u16(layout.IP_HEADER_SIZE + udp_length)
            + bytes(4)  # the identification, the flags and the fragment offset
            + bytes([_TTL, UDP, 0, 0])
            + port.ip
            + destination_ip
        )
        ip_header = overwrite(ip_header, layout.CHECKSUM_IN_IP.start, internet_checksum(ip_header))
        ethernet_header = destination_mac + port.mac + IP_TYPE
        return ethernet_header + ip_header + udp_header + message


def _any_neighbour_refreshes(
    model: RipModel, correct: Rule, neighbour: bytes, route: ModelRoute, advertised: int
) -> None:
    correct(neighbour, route, advertised)
    by_neighbour = model.received_routes[route.prefix, route.mask]
    for other, received in by_neighbour.items():
        by_neighbour[other] = received._replace(received_at=model.now)


FAULTS = [
    *distance_vector.FAULTS,
    *make_faults(
        RipModel.learn_route,
        {
            "restarts a route's timer when any neighbour advertises the same prefix": (
                _any_neighbour_refreshes
            )
        },
        "Restart a route's timer only for an update from the route's current next hop.",
    ),
    *make_faults(
        RipModel.gateway,
        {
            "learns routes with no next hop, and so sends ARP requests for the destination": (
                lambda *_: None
            )
        },
    ),
]


def slow_cases(bench: Bench, failed_checks: Collection[str]) -> list[Case]:
    """Return a case that shows whether routes time out, if the check `rip-heal` has failed.

    One neighbour advertises two prefixes, and then sends nothing. Another neighbour continues to
    advertise one of those prefixes. After the timeout, two packets show the router's routes.
    """
    timers = bench.rip_timers
    if "rip-heal" not in failed_checks or not timers:
        return []
    _, silent, active = bench.three_neighbours()
    shared = bench.unused_network()
    unshared = bench.unused_network()
    peer = RipPeer(bench)
    both_routes = peer.build_response(silent, {str(shared): 1, str(unshared): 1})
    steps: list[BenchStep] = [Send(silent.interface, bytes(both_routes))]
    update = Send(active.interface, bytes(peer.build_response(active, {str(shared): 5})))
    periods = int((timers.timeout + max_update_interval(timers)) / timers.update) + 1
    for _period in range(periods):
        steps += [update, Wait(timers.update)]
    steps += [update, route_probe(bench, shared), route_probe(bench, unshared)]
    return [Case(bench.setup(), steps, is_slow=True)]
