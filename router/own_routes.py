"""The connected and static routes, and which of them are in the table.

A prefix may have several. The table gets the first whose port has a carrier: connected before
static, and then by metric. So a route with a higher metric is a backup.
"""

from collections.abc import Iterable, Iterator

from router.drops import Drop
from router.port import Port
from router.table import Route, RouteTable, Source
from router.wire.address import Address, Prefix


def connected_route(address: Address, port: Port | None) -> Route:
    """A loopback address has no port, and there is nobody else in its subnet."""
    refusal = None if port else Drop.UNREACHABLE
    return Route(address.subnet, Source.CONNECTED, 0, port, refusal=refusal)


class OwnRoutes:
    def __init__(self, table: RouteTable, routes: Iterable[Route]) -> None:
        self._table = table
        # Nearly every prefix has one route, and a list for each would take much memory.
        self._first: dict[Prefix, Route] = {}
        self._backups: dict[Prefix, list[Route]] = {}
        for route in routes:
            if self._first.setdefault(route.prefix, route) is not route:
                self.set(route.prefix, [*self.of(route.prefix), route])
            elif _is_usable(route):
                table.add(route)

    def __iter__(self) -> Iterator[Route]:
        yield from self._first.values()
        for backups in self._backups.values():
            yield from backups

    def of(self, prefix: Prefix) -> list[Route]:
        first = self._first.get(prefix)
        return [first, *self._backups.get(prefix, ())] if first else []

    def set(self, prefix: Prefix, routes: Iterable[Route]) -> list[Route]:
        """Give a prefix these routes. Return what `choose` does."""
        ranked = sorted(dict.fromkeys(routes), key=lambda route: (route.source, route.metric))
        self._first.pop(prefix, None)
        self._backups.pop(prefix, None)
        if ranked:
            self._first[prefix] = ranked[0]
        if ranked[1:]:
            self._backups[prefix] = ranked[1:]
        return self.update_table([prefix])

    def update_table(self, prefixes: Iterable[Prefix]) -> list[Route]:
        """Bring the table up to date. Return for each change the route that left it, or else
        the one that came."""
        changed = []
        for prefix in prefixes:
            old = self._table.get(prefix)
            old = old if old and not old.source.is_learned else None
            new = next(filter(_is_usable, self.of(prefix)), None)
            if new == old:
                continue
            if new:
                self._table.add(new)
            if old and not (new and new.source is old.source):
                self._table.remove(prefix, old.source)
            changed += [route for route in (old, new) if route][:1]
        return changed


def _is_usable(route: Route) -> bool:
    return route.port is None or route.port.up
