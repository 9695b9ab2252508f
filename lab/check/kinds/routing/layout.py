"""This module turns an assignment's topology into routers whose links all lead to the checker."""

import copy
from dataclasses import replace

import networkx as nx

from lab.check.kinds.routing.rules import RoutingRules
from lab.topology.model import Interface, IoMethod, Link, Node, NodeKind, Topology
from lab.topology.routing import RoutingMode

MAX_ROUTERS = 20


def why_unusable(source: Topology, rules: RoutingRules) -> str | None:
    """Describe what keeps a topology from being used for a routing assignment, if anything does."""
    if source.switches:
        return "a switch, but the routing checks use only direct links"
    if not 2 <= len(source.routers) <= MAX_ROUTERS:
        return f"{len(source.routers)} routers, but the routing checks need 2 to {MAX_ROUTERS}"
    if any(len(host.interfaces) != 1 for host in source.hosts):
        return "a host with several links or with none"
    if rules.targets == "hosts" and not source.hosts:
        return "no host, but `targets` is hosts"
    if any(
        link.impairment.delay or link.impairment.loss or link.impairment.rate
        for link in source.links
    ):
        return "an impaired link, but the routing checks use only perfect links"
    if any(interface.options.cost != 1 for interface in source.interfaces()):
        return "a link with a cost, but the routing checks count hops"
    graph = nx.MultiGraph([[end.node for end in link.ends] for link in source.links])
    if len(graph) < len(source.nodes) or not nx.is_connected(graph):
        return "parts that no link joins"
    if graph.number_of_edges() > nx.Graph(graph).number_of_edges():
        return "two links between the same nodes"
    return None


class Layout:
    """A Layout has two views of one network: as the routers see it, and as it is built."""

    def __init__(
        self, source: Topology, rules: RoutingRules, program: tuple[str, ...], io_method: IoMethod
    ) -> None:
        self.seen = copy.deepcopy(source)
        """In this topology, the links join the nodes directly."""
        if rules.targets == "routers":
            _remove_hosts(self.seen)
        self.peer = {a: b for link in self.seen.links for a, b in (link.ends, link.ends[::-1])}
        self.built = Topology(source.name)
        """In this topology, each interface of a router has a link of its own to the checker."""
        self.tap: dict[Interface, Interface] = {}
        """This is the checker's end of the link of each router's interface."""
        checker = Node(
            "(checker)", NodeKind.ROUTER, "checker-", program=("true",)
        )  # It never starts.
        numbers = {router.name: number for number, router in enumerate(self.seen.routers, 1)}
        for router in self.seen.routers:
            router.program, router.io_method, router.routes = program, io_method, []
            router.chosen_routing = RoutingMode.NONE
            self.built.nodes[router.name] = router
            for port, interface in enumerate(router.interfaces):
                if pattern := rules.start_style.interface_name:
                    peer = numbers.get(self.peer[interface].node, f"h{port}")
                    interface.name = pattern.format(
                        number=numbers[router.name], peer=peer, port=port
                    )
                name = f"tap{len(self.tap)}"
                tap = replace(self.peer[interface], node=checker.name, name=name, address=None)
                checker.interfaces.append(tap)
                self.tap[interface] = tap
                self.built.links.append(Link((interface, tap)))
        self.built.nodes[checker.name] = checker


def _remove_hosts(topology: Topology) -> None:
    for host in topology.hosts:
        del topology.nodes[host.name]
    topology.links = [
        link for link in topology.links if all(end.node in topology.nodes for end in link.ends)
    ]
    kept = {end for link in topology.links for end in link.ends}
    for router in topology.routers:
        router.interfaces = [interface for interface in router.interfaces if interface in kept]
