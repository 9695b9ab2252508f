"""This module finds the routing loops of a simulation, at the moment when they begin and end.

A router has one next hop for a prefix. So a new loop must pass through the router whose route has
just changed, and a change can end only the loop that this router is in.
"""

from collections import defaultdict

from lab.sim.simulator import Simulator
from router.table import Route
from router.wire.address import Prefix, parse_mac

Interval = tuple[float, float]
"""An Interval is a start time and an end time."""


class LoopFinder:
    """A LoopFinder is told of every route change, and records when each prefix has a loop."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        interfaces = list(simulator.topology.interfaces())
        # A route gives its next hop by a MAC or by an IP address.
        self._nodes: dict[bytes | int, str] = {parse_mac(i.mac): i.node for i in interfaces}
        self._nodes |= {int(a.ip): i.node for i in interfaces for a in i.addresses}
        self._next_routers: dict[Prefix, dict[str, str]] = defaultdict(dict)
        self._loops: dict[Prefix, list[set[str]]] = {}
        self._looping_since: dict[Prefix, float] = {}
        self._ended: dict[Prefix, list[Interval]] = defaultdict(list)

    def route_changed(self, router: str, prefix: Prefix, route: Route | None) -> None:
        next_routers = self._next_routers[prefix]
        next_routers.pop(router, None)
        if route and (next_router := self._nodes.get(route.mac or route.gateway)):
            next_routers[router] = next_router
        loops = [loop for loop in self._loops.pop(prefix, ()) if router not in loop]
        if new_loop := _loop_through(router, next_routers):
            loops.append(new_loop)
        now = self._simulator.now
        if loops:
            self._loops[prefix] = loops
            self._looping_since.setdefault(prefix, now)
        elif prefix in self._looping_since:
            self._ended[prefix].append((self._looping_since.pop(prefix), now))

    def intervals(self, prefix: Prefix, end: float) -> list[Interval]:
        """Return the periods in which a prefix had a loop. One that still exists lasts to `end`."""
        still = [(self._looping_since[prefix], end)] if prefix in self._looping_since else []
        return self._ended.get(prefix, []) + still

    def seconds_in_loops(self, start: float, end: float) -> float:
        """Return for how long, between two times, at least one prefix had a loop."""
        prefixes = self._ended.keys() | self._looping_since.keys()
        total, counted_until = 0.0, start
        for begins, ends in sorted(each for p in prefixes for each in self.intervals(p, end)):
            begins, ends = max(begins, counted_until), min(ends, end)
            if ends > begins:
                total += ends - begins
                counted_until = ends
        return total


def _loop_through(router: str, next_routers: dict[str, str]) -> set[str] | None:
    """Return the routers on the way, if the next hops from a router lead back to it."""
    visited = set()
    current = router
    while current in next_routers and current not in visited:
        visited.add(current)
        current = next_routers[current]
    return visited if visited and current == router else None
