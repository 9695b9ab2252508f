"""This module describes a topology in plain values that can be written as JSON."""

import dataclasses
import shlex
from collections.abc import Iterable
from typing import Any

from lab.topology.impairment import ImpairmentPair
from lab.topology.model import MANUAL_PROGRAM, Interface, Node, NodeKind, Software, Topology
from router.wire.address import parse_cidr


def describe(topology: Topology) -> dict[str, Any]:
    links = [
        {
            "ends": [
                _describe_end(end) | describe_egress(link.impairments, side)
                for side, end in enumerate(link.ends)
            ],
            "mtu": link.ends[0].mtu,
            **dataclasses.asdict(link.impairment),
        }
        for link in topology.links
    ]
    nodes = [_describe_node(node) for node in topology.nodes.values()]
    return {"topology": topology.name, "nodes": nodes, "links": links, "notes": topology.notes}


def describe_egress(impairments: ImpairmentPair, side: int) -> dict[str, Any]:
    """Describe the impairment of the frames that a link's end sends. `side` is 0 or 1."""
    return {"leaving": dataclasses.asdict(impairments[side])}


def _describe_node(node: Node) -> dict[str, Any]:
    row: dict[str, Any] = {"name": node.name, "hostname": node.hostname, "kind": node.kind.value}
    if node.kind is not NodeKind.SWITCH:
        row["loopback"] = [str(address) for address in (*node.loopbacks, *node.ipv6_loopbacks)]
    if node.kind is NodeKind.HOST:
        row["gateway"] = str(node.gateway) if node.gateway else None
    if node.kind is NodeKind.ROUTER:
        row |= {
            "program": _describe_program(node.program),
            "via": node.io_method.value if node.software is Software.EXTERNAL else None,
            "nrp": "nrp" in node.routing.words,
            "routing": node.routing.value,
            "static_routes": len(node.routes),
            "daemon": node.daemon.value if node.daemon else None,
        }
    if node.kind is NodeKind.SWITCH and (node.has_driver or node.has_tree):
        row["program"] = "ours" if node.is_own_switch else _describe_program(node.program)
    return row


def _describe_program(program: tuple[str, ...]) -> str | None:
    if program == MANUAL_PROGRAM:
        return MANUAL_PROGRAM[0]  # This is a phrase, not a command, so it gets no quotes.
    return shlex.join(program) or None


def _describe_end(end: Interface) -> dict[str, Any]:
    interfaces = end.subinterfaces or (end,)
    row = {
        "node": end.node,
        "interface": end.name,
        "address": str(end.address) if end.address else None,
        "addresses": [str(a) for i in interfaces for a in (*i.addresses, *i.ipv6_addresses)],
        "mac": end.mac,
        "cost": end.options.cost,
    }
    return row | {"vlans": list(end.vlans), "trunk": end.is_trunk} if end.vlans else row


def readable_routes(
    rows: Iterable[dict[str, Any]], addresses: dict[str, str]
) -> list[dict[str, Any]]:
    """Sort a router's routes by prefix, and show their next hops as IP addresses.

    A route may know its next hop only by the MAC. `addresses` maps each MAC to an IP address.
    """
    named = ({**row, "via": addresses.get(row["via"], row["via"])} for row in rows)
    return sorted(named, key=lambda row: parse_cidr(row["prefix"]))


def addresses_by_mac(topology: Topology) -> dict[str, str]:
    return {i.mac: str(i.ip) for i in topology.interfaces() if i.address}


def nodes_by_address(topology: Topology) -> dict[str, str]:
    """Map each IP address to the name of the node that has it."""
    return {str(a.ip): node.name for node in topology.nodes.values() for a in node.addresses}


def format_vlans(vlans: Iterable[int], is_trunk: bool) -> str:
    """Return "VLAN 10" or "trunk 10 20", or "" for a port for which the topology names no VLAN."""
    numbers = " ".join(map(str, vlans))
    return numbers and f"{'trunk' if is_trunk else 'VLAN'} {numbers}"
