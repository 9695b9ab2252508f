"""This module records how the routes change in a simulation."""

from collections import Counter, defaultdict
from functools import partial
from typing import NamedTuple

from lab.sim.loops import LoopFinder
from lab.sim.simulator import Simulator
from router.table import Route
from router.wire.address import Prefix


class RouteChange(NamedTuple):
    """A RouteChange is one router's new route to a prefix, with the time of the change."""

    time: float
    router: str
    distance: int | None
    """The distance is None if the prefix is unreachable."""


class RouteHistory:
    """A RouteHistory records every route change in a simulator, from the time of its creation.

    Its first entries are the routes that the routers have at that time.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.start_time = simulator.now
        self.changes: dict[Prefix, list[RouteChange]] = defaultdict(list)
        self._simulator = simulator
        self._change_counts: Counter[Prefix] = Counter()
        self.loops = LoopFinder(simulator)
        for name in simulator.routers:
            self._watch_router(name)
        # The routes that were there at the start do not count as changes.
        self._change_counts.clear()
        simulator.on_start = self._watch_router

    def most_changed_prefix(self) -> Prefix:
        """Return the prefix whose routes changed most often."""
        return max(sorted(self.changes), key=lambda prefix: self._change_counts[prefix])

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
        self.loops.route_changed(name, prefix, new)
        self.changes[prefix].append(RouteChange(self._simulator.now, name, distance))
        self._change_counts[prefix] += 1
