"""This module decides whether RIP has converged, and configures daemons for RIP.

A RIP router remembers only its best routes, so its routing table is all of its state. The tables
are final when two things are true. Each route is what its next hop would advertise now, and no
neighbour would advertise a better route.

The lab cannot read the table of an external program, so it checks the metrics that the program has
advertised.
"""

import math
from collections.abc import Iterator, Mapping

from lab.convergence.adjacency import Adjacency
from lab.protocols.support import (
    ProtocolSupport,
    ProtocolView,
    RouterReader,
    RoutingVerdict,
    SniffedRoutes,
    ip_message,
    ip_pattern,
)
from lab.topology.model import Interface, Node, Segment, Topology
from router.report import Row
from router.rip.entry import RIP
from router.rip.settings import RipSettings
from router.routing import ConvergenceState
from router.wire import ethernet, ipv4, rip, udp
from router.wire.address import Prefix
from router.wire.rip import INFINITY

MAX_DISTANCE = INFINITY - 2
"""This is the longest reachable distance. Its metric is 15, because a metric is distance + 1."""
_QUIET_SECONDS = 1
"""An external router must advertise nothing new for this long."""
RowsByPrefix = Mapping[str, Row]
"""This is one router's routing table, as its control socket reports it."""


class RipSupport(ProtocolSupport):
    """RipSupport judges the lab's own routers and external programs that speak RIP."""

    daemon_settings = RipSettings(update=5, timeout=15, garbage=10)  # FRR accepts none below 5 s.
    udp_port = rip.PORT
    frame_pattern = (
        *ip_pattern(ipv4.UDP),
        (
            ethernet.HEADER_SIZE + ipv4.MIN_HEADER + udp.DESTINATION_PORT.start,
            rip.PORT.to_bytes(2, "big"),
        ),
    )

    def timeout(self, topology: Topology, states: Mapping[str, ConvergenceState]) -> float:
        # In the worst case a route times out after a silent failure, the routers count to
        # infinity, and only then do they learn another path.
        settings = topology.settings_of(RIP)
        return 2 * settings.timeout + 4 * settings.update + 2 * INFINITY * settings.triggered

    def judge(self, view: ProtocolView) -> RoutingVerdict:
        if not view.sniffed:
            return RoutingVerdict()
        return RoutingVerdict(_external_problems(view.adjacency, view.sniffed))

    def compare(self, view: ProtocolView, reader: RouterReader) -> dict[str, str]:
        tables = {name: {row["prefix"]: row for row in reader.routes(name)} for name in view.states}
        return _builtin_problems(view.adjacency, tables)

    def sniff(self, frame: bytes) -> list[tuple[Prefix, int]]:
        message = rip.parse(ip_message(frame)[udp.HEADER_SIZE :])
        entries = message.entries if message.command == rip.RESPONSE else []
        return [(prefix, entry.metric) for entry in entries if (prefix := entry.prefix)]

    def frr_config(self, topology: Topology, router: Node) -> Iterator[str]:
        settings = topology.settings_of(RIP)
        for interface in router.interfaces:
            yield f"interface {interface.name}"
            yield {
                "poison": " ip rip split-horizon poisoned-reverse",
                "simple": " ip rip split-horizon",
                "off": " no ip rip split-horizon",
            }[settings.split_horizon]
        yield "router rip"
        yield " timers basic {} {} {}".format(*_whole_seconds(settings, shortest=5))
        for interface in router.interfaces:
            if not interface.passive:
                yield f" network {interface.name}"
        yield " redistribute connected"
        yield " redistribute kernel"

    def bird_config(self, topology: Topology, router: Node) -> Iterator[str]:
        settings = topology.settings_of(RIP)
        yield "protocol direct { ipv4; }"
        yield "protocol rip {"
        yield "  ipv4 { import all; export where source ~ [RTS_DEVICE, RTS_INHERIT, RTS_RIP]; };"
        timers = "update time {}; timeout time {}; garbage time {};"
        timers = timers.format(*_whole_seconds(settings, shortest=1))
        split_horizon = {
            "poison": "poison reverse yes;",
            "simple": "poison reverse no;",
            "off": "split horizon no;",
        }[settings.split_horizon]
        for interface in router.interfaces:
            if not interface.passive:
                yield f'  interface "{interface.name}" {{ {timers} {split_horizon} }};'
        yield "}"

    def remark(self, topology: Topology) -> str:
        return "with no split horizon" if topology.settings_of(RIP).split_horizon == "off" else ""


SUPPORT = RipSupport(RIP)


def _whole_seconds(settings: RipSettings, shortest: int) -> list[int]:
    """Return the update, timeout and garbage timers in whole seconds, as the daemons need them.

    If one is shorter than the daemon allows, all become longer by the same factor.
    """
    timers = (settings.update, settings.timeout, settings.garbage)
    factor = max(1, shortest / min(timers))
    return [math.ceil(round(seconds * factor, 6)) for seconds in timers]


