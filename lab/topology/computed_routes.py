"""The static routes that the lab writes for routers that do not learn them."""

from lab.topology.model import Engine, Node, StaticRoute, Topology
from router.wire.address import Prefix


def add(topology: Topology) -> None:
    """Give shortest-path routes wherever NRP would have, but for another program.

    Our routers get them only for subnets that no unbroken run of NRP routers reaches, so
    the two kinds of route cannot disagree and loop. Routes in the topology come first.
    """
    if all(router.engine is Engine.OURS for router in topology.routers):
        return
    from lab.topology import paths

    graph, steps = paths.router_graph(topology), paths.steps(topology)
    speakers = [router.name for router in topology.routers if router.speaks_nrp]
    subnets = {r.name: [i.port().subnet for i in r.interfaces] for r in topology.routers}
    for router in topology.routers:
        index = router.interfaces.index
        routes = []
        if router.engine is not Engine.OURS:
            # Each neighbour is also its own next hop, for programs that do not know 0.0.0.0.
            routes += [
                StaticRoute(Prefix(int(far.ip), 32), int(far.ip), index(near))
                for near, far in steps
                if near.node == router.name
            ]
            routes += _on_link(router)
        if router.nrp:
            by_nrp = paths.first_steps(graph, router.name, speakers) if router.speaks_nrp else {}
            covered = {subnet for name in [router.name, *by_nrp] for subnet in subnets[name]}
            for name, (near, far) in paths.first_steps(graph, router.name, graph).items():
                routes += [
                    StaticRoute(s, int(far.ip), index(near))
                    for s in subnets[name]
                    if s not in covered
                ]
                covered.update(subnets[name])
        given = {route.prefix for route in router.routes}
        router.routes += [route for route in routes if route.prefix not in given]


def _on_link(router: Node) -> list[StaticRoute]:
    return [StaticRoute(face.port().subnet, 0, i) for i, face in enumerate(router.interfaces)]
