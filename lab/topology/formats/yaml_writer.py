"""Any topology in the lab's own format, with every name and address spelled out."""

import shlex
from typing import Any

import yaml

from lab.common.text import escape_controls
from lab.topology.formats.yaml_file import SECTIONS
from lab.topology.impairment import Impairment
from lab.topology.model import Interface, IoMethod, Link, Node, NodeKind, Topology
from router.settings import non_defaults


def write(topology: Topology) -> str:
    """Its notes come first, as comments."""
    top: dict[str, Any] = {
        "description": topology.description,
        "strict": None if topology.strict and all(map(_is_tidy, topology.routers)) else False,
        "nrp": non_defaults(topology.nrp),
        "rip": non_defaults(topology.rip),
        **{s: {n.name: _node(n) for n in topology.of_kind(kind)} for s, kind in SECTIONS.items()},
        "links": [_link(link) for link in topology.links],
    }
    lines = (line for note in topology.notes for line in escape_controls(note).splitlines())
    return "".join(f"# {line}\n" for line in lines) + yaml.safe_dump(
        _given(top), sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
    )


def _is_tidy(router: Node) -> bool:
    """A route file may have next hops outside their subnets, and strict `routes` may not."""
    ports = [interface.to_port() for interface in router.interfaces]
    return all(ports[r.interface].is_on_link(r.gateway) for r in router.routes if r.gateway)


def _node(node: Node) -> dict[str, Any]:
    # Only a host that names no gateway gets backups.
    has_one_gateway = node.kind is NodeKind.HOST and not node.backup_gateways
    return _given(
        {
            "position": node.position and list(node.position),
            "gateway": str(node.gateway or "none") if has_one_gateway else None,
            "web": node.serves_web or None,
            "loopback": [str(address) for address in node.loopbacks],
            "routing": node.chosen_routing and node.chosen_routing.value,
            "program": shlex.join(node.program),
            "via": None if node.io_method is IoMethod.RAW else node.io_method.value,
            "static_arp": None if node.static_arp else False,
            "routes": [route.as_route_file_line(node) for route in node.routes],
            "commands": list(node.commands),
        }
    )


def _link(link: Link) -> dict[str, Any]:
    alike, mtu = link.impairments[0] == link.impairments[1], link.ends[0].mtu
    ends = [_end(end, Impairment() if alike else link.egress_impairment(end)) for end in link.ends]
    both_ways = link.impairment.as_options() if alike else {}
    return _given({"ends": ends, "mtu": None if mtu == 1500 else mtu, **both_ways})


def _end(end: Interface, leaving: Impairment) -> dict[str, Any]:
    addresses = [str(address) for address in end.addresses]
    return _given(
        {
            "node": end.node,
            "interface": end.name,
            "address": addresses[0] if len(addresses) == 1 else addresses,
            "mac": end.mac,
            "passive": end.passive or None,
            **leaving.as_options(),
        }
    )


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value or value is False}
