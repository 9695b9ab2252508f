"""This module makes the router's own LSAs (12.4).

`_wanted` says which LSAs the router should advertise now:

- one router-LSA, which lists its links and their costs
- a network-LSA for each link on which it is the designated router
- an AS-external-LSA for each of its static routes

`Originator.tick` compares those with the database. It floods a new instance of each LSA that
differs or has grown old, and flushes each of our LSAs that is no longer wanted. The same comparison
handles the LSAs from before a restart, which the neighbours send back to us (13.4).
"""

import math
from collections.abc import Iterable, Iterator

from router.ospf import flooding
from router.ospf.area import Area
from router.ospf.interface import InterfaceState, OspfInterface
from router.ospf.neighbour import NeighbourState
from router.table import NOT_ADVERTISED, Route, RouteTable, Source
from router.wire import lsa
from router.wire.address import MASKS, Prefix
from router.wire.lsa import (
    Body,
    ExternalBody,
    LinkType,
    LsaKey,
    LsaType,
    NetworkBody,
    RouterBody,
    RouterLink,
)

MAX_LINKS = 5000
"""A router-LSA with more links would not fit an IP packet."""


class Originator:
    """An Originator keeps the router's own LSAs true."""

    def __init__(self, area: Area, table: RouteTable) -> None:
        self._area = area
        self._table = table
        self._own_routes = {route.prefix: route for route in table}
        self._originated_at: dict[LsaKey, float] = {}
        self.is_delayed = False
        """This is true if a change waits, because the last instance of its LSA is too new."""

    def own_routes_changed(self, routes: Iterable[Route]) -> None:
        for prefix in (route.prefix for route in routes):
            route = self._table.get(prefix)
            if route and not route.source.is_learned:
                self._own_routes[prefix] = route
            else:
                self._own_routes.pop(prefix, None)
        self._area.own_lsas_changed()

    def tick(self, now: float) -> None:
        area = self._area
        if now < area.originate_at:
            return
        area.originate_at = math.inf
        self.is_delayed = False
        wanted = self._wanted()
        self._flush_all_except(wanted, now)
        for key, body in wanted.items():
            area.originate_at = min(area.originate_at, self._update(key, body, now))

    def flush_all(self, now: float) -> None:
        self._flush_all_except({}, now)

    def _flush_all_except(self, wanted: dict[LsaKey, Body], now: float) -> None:
        area = self._area
        for old in list(area.database.in_use()):
            key = old.header.key
            if key not in wanted and flooding.is_ours(area, key):
                flooding.flush(area, old, now)
        self._originated_at = {
            key: time
            for key, time in self._originated_at.items()
            if key in wanted or now < time + area.settings.min_interval
        }

    def _update(self, key: LsaKey, body: Body, now: float) -> float:
        """Flood a new instance of an LSA if it needs one. Return when to look at it again."""
        area, settings = self._area, self._area.settings
        old = area.database.get(key)
        last_time = self._originated_at.get(key, -math.inf)
        # An instance from before a restart is replaced even if it says the same (13.4).
        is_true = (
            old and not old.was_received and not old.lsa.header.is_max_age and old.lsa.body == body
        )
        if is_true and now < last_time + settings.refresh:
            return last_time + settings.refresh
        if now < last_time + settings.min_interval:
            self.is_delayed = self.is_delayed or not is_true
            return last_time + settings.min_interval
        if old and old.lsa.header.sequence == lsa.LAST_SEQUENCE:
            # The numbers start again only after every router has forgotten this LSA (12.1.6).
            if not old.lsa.header.is_max_age:
                flooding.flush(area, old.lsa, now)
            return math.inf
        last = old.lsa.header.sequence if old else area.last_sequences.get(key)
        new = lsa.build(key, lsa.FIRST_SEQUENCE if last is None else last + 1, body)
        if key.type == LsaType.EXTERNAL and not area.database.has_room_for(new.header):
            area.record_overflow()
            return math.inf
        self._originated_at[key] = now
        flooding.originate(area, new, now)
        return now + settings.refresh

    def _wanted(self) -> dict[LsaKey, Body]:
        area, router_id = self._area, self._area.router_id
        static = [
            route
            for route in self._own_routes.values()
            if route.source is Source.STATIC and route.distance < NOT_ADVERTISED
        ]
        links = [link for interface in area.interfaces for link in _links_of(interface)]
        links += [  # A loopback address has a connected route with no port.
            _stub_link(route.prefix, cost=0)
            for route in self._own_routes.values()
            if route.source is Source.CONNECTED and route.port is None
        ]
        if len(links) > MAX_LINKS:
            area.output.log(f"OSPF: the router-LSA lists only the first {MAX_LINKS} links")
        flags = lsa.AS_BOUNDARY if static else 0
        wanted: dict[LsaKey, Body] = {
            LsaKey(LsaType.ROUTER, router_id, router_id): RouterBody(flags, (*links[:MAX_LINKS],))
        }
        for interface in area.interfaces:
            adjacent = [n.router_id for n in interface.neighbours_from(NeighbourState.FULL)]
            if interface.state is InterfaceState.DR and adjacent:  # 12.4.2
                address, length = interface.address
                body = NetworkBody(MASKS[length], (router_id, *sorted(adjacent)))
                wanted[LsaKey(LsaType.NETWORK, address, router_id)] = body
        for lsa_id, route in _by_link_state_id(static).items():  # 12.4.4
            external = ExternalBody(MASKS[route.prefix.length], route.distance)
            wanted[LsaKey(LsaType.EXTERNAL, lsa_id, router_id)] = external
        return wanted


def _links_of(interface: OspfInterface) -> Iterator[RouterLink]:
    """Yield the links that describe one interface in the router-LSA (12.4.1)."""
    port, address = interface.port, interface.address
    if not port.up:
        return
    subnets = dict.fromkeys(each.subnet for each in port.addresses)
    adjacent = interface.neighbours_from(NeighbourState.FULL)
    if interface.state is InterfaceState.POINT_TO_POINT:
        for neighbour in adjacent:
            yield RouterLink(LinkType.POINT_TO_POINT, neighbour.router_id, address.ip, port.cost)
    elif any(interface.designated in (address.ip, neighbour.address) for neighbour in adjacent):
        yield RouterLink(LinkType.TRANSIT, interface.designated, address.ip, port.cost)
        subnets.pop(address.subnet, None)  # The designated router's network-LSA has this subnet.
    for subnet in subnets:
        yield _stub_link(subnet, port.cost)


def _stub_link(subnet: Prefix, cost: int) -> RouterLink:
    return RouterLink(LinkType.STUB, subnet.network, MASKS[subnet.length], cost)


def _by_link_state_id(routes: list[Route]) -> dict[int, Route]:
    """Give each route an ID for its LSA.

    The ID is the prefix's network address. But 10.0.0.0/8 and 10.0.0.0/24 have the same one, so the
    shorter prefix takes another of its addresses. Receivers ignore the host bits (appendix E).
    """
    by_id: dict[int, Route] = {}
    for route in sorted(routes, key=lambda route: (-route.prefix.length, route.prefix.network)):
        network, length = route.prefix
        last = network + (1 << (32 - length)) - 1
        lsa_id = network
        if lsa_id in by_id:
            lsa_id = next((ip for ip in range(last, network, -1) if ip not in by_id), network)
        by_id.setdefault(lsa_id, route)  # If no address is free, longer prefixes cover them all.
    return by_id