def _builtin_problems(adjacency: Adjacency, tables: Mapping[str, RowsByPrefix]) -> dict[str, str]:
    """Return the first problem of each of the lab's own routers whose table is not final."""
    found = {}
    for name in tables:
        node = adjacency.topology.nodes[name]
        if problem := next(_table_problems(adjacency, node, tables), None):
            found[name] = problem
    return found


def _table_problems(
    adjacency: Adjacency, node: Node, tables: Mapping[str, RowsByPrefix]
) -> Iterator[str]:
    """Yield each route that a router has still to learn, and then each that it must still drop."""
    table = tables[node.name]
    # A learned route stays in this dict until we find that its next hop still advertises it.
    unconfirmed = {prefix: row for prefix, row in table.items() if row["source"] == "rip"}
    has_room = len(unconfirmed) < adjacency.topology.settings_of(RIP).max_routes

    def would_accept(prefix: str, distance: int) -> bool:
        current = table.get(prefix)
        if not current:
            return has_room
        return bool(current["source"] == "rip" and current["distance"] > distance)

    for near in node.interfaces:
        for far in adjacency.neighbours.get(near, ()):
            is_external = far.node not in tables
            if is_external:
                advertised = _connected_subnets(adjacency, far)
            else:
                advertised = _advertised_distances(adjacency, far, tables[far.node])
            for prefix, row in _routes_through(unconfirmed, near, far).items():
                # We cannot read an external program's table, so a route through it is trusted.
                if is_external or advertised.get(prefix) == row["distance"]:
                    del unconfirmed[prefix]
            for prefix, distance in advertised.items():
                if would_accept(prefix, distance):
                    yield f"{node.name} has not yet learned the route to {prefix} from {far.node}"
    for prefix, row in unconfirmed.items():
        yield f"{node.name} still has an old route to {prefix}, through {row['via']}"


def _routes_through(table: RowsByPrefix, egress: Interface, next_hop: Interface) -> RowsByPrefix:
    addresses = {str(address.ip) for address in next_hop.addresses}
    return {
        prefix: row
        for prefix, row in table.items()
        if row["interface"] == egress.name and row["via"] in addresses
    }


def _advertised_distances(
    adjacency: Adjacency, interface: Interface, table: RowsByPrefix
) -> dict[str, int]:
    """Return the distances that neighbours would learn from a router's table on this interface.

    With split horizon, they learn no route whose next hop is reached through this interface.
    """
    split_horizon = adjacency.topology.settings_of(RIP).split_horizon != "off"
    return {
        prefix: row["distance"] + 1
        for prefix, row in table.items()
        if row["distance"] < MAX_DISTANCE
        and not (split_horizon and row["interface"] == interface.name and row["via"])
    }


def _connected_subnets(adjacency: Adjacency, interface: Interface) -> dict[str, int]:
    """Return the connected subnets of the interface's router, each at the longest distance.

    Of an external program we know only that it should advertise these subnets, at some distance.
    """
    return {
        str(i.address.network): MAX_DISTANCE
        for i in adjacency.topology.nodes[interface.node].interfaces
        if i.address and i in adjacency.up_interfaces
    }


def _external_problems(
    adjacency: Adjacency, sniffed: Mapping[str, SniffedRoutes]
) -> dict[str, str]:
    """Return the first problem of each external RIP router that has not converged.

    Such a router has converged when it advertises each reachable subnet at its true distance.
    Some courses give a connected subnet the metric 0 and others 1, so both are accepted.
    """
    from lab.topology import paths  # It imports networkx, which is slow to import.

    hops = (paths.Hop(near, far) for near, ends in adjacency.neighbours.items() for far in ends)
    graph = paths.router_graph(adjacency.topology, hops)
    found = {
        name: f"{name} is still advertising new metrics"
        for name, routes in sniffed.items()
        if routes.seconds_since_change < _QUIET_SECONDS
    }
    for segment in adjacency.topology.segments():
        origins = _origins(adjacency, segment)
        if not origins:
            continue
        subnet = origins[0].to_port().subnet
        distances = paths.distances_from_any(graph, [origin.node for origin in origins])
        for name in sniffed.keys() & distances.keys():
            interfaces = adjacency.topology.nodes[name].interfaces
            active = [interface for interface in interfaces if interface in adjacency.neighbours]
            distance = distances[name]
            # With split horizon, a router with one active interface advertises no learned route.
            if not 0 < distance <= MAX_DISTANCE or len(active) < 2:
                continue
            advertised = sniffed[name].advertised
            metrics = {advertised.get(i.name, {}).get(subnet, INFINITY) for i in active}
            if metrics.isdisjoint({distance, distance + 1}):
                found.setdefault(
                    name,
                    f"{name} should advertise {subnet} with metric {distance + 1}, but does not",
                )
    return found


def _origins(adjacency: Adjacency, segment: Segment) -> list[Interface]:
    """Return the interfaces whose routers should advertise a segment's subnet as connected.

    If the addresses on the segment are in several subnets, only the first subnet counts.
    """
    members = [
        member
        for member in segment.members
        if member.address
        and member.node in adjacency.speakers
        and member in adjacency.up_interfaces
    ]
    return [member for member in members if member.to_port().subnet == members[0].to_port().subnet]
