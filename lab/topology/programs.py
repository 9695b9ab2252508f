"""Routers that run somebody else's program, and the static routes that stand in for NRP."""

import shlex
from collections import deque

from lab.errors import LabError
from lab.topology.model import KERNEL, Interface, Kind, Node, StaticRoute, Topology
from router.wire.address import Prefix

_Neighbours = dict[str, list[tuple[int, Interface]]]


def parse_command(text: str) -> tuple[str, ...]:
    """Words split as a shell would, but no shell ever sees them."""
    try:
        words = tuple(shlex.split(text))
    except ValueError as error:
        raise ValueError(f"cannot split the command {text!r}: {str(error).lower()}") from None
    if not words or "\0" in text:
        raise ValueError("the command is empty or has a NUL byte")
    return KERNEL if words[0].lower() == KERNEL[0] and len(words) == 1 else words


def parse_router_option(text: str) -> tuple[str, ...]:
    try:
        return parse_command(text)
    except ValueError as error:
        raise LabError(f"--router: {error}") from None


def run_everywhere(topology: Topology, program: tuple[str, ...], directory: str) -> None:
    for router in topology.routers:
        router.program, router.directory = program, directory


def add_computed_routes(topology: Topology) -> None:
    """Give shortest-path routes wherever NRP would have, but for another program.

    Our routers get them only for subnets that no unbroken run of NRP routers reaches, so
    the two kinds of route cannot disagree and loop. Routes in the topology come first.
    """
    if all(router.is_ours for router in topology.routers):
        return
    neighbours: _Neighbours = {router.name: [] for router in topology.routers}
    indexes = {i: n for router in topology.routers for n, i in enumerate(router.interfaces)}
    for segment in topology.segments():
        for member in filter(indexes.__contains__, segment.members):
            neighbours[member.node] += [
                (indexes[member], other) for other in segment.members if other is not member
            ]
    subnets = {r.name: [i.port().subnet for i in r.interfaces] for r in topology.routers}
    for router in topology.routers:
        routes = _connected(router, neighbours) if router.program else []
        if router.nrp:
            by_nrp = (
                _first_hops(topology, router, neighbours, only_nrp=True) if router.is_ours else {}
            )
            covered = {subnet for name in [router.name, *by_nrp] for subnet in subnets[name]}
            for name, (index, next_hop) in _first_hops(topology, router, neighbours).items():
                routes += [
                    StaticRoute(s, int(next_hop.ip), index)
                    for s in subnets[name]
                    if s not in covered
                ]
                covered.update(subnets[name])
        given = {route.prefix for route in router.routes}
        router.routes += [route for route in routes if route.prefix not in given]


def _connected(router: Node, neighbours: _Neighbours) -> list[StaticRoute]:
    """Each neighbour is also its own next hop, for programs that do not know 0.0.0.0."""
    hosts = [
        StaticRoute(Prefix(int(other.ip), 32), int(other.ip), i)
        for i, other in neighbours[router.name]
    ]
    return hosts + [
        StaticRoute(face.port().subnet, 0, i) for i, face in enumerate(router.interfaces)
    ]


def _first_hops(
    topology: Topology, start: Node, neighbours: _Neighbours, only_nrp: bool = False
) -> dict[str, tuple[int, Interface]]:
    """The routers that `start` reaches, nearest first, with the first step towards each."""
    hops: dict[str, tuple[int, Interface]] = {}
    queue = deque([start.name])
    while queue:
        name = queue.popleft()
        for index, other in neighbours[name]:
            node = topology.nodes[other.node]
            usable = node.speaks_nrp if only_nrp else node.kind is Kind.ROUTER
            if usable and node is not start and node.name not in hops:
                hops[node.name] = hops.get(name, (index, other))
                queue.append(node.name)
    return hops
