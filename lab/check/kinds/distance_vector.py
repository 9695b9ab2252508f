"""The model that NRP and RIP share: a router that learns routes from its neighbours' offers.

Routers differ much in when they announce, and in how they pack routes into messages. So each
announced route is an output of its own, and none is required. They are evidence for faults, and
so are the packets that the router forwards by its routes. The checks decide what must be announced.
"""

import math
from collections.abc import Iterable, Iterator
from ipaddress import IPv4Network
from typing import Any, ClassVar, NamedTuple

from lab.check.engine.model import Fault, Role, make_faults
from lab.check.harness.frame import BaseFrame
from lab.check.harness.trace import BenchStep, Send, SetCarrier, Start, Terminate
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.model.arp import ModelPort
from lab.check.kinds.ipv4.model.fields import to_int
from lab.check.kinds.ipv4.model.router import RouterModel
from lab.check.kinds.ipv4.model.routes import ModelRoute

ModelPrefix = tuple[int, int]
"""An address and a mask."""
RouteEntry = tuple[ModelPrefix, int]
ADVERTISEMENT_SENT = Role("an announcement", "a change of its routes", "", "announcement")
ADVERTISEMENT_RECEIVED = Role(
    "", "a neighbour's routes", "It should keep the shortest route to each prefix."
)


class ReceivedRoute(NamedTuple):
    distance: int
    route: ModelRoute
    received_at: float


class DistanceVectorModel(RouterModel):
    infinity: ClassVar[int]
    connected_distance: ClassVar[int]
    max_entries: ClassVar[int]
    update_period: float
    timeout: float

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.received_routes: dict[ModelPrefix, dict[bytes, ReceivedRoute]] = {}
        """For each prefix, what each neighbour has offered."""
        self.hold_down_until: dict[ModelPrefix, float] = {}
        """Until these times, these prefixes are announced as unreachable."""
        self.outgoing_messages: list[tuple[str, bytes]] = []
        self._down: set[str] = set()
        self._announced: set[tuple[str, RouteEntry]] = set()
        self._seen: set[tuple[str, RouteEntry]] = set()
        self._table: dict[ModelPrefix, tuple[int, int]] = {}
        self._update = math.inf

    def build_message(
        self, port: ModelPort, entries: list[RouteEntry], asker: bytes = b""
    ) -> bytes:
        """Return a frame for all neighbours, or in answer to the frame `asker`."""
        raise NotImplementedError

    def parse_entries(self, frame: bytes) -> list[RouteEntry] | None:
        """Return None for a frame that is not an announcement."""
        raise NotImplementedError

    @property
    def next_tick(self) -> float:
        return min(self.next_arp_retry(), self._update, *self.hold_down_until.values())

    def handle(self, step: BenchStep) -> None:
        if isinstance(step, SetCarrier):
            self.on_carrier_change(step.interface, step.up)
        elif isinstance(step, Terminate):
            self._down, self.received_routes = (
                {"all"},
                {prefix: {} for prefix in self.received_routes},
            )
        for prefix, offers in self.received_routes.items():
            self.received_routes[prefix] = {
                k: v for k, v in offers.items() if not self.has_timed_out(v)
            }
        self.hold_down_until = {
            prefix: end for prefix, end in self.hold_down_until.items() if end > self.now
        }
        self.lookup_cache.clear()
        super().handle(step)
        for prefix, (distance, _) in self._distances().items():
            if self._table.get(prefix, (distance,))[0] < distance < self.infinity:
                self.on_longer_route(prefix)
        table, is_due = self._distances(), isinstance(step, Start) or self.now >= self._update
        if is_due or table != self._table:
            self._table = table
            for port in self.ports:
                self.send_table(port)
        if is_due:
            self._update = self.now + self.update_period
            self.send_keepalives()

    def on_longer_route(self, prefix: ModelPrefix) -> None:
        """A protocol may do something before it announces a longer route."""

    def send_keepalives(self) -> None:
        """A protocol may send something more in each period."""

    def run(self, step: BenchStep, now: float) -> Iterator[tuple[str, bytes]]:
        self.outgoing_messages = []
        outputs = [
            out
            for out in self.predict(step, now)
            if out.data and out.role is not ADVERTISEMENT_SENT
        ]
        return iter(
            [*self.outgoing_messages, *((out.interface, out.wire_bytes) for out in outputs)]
        )

    def on_carrier_change(self, interface: str, up: bool) -> None:
        """When an interface loses its carrier, withdraw at once every route through it."""
        (self._down.discard if up else self._down.add)(interface)
        for prefix, offers in self.received_routes.items():
            kept = (
                item for item in offers.items() if self.ports[item[1].route.port].name != interface
            )
            self.received_routes[prefix] = dict(kept)

    def has_timed_out(self, offer: ReceivedRoute) -> bool:
        """A route must be dropped if its next hop has not been heard for the timeout."""
        return self.now > offer.received_at + self.timeout

    def learn_route(self, neighbour: bytes, route: ModelRoute, offered: int) -> None:
        """A route's own next hop is believed also when its offer is worse, or is unreachable."""
        offers = self.received_routes.setdefault((route.prefix, route.mask), {})
        if (distance := self.add_link_cost(offered)) < self.infinity:
            offers[neighbour] = ReceivedRoute(distance, route, self.now)
        else:
            offers.pop(neighbour, None)

    def add_link_cost(self, offered: int) -> int:
        """A route is one longer than its offer. Only the protocol's own infinity is unreachable."""
        return offered + 1

    def select_best(self, offers: list[ReceivedRoute]) -> ReceivedRoute:
        """Of the offers for a prefix, the one with the lowest distance wins."""
        return min(offers, key=lambda offer: offer.distance)

    def connected_prefix(self, port: ModelPort) -> ModelPrefix:
        """Announce a connected subnet as its address AND its mask, with no host bits set."""
        return to_int(port.ip) & port.mask, port.mask

    def advertised_distance(self, port: ModelPort, distance: int, way_out: int) -> int:
        """On the interface that a route leads out of, announce it as unreachable (split horizon
        with poison reverse)."""
        return self.infinity if way_out >= 0 and self.ports[way_out] == port else distance

    def send_table(self, port: ModelPort, asker: bytes = b"") -> None:
        entries = [
            (p, self.advertised_distance(port, *found)) for p, found in self._distances().items()
        ]
        for start in range(0, len(entries), self.max_entries):
            some = entries[start : start + self.max_entries]
            self.outgoing_messages.append((port.name, self.build_message(port, some, asker)))
        for frame in self._news(port, entries, self._announced):
            self.emit(self.make_output(ADVERTISEMENT_SENT, port.name, frame, optional=True))

    def candidate_routes(self, address: int) -> list[ModelRoute]:
        learned = [
            self.select_best([*o.values()]).route for o in self.received_routes.values() if o
        ]
        ports = enumerate(self.ports)
        connected = [ModelRoute(to_int(p.ip), p.mask, n, None) for n, p in ports if self._is_up(p)]
        return [*learned, *super().candidate_routes(address), *connected]

    def split_frame(self, frame: BaseFrame) -> Iterable[BaseFrame]:
        if (entries := self.parse_entries(frame.data)) is None:
            return (frame,)
        news = self._news(self.port(frame.interface), entries, self._seen)
        return [BaseFrame(frame.interface, data, frame.time) for data in news]

    def classify(self, frame: BaseFrame) -> str | None:
        return "route" if self.parse_entries(frame.data) else super().classify(frame)

    def is_harmless(self, frame: BaseFrame) -> bool:
        return bool(self.parse_entries(frame.data)) or super().is_harmless(frame)

    def _is_up(self, port: ModelPort) -> bool:
        return self._down.isdisjoint((port.name, "all"))

    def _distances(self) -> dict[ModelPrefix, tuple[int, int]]:
        """Return each prefix's distance, and the interface that it was learned on, or -1."""
        table = dict.fromkeys(self.received_routes, (self.infinity, -1))
        for prefix in (prefix for prefix, offers in self.received_routes.items() if offers):
            if prefix in self.hold_down_until:
                continue
            best = self.select_best([*self.received_routes[prefix].values()])
            table[prefix] = best.distance, best.route.port
        for port in self.ports:
            own = (self.connected_distance, -1) if self._is_up(port) else None
            table[self.connected_prefix(port)] = own or table.get(
                self.connected_prefix(port), (self.infinity, -1)
            )
        return table

    def _news(
        self, port: ModelPort, entries: list[RouteEntry], old: set[tuple[str, RouteEntry]]
    ) -> Iterator[bytes]:
        for entry in entries:
            if (port.name, entry) not in old:
                old.add((port.name, entry))
                yield self.build_message(port, [entry])


