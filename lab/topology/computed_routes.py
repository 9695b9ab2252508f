"""The static routes that the lab writes for routers that do not learn them.

A static router gets the shortest path to every subnet. Routers that hear each other's NRP, or RIP,
form a *region*, and find their own way within it. For a subnet outside, only the region's
*exits* get a static route, and the protocol passes it on. An exit's path must end at the subnet,
or at a region that is nearer to it. So a packet never comes back to a region that it has left,
and no failure can make a loop.
"""

from typing import TYPE_CHECKING

from lab.topology.model import (
    Interface,
    Node,
    RoutingMode,
    Software,
    StaticRoute,
    Topology,
    to_router_address,
)
from router.wire.address import Prefix

if TYPE_CHECKING:
    from lab.topology.paths import Hop

_MAX_DISTANCE = 253
"""The longest distance that NRP can pass on."""
_FirstHops = dict[str, dict[Prefix, "tuple[Hop | None, int]"]]
"""For each router and subnet, the first step and the distance. Its own have no step."""


def add(topology: Topology) -> None:
    """Routes that the topology gives come first."""
    routers = topology.routers
    kinds = {router.routing for router in routers} - {RoutingMode.NONE}
    if all(r.software is Software.BUILTIN for r in routers) and kinds < {
        RoutingMode.NRP,
        RoutingMode.RIP,
    }:
        return
    from lab.topology import paths

    steps = paths.direct_hops(topology)
    by_protocol = {step for step in steps if _speak_alike(*(topology.nodes[e.node] for e in step))}
    heard = {step for step in by_protocol if not any(end.passive for end in step)}
    graph = paths.router_graph(topology, (s for s in steps if s in heard or s not in by_protocol))
    subnets = {r.name: [to_router_address(a).subnet for a in r.addresses] for r in routers}
    ways: _FirstHops = {name: dict.fromkeys(own, (None, 0)) for name, own in subnets.items()}
    for name, found in ways.items():
        for other, way in paths.first_hops(graph, name).items():
            for subnet in subnets[other]:
                found.setdefault(subnet, way)
    nearest: dict[str, dict[Prefix, int]] = {}
    for region in paths.connected_components(paths.router_graph(topology, heard)):
        least = {p: min(ways[name][p][1] for name in region) for p in ways[next(iter(region))]}
        nearest |= {name: least for name in region if topology.nodes[name].learns_routes}

    for router in routers:
        routes = _nearby(router, steps)
        for subnet, (step, distance) in ways[router.name].items():
            if router.routing is RoutingMode.STATIC or _is_exit(router.name, subnet, ways, nearest):
                routes += [_via(router, subnet, *step, distance)] if step else []
        given = {route.prefix for route in router.routes}
        router.routes += [route for route in routes if route.prefix not in given]


def _speak_alike(a: Node, b: Node) -> bool:
    return a.learns_routes and a.routing is b.routing


def _is_exit(
    name: str, subnet: Prefix, ways: _FirstHops, nearest: dict[str, dict[Prefix, int]]
) -> bool:
    """`nearest` has, for each router that learns, how near its region comes to each subnet."""
    if name not in nearest or not nearest[name][subnet]:
        return False
    step = ways[name][subnet][0]
    while step and step.far.node not in nearest:
        step = ways[step.far.node][subnet][0]
    return not step or nearest[step.far.node][subnet] < nearest[name][subnet]


def _nearby(router: Node, steps: "list[Hop]") -> list[StaticRoute]:
    """A program that does not learn routes is told its own subnets too. Each neighbour is also its
    own next hop, for those that do not know 0.0.0.0."""
    if router.software is Software.BUILTIN or router.learns_routes:
        return []
    own = (step for step in steps if step.near.node == router.name)
    hosts = [_via(router, Prefix(int(far.ip), 32), near, far, 1) for near, far in own]
    return hosts + [StaticRoute(i.to_port().subnet, 0, n) for n, i in enumerate(router.interfaces)]


def _via(
    router: Node, prefix: Prefix, near: Interface, far: Interface, distance: int
) -> StaticRoute:
    return StaticRoute(
        prefix, int(far.ip), router.interfaces.index(near), min(distance, _MAX_DISTANCE)
    )
