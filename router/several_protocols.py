"""This module lets one router run several routing protocols.

Each protocol gets a routing table of its own, with a copy of the connected and static routes. So it
works as if it were alone, and never advertises a route that another protocol has learned. For each
prefix, the router's real table gets the route of the first protocol in the list that has one.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from router.port import Port
from router.registry import Configured
from router.routing import ProtocolContext, RoutingProtocol
from router.table import Route, RouteTable
from router.wire.address import Prefix


class SeveralProtocols(RoutingProtocol):
    """SeveralProtocols looks like one protocol to the router, and passes on each of its calls."""

    def __init__(self, context: ProtocolContext, protocols: Sequence[Configured]) -> None:
        self._table = context.table
        self._chosen: dict[Prefix, Route] = {}
        self._by_ethertype: dict[bytes, RoutingProtocol] = {}
        self.protocols: dict[str, RoutingProtocol] = {}
        self.tables: dict[str, RouteTable] = {}
        own_routes = list(context.table)
        for entry, settings in protocols:
            table = self.tables[entry.name] = RouteTable()
            for route in own_routes:
                table.add(route)
            table.listeners.append(self._route_changed)
            protocol = entry.create(context._replace(table=table), settings)
            self.protocols[entry.name] = self._by_ethertype[entry.ethertype] = protocol

    @property
    def group_macs(self) -> Sequence[bytes]:
        return [mac for protocol in self.protocols.values() for mac in protocol.group_macs]

    def for_ethertype(self, ethertype: bytes) -> RoutingProtocol:
        return self._by_ethertype.get(ethertype, self)

    def accepts(self, port: Port, packet: bytes) -> bool:
        return any(protocol.accepts(port, packet) for protocol in self.protocols.values())

    def receive_ip(self, port: Port, mac: bytes, packet: bytes, now: float) -> None:
        for protocol in self.protocols.values():
            if protocol.accepts(port, packet):
                protocol.receive_ip(port, mac, packet, now)

    def carrier_changed(self, port: Port, routes: Iterable[Route], now: float) -> None:
        routes = self._copy_own_routes(routes)
        for protocol in self.protocols.values():
            protocol.carrier_changed(port, routes, now)

    def own_routes_changed(self, routes: Iterable[Route], cause: str, now: float) -> None:
        routes = self._copy_own_routes(routes)
        for protocol in self.protocols.values():
            protocol.own_routes_changed(routes, cause, now)

    @property
    def next_tick(self) -> float:
        return min(protocol.next_tick for protocol in self.protocols.values())

    def tick(self, now: float) -> None:
        for protocol in self.protocols.values():
            protocol.tick(now)

    def stop(self) -> None:
        for protocol in self.protocols.values():
            protocol.stop()

    def database(self, now: float) -> dict[str, Any] | None:
        databases = (protocol.database(now) for protocol in self.protocols.values())
        return next(filter(None, databases), None)

    def _copy_own_routes(self, changed: Iterable[Route]) -> list[Route]:
        """Make these changes of connected and static routes in every protocol's table too."""
        changed = list(changed)
        for route in changed:
            current = self._table.get(route.prefix)
            for table in self.tables.values():
                if current and not current.source.is_learned:
                    table.add(current)
                if not current or current.source is not route.source:
                    table.remove(route.prefix, route.source)
        return changed

    def _route_changed(self, prefix: Prefix, _old: Route | None, _new: Route | None) -> None:
        """Put the preferred one of the protocols' routes for a prefix into the real table."""
        routes = (table.get(prefix) for table in self.tables.values())
        learned = [route for route in routes if route and route.source.is_learned]
        # A held route leads nowhere, so any other route is better. Of equals, `min` takes the
        # first.
        new = min(learned, key=lambda route: route.held, default=None)
        old = self._chosen.pop(prefix, None)
        if new:
            self._chosen[prefix] = new
        if new and new != old:
            self._table.add(new)
        if old and not (new and new.source is old.source):
            self._table.remove(prefix, old.source)
