"""This module writes any topology in the lab's own YAML format, with every name and address."""

import shlex
from pathlib import Path
from typing import Any

import yaml

from lab.common.errors import LabError
from lab.common.text import escape_controls
from lab.topology.draft import DEFAULT_MTU
from lab.topology.formats.yaml_file import SECTIONS
from lab.topology.impairment import Impairment
from lab.topology.model import Interface, IoMethod, Link, Node, NodeKind, Software, Topology
from router import registry
from router.settings import non_defaults


def write(topology: Topology, saved_in: Path | None = None) -> str:
    """Return the topology as YAML. Its notes come first, as comments.

    `saved_in` is a folder that gets this text, and also the nodes' scripts and files.
    """
    is_strict = topology.strict and all(map(_next_hops_are_on_link, topology.routers))
    top: dict[str, Any] = {
        "description": topology.description,
        "strict": None if is_strict else False,
        "node_files": True if saved_in else None,
        **{
            name: non_defaults(topology.settings_of(protocol), protocol.lab_settings)
            for name, protocol in registry.PROTOCOLS.items()
        },
        "switching": non_defaults(topology.switching),
    }
    for section, kind in SECTIONS.items():
        top[section] = {node.name: _node_options(node, saved_in) for node in topology.of_kind(kind)}
    top["links"] = [_link_options(link, topology) for link in topology.links]
    lines = (line for note in topology.notes for line in escape_controls(note).splitlines())
    comments = "".join(f"# {line}\n" for line in lines)
    return comments + yaml.safe_dump(
        _without_empty(top), sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
    )


def _next_hops_are_on_link(router: Node) -> bool:
    """Return whether each next hop of the router is in a subnet of its route's interface.

    A route file may have other next hops, but the key `routes` of a strict topology may not.
    """
    ports = [interface.to_port() for interface in router.interfaces]
    return all(ports[r.interface].is_on_link(r.gateway) for r in router.routes if r.gateway)


def _node_options(node: Node, saved_in: Path | None) -> dict[str, Any]:
    # A host gets backup gateways only if it names no gateway. So the key is left out for such a
    # host, and the host gets the same gateways again when the file is read.
    has_one_gateway = node.kind is NodeKind.HOST and not node.backup_gateways
    routing = node.chosen_routing
    if routing and saved_in:
        routing = routing.seen_from(saved_in)
    return _without_empty(
        {
            "position": list(node.position) if node.position else None,
            "gateway": str(node.gateway or "none") if has_one_gateway else None,
            "web": True if node.serves_web else None,
            "loopback": [str(address) for address in (*node.loopbacks, *node.ipv6_loopbacks)],
            "routing": routing.value if routing else None,
            "program": None if node.daemon else shlex.join(node.program),
            "daemon": node.daemon.value if node.daemon else None,
            **(_directory_option(node, saved_in) if saved_in else _file_options(node)),
            "priority": node.priority,
            "hub": True if node.is_hub else None,
            "via": None if node.io_method is IoMethod.RAW else node.io_method.value,
            "static_arp": None if node.static_arp else False,
            "routes": [route.as_route_file_line(node) for route in node.routes]
            + [route.as_ip_route(node) for route in node.ipv6_routes],
            "commands": list(node.commands),
        }
    )


def _file_options(node: Node) -> dict[str, Any]:
    if node.startup_script:
        raise LabError(f"one YAML file cannot hold the start-up script of {node.name}")
    return {"files": node.machine.folder, "config": node.machine.config} if node.machine else {}


def _directory_option(node: Node, saved_in: Path) -> dict[str, Any]:
    """Keep the folder in which the node's program and commands run, if they need one."""
    needs_folder = node.software is Software.EXTERNAL or (node.commands and not node.machine)
    return {"directory": node.directory} if needs_folder and node.directory != str(saved_in) else {}


def _link_options(link: Link, topology: Topology) -> dict[str, Any]:
    """Return a link's options. An impairment goes on the link if both directions have the same."""
    forward, backward = link.impairments
    if forward == backward:
        ends = [_end_options(end, Impairment(), topology) for end in link.ends]
        shared = forward.as_options()
    else:
        ends = [_end_options(end, link.egress_impairment(end), topology) for end in link.ends]
        shared = {}
    mtu = link.ends[0].mtu
    return _without_empty({"ends": ends, "mtu": None if mtu == DEFAULT_MTU else mtu, **shared})


def _end_options(
    end: Interface, egress_impairment: Impairment, topology: Topology
) -> dict[str, Any]:
    address: object = {sub.vlans[0]: _addresses(sub) for sub in end.subinterfaces}
    if not (end.subinterfaces or topology.nodes[end.node].kind is NodeKind.SWITCH):
        address = _addresses(end)
    return _without_empty(
        {
            "node": end.node,
            "interface": end.name,
            "vlan": list(end.vlans) if end.is_trunk else next(iter(end.vlans), None),
            "address": address,
            "mac": end.mac,
            "passive": True if end.passive else None,
            **non_defaults(end.options),
            **egress_impairment.as_options(),
        }
    )


def _addresses(interface: Interface) -> str | list[str]:
    texts = [str(address) for address in (*interface.addresses, *interface.ipv6_addresses)]
    return texts if len(texts) > 1 else next(iter(texts), "none")


def _without_empty(options: dict[str, Any]) -> dict[str, Any]:
    """Leave out the options that are None or empty. An option that is False or 0 stays."""
    return {key: value for key, value in options.items() if value or value == 0}
