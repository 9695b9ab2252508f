"""This module finds the hosts of a script that really act as switches.

In a course where students write a switch, the script adds that switch as a host, because the
student's program must run there. Nothing in the kernel shows that such a node is a switch. The
evidence is that the same subnet is on every side of the node, which no router could serve.
"""

from ipaddress import IPv4Interface

import networkx

from lab.common.text import join_unique
from lab.mininet_import.record import NodeRecord, PortRecord, ScriptRecord
from lab.topology.formats.script import naming, wiring
from lab.topology.model import NodeKind


def make_switches(record: ScriptRecord, kinds: dict[str, NodeKind]) -> None:
    """Find the nodes that act as switches, and mark them as switches in `kinds` and the record.

    Candidates that are linked to each other are tested together, as one *group*. There are two
    passes. The first tests only the candidates with a switch's name, because the other candidates
    beside them may be routers. The second tests all that remain.
    """
    ports = record.ports()
    candidates = [n for n in record.nodes if _may_bridge(n, ports[n.name], kinds[n.name], record)]
    named = {node.name for node in candidates if _has_switch_name(node)}
    for names in (named, {node.name for node in candidates}):
        segments = wiring.segments(record)
        undecided = {name for name in names if kinds[name] is not NodeKind.SWITCH}
        for group in _connected_groups(undecided, segments):
            if _joins_one_subnet(group, segments, kinds, has_switch_names=group <= named):
                kinds.update(dict.fromkeys(group, NodeKind.SWITCH))
        for node in candidates:
            node.is_switch = kinds[node.name] is NodeKind.SWITCH
    if bridges := [node.name for node in candidates if node.is_switch]:
        record.notes.append(
            "these are hosts in the script, and switches in the lab, because they join the parts "
            f"of one subnet: {join_unique(bridges)}"
        )


def _has_switch_name(node: NodeRecord) -> bool:
    return any(map(naming.SWITCH.fullmatch, (node.name, node.class_name)))


def _may_bridge(
    node: NodeRecord, ports: list[PortRecord], kind: NodeKind, record: ScriptRecord
) -> bool:
    """Return whether the node could be a switch, judging only by its name and its configuration."""
    if node.is_switch or len(ports) < 2 or node.runs_routing_daemon or node.nrp is not None:
        return False
    if wiring.is_next_hop(ports, record):
        return False
    if _has_switch_name(node) and not naming.ROUTER.fullmatch(node.name):
        return True
    if node.forwards or naming.ROUTER.fullmatch(node.name) or "router" in node.class_name.lower():
        return False
    if not any(port.addresses for port in ports):
        return True
    return kind is NodeKind.ROUTER and not node.routes and not naming.HOST.fullmatch(node.name)


def _connected_groups(names: set[str], segments: list[list[PortRecord]]) -> list[set[str]]:
    """Split these nodes into groups whose members are joined by links and switches."""
    graph = networkx.empty_graph(sorted(names))
    for segment in segments:
        networkx.add_path(graph, [port.node for port in segment if port.node in names])
    return list(networkx.connected_components(graph))


def _joins_one_subnet(
    group: set[str],
    segments: list[list[PortRecord]],
    kinds: dict[str, NodeKind],
    has_switch_names: bool,
) -> bool:
    """Return whether the group of nodes connects two or more segments that are in one subnet."""
    attached = [segment for segment in segments if any(port.node in group for port in segment)]
    # A side is the part of one attached segment that is outside the group.
    sides = [[port for port in segment if port.node not in group] for segment in attached]
    sides = [side for side in sides if side]
    subnets = {IPv4Interface(a).network for s in attached for port in s for a in port.addresses}
    if len(sides) < 2 or len(subnets) > 1:
        return False
    if not has_switch_names:
        return all(any(port.addresses for port in side) for side in sides)
    # If there is no address anywhere, a "hub" between routers is more likely a router itself.
    return bool(subnets) or any(
        kinds[port.node] is NodeKind.HOST for side in sides for port in side
    )
