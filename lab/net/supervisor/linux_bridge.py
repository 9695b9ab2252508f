"""This module makes a Linux bridge, and reports its state as the lab's own switch does."""

import json
import re

from lab.net.supervisor.namespace import NodeNamespace
from lab.topology.model import Node
from router.bridge.report import BridgeStatus, PortStatus
from router.bridge.settings import BridgeSettings
from router.report import Row
from router.wire import vlan

_STATES = ("disabled", "listening", "learning", "forwarding", "blocking")
"""Linux shows a port's state as an index into this."""
_SHORTEST_TIMERS = {"hello_time": 1, "max_age": 6, "forward_delay": 2}
"""Linux accepts no shorter timers. If the lab's own switch is the root, its timers apply anyway."""
_LONGEST_TIMERS = {"hello_time": 10, "max_age": 40, "forward_delay": 30}
_READ_SYSFS = "cd /sys/class/net/bridge0 && grep -s . bridge/* brif/*/*"


def ip_commands(node: Node, settings: BridgeSettings) -> list[str]:
    """Return the `ip -batch` lines that make the node a bridge."""
    options = "mcast_snooping 0"
    if node.has_tree:
        wanted = (settings.hello, settings.max_age, settings.forward_delay)
        for (name, shortest), seconds in zip(_SHORTEST_TIMERS.items(), wanted, strict=True):
            options += f" {name} {100 * min(max(seconds, shortest), _LONGEST_TIMERS[name]):.0f}"
        options += f" stp_state 1 ageing_time {100 * settings.ageing:.0f}"
        if node.priority is not None:
            options += f" priority {node.priority}"
    else:
        options += " forward_delay 0"
    if node.is_hub:
        # A bridge that forgets every MAC at once floods every frame. The mask also lets it pass
        # on the frames for 01:80:c2:00:00:03 to 0f, such as LLDP, which a switch would keep.
        options += " ageing_time 0 group_fwd_mask 0xfff8"
    ports = [f"link set dev {interface.name} master bridge0" for interface in node.interfaces]
    return [f"link add name bridge0 up type bridge {options}", *ports]


def status(node: Node, namespace: NodeNamespace) -> BridgeStatus:
    """Read the state from /sys. Raise KeyError if somebody has deleted the bridge."""
    text = namespace.output_of([*namespace.nsenter_prefix(), "sh", "-c", _READ_SYSFS])
    values = dict(re.findall(r"(?m)^([^:\n]+):(.*)$", text))
    has_tree = values["bridge/stp_state"] != "0"
    is_root = values["bridge/root_port"] == "0"
    names = [i.name for i in node.interfaces if f"brif/{i.name}/state" in values]
    return BridgeStatus(
        bridge=values["bridge/bridge_id"] if has_tree else None,
        root=values["bridge/root_id"] if has_tree else None,
        root_cost=int(values["bridge/root_path_cost"]),
        topology_change=values["bridge/topology_change"] != "0",
        # In the root, this flag lasts as long as the topology change does.
        notifying=values["bridge/topology_change_detected"] != "0" and not is_root,
        ageing=int(values["bridge/ageing_time"]) / 100,
        ports=[_port_status(name, values) for name in names],
    )


def _port_status(name: str, values: dict[str, str]) -> PortStatus:
    def number(key: str) -> int:
        text = values[f"brif/{name}/{key}"]
        return int(text.replace(".", ""), 16) if "." in text else int(text, 0)

    state = _STATES[number("state")]
    if state == "disabled":
        role = "disabled"
    elif number("port_no") == int(values["bridge/root_port"]):
        role = "root"
    else:
        role = "alternate" if state == "blocking" else "designated"
    vector = [number(f"designated_{key}") for key in ("root", "cost", "bridge", "port")]
    return PortStatus(name=name, role=role, state=state, id=number("port_id"), designated=vector)


def macs(namespace: NodeNamespace) -> list[Row]:
    command = ["bridge", "-json", "-statistics", "fdb", "show", "br", "bridge0", "dynamic"]
    entries = json.loads(namespace.output_of(command) or "[]")
    rows = [
        {"vlan": vlan.DEFAULT, "mac": e["mac"], "port": e["ifname"], "age": e.get("updated")}
        for e in entries
        if e.get("state") != "stale"
    ]
    return sorted(rows, key=lambda row: row["mac"])
