"""This module computes static routes for the subnets that routers cannot learn by a protocol.

A router with static routing gets the shortest path to every subnet.

Routers that exchange messages of one protocol form a *region*. Within a region, the protocol
finds the paths. For a subnet outside the region, only the region's *exits* get a static route, and
the protocol advertises that route to the other routers. A router is an exit if its shortest path
leads to the subnet through no other router that learns routes, or if the first such router is in a
region nearer to the subnet. So a packet never returns to a region that it has left, and no link
failure can cause a loop.

The lab configures no protocol for IPv6. So a router gets the shortest path to every IPv6 subnet,
unless its routing is `none`.
"""

from typing import TYPE_CHECKING, NamedTuple

from lab.topology import ipv6
from lab.topology.model import (
    IoMethod,
    Ipv6Route,
    Node,
    Software,
    StaticRoute,
    Topology,
    to_router_address,
)
from lab.topology.routing import RoutingMode
from router.table import NOT_ADVERTISED
from router.wire.address import Prefix

if TYPE_CHECKING:
    from lab.topology.paths import Hop

_MAX_DISTANCE = NOT_ADVERTISED - 2
"""A neighbour adds 1 to this distance, and can still use the route."""


class _Path(NamedTuple):
    """A _Path gives the first hop and the length of a router's shortest path to a subnet."""

    first_hop: "Hop | None"
    """This is None for a subnet of the router itself."""
    distance: int


_PathTable = dict[str, dict[Prefix, _Path]]
"""This table has the shortest path, by the router's name and then by subnet."""
_RegionDistances = dict[str, dict[Prefix, int]]
"""For each router that learns routes, this table has its region's distance to each subnet."""


def add(topology: Topology) -> None:
    """Add the computed routes to each router, after the routes that the topology gives it.

    If the topology gives a route for a prefix, the computed route for that prefix is left out.
    """
    if not _needs_computed_routes(topology):
        return
    from lab.topology import paths  # It imports networkx, which is slow.

    hops = [hop for hop in paths.direct_hops(topology) if hop.near.address and hop.far.address]
    usable_hops, protocol_hops = _classify_hops(topology, hops)
    shortest = _shortest_paths(topology, usable_hops)
    region_distances = _region_distances(topology, protocol_hops, shortest)
    for router in topology.routers:
        routes = _local_routes(router, hops) + _remote_routes(router, shortest, region_distances)
        given = {route.prefix for route in router.routes}
        router.routes += [route for route in routes if route.prefix not in given]
    if topology.has_ipv6:
        _add_ipv6_routes(topology)


def _add_ipv6_routes(topology: Topology) -> None:
    from lab.topology import paths

    hops = [hop for hop in paths.direct_hops(topology) if ipv6.next_hop(hop.near, hop.far)]
    graph = paths.router_graph(topology, hops)
    for router in topology.routers:
        if router.routing == RoutingMode.NONE:
            continue
        known = {route.prefix for route in router.ipv6_routes}
        known |= {address.network for address in router.ipv6_addresses}
        for other, (hop, _distance) in paths.first_hops(graph, router.name).items():
            gateway, index = ipv6.next_hop(hop.near, hop.far), router.interfaces.index(hop.near)
            for address in topology.nodes[other].ipv6_addresses:
                if address.network not in known and not address.is_link_local:
                    known.add(address.network)
                    router.ipv6_routes.append(Ipv6Route(address.network, gateway, index))


def _needs_computed_routes(topology: Topology) -> bool:
    """Return whether there is a static router, a mix of protocols, or other router software."""
    routers = topology.routers
    protocols = {router.routing for router in routers if router.learns_routes}
    return (
        any(router.routing == RoutingMode.STATIC for router in routers)
        or len(protocols) > 1
        or any(router.software is not Software.BUILTIN for router in routers)
    )


def _classify_hops(topology: Topology, hops: "list[Hop]") -> "tuple[list[Hop], set[Hop]]":
    """Return the hops that a path may use, and the hops over which a routing protocol runs.

    If two routers speak the same protocol, but one of their two interfaces is passive, then no
    path uses the hop between these interfaces.
    """
    usable_hops = []
    protocol_hops = set()
    for hop in hops:
        if not _speak_same_protocol(topology.nodes[hop.near.node], topology.nodes[hop.far.node]):
            usable_hops.append(hop)
        elif not (hop.near.passive or hop.far.passive):
            usable_hops.append(hop)
            protocol_hops.add(hop)
    return usable_hops, protocol_hops


