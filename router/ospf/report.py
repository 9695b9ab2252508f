"""This module reports OSPF's state as plain values, for `lab database` and the live page."""

from typing import Any

from router.ospf.area import Area
from router.ospf.dijkstra import Branch, Vertex
from router.ospf.interface import OspfInterface
from router.ospf.neighbour import OspfNeighbour
from router.wire import lsa
from router.wire.address import Prefix, format_ip, length_of_mask
from router.wire.lsa import (
    ExternalBody,
    LinkType,
    Lsa,
    LsaType,
    NetworkBody,
    RouterBody,
    RouterLink,
)

Row = dict[str, Any]


def describe(area: Area, tree: dict[Vertex, Branch], now: float) -> Row:
    lsas = (area.database.current(key, now) for key in sorted(area.database))
    return {
        "router_id": format_ip(area.router_id),
        "area": area.settings.area,
        "interfaces": [_interface(interface) for interface in area.interfaces],
        "lsas": [_lsa(each) for each in lsas if each],
        "tree": [_branch(vertex, branch) for vertex, branch in tree.items()],
    }


def _interface(interface: OspfInterface) -> Row:
    return {
        "name": interface.port.name,
        "state": "Passive" if interface.port.passive else interface.state.value,
        "cost": interface.port.cost,
        "neighbours": [_neighbour(interface, each) for each in interface.neighbours.values()],
    }


def _neighbour(interface: OspfInterface, neighbour: OspfNeighbour) -> Row:
    roles = {interface.backup: "Backup", interface.designated: "DR"}
    return {
        "router_id": format_ip(neighbour.router_id),
        "address": format_ip(neighbour.address),
        "state": str(neighbour.state),
        "role": None if interface.port.point_to_point else roles.get(neighbour.address, "DROther"),
    }


def _lsa(each: Lsa) -> Row:
    header = each.header
    return {
        "type": _type_name(header.type),
        "id": format_ip(header.id),
        "origin": format_ip(header.origin),
        "age": min(header.age, lsa.MAX_AGE),
        "sequence": f"0x{header.sequence & 0xFFFFFFFF:08x}",
        "checksum": f"0x{header.checksum:04x}",
        "links": _links(each),
    }


def _links(each: Lsa) -> list[Row]:
    """Return what an LSA leads to."""
    header, body = each.header, each.body
    if isinstance(body, RouterBody):
        return [_router_link(link) for link in body.links]
    if isinstance(body, NetworkBody):
        routers = [_link("router", format_ip(router_id), 0) for router_id in body.routers]
        return [_link("subnet", _prefix(header.id, body.mask), None), *routers]
    if isinstance(body, ExternalBody):
        kind = "type-2" if body.is_type_2 else "type-1"
        forward_to = format_ip(body.forward_to) if body.forward_to else None
        return [_link(kind, _prefix(header.id, body.mask), body.cost) | {"forward_to": forward_to}]
    if header.type == LsaType.SUMMARY:
        return [_link("subnet", _prefix(header.id, body.mask), body.cost)]
    return [_link("router", format_ip(header.id), body.cost)]


def _router_link(link: RouterLink) -> Row:
    if link.type == LinkType.STUB:
        return _link("stub", _prefix(link.id, link.data), link.cost)
    kinds: dict[int, str] = {LinkType.POINT_TO_POINT: "router", LinkType.TRANSIT: "network"}
    return _link(kinds.get(link.type, "other"), format_ip(link.id), link.cost, format_ip(link.data))


def _link(kind: str, target: str, cost: int | None, own_address: str | None = None) -> Row:
    return {"kind": kind, "to": target, "cost": cost, "address": own_address}


def _branch(vertex: Vertex, branch: Branch) -> Row:
    return {
        **_vertex(vertex),
        "cost": branch.cost,
        "parent": _vertex(branch.parent) if branch.parent else None,
        "address": format_ip(branch.address) if branch.address else None,
    }


def _vertex(vertex: Vertex) -> Row:
    vertex_type, vertex_id = vertex
    return {"type": _type_name(vertex_type), "id": format_ip(vertex_id)}


def _type_name(number: int) -> str:
    return LsaType(number).name.lower().replace("_", "-")


def _prefix(address: int, mask: int) -> str:
    length = length_of_mask(mask)
    if length is None:
        return f"{format_ip(address)}/{format_ip(mask)}"
    return str(Prefix.around(address, length))
