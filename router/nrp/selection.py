"""This module chooses a route from the neighbours' offers, in a way that avoids loops.

If the distance falls at every hop of a path, then that path cannot be a loop. To keep this true,
a router uses an offer only if it is feasible: the neighbour's distance must be below the lowest
distance that the router itself has had. So the router's distance may fall or stay, but not rise.
This is the feasibility condition, which the protocols EIGRP and Babel also use.

If no feasible offer is left, the router withdraws the prefix. It then holds the prefix unreachable
until the withdrawal has reached every neighbour. This wait is called a hold, or hold-down. After
it, no neighbour routes through this router, so any offer is safe to use.

Every link costs 1, so a feasible offer never raises the router's distance. The lowest distance
since the last hold is therefore the distance of the current route, and need not be stored.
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
"""If a prefix is held again and again, the length of its hold doubles at most this many times."""
_RECENT_HOLD_LENGTHS = 10
"""A hold counts as recent for this many times its own length. If the prefix is held again in that
time, the new hold is twice as long."""


def is_feasible(offered: int, lowest: int) -> bool:
    """Return whether an offer is safe to use, given the lowest distance that we have had.

    A neighbour that is nearer to the prefix than we have ever been cannot be routing through us.
    """
    return offered < lowest


class RouteSelection:
    """RouteSelection puts NRP's routes into the routing table, and runs the timers of the holds."""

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
        """These are NRP's routes in the table, including the routes that are held."""
        # A held prefix is first in `_unstarted_holds`, until its withdrawal has been sent. Then its
        # timer runs, and it is in `_hold_ends`. The heap finds the timer that expires first.
        self._unstarted_holds: set[Prefix] = set()
        self._hold_ends: dict[Prefix, float] = {}
        self._hold_heap: list[tuple[float, Prefix]] = []
        # This has how often a prefix's last hold was doubled, and until when that hold is recent.
        self._recent_holds: dict[Prefix, tuple[int, float]] = {}

    @property
    def holding(self) -> bool:
        """This is true if any prefix is held."""
        return bool(self._hold_ends or self._unstarted_holds)

    @property
    def next_tick(self) -> float:
        if not self._hold_heap:
            return math.inf
        end, _ = self._hold_heap[0]
        return end

    def reconsider(self, prefix: Prefix, cause: str) -> None:
        """Choose the route of a prefix again, because its offers have changed."""
        current = self.learned.get(prefix)
        if current is None:
            if self._table.get(prefix) is None:  # a connected or static route beats every offer
                self._choose(prefix, None, cause)
        elif current.port is not None:  # a held route has no port, and stays until its hold ends
            self._choose(prefix, current, cause)

    def offer_changed(
        self, prefix: Prefix, neighbour: NrpNeighbour, offered: int, cause: str
    ) -> None:
        """Choose the route of a prefix again, if this new offer could change it.

        Most offers cannot: they are no better than the current route, and not from its next hop.
        """
        current = self.learned.get(prefix)
        if current is None:
            self.reconsider(prefix, cause)
        elif current.port and (offered + 1 < current.distance or current.mac == neighbour.mac):
            self._choose(prefix, current, cause)

    def own_route_changed(self, route: Route, cause: str) -> None:
        """React to a connected or static route that has just entered or left the table."""
        prefix = route.prefix
        best = self._table.get(prefix)
        # The route has left the table if its prefix now has no route, or a less preferred one.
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
        """Start the timer of each hold whose withdrawal has been sent on every port."""
        if not self._unstarted_holds:
            return
        round_trip = 2 * max(port.delay for port in self._ports)
        for prefix in self._unstarted_holds.difference(*self._announcer.unsent_withdrawals()):
            self._unstarted_holds.remove(prefix)
            # If a prefix is soon held again, its last hold was too short: stale offers are still
            # in the network. So this hold is twice as long.
            doublings, recent_until = self._recent_holds.get(prefix, (0, 0.0))
            doublings = min(doublings + 1, MAX_DOUBLINGS) if now < recent_until else 0
            seconds = (self._settings.hold + round_trip) * 2**doublings
            if len(self._recent_holds) < self._settings.max_routes:
                self._recent_holds[prefix] = (doublings, now + _RECENT_HOLD_LENGTHS * seconds)
            self._hold_ends[prefix] = now + seconds
            heapq.heappush(self._hold_heap, (now + seconds, prefix))

    def end_holds(self, now: float) -> None:
        """Choose a new route for each prefix whose hold has expired."""
        while self.next_tick <= now:
            end, prefix = heapq.heappop(self._hold_heap)
            if self._hold_ends.get(prefix) == end:  # the heap also has holds that were cancelled
                del self._hold_ends[prefix]
                self._choose(prefix, None, "(hold ended)")  # a new route replaces the held one
                if self.learned[prefix].held:
                    self._remove(prefix)

    def forget_old_holds(self, now: float) -> None:
        self._recent_holds = {
            prefix: (doublings, recent_until)
            for prefix, (doublings, recent_until) in self._recent_holds.items()
            if now < recent_until
        }

    def _choose(self, prefix: Prefix, current: Route | None, cause: str) -> None:
        """Use the best offer if it is feasible. Otherwise withdraw and hold the current route."""
        offered, best = self._best_offer(prefix, current)
        if best and is_feasible(offered, current.distance if current else UNREACHABLE):
            route = Route(prefix, Source.NRP, offered + 1, best.port, mac=best.mac)
            if route != current:
                self._install(route)
                self._output.log("route", prefix, "via", best, "distance", route.distance, cause)
        elif current:
            self.reflected.record_lost_route(current)
            self._install(Route(prefix, Source.NRP, UNREACHABLE, None))
            self._unstarted_holds.add(prefix)
            self._output.log("route", prefix, "withdrawn", cause)

    def _best_offer(self, prefix: Prefix, current: Route | None) -> tuple[int, NrpNeighbour | None]:
        """Return the lowest offered distance and its neighbour. The current next hop wins a tie."""
        lowest, best = UNREACHABLE, None
        for neighbour in self._neighbours:
            offer = neighbour.offers.get(prefix)
            if offer is None:
                continue
            distance, _ = offer
            if distance > lowest:
                continue
            if neighbour.original and self.reflected.may_be_reflected(neighbour, prefix, distance):
                continue
            if distance < lowest or _is_next_hop(neighbour, current):
                lowest, best = distance, neighbour
        return lowest, best

    def _install(self, route: Route) -> None:
        self.learned[route.prefix] = route
        self._table.add(route)
        self._announcer.announce(route.prefix, withdrawn=route.port is None)

    def _remove(self, prefix: Prefix) -> None:
        del self.learned[prefix]
        self._table.remove(prefix, Source.NRP)
        self._hold_ends.pop(prefix, None)
        self._unstarted_holds.discard(prefix)


def _is_next_hop(neighbour: NrpNeighbour, route: Route | None) -> bool:
    return route is not None and route.mac == neighbour.mac and route.port is neighbour.port