def _speak_same_protocol(a: Node, b: Node) -> bool:
    return a.learns_routes and not set(a.routing.words).isdisjoint(b.routing.words)


def _shortest_paths(topology: Topology, hops: "list[Hop]") -> _PathTable:
    """Find the shortest path from each router to each subnet that it can reach by these hops."""
    from lab.topology import paths

    graph = paths.router_graph(topology, hops)
    subnets = {
        router.name: [to_router_address(address).subnet for address in router.addresses]
        for router in topology.routers
    }
    shortest: _PathTable = {}
    for name, own_subnets in subnets.items():
        by_subnet = dict.fromkeys(own_subnets, _Path(None, 0))
        # The nearest routers come first, so the first path to a subnet is a shortest one.
        for other, (first_hop, distance) in paths.first_hops(graph, name).items():
            path = _Path(first_hop, distance)
            for subnet in subnets[other]:
                by_subnet.setdefault(subnet, path)
        shortest[name] = by_subnet
    return shortest


def _region_distances(
    topology: Topology, protocol_hops: "set[Hop]", shortest: _PathTable
) -> _RegionDistances:
    """Find each region's distance to each subnet, which is that of its nearest router."""
    from lab.topology import paths

    region_distances: _RegionDistances = {}
    for region in paths.connected_components(paths.router_graph(topology, protocol_hops)):
        any_router = next(iter(region))  # All routers of a region reach the same subnets.
        distances = {
            subnet: min(shortest[name][subnet].distance for name in region)
            for subnet in shortest[any_router]
        }
        for name in region:
            if topology.nodes[name].learns_routes:
                region_distances[name] = distances
    return region_distances


def _local_routes(router: Node, hops: "list[Hop]") -> list[StaticRoute]:
    """Return routes to the router's neighbours and own subnets, if its software needs them.

    Only an external program that forwards the packets itself and learns no routes needs them. There
    is a /32 route for each neighbour, with that neighbour as the next hop, because some programs do
    not understand the next hop 0.0.0.0. In Linux's table, such routes would hide a wrong netmask.
    """
    forwards_itself = (
        router.software is Software.EXTERNAL and router.io_method is not IoMethod.LINUX
    )
    if not forwards_itself or router.learns_routes:
        return []
    to_neighbours = [
        _route_through(router, Prefix(int(hop.far.ip), 32), hop, distance=1)
        for hop in hops
        if hop.near.node == router.name
    ]
    connected = [
        StaticRoute(interface.to_port().subnet, gateway=0, interface=index)
        for index, interface in enumerate(router.interfaces)
    ]
    return to_neighbours + connected


def _remote_routes(
    router: Node, shortest: _PathTable, region_distances: _RegionDistances
) -> list[StaticRoute]:
    """Return routes to the subnets of other routers.

    A static router gets a route to each subnet that it can reach. Any other router gets a route
    only to the subnets for which it is an exit.
    """
    is_static = router.routing == RoutingMode.STATIC
    routes = []
    for subnet, (first_hop, distance) in shortest[router.name].items():
        if first_hop and (is_static or _is_exit(router.name, subnet, shortest, region_distances)):
            routes.append(_route_through(router, subnet, first_hop, distance))
    return routes


def _is_exit(
    name: str, subnet: Prefix, shortest: _PathTable, region_distances: _RegionDistances
) -> bool:
    """Return whether the router with this name is an exit of its region for this subnet."""
    if name not in region_distances or region_distances[name][subnet] == 0:
        return False  # The router is in no region, or the subnet is inside its region.
    # Follow the path to the subnet, or to the next router that is in a region.
    hop = shortest[name][subnet].first_hop
    while hop and hop.far.node not in region_distances:
        hop = shortest[hop.far.node][subnet].first_hop
    if hop is None:  # The path has reached the subnet.
        return True
    return region_distances[hop.far.node][subnet] < region_distances[name][subnet]


def _route_through(router: Node, prefix: Prefix, hop: "Hop", distance: int) -> StaticRoute:
    return StaticRoute(
        prefix, int(hop.far.ip), router.interfaces.index(hop.near), min(distance, _MAX_DISTANCE)
    )
