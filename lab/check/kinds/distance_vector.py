"""The model that NRP and RIP share: a router that learns routes from its neighbours' offers.

Routers differ much in when they announce, and in how they pack routes into messages. So each
announced route is an output of its own, and none is required. They are evidence for faults, and
so are the packets that the router forwards by its routes. The checks decide what must be announced.
"""

import math
from collections.abc import Iterable, Iterator
from ipaddress import IPv4Network
from typing import Any, ClassVar, NamedTuple

from lab.check.engine.model import Fault, Role, faults
from lab.check.harness.frame import Frame
from lab.check.harness.trace import Carrier, Send, Start, Step, Terminate
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.model.arp import Port
from lab.check.kinds.ipv4.model.fields import number
from lab.check.kinds.ipv4.model.router import Router
from lab.check.kinds.ipv4.model.routes import Route

Prefix = tuple[int, int]
"""An address and a mask."""
Entry = tuple[Prefix, int]
ANNOUNCEMENT = Role("an announcement", "a change of its routes", "", "announcement")
OFFER = Role("", "a neighbour's routes", "It should keep the shortest route to each prefix.")


class Offer(NamedTuple):
    distance: int
    route: Route
    heard: float


class DistanceVector(Router):
    infinity: ClassVar[int]
    connected_distance: ClassVar[int]
    most_entries: ClassVar[int]
    period: float
    timeout: float

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.offers: dict[Prefix, dict[bytes, Offer]] = {}
        """For each prefix, what each neighbour has offered."""
        self.held: dict[Prefix, float] = {}
        """Until these times, these prefixes are announced as unreachable."""
        self.messages: list[tuple[str, bytes]] = []
        self._down: set[str] = set()
        self._announced: set[tuple[str, Entry]] = set()
        self._seen: set[tuple[str, Entry]] = set()
        self._table: dict[Prefix, tuple[int, int]] = {}
        self._update = math.inf

    def message(self, port: Port, entries: list[Entry], asker: bytes = b"") -> bytes:
        """Return a frame for all neighbours, or in answer to the frame `asker`."""
        raise NotImplementedError

    def entries_in(self, frame: bytes) -> list[Entry] | None:
        """Return None for a frame that is not an announcement."""
        raise NotImplementedError

    @property
    def next_tick(self) -> float:
        return min(self.arp_tick(), self._update, *self.held.values())

    def handle(self, step: Step) -> None:
        if isinstance(step, Carrier):
            self.notice_carrier(step.interface, step.up)
        elif isinstance(step, Terminate):
            self._down, self.offers = {"all"}, {prefix: {} for prefix in self.offers}
        for prefix, offers in self.offers.items():
            self.offers[prefix] = {k: v for k, v in offers.items() if not self.has_timed_out(v)}
        self.held = {prefix: end for prefix, end in self.held.items() if end > self.now}
        self.found.clear()
        super().handle(step)
        for prefix, (distance, _) in self._distances().items():
            if self._table.get(prefix, (distance,))[0] < distance < self.infinity:
                self.get_longer(prefix)
        table, is_due = self._distances(), isinstance(step, Start) or self.now >= self._update
        if is_due or table != self._table:
            self._table = table
            for port in self.ports:
                self.send_table(port)
        if is_due:
            self._update = self.now + self.period
            self.keep_alive()

    def get_longer(self, prefix: Prefix) -> None:
        """A protocol may do something before it announces a longer route."""

    def keep_alive(self) -> None:
        """A protocol may send something more in each period."""

    def run(self, step: Step, now: float) -> Iterator[tuple[str, bytes]]:
        self.messages = []
        outputs = [
            out for out in self.react(step, now) if out.data and out.role is not ANNOUNCEMENT
        ]
        return iter([*self.messages, *((out.interface, out.frame) for out in outputs)])

    def notice_carrier(self, interface: str, up: bool) -> None:
        """When an interface loses its carrier, withdraw at once every route through it."""
        (self._down.discard if up else self._down.add)(interface)
        for prefix, offers in self.offers.items():
            kept = (
                item for item in offers.items() if self.ports[item[1].route.port].name != interface
            )
            self.offers[prefix] = dict(kept)

    def has_timed_out(self, offer: Offer) -> bool:
        """A route must be dropped if its next hop has not been heard for the timeout."""
        return self.now > offer.heard + self.timeout

    def take_offer(self, neighbour: bytes, route: Route, offered: int) -> None:
        """A route's own next hop is believed also when its offer is worse, or is unreachable."""
        offers = self.offers.setdefault((route.prefix, route.mask), {})
        if (distance := self.distance(offered)) < self.infinity:
            offers[neighbour] = Offer(distance, route, self.now)
        else:
            offers.pop(neighbour, None)

    def distance(self, offered: int) -> int:
        """A route is one longer than its offer. Only the protocol's own infinity is unreachable."""
        return offered + 1

    def choose(self, offers: list[Offer]) -> Offer:
        """Of the offers for a prefix, the one with the lowest distance wins."""
        return min(offers, key=lambda offer: offer.distance)

    def subnet(self, port: Port) -> Prefix:
        """Announce a connected subnet as its address AND its mask, with no host bits set."""
        return number(port.ip) & port.mask, port.mask

    def distance_on(self, port: Port, distance: int, way_out: int) -> int:
        """On the interface that a route leads out of, announce it as unreachable (split horizon
        with poison reverse)."""
        return self.infinity if way_out >= 0 and self.ports[way_out] == port else distance

    def send_table(self, port: Port, asker: bytes = b"") -> None:
        entries = [(p, self.distance_on(port, *found)) for p, found in self._distances().items()]
        for start in range(0, len(entries), self.most_entries):
            some = entries[start : start + self.most_entries]
            self.messages.append((port.name, self.message(port, some, asker)))
        for frame in self._news(port, entries, self._announced):
            self.emit(self.output(ANNOUNCEMENT, port.name, frame, optional=True))

    def routes_near(self, address: int) -> list[Route]:
        learned = [self.choose([*o.values()]).route for o in self.offers.values() if o]
        ports = enumerate(self.ports)
        connected = [Route(number(p.ip), p.mask, n, None) for n, p in ports if self._is_up(p)]
        return [*learned, *super().routes_near(address), *connected]

    def parts_of(self, frame: Frame) -> Iterable[Frame]:
        if (entries := self.entries_in(frame.data)) is None:
            return (frame,)
        news = self._news(self.port(frame.interface), entries, self._seen)
        return [Frame(frame.interface, data, frame.time) for data in news]

    def sort_of(self, frame: Frame) -> str | None:
        return "route" if self.entries_in(frame.data) else super().sort_of(frame)

    def is_harmless(self, frame: Frame) -> bool:
        return bool(self.entries_in(frame.data)) or super().is_harmless(frame)

    def _is_up(self, port: Port) -> bool:
        return self._down.isdisjoint((port.name, "all"))

    def _distances(self) -> dict[Prefix, tuple[int, int]]:
        """Return each prefix's distance, and the interface that it was learned on, or -1."""
        table = dict.fromkeys(self.offers, (self.infinity, -1))
        for prefix in (prefix for prefix, offers in self.offers.items() if offers):
            if prefix in self.held:
                continue
            best = self.choose([*self.offers[prefix].values()])
            table[prefix] = best.distance, best.route.port
        for port in self.ports:
            own = (self.connected_distance, -1) if self._is_up(port) else None
            table[self.subnet(port)] = own or table.get(self.subnet(port), (self.infinity, -1))
        return table

    def _news(
        self, port: Port, entries: list[Entry], old: set[tuple[str, Entry]]
    ) -> Iterator[bytes]:
        for entry in entries:
            if (port.name, entry) not in old:
                old.add((port.name, entry))
                yield self.message(port, [entry])


