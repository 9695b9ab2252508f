"""This module finds shortest paths.

Every link has the cost 1. Of two equally short paths, the one whose links are written first wins.
networkx is slow to import, so `lab up` imports this module only when it is needed.
"""

from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx

from lab.topology.model import Interface, Link, NodeKind, Topology


class Hop(NamedTuple):
    """A Hop leads from a router's interface to a neighbour's interface, through any switches."""

    near: Interface
    far: Interface


def node_graph(topology: Topology) -> nx.Graph:
    """Return a graph of the names of hosts, switches and routers, with an edge for each link."""
    graph = nx.Graph((link.ends[0].node, link.ends[1].node) for link in topology.links)
    graph.add_nodes_from(topology.nodes)  # A machine may have no link.
    return graph


def router_graph(topology: Topology, hops: Iterable[Hop]) -> nx.DiGraph:
    """Return a graph of the routers' names, with an edge wherever a hop joins two routers.

    The attribute `hop` of an edge is the first of the hops between its two routers.
    """
    graph = nx.DiGraph()
    graph.add_nodes_from(router.name for router in topology.routers)
    for hop in hops:
        near, far = hop.near.node, hop.far.node
        if far in graph and not graph.has_edge(near, far):
            graph.add_edge(near, far, hop=hop)
    return graph


def direct_hops(topology: Topology, links: Iterable[Link] | None = None) -> list[Hop]:
    """Return the hops from each router to each host or router on one of its segments.

    If `links` is given, only those links are used.
    """
    return [
        Hop(near, far)
        for segment in topology.segments(links)
        for near in segment.members
        for far in segment.members
        if far.node != near.node and topology.nodes[near.node].kind is NodeKind.ROUTER
    ]


def shortest_path(graph: nx.Graph, source: str, target: str) -> list[str]:
    """Return the nodes of a shortest path, including the source and the target."""
    return list(nx.shortest_path(graph, source, target))


def path_along(edges: Iterable[tuple[str, str]], source: str, target: str) -> list[str]:
    """Return the nodes of a shortest path along these edges, or no node if there is no path."""
    try:
        return shortest_path(nx.Graph(list(edges)), source, target)
    except nx.NetworkXException:
        return []


def distances(graph: nx.Graph, source: str) -> dict[str, int]:
    """Return the distance to each node that `source` can reach, nearest first."""
    return dict(nx.single_source_shortest_path_length(graph, source))


def distances_from_any(graph: nx.Graph, sources: Iterable[str]) -> dict[str, int]:
    """Return the distance from the nearest of the sources to each node that they can reach."""
    layers = nx.bfs_layers(graph, list(sources))
    return {name: distance for distance, layer in enumerate(layers) for name in layer}


def first_hops(graph: nx.DiGraph, source: str) -> dict[str, tuple[Hop, int]]:
    """Return the first hop and the distance to each router that `source` reaches, nearest first."""
    found: dict[str, tuple[Hop, int]] = {}
    for near, far in nx.bfs_edges(graph, source):
        if near == source:
            found[far] = graph[near][far]["hop"], 1
        else:
            first_hop, distance = found[near]
            found[far] = first_hop, distance + 1
    return found


def connected_components(graph: nx.DiGraph) -> list[set[str]]:
    """Return the sets of routers that can reach each other."""
    return list(nx.weakly_connected_components(graph))
