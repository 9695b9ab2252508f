"""Any topology in the lab's own format, with every name and address spelled out."""

import shlex
from typing import Any

import yaml

from lab.text import printable
from lab.topology.formats.yaml_file import SECTIONS
from lab.topology.impairment import Impairment
from lab.topology.model import Interface, Kind, Link, Node, Topology, Via
from router.settings import unusual


def write(topology: Topology) -> str:
    """Its notes come first, as comments."""
    top: dict[str, Any] = {
        "description": topology.description,
        "strict": None if topology.strict and all(map(_is_tidy, topology.routers)) else False,
        "nrp": unusual(topology.nrp),
        "rip": unusual(topology.rip),
        **{s: {n.name: _node(n) for n in topology.of_kind(kind)} for s, kind in SECTIONS.items()},
        "links": [_link(link) for link in topology.links],
    }
    lines = (line for note in topology.notes for line in printable(note).splitlines())
    return "".join(f"# {line}\n" for line in lines) + yaml.safe_dump(
        _given(top), sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
    )


def _is_tidy(router: Node) -> bool:
    """A route file may have next hops outside their subnets, and strict `routes` may not."""
    ports = [interface.port() for interface in router.interfaces]
    return all(ports[r.interface].reaches(r.gateway) for r in router.routes if r.gateway)


def _node(node: Node) -> dict[str, Any]:
    # Only a host that names no gateway gets backups.
    has_one_gateway = node.kind is Kind.HOST and not node.backup_gateways
    return _given(
        {
            "position": node.position and list(node.position),
            "gateway": str(node.gateway or "none") if has_one_gateway else None,
            "web": node.web or None,
            "loopback": [str(address) for address in node.loopbacks],
            "routing": node.chosen_routing and node.chosen_routing.value,
            "program": shlex.join(node.program),
            "via": None if node.via is Via.RAW else node.via.value,
            "static_arp": None if node.static_arp else False,
            "routes": [route.as_line(node) for route in node.routes],
            "commands": list(node.commands),
        }
    )


def _link(link: Link) -> dict[str, Any]:
    alike, mtu = link.ways[0] == link.ways[1], link.ends[0].mtu
    ends = [_end(end, Impairment() if alike else link.leaving(end)) for end in link.ends]
    both_ways = link.impairment.texts() if alike else {}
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
            **leaving.texts(),
        }
    )


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value or value is False}
