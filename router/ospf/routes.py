"""This module turns the shortest-path tree into routes (16).

The tree has only routers and transit networks. Every other prefix hangs on a router like a leaf:

1. A router-LSA lists the router's stub networks (16.1).
2. A summary-LSA of an area border router gives a prefix in another area (16.2).
3. An AS-external-LSA of an AS boundary router gives a prefix outside OSPF (16.4).
"""

from enum import IntEnum
from typing import NamedTuple

from router.ospf.area import Area
from router.ospf.dijkstra import Branch, Graph, NextHop, Vertex
from router.table import Route, Source
from router.wire import lsa
from router.wire.address import Prefix, length_of_mask
from router.wire.lsa import ExternalBody, LinkType, LsaType, NetworkBody, RouterBody, SummaryBody

SOURCE = Source.of_protocol("ospf")


class PathType(IntEnum):
    """A path of a lower type is always preferred, whatever its cost (11)."""

    INTRA_AREA = 0
    INTER_AREA = 1
    EXTERNAL_1 = 2
    EXTERNAL_2 = 3


class OspfPath(NamedTuple):
    """An OspfPath is one way to a prefix or to a router."""

    type: PathType
    cost: int
    next_hop: NextHop | None
    """This is None for a prefix of the router itself."""
    cost_inside: int = 0
    """This is the cost of the way to a type 2 external route. It only breaks a tie."""

    @property
    def rank(self) -> tuple[int, int, int]:
        return self.type, self.cost, self.cost_inside


class RouteCalculation:
    """A RouteCalculation finds the best path to each prefix, for one state of the database."""

    def __init__(self, area: Area, graph: Graph, tree: dict[Vertex, Branch]) -> None:
        self._area = area
        self._graph = graph
        self._tree = tree
        self._paths: dict[Prefix, OspfPath] = {}
        self._boundary_routers: dict[int, OspfPath] = {}  # by router ID

    def routes(self) -> dict[Prefix, Route]:
        """Return a route for each prefix that is behind another router."""
        self._add_intra_area_paths()
        self._add_inter_area_paths()
        self._add_external_paths()
        return {
            prefix: Route(prefix, SOURCE, path.cost, path.next_hop.port, path.next_hop.gateway)
            for prefix, path in self._paths.items()
            if path.next_hop and path.next_hop.gateway
        }

    def _add_intra_area_paths(self) -> None:
        for vertex, branch in self._tree.items():
            (_, vertex_id), body = vertex, self._graph[vertex]
            path = OspfPath(PathType.INTRA_AREA, branch.cost, branch.next_hop)
            if isinstance(body, NetworkBody):
                self._offer(vertex_id, body.mask, path)
                continue
            if body.flags & lsa.AS_BOUNDARY:
                self._boundary_routers[vertex_id] = path
            for link in body.links:
                if link.type == LinkType.STUB:
                    stub = OspfPath(PathType.INTRA_AREA, branch.cost + link.cost, branch.next_hop)
                    self._offer(link.id, link.data, stub)

    def _add_inter_area_paths(self) -> None:
        for header, body, _ in self._area.database.in_use():
            if not isinstance(body, SummaryBody) or body.cost == lsa.INFINITY:
                continue
            border = (LsaType.ROUTER, header.origin)
            branch, router = self._tree.get(border), self._graph.get(border)
            if not (branch and isinstance(router, RouterBody) and router.flags & lsa.AREA_BORDER):
                continue
            path = OspfPath(PathType.INTER_AREA, branch.cost + body.cost, branch.next_hop)
            if header.type == LsaType.SUMMARY:
                self._offer(header.id, body.mask, path)
            elif _is_better(path, self._boundary_routers.get(header.id)):
                self._boundary_routers[header.id] = path

    def _add_external_paths(self) -> None:
        for header, body, _ in self._area.database.in_use():
            if not isinstance(body, ExternalBody) or body.cost == lsa.INFINITY:
                continue
            way = self._boundary_routers.get(header.origin)
            if way and body.forward_to and header.origin != self._area.router_id:
                way = self._way_to(body.forward_to)
            if not (way and way.next_hop):
                continue
            if body.is_type_2:
                path = OspfPath(PathType.EXTERNAL_2, body.cost, way.next_hop, way.cost)
            else:
                path = OspfPath(PathType.EXTERNAL_1, way.cost + body.cost, way.next_hop)
            self._offer(header.id, body.mask, path)

    def _way_to(self, address: int) -> OspfPath | None:
        """Return the path inside OSPF to a forwarding address, by longest prefix match."""
        ports = [interface.port for interface in self._area.interfaces]
        if any(port.owns(address) for port in ports):
            return None
        paths = (self._paths.get(Prefix.around(address, length)) for length in range(32, -1, -1))
        path = next((path for path in paths if path and path.type <= PathType.INTER_AREA), None)
        if path and path.next_hop and path.next_hop.gateway:
            return path
        for port in ports:
            if port.up and port.is_on_link(address):
                return OspfPath(PathType.INTRA_AREA, port.cost, NextHop(port, address))
        return None

    def _offer(self, address: int, mask: int, path: OspfPath) -> None:
        """Keep a path if it is the best so far to its prefix."""
        length = length_of_mask(mask)
        if length is not None:
            prefix = Prefix.around(address, length)
            if _is_better(path, self._paths.get(prefix)):
                self._paths[prefix] = path


def _is_better(path: OspfPath, other: OspfPath | None) -> bool:
    return other is None or path.rank < other.rank