FAULTS: list[Fault] = [
    *make_faults(
        DistanceVectorModel.connected_prefix,
        {
            "announces its own address, with the host bits set, in place of its subnet": (
                lambda m, right, port: (to_int(port.ip), port.mask)
            )
        },
    ),
    *make_faults(
        DistanceVectorModel.learn_route,
        {
            "ignores a route that is announced as unreachable": (
                lambda m, right, who, route, offered: (
                    offered >= m.infinity or right(who, route, offered)
                )
            ),
        },
    ),
    *make_faults(
        DistanceVectorModel.has_timed_out,
        {"never drops the routes of a silent neighbour": lambda *_: False},
    ),
    *make_faults(
        DistanceVectorModel.add_link_cost,
        {
            "does not add 1 to the distance of an offer": lambda m, right, offered: offered,
            "adds 2 to the distance of an offer": lambda m, right, offered: offered + 2,
        },
    ),
    *make_faults(
        DistanceVectorModel.select_best,
        {
            "keeps the first route that it hears of, also when a shorter one comes": (
                lambda m, right, offers: offers[0]
            ),
            "takes the newest offer, also when it is longer": (
                lambda m, right, offers: max(offers, key=lambda offer: offer.received_at)
            ),
        },
    ),
    *make_faults(
        DistanceVectorModel.advertised_distance,
        {
            "offers a route back on the link that it came from": (
                lambda m, right, port, distance, way_out: distance
            )
        },
    ),
]


def route_probe(bench: Bench, network: IPv4Network) -> Send:
    """Return a step that shows which route the router has to a network."""
    a = bench.neighbours[0]
    packet = bench.simple_packet(a.ip, bench.address_in(network))
    return Send(a.interface, a.on_the_wire(packet), await_expected=True)
