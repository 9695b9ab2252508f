"""This module records how the routes change in a simulation, and finds the routing loops."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

from lab.sim.simulator import Simulator
from router.table import Route
from router.wire.address import Prefix


class RouteChange(NamedTuple):
    """A RouteChange is one router's new route to a prefix, with the time of the change."""

    time: float
    router: str
    distance: int | None
    """The distance is None if the prefix is unreachable."""
    next_router: str | None


class RouteHistory:
    """A RouteHistory records every route change in a simulator, from the time of its creation.

    Its first entries are the routes that the routers have at that time.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.start_time = simulator.now
        self.changes: dict[Prefix, list[RouteChange]] = defaultdict(list)
        self._simulator = simulator
        self._change_counts: Counter[Prefix] = Counter()
        interfaces = list(simulator.topology.interfaces())
        # A next hop is a MAC address in NRP, and an IP address in other routes.
        self._node_by_address = {i.mac: i.node for i in interfaces}
        self._node_by_address |= {str(a.ip): i.node for i in interfaces for a in i.addresses}
        for name in simulator.routers:
            self._watch_router(name)
        # The routes that were there at the start do not count as changes.
        self._change_counts.clear()
        simulator.on_start = self._watch_router

    def most_changed_prefix(self) -> Prefix:
        """Return the prefix whose routes changed most often."""
        return max(sorted(self.changes), key=lambda prefix: self._change_counts[prefix])

    def loop_intervals(self, prefix: Prefix, end: float) -> Iterator[tuple[float, float]]:
        """Yield the start and end time of each period in which the routes to a prefix had a loop.

        A loop that is still there after the last change lasts until `end`.
        """
        next_routers: dict[str, str | None] = {}
        loop_start = None
        for change in self.changes[prefix]:
            next_routers[change.router] = change.next_router
            is_looping = _has_loop(next_routers)
            if is_looping and loop_start is None:
                loop_start = change.time
            elif loop_start is not None and not is_looping:
                yield loop_start, change.time
                loop_start = None
        if loop_start is not None:
            yield loop_start, end

    def _watch_router(self, name: str) -> None:
        """Record the routes that a router has now, and listen for changes to its table."""
        table = self._simulator.routers[name].table
        table.listeners.append(partial(self._record_change, name))
        for route in table:
            self._record_change(name, route.prefix, None, route)

    def _record_change(
        self, name: str, prefix: Prefix, _old: Route | None, new: Route | None
    ) -> None:
        distance = new.distance if new and not new.held else None
        next_router = self._node_by_address.get(new.via) if new and new.via else None
        self.changes[prefix].append(RouteChange(self._simulator.now, name, distance, next_router))
        self._change_counts[prefix] += 1


def _has_loop(next_routers: Mapping[str, str | None]) -> bool:
    """Return whether following the next hops leads some packet round a loop.

    Put a packet at every router, and move all the packets one hop at a time. A packet with no next
    router disappears. When the set of routers that hold a packet stops shrinking, those routers are
    in a loop.
    """
    holders = set(next_routers)
    while True:
        next_hops = {next_routers[router] for router in holders}
        next_holders = {router for router in next_routers if router in next_hops}
        if next_holders == holders:
            return bool(holders)
        holders = next_holders
