"""The routing table keeps the best route for each prefix, in a trie.

A prefix can have one route from each source: connected, static or a protocol. Only the best is in
the trie. The others are kept as backups, and the next best is used when the best is removed.
"""

from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import cache
from typing import NamedTuple

from router.drops import Drop
from router.port import Port
from router.trie import Trie
from router.wire.address import Prefix, format_ip

MAX_CACHED = 8192
NOT_ADVERTISED = 255
"""No routing protocol advertises a static route that has this distance."""


class Source(IntEnum):
    """A Source says where a route came from. For one prefix, the lowest value is preferred."""

    CONNECTED = 0
    STATIC = 1
    NRP = 2
    RIP = 3

    @property
    def is_learned(self) -> bool:
        return self > Source.STATIC

    @classmethod
    @cache
    def of_protocol(cls, name: str) -> "Source":
        """Return the source for the routes of a protocol that has no member of its own above."""
        source = int.__new__(cls, len(cls))
        source._name_, source._value_ = name, len(cls)
        return source


class Route(NamedTuple):
    """A Route says where the packets for a prefix go."""

    prefix: Prefix
    source: Source
    distance: int
    """This is the number of hops, or the sum of their costs. It is 0 for a connected subnet."""
    port: Port | None
    """This is the egress port. It is None if the route is `held`, or has a `refusal`."""
    gateway: int = 0
    """This is the IP address of the next hop, or 0 if the destination is on the link."""
    mac: bytes | None = None
    """This is the MAC of the next hop, if the protocol gives a MAC and no IP address."""
    metric: int = 0
    """Among the static routes of a prefix whose port is up, the lowest metric is preferred."""
    refusal: Drop | None = None
    """If this is set, matching packets are dropped for this reason."""

    @property
    def held(self) -> bool:
        """This is true while a protocol holds the prefix unreachable (see `hold_queue.py`)."""
        return self.port is None and self.refusal is None

    @property
    def via(self) -> str | None:
        """This is the next hop as text: a MAC, an IP address, or None if there is no next hop."""
        if self.mac:
            return self.mac.hex(":")
        return format_ip(self.gateway) if self.gateway else None


def drop_reason(route: Route | None) -> Drop:
    """Return why a packet is dropped, when the lookup gave no route or a route with no port."""
    if route is None:
        return Drop.NO_ROUTE
    return route.refusal or Drop.ROUTE_HELD


RouteListener = Callable[[Prefix, Route | None, Route | None], None]
"""A RouteListener is called when a best route changes, with the prefix, old route and new route."""


class RouteTable:
    """A RouteTable finds the route for an address by longest prefix match."""

    def __init__(self) -> None:
        self._trie: Trie[Route] = Trie()
        self._backups: dict[Prefix, list[Route]] = {}
        # This cache of destinations is only for speed. Each change empties it, so it is not stale.
        self._cache: dict[int, Route] = {}
        self.size = 0
        """This is the number of prefixes."""
        self.changes = 0
        self.listeners: list[RouteListener] = []

    def lookup(self, address: int) -> Route | None:
        """Return the route with the longest prefix that matches the address."""
        route = self._cache.get(address)
        if route is None:
            route = self._trie.lookup(address)
            if route is not None:
                if len(self._cache) >= MAX_CACHED:
                    self._cache.clear()
                self._cache[address] = route
        return route

    def get(self, prefix: Prefix) -> Route | None:
        """Return the best route of exactly this prefix."""
        return self._trie.get(prefix)

    def add(self, route: Route) -> None:
        """Add a route. It replaces any route for the same prefix from the same source."""
        old = self._trie.insert(route.prefix, route)
        new: Route | None = route
        if old is None:
            self.size += 1
        elif old.source is not route.source:
            others = self._take_routes_except(old, route.source)
            new = self._install_best(route.prefix, [*others, route])
        self._notify(route.prefix, old, new)

    def remove(self, prefix: Prefix, source: Source) -> None:
        """Remove the route that this source gave for the prefix, if there is one."""
        best = self._trie.get(prefix)
        if best is not None:
            new = self._install_best(prefix, self._take_routes_except(best, source))
            self._notify(prefix, best, new)

    def __iter__(self) -> Iterator[Route]:
        return iter(self._trie)

    def _take_routes_except(self, best: Route, source: Source) -> list[Route]:
        """Return `best` and its backups, without the route from `source`. Clear the backups."""
        routes = [best, *self._backups.pop(best.prefix, [])]
        return [route for route in routes if route.source is not source]

    def _install_best(self, prefix: Prefix, routes: list[Route]) -> Route | None:
        """Put the best of these routes into the trie, and return it. Keep the rest as backups."""
        if not routes:
            self._trie.delete(prefix)
            self.size -= 1
            return None
        best, *backups = sorted(routes, key=lambda route: route.source)
        self._trie.insert(prefix, best)
        if backups:
            self._backups[prefix] = backups
        return best

    def _notify(self, prefix: Prefix, old: Route | None, new: Route | None) -> None:
        """Record a change to a prefix, and call the listeners if its best route is different."""
        self._cache.clear()
        self.changes += 1
        if new != old:
            for listener in self.listeners:
                listener(prefix, old, new)
