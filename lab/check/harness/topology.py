"""The network of a bench, made from an assignment's topology."""

import copy

from lab.common.errors import LabError
from lab.topology.model import IoMethod, Link, Node, NodeKind, RoutingMode, Topology


def make_bench_topology(source: Topology, program: tuple[str, ...], via: IoMethod) -> Topology:
    """The first router alone. Each neighbour is a router that is never started, so it is silent."""
    source = copy.deepcopy(source)
    first = source.routers[0]
    device = Node(
        "router", NodeKind.ROUTER, "router", first.interfaces, program=program, io_method=via
    )
    device.chosen_routing = RoutingMode.RIP if first.speaks_rip else None
    topology = Topology(source.name, {device.name: device}, rip=source.rip)
    others = {m: [o for o in s.members if o is not m] for s in source.segments() for m in s.members}
    if not all(others[near] for near in first.interfaces):
        raise LabError(
            f"in {source.name}, every interface of {first.name} needs a host or a router beside it"
        )
    # Hosts first: most checks use the first two neighbours, and those should be ordinary ones.
    for near in sorted(
        first.interfaces, key=lambda i: source.nodes[others[i][0].node].kind is not NodeKind.HOST
    ):
        far = others[near][0]
        near.node, far.node, far.mtu = device.name, f"neighbour{len(topology.links)}", near.mtu
        topology.nodes[far.node] = Node(
            far.node, NodeKind.ROUTER, far.node, [far], program=("true",)
        )
        topology.links.append(Link((near, far)))
    return topology