FAULTS: list[Fault] = [
    *faults(
        DistanceVector.subnet,
        {
            "announces its own address, with the host bits set, in place of its subnet": (
                lambda m, right, port: (number(port.ip), port.mask)
            )
        },
    ),
    *faults(
        DistanceVector.take_offer,
        {
            "ignores a route that is announced as unreachable": (
                lambda m, right, who, route, offered: (
                    offered >= m.infinity or right(who, route, offered)
                )
            ),
        },
    ),
    *faults(
        DistanceVector.has_timed_out,
        {"never drops the routes of a silent neighbour": lambda *_: False},
    ),
    *faults(
        DistanceVector.distance,
        {
            "does not add 1 to the distance of an offer": lambda m, right, offered: offered,
            "adds 2 to the distance of an offer": lambda m, right, offered: offered + 2,
        },
    ),
    *faults(
        DistanceVector.choose,
        {
            "keeps the first route that it hears of, also when a shorter one comes": (
                lambda m, right, offers: offers[0]
            ),
            "takes the newest offer, also when it is longer": (
                lambda m, right, offers: max(offers, key=lambda offer: offer.heard)
            ),
        },
    ),
    *faults(
        DistanceVector.distance_on,
        {
            "offers a route back on the link that it came from": (
                lambda m, right, port, distance, way_out: distance
            )
        },
    ),
]


def probe(bench: Bench, network: IPv4Network) -> Send:
    """Return a step that shows which route the router has to a network."""
    a = bench.neighbours[0]
    packet = bench.plain(a.ip, bench.address_in(network))
    return Send(a.interface, a.on_the_wire(packet), patient=True)
