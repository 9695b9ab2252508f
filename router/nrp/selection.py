"""Choosing among neighbours' offers without ever making a loop.

Along a path of next hops the distance always falls, so the path cannot bite its tail.
`is_feasible` keeps it so: our distance may shrink or stay, but never grow. When only
worse offers are left, we first withdraw the prefix and hold it unreachable until every
neighbour has heard. Then nobody routes through us, and any offer is safe to take.

Every link costs 1, so a feasible offer never raises our distance, and the lowest
distance that we have had since the last hold is simply that of the current route.
"""

import heapq
import math
from collections.abc import Collection, Sequence

from router.nrp.announcer import NrpAnnouncer
from router.nrp.legacy import ReflectedRoutes
from router.nrp.neighbour import NrpNeighbour
from router.nrp.settings import NrpSettings
from router.output import Output
from router.port import Port
from router.table import Route, RouteTable, Source
from router.wire.address import Prefix
from router.wire.nrp import UNREACHABLE

MAX_DOUBLINGS = 5


def is_feasible(offered: int, lowest: int) -> bool:
    """A neighbour that is nearer than we have ever been cannot be routing through us."""
    return offered < lowest


class RouteSelection:
    def __init__(
        self,
        ports: Sequence[Port],
        neighbours: Collection[NrpNeighbour],
        table: RouteTable,
        output: Output,
        settings: NrpSettings,
        announcer: NrpAnnouncer,
    ) -> None:
        self._ports = ports
        self._neighbours = neighbours
        self._table = table
        self._output = output
        self._settings = settings
        self._announcer = announcer
        self.reflected = ReflectedRoutes(settings)
        self.learned: dict[Prefix, Route] = {}
        """NRP's routes in the table, the held ones too."""
        self._unannounced_holds: set[Prefix] = set()
        self._hold_ends: dict[Prefix, float] = {}
        self._hold_heap: list[tuple[float, Prefix]] = []
        self._recent_holds: dict[Prefix, tuple[int, float]] = {}  # doublings, and until when

    @property
    def holding(self) -> bool:
        return bool(self._hold_ends or self._unannounced_holds)

    @property
    def next_tick(self) -> float:
        return self._hold_heap[0][0] if self._hold_heap else math.inf

    def reconsider(self, prefix: Prefix, cause: str) -> None:
        """The offers for a prefix have changed."""
        current = self.learned.get(prefix)
        if current is None:
            if self._table.get(prefix) is None:  # else it is connected or static
                self._choose(prefix, None, cause)
        elif current.port is not None:  # else it is held
            self._choose(prefix, current, cause)

    def offer_changed(
        self, prefix: Prefix, neighbour: NrpNeighbour, offered: int, cause: str
    ) -> None:
        """Most new offers are no better than the route in use, and are not its own."""
        current = self.learned.get(prefix)
        if current is None or offered + 1 < current.distance or current.mac == neighbour.mac:
            self.reconsider(prefix, cause)

    def own_route_changed(self, route: Route, cause: str) -> None:
        """A connected or static route has just entered the table, or left it."""
        prefix = route.prefix
        best = self._table.get(prefix)
        if best is None or best.source > route.source:
            self.reflected.record_lost_route(route)
        if best is None:
            self._choose(prefix, route, cause)
        elif best.source is not Source.NRP:
            if prefix in self.learned:
                self.reflected.record_lost_route(self.learned[prefix])
                self._remove(prefix)
            self._output.log("route", prefix, "is", best.source.name.lower(), cause)
            self._announcer.announce(prefix)

    def start_holds(self, now: float) -> None:
        """A hold counts from when its withdrawal has left on every port, however slow."""
        if not self._unannounced_holds:
            return
        round_trip = 2 * max(port.delay for port in self._ports)
        for prefix in self._unannounced_holds.difference(*self._announcer.unsent_withdrawals()):
            self._unannounced_holds.remove(prefix)
            # A hold that recurs was too short: stale offers are still going round.
            doublings, until = self._recent_holds.get(prefix, (0, 0.0))
            doublings = min(doublings + 1, MAX_DOUBLINGS) if now < until else 0
            hold = (self._settings.hold + round_trip) * 2**doublings
            if len(self._recent_holds) < self._settings.max_routes:
                self._recent_holds[prefix] = (doublings, now + 10 * hold)
            self._hold_ends[prefix] = now + hold
            heapq.heappush(self._hold_heap, (now + hold, prefix))

    def end_holds(self, now: float) -> None:
        while self.next_tick <= now:
            end, prefix = heapq.heappop(self._hold_heap)
            if self._hold_ends.get(prefix) == end:
                self._remove(prefix)
                self._choose(prefix, None, "(hold ended)")

    def forget_old_holds(self, now: float) -> None:
        self._recent_holds = {p: hold for p, hold in self._recent_holds.items() if now < hold[1]}

    def _choose(self, prefix: Prefix, current: Route | None, cause: str) -> None:
        offered, best = self._best_offer(prefix, current)
        if best and is_feasible(offered, current.distance if current else UNREACHABLE):
            route = Route(prefix, Source.NRP, offered + 1, best.port, 0, best.mac)
            if route != current:
                self._install(route)
                self._output.log("route", prefix, "via", best, "distance", route.distance, cause)
        elif current:
            self.reflected.record_lost_route(current)
            self._install(Route(prefix, Source.NRP, UNREACHABLE, None))
            self._unannounced_holds.add(prefix)
            self._output.log("route", prefix, "withdrawn", cause)

    def _best_offer(self, prefix: Prefix, current: Route | None) -> tuple[int, NrpNeighbour | None]:
        """The lowest offer. On a tie the current next hop stays."""
        lowest, best = UNREACHABLE, None
        for neighbour in self._neighbours:
            offer = neighbour.offers.get(prefix)
            if offer is None or offer[0] > lowest:
                continue
            if neighbour.original and self.reflected.may_be_reflected(neighbour, prefix, offer[0]):
                continue
            if offer[0] < lowest or (
                current and current.mac == neighbour.mac and current.port is neighbour.port
            ):
                lowest, best = offer[0], neighbour
        return lowest, best

    def _install(self, route: Route) -> None:
        self.learned[route.prefix] = route
        self._table.add(route)
        self._announcer.announce(route.prefix, withdrawn=route.port is None)

    def _remove(self, prefix: Prefix) -> None:
        del self.learned[prefix]
        self._table.remove(prefix, Source.NRP)
        self._hold_ends.pop(prefix, None)
        self._unannounced_holds.discard(prefix)
