"""This module computes the shortest-path tree from the database, with Dijkstra's algorithm (16.1).

The database describes a graph. Its vertices are the routers, and the broadcast links that have
several routers. The RFC calls such a link a *transit network*. Going from a router to a network
costs what the router's interface costs, and going from a network to a router costs nothing.

The tree starts with this router alone. Each step takes the nearest vertex that is not yet in the
tree, and adds it. Its neighbours then become candidates.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

from router.ospf.area import Area
from router.ospf.interface import InterfaceState
from router.ospf.neighbour import NeighbourState
from router.port import Port
from router.wire.lsa import LinkType, LsaType, NetworkBody, RouterBody

Vertex = tuple[int, int]
"""A Vertex is the type and the ID of a router-LSA or of a network-LSA."""
Graph = dict[Vertex, RouterBody | NetworkBody]


class NextHop(NamedTuple):
    """A NextHop is the first step of a path."""

    port: Port
    gateway: int
    """This is the address of the next router, or 0 if the destination is on the port's link."""


class Branch(NamedTuple):
    """A Branch is the last step of the shortest path to one vertex."""

    cost: int
    """This is the cost of the whole path."""
    parent: Vertex | None
    address: int
    """This is the parent's address on the link of this step. It is 0 if the parent is a network."""
    next_hop: NextHop | None
    """This is the first step of the path. The root has none."""


def graph_of(area: Area) -> Graph:
    graph: Graph = {}
    networks = []
    for header, body, _ in area.database.in_use():
        if isinstance(body, RouterBody) and header.id == header.origin:
            graph[LsaType.ROUTER, header.id] = body
        elif isinstance(body, NetworkBody):
            networks.append((header, body))
    for header, body in networks:
        # If another router has taken the DR's address, both may have an LSA for this network. The
        # right one is from the router that has the address now.
        origin = graph.get((LsaType.ROUTER, header.origin))
        if isinstance(origin, RouterBody) and any(
            link.type == LinkType.TRANSIT and link.id == link.data == header.id
            for link in origin.links
        ):
            graph[LsaType.NETWORK, header.id] = body
        else:
            graph.setdefault((LsaType.NETWORK, header.id), body)
    return graph


def shortest_path_tree(area: Area, graph: Graph) -> dict[Vertex, Branch]:
    """Return the branch to each vertex that can be reached, nearest first."""
    root = (LsaType.ROUTER, area.router_id)
    tree: dict[Vertex, Branch] = {}
    candidates: dict[Vertex, Branch] = {root: Branch(0, None, 0, None)}
    nearest_first: list[tuple[int, Vertex]] = [(0, root)] if root in graph else []
    while nearest_first:
        _, vertex = heapq.heappop(nearest_first)
        if vertex in tree:  # A shorter path has already added it.
            continue
        branch = tree[vertex] = candidates[vertex]
        for other, link_cost, address in _edges(graph, vertex):
            cost = branch.cost + link_cost
            if other in candidates and candidates[other].cost <= cost:
                continue
            # An LSA may be out of date, so an edge counts only if both of its ends list it.
            address_back = _address_back(graph, other, vertex)
            if address_back is None:
                continue
            if vertex == root:
                next_hop = _first_hop(area, other, address)
            elif branch.next_hop and not branch.next_hop.gateway:  # The root is on this network.
                next_hop = NextHop(branch.next_hop.port, address_back)
            else:
                next_hop = branch.next_hop
            if next_hop:
                candidates[other] = Branch(cost, vertex, address, next_hop)
                heapq.heappush(nearest_first, (cost, other))
    return tree


def _edges(graph: Graph, vertex: Vertex) -> Iterator[tuple[Vertex, int, int]]:
    """Yield each vertex that this one lists, with the cost, and with a router's own address."""
    body = graph[vertex]
    if isinstance(body, NetworkBody):
        for router_id in body.routers:
            yield (LsaType.ROUTER, router_id), 0, 0
        return
    for link in body.links:
        if link.type == LinkType.POINT_TO_POINT:
            yield (LsaType.ROUTER, link.id), link.cost, link.data
        elif link.type == LinkType.TRANSIT:
            yield (LsaType.NETWORK, link.id), link.cost, link.data


def _address_back(graph: Graph, vertex: Vertex, parent: Vertex) -> int | None:
    """Return the address on the edge from a vertex back to its parent, or None if it has none."""
    if vertex in graph:
        for other, _, address in _edges(graph, vertex):
            if other == parent:
                return address
    return None


def _first_hop(area: Area, vertex: Vertex, own_address: int) -> NextHop | None:
    """Return the next hop to a vertex next to the root (16.1.1).

    Return None if the link has just failed, although our own LSA does not say so yet.
    """
    vertex_type, vertex_id = vertex
    for interface in area.interfaces:
        if interface.address.ip != own_address or interface.state is InterfaceState.DOWN:
            continue
        if vertex_type == LsaType.NETWORK:
            return NextHop(interface.port, 0)
        for neighbour in interface.neighbours_from(NeighbourState.FULL):
            if neighbour.router_id == vertex_id:
                return NextHop(interface.port, neighbour.address)
    return None
