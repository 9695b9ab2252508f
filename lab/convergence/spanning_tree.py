"""This module decides whether the switches' spanning tree has converged.

A *LAN* is a set of ports that hear each other's BPDUs: the two ends of a link, or more ports if
hubs join them. The tree has converged when these things are true:

1. No port is listening or learning.
2. Each LAN has exactly one designated port, and its other ports have heard what that one says now.
3. Every switch knows of the last topology change, so no MAC table leads to a path that is gone.
"""

from collections.abc import Collection, Mapping

from lab.topology.model import Interface, Link, Topology
from lab.topology.switches import Groups
from router.bridge.report import BridgeStatus, PortStatus


def problem(
    topology: Topology,
    link_states: Mapping[Link, str],
    statuses: Mapping[str, BridgeStatus],
    repeaters: Collection[str],
) -> str | None:
    """Return why the tree has not converged, or None if it has.

    `statuses` has the running switches that take part in the tree. `repeaters` are those that pass
    BPDUs on like any other frame. `link_states` is as for an `Adjacency`.
    """
    ports = _ports(topology, statuses)
    lans = Groups()
    for link, state in link_states.items():
        for end in link.ends:
            if end in ports and (ports[end]["state"] == "disabled") != (state == "down"):
                return f"{end.node} has not yet noticed that a link went up or down"
        if state == "up":
            lans.join(*(end.node if end.node in repeaters else end for end in link.ends))
    members: dict[object, list[Interface]] = {}
    for interface, port in ports.items():
        if port["state"] in ("listening", "learning"):
            return f"{interface.node}:{interface.name} is still {port['state']}"
        if port["state"] != "disabled":
            members.setdefault(lans.leader(interface), []).append(interface)
    for lan in members.values():
        designated = [i for i in lan if ports[i]["role"] == "designated"]
        if len(designated) != 1:
            return f"the link at {lan[0].node}:{lan[0].name} has not yet chosen its designated port"
        for interface in lan:
            sender = designated[0]
            if ports[interface]["designated"] != ports[sender]["designated"]:
                return f"{interface.node}:{interface.name} still has an old BPDU"
            own, theirs = statuses[interface.node], statuses[sender.node]
            is_behind = theirs["topology_change"] and not own["topology_change"]
            if own["notifying"] or (is_behind and ports[interface]["role"] == "root"):
                return f"a topology change is still on its way through {interface.node}"
    return None


def with_blocked_links_cut(
    topology: Topology,
    link_states: Mapping[Link, str],
    statuses: Mapping[str, BridgeStatus],
    stopped: Collection[str] = (),
) -> dict[Link, str]:
    """Return the links' states as routers feel them. A blocked port acts like a cut."""
    blocked = {i for i, port in _ports(topology, statuses).items() if port["state"] != "forwarding"}
    states = dict(link_states)
    for link, state in link_states.items():
        if state == "up" and any(end in blocked or end.node in stopped for end in link.ends):
            states[link] = "cut"
    return states


def _ports(topology: Topology, statuses: Mapping[str, BridgeStatus]) -> dict[Interface, PortStatus]:
    ports: dict[Interface, PortStatus] = {}
    for name, status in statuses.items():
        by_name = {port["name"]: port for port in status["ports"]}
        ports |= {i: by_name[i.name] for i in topology.nodes[name].interfaces if i.name in by_name}
    return ports
