"""This module is the main file of OSPF. The section numbers in this package are those of RFC 2328.

OSPF is a link-state protocol. Each router describes only its own links, in a *link-state
advertisement* (LSA). Every router gets a copy of every LSA, so all have the same map of the
network. Each then computes its own shortest paths on that map. This happens in five steps:

1. `hello.py` finds the neighbours. `neighbour.py` and `interface.py` have the two state machines,
   and `election.py` chooses the designated router of a broadcast link.
2. `exchange.py` makes the databases of two new neighbours equal.
3. `origination.py` makes the router's own LSAs.
4. `flooding.py` carries each new LSA to all routers. `database.py` keeps the LSAs, and ages them.
5. `dijkstra.py` computes the shortest paths, and `routes.py` makes routes of them.

This file gives each packet and each timer to the right step. A packet never causes a new LSA or a
new route at once. Its step notes the change in `area.py`, and the next `tick` acts on that.
docs/ospf.md says which parts of the RFC are left out.
"""

import math
from collections.abc import Iterable, Sequence
from random import Random
from typing import Any

from router.drops import Drop, Malformed
from router.ip_channel import IpChannel
from router.ospf import dijkstra, exchange, flooding, hello, progress, report
from router.ospf.area import Area
from router.ospf.database import LinkStateDatabase
from router.ospf.interface import InterfaceEvent, InterfaceState, OspfInterface
from router.ospf.neighbour import NeighbourEvent, NeighbourState
from router.ospf.origination import Originator
from router.ospf.routes import SOURCE, RouteCalculation
from router.ospf.settings import OspfSettings, format_area
from router.ospf.throttle import SpfThrottle
from router.port import Port
from router.routing import ConvergenceState, Digests, ProtocolContext, RoutingProtocol
from router.table import Route
from router.wire import ipv4, ospf
from router.wire.address import Prefix


