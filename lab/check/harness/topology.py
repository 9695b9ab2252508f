"""This module makes the small topology of a bench from the topology of an assignment."""

import copy

from lab.common.errors import LabError
from lab.topology.model import Interface, IoMethod, Link, Node, NodeKind, Topology
from lab.topology.routing import DEFAULT_ROUTING


def make_bench_topology(
    source: Topology, program: tuple[str, ...], io_method: IoMethod
) -> Topology:
    """Return a topology with only the first router of `source`, and a neighbour on each link.

    Each neighbour is a router that is never started. It therefore sends nothing by itself, and the
    checker can send and receive in its place.
    """
    source = copy.deepcopy(source)
    first = source.routers[0]
    device = Node(
        "router", NodeKind.ROUTER, "router", first.interfaces, program=program, io_method=io_method
    )
    if first.learns_routes and first.routing != DEFAULT_ROUTING:  # The assignment has chosen it.
        device.chosen_routing = first.routing
    topology = Topology(source.name, {device.name: device}, settings=source.settings)
    neighbours = _neighbours_by_interface(source)
    if not all(neighbours[near] for near in first.interfaces):
        raise LabError(
            f"in the topology {source.name}, every interface of {first.name} must lead to a host "
            "or to another router"
        )

    def leads_to_router(near: Interface) -> bool:
        return source.nodes[neighbours[near][0].node].kind is not NodeKind.HOST

    # Hosts come first, because most checks use the first two neighbours and need ordinary ones.
    for near in sorted(first.interfaces, key=leads_to_router):
        far = neighbours[near][0]
        near.node = device.name
        far.node = f"neighbour{len(topology.links)}"
        far.mtu = near.mtu
        topology.nodes[far.node] = Node(
            far.node, NodeKind.ROUTER, far.node, [far], program=("true",)
        )
        topology.links.append(Link((near, far)))
    return topology


def _neighbours_by_interface(topology: Topology) -> dict[Interface, list[Interface]]:
    """Return, for each interface, the other interfaces on its Ethernet segment."""
    neighbours = {}
    for segment in topology.segments():
        for member in segment.members:
            neighbours[member] = [other for other in segment.members if other is not member]
    return neighbours
