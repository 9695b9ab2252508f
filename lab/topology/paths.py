"""Shortest paths. Every link counts 1, and of two equal paths the one written first wins.

networkx takes a while to import, so `lab up` imports this file only if it needs it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx

from lab.topology.model import Interface, Kind, Node, Topology


class Step(NamedTuple):
    """From one router to the next, through any switches."""

    near: Interface
    far: Interface


def node_graph(topology: Topology) -> nx.Graph:
    """Hosts, switches and routers by name, with an edge wherever there is a link."""
    return nx.Graph((link.ends[0].node, link.ends[1].node) for link in topology.links)


def router_graph(topology: Topology) -> nx.DiGraph:
    """Routers by name, with an edge to each router on a shared subnet. An edge has its `step`."""
    graph = nx.DiGraph()
    graph.add_nodes_from(router.name for router in topology.routers)
    for step in steps(topology):
        ends = step.near.node, step.far.node
        if ends[1] in graph and not graph.has_edge(*ends):
            graph.add_edge(*ends, step=step)
    return graph


def steps(topology: Topology) -> list[Step]:
    """From each router to each host or router on a subnet that the two share."""
    return [
        Step(near, far)
        for segment in topology.segments()
        for near in segment.members
        for far in segment.members
        if far is not near and topology.nodes[near.node].kind is Kind.ROUTER
    ]


def path(graph: nx.Graph, source: str, target: str) -> list[str]:
    """The nodes of a shortest path, with both of its ends."""
    return list(nx.shortest_path(graph, source, target))


def distances(graph: nx.Graph, source: str) -> dict[str, int]:
    """To each node that `source` reaches, nearest first."""
    return dict(nx.single_source_shortest_path_length(graph, source))


def first_steps(graph: nx.DiGraph, source: str, through: Iterable[str]) -> dict[str, Step]:
    """The routers that `source` reaches through those named, nearest first, and how it sets out."""
    allowed = {source, *through}
    view = nx.subgraph_view(graph, filter_node=allowed.__contains__)
    found: dict[str, Step] = {}
    for near, far in nx.bfs_edges(view, source):
        found[far] = found.get(near) or graph[near][far]["step"]
    return found


def routers_outwards(topology: Topology) -> list[Node]:
    """Breadth first, from the node with the most links in each part of the network."""
    graph = node_graph(topology)
    order: dict[str, int] = {}
    for root in sorted(topology.nodes.values(), key=lambda node: -len(node.interfaces)):
        if root.name not in order:
            order |= distances(graph, root.name)
    return [node for name in order if (node := topology.nodes[name]).kind is Kind.ROUTER]
