"""This module keeps the connected and static routes, and decides which are in the routing table.

A prefix may have several such routes. They are ranked: connected before static, and then by
lowest metric. The table gets the first route whose port has a carrier. So a route with a higher
metric is a backup.
"""

from collections.abc import Iterable, Iterator

from router.drops import Drop
from router.port import Port
from router.table import Route, RouteTable, Source
from router.wire.address import Address, Prefix


def connected_route(address: Address, port: Port | None) -> Route:
    """Return the route to the subnet of one of the router's addresses.

    A loopback address has no port. No other machine is in its subnet, so its route is
    unreachable.
    """
    refusal = None if port else Drop.UNREACHABLE
    return Route(address.subnet, Source.CONNECTED, 0, port, refusal=refusal)


class OwnRoutes:
    """OwnRoutes has every connected and static route, including the routes that are not in use."""

    def __init__(self, table: RouteTable, routes: Iterable[Route]) -> None:
        self._table = table
        # Nearly every prefix has only one route, and a list for each would need much memory. So
        # the first route of a prefix is kept apart from its backups.
        self._first: dict[Prefix, Route] = {}
        self._backups: dict[Prefix, list[Route]] = {}
        for route in routes:
            first = self._first.setdefault(route.prefix, route)
            if first is not route:
                self.set(route.prefix, [*self.of(route.prefix), route])
            elif _is_usable(route):
                table.add(route)

    def __iter__(self) -> Iterator[Route]:
        yield from self._first.values()
        for backups in self._backups.values():
            yield from backups

    def of(self, prefix: Prefix) -> list[Route]:
        """Return the routes of a prefix, with the most preferred first."""
        first = self._first.get(prefix)
        return [first, *self._backups.get(prefix, ())] if first else []

    def set(self, prefix: Prefix, routes: Iterable[Route]) -> list[Route]:
        """Replace the routes of a prefix. Return the changes, as `update_table` does."""
        distinct = dict.fromkeys(routes)  # unlike a set, a dict keeps the order
        ranked = sorted(distinct, key=lambda route: (route.source, route.metric))
        self._first.pop(prefix, None)
        self._backups.pop(prefix, None)
        if ranked:
            self._first[prefix] = ranked[0]
        if len(ranked) > 1:
            self._backups[prefix] = ranked[1:]
        return self.update_table([prefix])

    def update_table(self, prefixes: Iterable[Prefix]) -> list[Route]:
        """Put the best usable route of each of these prefixes into the routing table.

        Return one route for each prefix that changed: the route that left the table or, if none
        left, the route that entered it.
        """
        changed = []
        for prefix in prefixes:
            old = self._table.get(prefix)
            if old and old.source.is_learned:
                old = None
            new = next(filter(_is_usable, self.of(prefix)), None)
            if new == old:
                continue
            if new:
                self._table.add(new)
            # If both routes have the same source, `add` has already replaced the old route.
            if old and not (new and new.source is old.source):
                self._table.remove(prefix, old.source)
            if old:
                changed.append(old)
            elif new:
                changed.append(new)
        return changed


def _is_usable(route: Route) -> bool:
    return route.port is None or route.port.up
