"""This module is the model that NRP and RIP share: a router that learns routes from its neighbours.

The model keeps the route that each neighbour has advertised for each prefix, and uses the best.
After every step it computes its table again. It advertises the table if that has changed, and also
once in each update period.

Correct routers differ much in when they advertise, and in how they pack routes into messages. So
the model predicts one output (see `engine/model.py`) for each advertised route, and none of those
outputs is required. The engine uses them only as evidence for faults, together with the packets
that the router forwards by its routes. The checks decide what a router must advertise.
"""

import math
from collections.abc import Iterable, Iterator
from ipaddress import IPv4Network
from typing import Any, ClassVar, NamedTuple

from lab.check.engine.model import Fault, Role, Rule, make_faults
from lab.check.harness.frame import BaseFrame
from lab.check.harness.trace import BenchStep, Send, SetCarrier, Start, Terminate
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.model.arp import ModelPort
from lab.check.kinds.ipv4.model.fields import to_int
from lab.check.kinds.ipv4.model.router import RouterModel
from lab.check.kinds.ipv4.model.routes import ModelRoute

ModelPrefix = tuple[int, int]
"""A prefix is an address and a mask."""
RouteEntry = tuple[ModelPrefix, int]
"""An entry of a routing message is a prefix and its distance."""
_TableEntry = tuple[int, int]
"""An entry of the table is a distance, and the index of the port that the route was learned on."""
_NOT_LEARNED = -1
"""This is the port index of a prefix that is connected or unreachable."""
ADVERTISEMENT_SENT = Role(
    "a route advertisement", "a change of its routes", "", category="announcement"
)
ADVERTISEMENT_RECEIVED = Role(
    "", "a route advertisement from a neighbour", "Keep the shortest route to each prefix."
)


class ReceivedRoute(NamedTuple):
    """A ReceivedRoute is a route that one neighbour has advertised."""

    distance: int
    """This distance includes the link to that neighbour."""
    route: ModelRoute
    received_at: float


