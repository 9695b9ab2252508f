"""This module asks the switches of a running lab for their state, whatever their software is."""

import contextlib
from typing import Any

from lab.common.errors import LabError, NetworkError
from lab.net.channel.remote import LabConnection
from lab.topology.model import Node, NodeKind, Software
from router.bridge.report import BridgeStatus
from router.wire import vlan


def status_of(remote: LabConnection, switch: Node) -> BridgeStatus:
    if switch.software is Software.EXTERNAL:
        raise LabError(f"{switch.name} runs another program, whose tables the lab cannot read")
    if switch.is_own_switch:
        return remote.control(switch.name).tree()
    return remote.supervisor.bridge_status(switch.name)


def tree_statuses(remote: LabConnection) -> dict[str, BridgeStatus]:
    """Return the status of each switch that takes part in a spanning tree, and answers."""
    statuses = {}
    for switch in remote.topology.switches:
        if switch.has_tree:
            with contextlib.suppress(NetworkError):
                statuses[switch.name] = status_of(remote, switch)
    return statuses


def mac_report(remote: LabConnection, name: str) -> dict[str, Any]:
    """Return what `lab macs --json` prints."""
    topology = remote.refresh()
    switch = topology.node(name, NodeKind.SWITCH)
    status = status_of(remote, switch)
    if switch.is_own_switch:
        macs = remote.control(switch.name).macs()
    else:
        macs = remote.supervisor.bridge_macs(switch.name)
    interfaces = [interface for link in topology.links for interface in link.interfaces]
    owners = {interface.mac: interface.node for interface in interfaces}
    peers = {a: b for link in topology.links for a, b in (link.ends, link.ends[::-1])}
    by_name = {port["name"]: port for port in status["ports"]}
    ports = [
        {
            "name": port.name,
            "to": peers[port].node,
            "vlans": list(port.vlans or [vlan.DEFAULT]),
            "trunk": port.is_trunk,
            "role": by_name[port.name]["role"] if status["bridge"] else None,
            "state": by_name[port.name]["state"],
        }
        for port in switch.interfaces
        if port.name in by_name
    ]
    root_id = status["root"]
    return {
        "bridge": status["bridge"],
        "root": root_id,
        # An id ends with the MAC of one of the switch's ports.
        "root_node": owners.get(bytes.fromhex(root_id[-12:]).hex(":")) if root_id else None,
        "root_cost": status["root_cost"],
        "topology_change": status["topology_change"],
        "ageing": status["ageing"],
        "ports": ports,
        "macs": [row | {"node": owners.get(row["mac"])} for row in macs],
    }
