"""This module changes a script's links into links that a lab can have, and finds their segments."""

import contextlib
from graphlib import CycleError, TopologicalSorter
from itertools import count, pairwise

from networkx.utils import UnionFind

from lab.common.text import join_unique
from lab.mininet_import.record import NodeRecord, PortRecord, ScriptRecord


def normalize(record: ScriptRecord) -> None:
    """Remove useless links and nodes, put the links in order, and turn bridges into switches."""
    if loops := [a.node for a, b in record.links if a.node == b.node]:
        record.links = [(a, b) for a, b in record.links if a.node != b.node]
        record.notes.append(f"left out links from a node to itself: {join_unique(loops)}")
    ports = record.ports()
    if alone := [node.name for node in record.nodes if not ports[node.name]]:
        record.nodes = [node for node in record.nodes if ports[node.name]]
        record.notes.append(f"left out nodes with no link: {join_unique(alone)}")
    if record.from_topo:
        _sort_by_port(record)
    for node in [node for node in record.nodes if node.bridges and not node.is_switch]:
        _bridges_to_switches(record, node, ports[node.name])


def segments(record: ScriptRecord) -> list[list[PortRecord]]:
    """Return the ports of the hosts and routers in each broadcast domain."""
    switches = {node.name for node in record.nodes if node.is_switch}
    return [
        [p for p in ports if p.node not in switches] for ports in segments_with_switches(record)
    ]


def segments_with_switches(record: ScriptRecord) -> list[list[PortRecord]]:
    """Return all the ports in each broadcast domain, including the ports of its switches."""
    switches = {node.name for node in record.nodes if node.is_switch}
    # A UnionFind holds sets that can be merged. `groups[x]` identifies the set that contains x.
    groups = UnionFind()
    for link in record.links:
        # The two ports of a link are in one group, together with any switch that they belong to.
        groups.union(*link, *(port.node for port in link if port.node in switches))
    members: dict[object, list[PortRecord]] = {}
    for port in (port for link in record.links for port in link):
        members.setdefault(groups[port], []).append(port)
    return list(members.values())


def ip_addresses(ports: list[PortRecord]) -> set[str]:
    """Return the ports' addresses, including Mininet's default ones, without prefix lengths."""
    return {
        address.partition("/")[0]
        for port in ports
        for address in (*port.addresses, port.default_address)
        if address
    }


def is_next_hop(ports: list[PortRecord], record: ScriptRecord) -> bool:
    """Return whether any route has an address of these ports as its next hop."""
    own = ip_addresses(ports)
    return any(route.gateway in own for node in record.nodes for route in node.routes)


def put_behind_switch(
    record: ScriptRecord, ports: list[PortRecord], name: str, addresses: list[str]
) -> None:
    """Move these ports of one node to a new switch, and link the node to that switch.

    The node's new port gets this name and these addresses. The switch is added last to the nodes.
    """
    node = ports[0].node
    switch = _move_to_new_switch(record, ports)
    record.links.append(
        (PortRecord(node, name, 0, addresses=addresses), PortRecord(switch, f"{switch}-up", 0))
    )


def _move_to_new_switch(record: ScriptRecord, ports: list[PortRecord]) -> str:
    """Move these ports of one node to a new switch, and return the name of the switch."""
    node = ports[0].node
    taken = {other.name for other in record.nodes}
    names = (f"{node}-s{number}" for number in count(1))
    switch = next(name for name in names if name not in taken)
    record.nodes.append(NodeRecord(switch, is_switch=True))
    record.notes.append(
        f"{node}'s ports {join_unique(p.name for p in ports)} are on a new switch, {switch}"
    )
    for port in ports:
        port.node = switch
        port.default_address = None
    return switch


def _bridges_to_switches(record: ScriptRecord, node: NodeRecord, ports: list[PortRecord]) -> None:
    """Turn each Linux bridge in the node into a switch.

    The node itself becomes the switch if all its ports are in one bridge that has no address.
    """
    first = next(iter(node.bridges))
    has_one_plain_bridge = len(node.bridges) == 1 and not node.bridges[first]
    if has_one_plain_bridge and all(port.bridge == first for port in ports):
        node.is_switch = True
        return
    for bridge, addresses in node.bridges.items():
        members = [port for port in ports if port.bridge == bridge]
        if members and (addresses or node.forwards or node.runs_routing_daemon):
            put_behind_switch(record, members, bridge, addresses)
        elif members:  # The node takes no part in what this bridge carries.
            _move_to_new_switch(record, members)
    if not record.ports()[node.name]:
        record.nodes.remove(node)
        record.notes.append(f"{node.name} has nothing but bridges, so its new switches replace it")


def _sort_by_port(record: ScriptRecord) -> None:
    """Sort the links so that the ports of each node come in the order of their numbers.

    A Topo does not keep the order in which its links were added. The order matters because a route
    file may name a port by its index.
    """
    ports = sorted(
        (port.node, port.number, index) for index, link in enumerate(record.links) for port in link
    )
    # The sorter orders the links' indexes. `add(b, a)` tells it that a must come before b.
    sorter: TopologicalSorter[int] = TopologicalSorter({n: [] for n in range(len(record.links))})
    for (node, _, earlier_link), (next_node, _, later_link) in pairwise(ports):
        if node == next_node:
            sorter.add(later_link, earlier_link)
    # If the script numbers its ports by hand, no such order may exist. Nothing changes then.
    with contextlib.suppress(CycleError):
        record.links = [record.links[number] for number in sorter.static_order()]
