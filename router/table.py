"""The routing table: the best route for each prefix, in a trie."""

from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import NamedTuple

from router.drops import Drop
from router.port import Port
from router.trie import Trie
from router.wire.address import Prefix, format_ip

MAX_CACHED = 8192


class Source(IntEnum):
    """Where a route came from. For one prefix, the lowest wins."""

    CONNECTED = 0
    STATIC = 1
    NRP = 2
    RIP = 3

    @property
    def is_learned(self) -> bool:
        return self > Source.STATIC


class Route(NamedTuple):
    prefix: Prefix
    source: Source
    distance: int
    port: Port | None
    """None while NRP holds the prefix unreachable, and in a route with a `refusal`."""
    gateway: int = 0
    """The next hop's address, or 0 if the destination is on the link."""
    mac: bytes | None = None
    """The next hop's MAC, which NRP gives in place of an address."""
    metric: int = 0
    """Of the static routes for one prefix, the lowest whose port is up is used."""
    refusal: Drop | None = None
    """Why packets that match go no further."""

    @property
    def held(self) -> bool:
        return self.port is None and self.refusal is None

    @property
    def via(self) -> str | None:
        if self.mac:
            return self.mac.hex(":")
        return format_ip(self.gateway) if self.gateway else None


def drop_reason(route: Route | None) -> Drop:
    """For a lookup that gave no port."""
    return Drop.NO_ROUTE if route is None else route.refusal or Drop.ROUTE_HELD


RouteListener = Callable[[Prefix, Route | None, Route | None], None]
"""Is told of a prefix whose best route has changed: the old one, and the new."""


class RouteTable:
    def __init__(self) -> None:
        self._trie: Trie[Route] = Trie()
        self._beaten: dict[Prefix, list[Route]] = {}
        # Emptied by every change, so it can never give a stale answer.
        self._cache: dict[int, Route] = {}
        self.size = 0
        """The number of prefixes."""
        self.changes = 0
        self.listeners: list[RouteListener] = []

    def lookup(self, address: int) -> Route | None:
        """The route with the longest prefix that covers the address."""
        route = self._cache.get(address)
        if route is None:
            route = self._trie.lookup(address)
            if route is not None:
                if len(self._cache) >= MAX_CACHED:
                    self._cache.clear()
                self._cache[address] = route
        return route

    def get(self, prefix: Prefix) -> Route | None:
        return self._trie.get(prefix)

    def add(self, route: Route) -> None:
        """Add a route, in place of any that its source gave for the prefix before."""
        old = self._trie.insert(route.prefix, route)
        self.size += old is None
        if old is not None and old.source is not route.source:
            self._rank(route.prefix, [*self._rivals(old, route.source), route])
        self._changed(route.prefix, old)

    def remove(self, prefix: Prefix, source: Source) -> None:
        best = self._trie.get(prefix)
        if best is not None:
            self._rank(prefix, self._rivals(best, source))
            self._changed(prefix, best)

    def __iter__(self) -> Iterator[Route]:
        return iter(self._trie)

    def _rivals(self, best: Route, leaving: Source) -> list[Route]:
        routes = [best, *self._beaten.pop(best.prefix, [])]
        return [route for route in routes if route.source is not leaving]

    def _rank(self, prefix: Prefix, routes: list[Route]) -> None:
        if not routes:
            self._trie.delete(prefix)
            self.size -= 1
            return
        best, *beaten = sorted(routes, key=lambda route: route.source)
        self._trie.insert(prefix, best)
        if beaten:
            self._beaten[prefix] = beaten

    def _changed(self, prefix: Prefix, old: Route | None) -> None:
        self._cache.clear()
        self.changes += 1
        if self.listeners and (new := self._trie.get(prefix)) != old:
            for listener in self.listeners:
                listener(prefix, old, new)