class DistanceVectorModel(RouterModel):
    """A DistanceVectorModel learns and advertises routes. A subclass adds the message format."""

    infinity: ClassVar[int]
    """This distance means that a prefix is unreachable."""
    connected_distance: ClassVar[int]
    max_entries: ClassVar[int]
    """One message holds at most this many entries."""
    update_period: float
    timeout: float

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.received_routes: dict[ModelPrefix, dict[bytes, ReceivedRoute]] = {}
        """These are the routes that the neighbours have advertised, by prefix and by neighbour."""
        self.hold_down_until: dict[ModelPrefix, float] = {}
        """Each of these prefixes is advertised as unreachable until its time."""
        self.outgoing_messages: list[tuple[str, bytes]] = []
        """These are the whole routing frames that `run` sends, each with its interface."""
        self._down_interfaces: set[str] = set()
        self._is_terminated = False
        self._advertised_by_model: set[tuple[str, RouteEntry]] = set()
        self._advertised_by_device: set[tuple[str, RouteEntry]] = set()
        """These two sets have each entry that has been advertised so far, with its interface."""
        self._last_table: dict[ModelPrefix, _TableEntry] = {}
        self._next_update = math.inf

    def build_message(
        self, port: ModelPort, entries: list[RouteEntry], request: bytes = b""
    ) -> bytes:
        """Return a routing frame for all neighbours, or for the sender of the frame `request`."""
        raise NotImplementedError

    def parse_entries(self, frame: bytes) -> list[RouteEntry] | None:
        """Return the entries of a route advertisement, or None for any other frame."""
        raise NotImplementedError

    @property
    def next_tick(self) -> float:
        return min(self.next_arp_retry(), self._next_update, *self.hold_down_until.values())

    def handle(self, step: BenchStep) -> None:
        if isinstance(step, SetCarrier):
            self.on_carrier_change(step.interface, step.up)
        elif isinstance(step, Terminate):
            self._is_terminated = True
            self.received_routes = {prefix: {} for prefix in self.received_routes}
        self._run_timeouts()
        # The routes can change at any step, so the results of earlier lookups may be out of date.
        self.lookup_cache.clear()
        super().handle(step)
        self._find_longer_routes()
        table = self._compute_table()
        is_regular_update = isinstance(step, Start) or self.now >= self._next_update
        if is_regular_update or table != self._last_table:
            self._last_table = table
            for port in self.ports:
                self.send_table(port)
        if is_regular_update:
            self._next_update = self.now + self.update_period
            self.send_keepalives()

    def on_longer_route(self, prefix: ModelPrefix) -> None:
        """A protocol may do something before it advertises a longer route."""

    def send_keepalives(self) -> None:
        """A protocol may send more frames with each regular update."""

    def run(self, step: BenchStep, now: float) -> Iterator[tuple[str, bytes]]:
        """Act as the device. Send whole routing messages in place of one frame for each route."""
        self.outgoing_messages = []
        other_frames = [
            (output.interface, output.wire_bytes)
            for output in self.predict(step, now)
            if output.data and output.role is not ADVERTISEMENT_SENT
        ]
        return iter([*self.outgoing_messages, *other_frames])

    def on_carrier_change(self, interface: str, up: bool) -> None:
        """When an interface loses its carrier, withdraw every route that uses it immediately."""
        if up:
            self._down_interfaces.discard(interface)
        else:
            self._down_interfaces.add(interface)
        for prefix, by_neighbour in self.received_routes.items():
            self.received_routes[prefix] = {
                neighbour: received
                for neighbour, received in by_neighbour.items()
                if self.ports[received.route.port].name != interface
            }

    def has_timed_out(self, received: ReceivedRoute) -> bool:
        """Remove a route if its next hop sends nothing for as long as the timeout."""
        return self.now > received.received_at + self.timeout

    def learn_route(self, neighbour: bytes, route: ModelRoute, advertised: int) -> None:
        """Always accept an update from a route's current next hop.

        Do so even if the new distance is longer, or means unreachable.
        """
        by_neighbour = self.received_routes.setdefault((route.prefix, route.mask), {})
        distance = self.add_link_cost(advertised)
        if distance < self.infinity:
            by_neighbour[neighbour] = ReceivedRoute(distance, route, self.now)
        else:
            by_neighbour.pop(neighbour, None)

    def add_link_cost(self, advertised: int) -> int:
        """Add 1 to the distance that the neighbour advertises.

        A prefix is unreachable only at the protocol's infinity: 16 in RIP, and 255 in NRP.
        """
        return advertised + 1

    def select_best(self, candidates: list[ReceivedRoute]) -> ReceivedRoute:
        """Of all the advertised routes to a prefix, use the route with the lowest distance."""
        return min(candidates, key=lambda received: received.distance)

    def connected_prefix(self, port: ModelPort) -> ModelPrefix:
        """Advertise a connected subnet as (address & mask), so that its host bits are zero."""
        return to_int(port.ip) & port.mask, port.mask

    def advertised_distance(self, port: ModelPort, distance: int, learned_on: int) -> int:
        """On the interface where you learned a route, advertise that route as unreachable.

        This is split horizon with poison reverse.
        """
        if learned_on != _NOT_LEARNED and self.ports[learned_on] == port:
            return self.infinity
        return distance

    def send_table(self, port: ModelPort, request: bytes = b"") -> None:
        """Advertise the whole table on a port, to all neighbours or to the sender of `request`."""
        entries = [
            (prefix, self.advertised_distance(port, distance, learned_on))
            for prefix, (distance, learned_on) in self._compute_table().items()
        ]
        for start in range(0, len(entries), self.max_entries):
            message = self.build_message(port, entries[start : start + self.max_entries], request)
            self.outgoing_messages.append((port.name, message))
        for frame in self._frames_for_new_entries(port, entries, self._advertised_by_model):
            self.emit(self.make_output(ADVERTISEMENT_SENT, port.name, frame, optional=True))

    def candidate_routes(self, address: int) -> list[ModelRoute]:
        learned = [
            self.select_best(list(by_neighbour.values())).route
            for by_neighbour in self.received_routes.values()
            if by_neighbour
        ]
        connected = [
            ModelRoute(to_int(port.ip), port.mask, index, None)
            for index, port in enumerate(self.ports)
            if self._is_up(port)
        ]
        # Of equal prefixes the last wins, so a connected route beats learned and static routes.
        return [*learned, *super().candidate_routes(address), *connected]

    def split_frame(self, frame: BaseFrame) -> Iterable[BaseFrame]:
        """Split the device's advertisement into one frame for each entry that is new."""
        entries = self.parse_entries(frame.data)
        if entries is None:
            return (frame,)
        port = self.port(frame.interface)
        parts = self._frames_for_new_entries(port, entries, self._advertised_by_device)
        return [BaseFrame(frame.interface, data, frame.time) for data in parts]

    def classify(self, frame: BaseFrame) -> str | None:
        return "route" if self.parse_entries(frame.data) else super().classify(frame)

    def is_harmless(self, frame: BaseFrame) -> bool:
        return bool(self.parse_entries(frame.data)) or super().is_harmless(frame)

    def _is_up(self, port: ModelPort) -> bool:
        return not self._is_terminated and port.name not in self._down_interfaces

    def _run_timeouts(self) -> None:
        """Remove the routes that have timed out, and the hold-downs that are over."""
        for prefix, by_neighbour in self.received_routes.items():
            self.received_routes[prefix] = {
                neighbour: received
                for neighbour, received in by_neighbour.items()
                if not self.has_timed_out(received)
            }
        self.hold_down_until = {
            prefix: end for prefix, end in self.hold_down_until.items() if end > self.now
        }

    def _find_longer_routes(self) -> None:
        """Call `on_longer_route` for each reachable prefix whose distance has grown."""
        for prefix, (distance, _) in self._compute_table().items():
            if prefix in self._last_table:
                old_distance, _ = self._last_table[prefix]
                if old_distance < distance < self.infinity:
                    self.on_longer_route(prefix)

    def _compute_table(self) -> dict[ModelPrefix, _TableEntry]:
        """Return the distance of every known prefix, and the port that it was learned on."""
        unreachable = (self.infinity, _NOT_LEARNED)
        table = dict.fromkeys(self.received_routes, unreachable)
        for prefix, by_neighbour in self.received_routes.items():
            if by_neighbour and prefix not in self.hold_down_until:
                best = self.select_best(list(by_neighbour.values()))
                table[prefix] = best.distance, best.route.port
        for port in self.ports:
            if self._is_up(port):
                table[self.connected_prefix(port)] = self.connected_distance, _NOT_LEARNED
            else:
                table.setdefault(self.connected_prefix(port), unreachable)
        return table

    def _frames_for_new_entries(
        self, port: ModelPort, entries: list[RouteEntry], known: set[tuple[str, RouteEntry]]
    ) -> Iterator[bytes]:
        """Yield a frame for each entry that is new on this port, and add the entry to `known`."""
        for entry in entries:
            if (port.name, entry) not in known:
                known.add((port.name, entry))
                yield self.build_message(port, [entry])


