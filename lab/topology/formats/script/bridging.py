"""Which of a script's hosts only bridge.

A course in which students write a switch adds it as a host, because the student's program runs
there. Nothing in the kernel shows that. What shows it is that the same subnet lies on every side
of the node, which no router could serve.
"""

from ipaddress import IPv4Interface

import networkx

from lab.common.text import join_unique
from lab.mininet_import.record import NodeRecord, PortRecord, ScriptRecord
from lab.topology.formats.script import naming, wiring
from lab.topology.model import NodeKind


def make_switches(found: ScriptRecord, kinds: dict[str, NodeKind]) -> None:
    """Those with a switch's name are tried first, as the others beside them may be routers."""
    ports = found.ports()
    candidates = [n for n in found.nodes if _may_bridge(n, ports[n.name], kinds[n.name], found)]
    named = {node.name for node in candidates if _has_switch_name(node)}
    for names in (named, {node.name for node in candidates}):
        segments = wiring.segments(found)
        for group in _groups({n for n in names if kinds[n] is not NodeKind.SWITCH}, segments):
            if _joins_one_subnet(group, segments, kinds, is_named=group <= named):
                kinds.update(dict.fromkeys(group, NodeKind.SWITCH))
        for node in candidates:
            node.is_switch = kinds[node.name] is NodeKind.SWITCH
    if bridges := [node.name for node in candidates if node.is_switch]:
        found.notes.append(
            "these are hosts in the script, and switches here, because they join the parts of "
            f"one subnet: {join_unique(bridges)}"
        )


def _has_switch_name(node: NodeRecord) -> bool:
    return any(map(naming.SWITCH.fullmatch, (node.name, node.class_name)))


def _may_bridge(
    node: NodeRecord, ports: list[PortRecord], kind: NodeKind, found: ScriptRecord
) -> bool:
    if node.is_switch or len(ports) < 2 or node.runs_routing_daemon or node.nrp is not None:
        return False
    if wiring.is_next_hop(ports, found):
        return False
    if _has_switch_name(node) and not naming.ROUTER.fullmatch(node.name):
        return True
    if node.forwards or naming.ROUTER.fullmatch(node.name) or "router" in node.class_name.lower():
        return False
    if not any(port.addresses for port in ports):
        return True
    return kind is NodeKind.ROUTER and not node.routes and not naming.HOST.fullmatch(node.name)


def _groups(names: set[str], segments: list[list[PortRecord]]) -> list[set[str]]:
    """Split these nodes into groups that are joined by links and switches."""
    graph = networkx.empty_graph(sorted(names))
    for segment in segments:
        networkx.add_path(graph, [port.node for port in segment if port.node in names])
    return list(networkx.connected_components(graph))


def _joins_one_subnet(
    group: set[str], segments: list[list[PortRecord]], kinds: dict[str, NodeKind], is_named: bool
) -> bool:
    touched = [segment for segment in segments if any(port.node in group for port in segment)]
    sides = [side for s in touched if (side := [port for port in s if port.node not in group])]
    subnets = {IPv4Interface(a).network for s in touched for port in s for a in port.addresses}
    if len(sides) < 2 or len(subnets) > 1:
        return False
    if not is_named:
        return all(any(port.addresses for port in side) for side in sides)
    # With no address anywhere, a "hub" between routers is more likely a router itself.
    return bool(subnets) or any(
        kinds[port.node] is NodeKind.HOST for side in sides for port in side
    )
