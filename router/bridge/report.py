"""This module reports a switch's state as plain values, which can be written as JSON."""

from collections.abc import Iterator
from typing import TypedDict

from router.bridge.core import Bridge
from router.bridge.port import BridgePort
from router.report import Row
from router.wire.bpdu import format_bridge_id


class PortStatus(TypedDict):
    """A PortStatus describes one port. The last two values are None without a spanning tree."""

    name: str
    role: str
    state: str
    id: int | None
    designated: list[int] | None
    """This is the priority vector of the link's designated port, as far as this port knows."""


class BridgeStatus(TypedDict):
    """A BridgeStatus describes a switch's place in the spanning tree, and its ports."""

    bridge: str | None
    root: str | None
    """These ids are None if the switch has no spanning tree."""
    root_cost: int
    topology_change: bool
    notifying: bool
    ageing: float
    ports: list[PortStatus]


def status(bridge: Bridge) -> BridgeStatus:
    tree = bridge.tree
    return BridgeStatus(
        bridge=format_bridge_id(tree.id) if tree else None,
        root=format_bridge_id(tree.root) if tree else None,
        root_cost=tree.root_cost if tree else 0,
        topology_change=bool(tree and tree.topology_change),
        notifying=bool(tree and tree.is_notifying),
        ageing=bridge.macs.ageing,
        ports=[_port_status(bridge, port) for port in bridge.ports],
    )


def _port_status(bridge: Bridge, port: BridgePort) -> PortStatus:
    row = PortStatus(
        name=port.name, role=port.role.value, state=port.state.value, id=None, designated=None
    )
    if bridge.tree:
        tree_port = bridge.tree.ports[port]
        row["id"] = tree_port.id
        row["designated"] = list(tree_port.heard or bridge.tree.vector_for(tree_port))
    return row


def macs(bridge: Bridge, now: float) -> Iterator[Row]:
    """Yield a row for each entry of the MAC table, in the order of VLAN and MAC."""
    bridge.macs.forget_old(now)
    for vlan, mac, port, seen in sorted(bridge.macs, key=lambda entry: (entry.vlan, entry.mac)):
        yield {"vlan": vlan, "mac": mac.hex(":"), "port": port.name, "age": round(now - seen, 1)}


def counters(bridge: Bridge) -> Row:
    return {
        "forwarded": bridge.forwarded + bridge.flooded,
        "flooded": bridge.flooded,
        "interfaces": {p.name: {"received": p.received, "sent": p.sent} for p in bridge.ports},
        "drops": {reason.name.lower(): count for reason, count in bridge.output.drops.items()},
    }
