"""How each router's route to each prefix changed, and when those routes made a loop."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

from lab.sim.simulator import Simulator
from router.table import Route
from router.wire.address import Prefix


class RouteChange(NamedTuple):
    time: float
    router: str
    distance: int | None
    """None if the prefix is unreachable."""
    next_router: str | None


class RouteHistory:
    def __init__(self, simulator: Simulator) -> None:
        """From now on. It begins with every route as it is."""
        self.start_time = simulator.now
        self.changes: dict[Prefix, list[RouteChange]] = defaultdict(list)
        self._simulator = simulator
        self._changed: Counter[Prefix] = Counter()
        interfaces = list(simulator.topology.interfaces())
        self._owners = {i.mac: i.node for i in interfaces}
        self._owners |= {str(a.ip): i.node for i in interfaces for a in i.addresses}
        for name in simulator.routers:
            self._follow(name)
        self._changed.clear()
        simulator.on_start = self._follow

    def most_changed_prefix(self) -> Prefix:
        """The prefix whose routes changed most often."""
        return max(sorted(self.changes), key=lambda prefix: self._changed[prefix])

    def loop_intervals(self, prefix: Prefix, end: float) -> Iterator[tuple[float, float]]:
        """From when to when a packet for the prefix could have gone round in a circle."""
        next_routers: dict[str, str | None] = {}
        since = None
        for change in self.changes[prefix]:
            next_routers[change.router] = change.next_router
            is_looping = _has_loop(next_routers)
            if is_looping and since is None:
                since = change.time
            elif since is not None and not is_looping:
                yield since, change.time
                since = None
        if since is not None:
            yield since, end

    def _follow(self, name: str) -> None:
        table = self._simulator.routers[name].table
        table.listeners.append(partial(self._note, name))
        for route in table:
            self._note(name, route.prefix, None, route)

    def _note(self, name: str, prefix: Prefix, _old: Route | None, new: Route | None) -> None:
        distance = new.distance if new and not new.held else None
        next_router = self._owners.get(new.via or "") if new else None
        self.changes[prefix].append(RouteChange(self._simulator.now, name, distance, next_router))
        self._changed[prefix] += 1


def _has_loop(next_routers: Mapping[str, str | None]) -> bool:
    """Move a packet from every router one hop at a time. Only those in a loop never stop."""
    places = set(next_routers)
    while (later := {next_routers[place] for place in places} & next_routers.keys()) != places:
        places = {place for place in later if place}
    return bool(places)