class Ospf(RoutingProtocol):
    """Ospf receives OSPF packets, runs the timers, and keeps its routes in the routing table."""

    def __init__(self, context: ProtocolContext, settings: OspfSettings) -> None:
        groups = (ospf.ALL_SPF_ROUTERS, ospf.ALL_D_ROUTERS)
        channel = IpChannel(context.output, ospf.IP_PROTOCOL, groups)
        database = LinkStateDatabase(settings.max_lsas)
        self.area = Area(settings, database, channel, context.output, Random(context.seed))
        self._interfaces = {port: OspfInterface(self.area, port) for port in context.ports}
        self.area.interfaces += self._interfaces.values()
        self._table = context.table
        self._originator = Originator(self.area, context.table)
        self._routes: dict[Prefix, Route] = {}
        self._tree: dict[dijkstra.Vertex, dijkstra.Branch] = {}
        self._throttle = SpfThrottle(settings)
        self._last_tick = context.now
        self._follow_ports(context.now)

    # Packets

    @property
    def group_macs(self) -> Sequence[bytes]:
        return self.area.channel.group_macs

    def accepts(self, port: Port, packet: bytes) -> bool:
        return self.area.channel.accepts(port, packet)

    def receive_ip(self, port: Port, mac: bytes, packet: bytes, now: float) -> None:
        """Check a packet (8.2), and give it to the step that handles its type."""
        interface, sender = self._interfaces[port], ipv4.header(packet).source
        if interface.state is InterfaceState.DOWN:
            raise Malformed(Drop.ROUTING_STRANGER)
        if not interface.address.subnet.covers(sender):
            raise hello.refuse(interface, sender, f"is outside {interface.address.subnet}")
        received = self.area.channel.receive(port, packet, now)
        if received is None:
            return
        header, data = received
        if header.destination == ospf.ALL_D_ROUTERS and not interface.is_elected:
            return  # A network card would not even receive this group.
        message = ospf.parse(data)
        self._require_same_area(interface, sender, message)
        body = message.body
        if isinstance(body, ospf.Hello):
            hello.receive(interface, message.router_id, sender, mac, body, now)
            return
        neighbour = interface.neighbours.get(sender)
        if neighbour is None or neighbour.router_id != message.router_id:
            raise Malformed(Drop.ROUTING_STRANGER)
        if isinstance(body, ospf.Description):
            exchange.receive_description(interface, neighbour, body, now)
        elif neighbour.state < NeighbourState.EXCHANGE:
            return  # The other types of packet are only for routers that are becoming adjacent.
        elif isinstance(body, ospf.LsRequest):
            exchange.receive_request(interface, neighbour, body, now)
        elif isinstance(body, ospf.LsUpdate):
            flooding.receive_update(interface, neighbour, body, now)
        else:
            flooding.receive_ack(interface, neighbour, body, now)
        flooding.remove_flushed(self.area)

    def _require_same_area(
        self, interface: OspfInterface, sender: int, message: ospf.OspfPacket
    ) -> None:
        area = self.area
        if message.area != area.settings.area:
            theirs, ours = format_area(message.area), format_area(area.settings.area)
            difference = f"is in area {theirs}, but we are in area {ours}"
        elif message.authentication != ospf.NO_AUTHENTICATION:
            difference = "uses authentication, which this router does not support"
        elif message.router_id == area.router_id:
            difference = "has the same router ID as we have"
        else:
            return
        raise hello.refuse(interface, sender, difference)

    # Changes to the router itself

    def carrier_changed(self, port: Port, routes: Iterable[Route], now: float) -> None:
        self.own_routes_changed(routes, f"{port.name} went {'up' if port.up else 'down'}", now)

    def own_routes_changed(self, routes: Iterable[Route], cause: str, now: float) -> None:
        self.area.routes_may_change(cause.strip("()"), now)
        self._originator.own_routes_changed(routes)
        self._follow_ports(now)

    def frames_lost(self, port: Port, now: float) -> None:
        """Count every neighbour on the port as heard, because its Hello may have been lost."""
        for neighbour in self._interfaces[port].neighbours.values():
            neighbour.dead_at = now + self.area.settings.dead

    def _follow_ports(self, now: float) -> None:
        """Start or stop each interface whose port has gained or lost its carrier or its address."""
        for port, interface in self._interfaces.items():
            self.area.router_id = self.area.router_id or port.address
            can_run = port.up and port.address and not port.passive
            has_new_address = interface.address != (port.address, port.prefix_length)
            if interface.state is not InterfaceState.DOWN and (has_new_address or not can_run):
                interface.handle(InterfaceEvent.INTERFACE_DOWN, now)
            if can_run:
                interface.handle(InterfaceEvent.INTERFACE_UP, now)

    def stop(self) -> None:
        """Flush our LSAs and end our adjacencies, so that no neighbour waits for a timeout."""
        self._originator.flush_all(self._last_tick)
        for interface in self.area.interfaces:
            if interface.state is not InterfaceState.DOWN:
                flooding.tick(interface, self._last_tick)
                hello.send_goodbye(interface)

    # Timers

    @property
    def next_tick(self) -> float:
        area = self.area
        if not area.router_id:
            return math.inf
        interfaces = (interface.next_tick for interface in area.interfaces)
        return min(area.originate_at, area.database.next_expiry, self._calculate_at, *interfaces)

    @property
    def _calculate_at(self) -> float:
        return self._throttle.next_calculation(self.area.routes_stale_since)

    def tick(self, now: float) -> None:
        if now < self.next_tick:
            return
        area, self._last_tick = self.area, now
        self._follow_ports(now)
        for interface in area.interfaces:
            self._tick_neighbours(interface, now)
        for expired in area.database.take_expired(now):
            flooding.flush(area, expired, now)
        self._originator.tick(now)
        for interface in area.interfaces:
            flooding.tick(interface, now)
        flooding.remove_flushed(area)
        if now >= self._calculate_at:
            self._calculate_routes(now)

    def _tick_neighbours(self, interface: OspfInterface, now: float) -> None:
        for neighbour in list(interface.neighbours.values()):
            if now >= neighbour.dead_at:
                interface.neighbour_event(neighbour, NeighbourEvent.INACTIVITY_TIMER, now)
        if now >= interface.wait_ends_at:
            interface.handle(InterfaceEvent.WAIT_TIMER, now)
        if now >= interface.hello_at:
            hello.send(interface, now)
        for neighbour in interface.neighbours.values():
            exchange.tick(interface, neighbour, now)

    def _calculate_routes(self, now: float) -> None:
        """Compute all routes again, and put those that have changed into the routing table."""
        area = self.area
        self._throttle.record_calculation(area.routes_stale_since, len(area.database), now)
        area.routes_stale_since = math.inf
        graph = dijkstra.graph_of(area)
        self._tree = dijkstra.shortest_path_tree(area, graph)
        old_routes, self._routes = self._routes, RouteCalculation(area, graph, self._tree).routes()
        cause = f"({area.cause})"
        for prefix, route in self._routes.items():
            if route != old_routes.pop(prefix, None):
                self._table.add(route)
                assert route.port
                via = f"{route.via} on {route.port.name}"
                area.output.log("route", prefix, "via", via, "distance", route.distance, cause)
        for prefix in old_routes:
            self._table.remove(prefix, SOURCE)
            area.output.log("route", prefix, "withdrawn", cause)

    # Reports

    def convergence_state(self) -> ConvergenceState:
        return progress.convergence_state(self.area, self._originator.is_delayed)

    def digests(self) -> Digests:
        return progress.digests(self.area)

    def database(self, now: float) -> dict[str, Any]:
        return report.describe(self.area, self._tree, now)
