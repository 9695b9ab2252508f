"""A script's links, in a shape that a lab can have."""

import contextlib
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from networkx.utils import UnionFind

from lab.common.text import join_unique
from lab.mininet_import.record import NodeRecord, PortRecord, ScriptRecord


def normalize(found: ScriptRecord) -> None:
    if loops := [a.node for a, b in found.links if a.node == b.node]:
        found.links = [(a, b) for a, b in found.links if a.node != b.node]
        found.notes.append(f"left out links from a node to itself: {join_unique(loops)}")
    ports = found.ports()
    if alone := [node.name for node in found.nodes if not ports[node.name]]:
        found.nodes = [node for node in found.nodes if ports[node.name]]
        found.notes.append(f"left out nodes with no link: {join_unique(alone)}")
    if found.from_topo:
        _sort_by_port(found)
    for node in [node for node in found.nodes if node.bridges and not node.is_switch]:
        _bridges_to_switches(found, node, ports[node.name])


def segments(found: ScriptRecord) -> list[list[PortRecord]]:
    """For each broadcast domain, the ports of its hosts and routers."""
    switches = {node.name for node in found.nodes if node.is_switch}
    return [[p for p in ports if p.node not in switches] for ports in segments_with_switches(found)]


def segments_with_switches(found: ScriptRecord) -> list[list[PortRecord]]:
    """As `segments`, with the ports of the switches too."""
    switches, groups = {node.name for node in found.nodes if node.is_switch}, UnionFind()
    for link in found.links:
        groups.union(*link, *(port.node for port in link if port.node in switches))
    members: dict[object, list[PortRecord]] = {}
    for port in (port for link in found.links for port in link):
        members.setdefault(groups[port], []).append(port)
    return list(members.values())


def is_next_hop(ports: list[PortRecord], found: ScriptRecord) -> bool:
    """Say whether any route leads to an address of these ports."""
    own = {
        a.partition("/")[0] for port in ports for a in (*port.addresses, port.default_address) if a
    }
    return any(route.gateway in own for node in found.nodes for route in node.routes)


def break_loops(found: ScriptRecord) -> None:
    """As a spanning tree or a controller would."""
    switches, groups = {node.name for node in found.nodes if node.is_switch}, UnionFind()
    spare = []
    for a, b in found.links:
        if a.node in switches and b.node in switches:
            if groups[a.node] == groups[b.node]:
                spare.append((a, b))
            groups.union(a.node, b.node)
    if spare:
        found.links = [link for link in found.links if link not in spare]
        names = join_unique(f"{a.node} - {b.node}" for a, b in spare)
        found.notes.append(f"left out links that close a loop of switches: {names}")


def put_behind_switch(
    found: ScriptRecord, ports: list[PortRecord], name: str, addresses: list[str]
) -> None:
    """These ports of one node go to a new switch, and the node gets one port to that."""
    node = ports[0].node
    switch = _move_to_new_switch(found, ports)
    found.links.append(
        (PortRecord(node, name, 0, addresses=addresses), PortRecord(switch, f"{switch}-up", 0))
    )


def _move_to_new_switch(found: ScriptRecord, ports: list[PortRecord]) -> str:
    node, taken = ports[0].node, {node.name for node in found.nodes}
    switch = next(n for i in range(1, len(taken) + 2) if (n := f"{node}-s{i}") not in taken)
    found.nodes.append(NodeRecord(switch, is_switch=True))
    found.notes.append(
        f"{node}'s ports {join_unique(p.name for p in ports)} are on a new switch, {switch}"
    )
    for port in ports:
        port.node, port.default_address = switch, None
    return switch


def _bridges_to_switches(found: ScriptRecord, node: NodeRecord, ports: list[PortRecord]) -> None:
    (first, addresses), *others = node.bridges.items()
    if not others and not addresses and all(port.bridge == first for port in ports):
        node.is_switch = True
        return
    for bridge, addresses in node.bridges.items():
        members = [port for port in ports if port.bridge == bridge]
        if members and (addresses or node.forwards or node.runs_routing_daemon):
            put_behind_switch(found, members, bridge, addresses)
        elif members:  # The node takes no part in what this bridge carries.
            _move_to_new_switch(found, members)
    if not found.ports()[node.name]:
        found.nodes.remove(node)
        found.notes.append(f"{node.name} only bridges, so its new switches take its place")


def _sort_by_port(found: ScriptRecord) -> None:
    """A Topo forgets the order of links. Route files count on that of each node's ports."""
    ports = sorted((p.node, p.number, n) for n, link in enumerate(found.links) for p in link)
    sorter: TopologicalSorter[int] = TopologicalSorter({n: [] for n in range(len(found.links))})
    for (node, _, earlier), (same, _, later) in pairwise(ports):
        if node == same:
            sorter.add(later, earlier)
    # Ports that are numbered by hand may be in an order that no order of links gives.
    with contextlib.suppress(CycleError):
        found.links = [found.links[number] for number in sorter.static_order()]
