"""Shortest paths. Every link counts 1, and of two equal paths the one written first wins.

networkx takes a while to import, so `lab up` imports this file only if it needs it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx

from lab.topology.model import Interface, Link, NodeKind, Topology


class Hop(NamedTuple):
    """From one router to the next, through any switches."""

    near: Interface
    far: Interface


def node_graph(topology: Topology) -> nx.Graph:
    """Hosts, switches and routers by name, with an edge wherever there is a link."""
    return nx.Graph((link.ends[0].node, link.ends[1].node) for link in topology.links)


def router_graph(topology: Topology, steps: Iterable[Hop]) -> nx.DiGraph:
    """Routers by name, with an edge for the steps between routers. An edge has its first `step`."""
    graph = nx.DiGraph()
    graph.add_nodes_from(router.name for router in topology.routers)
    for step in steps:
        ends = step.near.node, step.far.node
        if ends[1] in graph and not graph.has_edge(*ends):
            graph.add_edge(*ends, step=step)
    return graph


def direct_hops(topology: Topology, links: Iterable[Link] | None = None) -> list[Hop]:
    """From each router to each host or router that it reaches directly, by these links or any."""
    return [
        Hop(near, far)
        for segment in topology.segments(links)
        for near in segment.members
        for far in segment.members
        if far.node != near.node and topology.nodes[near.node].kind is NodeKind.ROUTER
    ]


def shortest_path(graph: nx.Graph, source: str, target: str) -> list[str]:
    """The nodes of a shortest path, with both of its ends."""
    return list(nx.shortest_path(graph, source, target))


def distances(graph: nx.Graph, source: str) -> dict[str, int]:
    """To each node that `source` reaches, nearest first."""
    return dict(nx.single_source_shortest_path_length(graph, source))


def distances_from_any(graph: nx.Graph, sources: Iterable[str]) -> dict[str, int]:
    layers = nx.bfs_layers(graph, list(sources))
    return {name: distance for distance, layer in enumerate(layers) for name in layer}


def first_hops(graph: nx.DiGraph, source: str) -> dict[str, tuple[Hop, int]]:
    """The routers that `source` reaches, nearest first: how it sets out, and how far each is."""
    found: dict[str, tuple[Hop, int]] = {}
    for near, far in nx.bfs_edges(graph, source):
        step, distance = found.get(near) or (graph[near][far]["step"], 0)
        found[far] = step, distance + 1
    return found


def connected_components(graph: nx.DiGraph) -> list[set[str]]:
    """The sets of routers that can reach each other."""
    return list(nx.weakly_connected_components(graph))