def _ignores_withdrawal(
    model: DistanceVectorModel, correct: Rule, neighbour: bytes, route: ModelRoute, advertised: int
) -> None:
    if advertised < model.infinity:
        correct(neighbour, route, advertised)


FAULTS: list[Fault] = [
    *make_faults(
        DistanceVectorModel.connected_prefix,
        {
            "advertises the address of its interface, with the host bits set, instead of the "
            "subnet": lambda model, correct, port: (to_int(port.ip), port.mask)
        },
    ),
    *make_faults(
        DistanceVectorModel.learn_route,
        {"ignores an update that advertises a route as unreachable": _ignores_withdrawal},
    ),
    *make_faults(
        DistanceVectorModel.has_timed_out,
        {"never removes the routes of a neighbour that has stopped sending": lambda *_: False},
    ),
    *make_faults(
        DistanceVectorModel.add_link_cost,
        {
            "does not add 1 to an advertised distance": (
                lambda model, correct, advertised: advertised
            ),
            "adds 2 to an advertised distance": lambda model, correct, advertised: advertised + 2,
        },
    ),
    *make_faults(
        DistanceVectorModel.select_best,
        {
            "keeps the first route that it receives, even when a shorter route arrives": (
                lambda model, correct, candidates: candidates[0]
            ),
            "uses the newest route that it receives, even when that route is longer": (
                lambda model, correct, candidates: max(
                    candidates, key=lambda received: received.received_at
                )
            ),
        },
    ),
    *make_faults(
        DistanceVectorModel.advertised_distance,
        {
            "advertises a route back on the link where it learned that route": (
                lambda model, correct, port, distance, learned_on: distance
            )
        },
    ),
]


def route_probe(bench: Bench, network: IPv4Network) -> Send:
    """Return a step that sends a packet to a network, to show which route the router uses."""
    sender = bench.neighbours[0]
    packet = bench.simple_packet(sender.ip, bench.address_in(network))
    return Send(sender.interface, sender.on_the_wire(packet), await_expected=True)
