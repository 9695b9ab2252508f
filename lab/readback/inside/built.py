"""The network that a script has built, as the kernel has it."""

import json
import os
import subprocess
from dataclasses import dataclass
from ipaddress import IPv4Interface, IPv4Network
from pathlib import Path
from typing import Any

from mininet.node import Controller, CPULimitedHost, Host, Switch
from mininet.util import natural

from lab import syscalls
from lab.readback.inside import declared, left_out, tools
from lab.readback.inside.watch import Watch
from lab.readback.record import Node, Port, Record, Route
from lab.text import listed

Json = dict[str, Any]
_REFUSALS = ("blackhole", "unreachable", "prohibit")


@dataclass
class _Namespace:
    inode: int
    interfaces: dict[str, Json]
    routes: list[Json]
    rules: list[Json]
    fixed_neighbours: list[Json]
    forwards: bool


def record(watch: Watch) -> Record:
    commands = dict(watch.commands)  # without ours, which follow
    nodes = [node for node in list(watch.namespaces) if node.shell]
    if from_topo := any(net.topo for net in watch.nets):
        nodes.sort(key=lambda node: natural(node.name))
    by_inode = {os.fstat(watch.namespaces[node]).st_ino: watch.namespaces[node] for node in nodes}
    found = {inode: _look(inode, descriptor) for inode, descriptor in by_inode.items()}
    spaces = {node: found[os.fstat(watch.namespaces[node]).st_ino] for node in nodes}
    reader, calls = _Reader(watch, spaces), tools.calls()
    links = [link for link in watch.links if reader.exists(link)]
    linked = {end.node for link in links for end in (link.intf1, link.intf2)}
    result = Record(from_topo=from_topo, built=True)
    result.links = [
        (reader.port(link.intf1, calls), reader.port(link.intf2, calls)) for link in links
    ]
    result.nodes = [reader.node(n) for n in nodes if n in linked or not isinstance(n, Controller)]
    daemons = left_out.nodes_with_routing_daemons(commands)
    for node in result.nodes:
        node.runs_routing_daemon = node.name in daemons
    names = {space.inode: node.name for node, space in spaces.items() if node.inNamespace}
    result.notes = [
        *dict.fromkeys(watch.notes),
        *(f"left out {what}: {listed(where)}" for what, where in reader.left_out.items()),
        *left_out.of_commands(commands, calls, names),
        *left_out.of_classes(nodes, links),
    ]
    return result


def _look(inode: int, descriptor: int) -> _Namespace:
    def ask(question: str) -> list[Json]:
        done = subprocess.run(["ip", "-json", *question.split()], capture_output=True)
        return list(json.loads(done.stdout or "[]"))

    with syscalls.in_network(descriptor):
        switches = Path("/proc/sys/net/ipv4/conf").glob("*/forwarding")
        return _Namespace(
            inode,
            {row["ifname"]: row for row in ask("-details address")},
            ask("-4 route show table all"),
            ask("-4 rule"),
            ask("-4 neighbour show nud permanent"),
            any(path.read_text() != "0\n" for path in switches),
        )


class _Reader:
    def __init__(self, watch: Watch, spaces: dict[Any, _Namespace]) -> None:
        self._watch = watch
        self._spaces = spaces
        self.left_out: dict[str, list[str]] = {}
        """What a lab does not have, and where the script has it."""

    def exists(self, link: Any) -> bool:
        ends = [end for end in (link.intf1, link.intf2) if end and end.node in self._spaces]
        lost = [end.name for end in ends if end.name not in self._spaces[end.node].interfaces]
        for name in lost:
            self._leave("links whose interface was deleted or renamed", name)
        return len(ends) == 2 and not lost

    def port(self, interface: Any, calls: list[tools.Call]) -> Port:
        node, space = interface.node, self._spaces[interface.node]
        row = space.interfaces[interface.name]
        port = Port(node.name, interface.name, node.ports[interface], mtu=row["mtu"])
        port.mac = None if row["address"] in self._watch.made_up_macs else row["address"]
        port.addresses, port.shaping = self._addresses(row), declared.shaping(interface.params)
        port.of_link = declared.address(interface.params.get("ip"))
        port.bridge = row.get("master") if row.get("master") in self._bridges(node) else None
        if (made_up := self._watch.made_up_addresses.get(node)) is None:
            is_first = port.number == min(node.intfs)
            port.of_node = declared.address(node.params.get("ip")) if is_first else None
        elif made_up in port.addresses and not self._is_named(made_up, node):
            port.addresses.remove(made_up)
            port.made_up = made_up
        own = (c.arguments for c in calls if (c.tool, c.namespace) == ("tc", space.inode))
        port.tc = [arguments for arguments in own if f"dev {port.name} " in f"{arguments} "]
        if "UP" not in row["flags"]:
            self._leave("that these interfaces are down", port.name)
        return port

    def node(self, node: Any) -> Node:
        space, kind = (
            self._spaces[node],
            None if type(node) in (Host, CPULimitedHost) else type(node),
        )
        found = declared.node_of(node.name, kind, isinstance(node, Switch), node.params)
        found.forwards = space.forwards and node.inNamespace
        found.bridges = {b: self._addresses(space.interfaces[b]) for b in self._bridges(node)}
        known = {*(i.name for i in node.intfs.values() if i.link), *found.bridges}
        for name in {*node.nameToIntf} - {*space.interfaces, "lo"}:
            self._leave("the machine's own interfaces", name)
        rows = [r for r in space.routes if node.inNamespace or r.get("dev") in known]
        found.routes = [route for row in rows if (route := self._route(node, row, known))]
        if not any(route.prefix == "0.0.0.0/0" for route in found.routes):
            # Mininet sets `defaultRoute` before a script has given the later addresses.
            found.routes += declared.default_route(node.params) if self._kept_default(node) else []
        for route in found.routes:
            route.is_declared = any(
                (route.prefix, route.gateway) == (given.prefix, given.gateway)
                for given in declared.default_route(node.params)
            )
        if node.inNamespace:
            found.loopbacks = self._addresses(space.interfaces["lo"])
            self._look_for_more(node, space, known)
        return found

    def _look_for_more(self, node: Any, space: _Namespace, known: set[str]) -> None:
        for name, row in space.interfaces.items():
            addresses = self._addresses(row)
            if name not in (*known, "lo") and (addresses or "UP" in row["flags"]):
                kind = row.get("linkinfo", {}).get("info_kind", "other")
                self._leave(f"{kind} interfaces", " ".join([f"{node}:{name}", *addresses]))
            elif name != "lo" and "UP" in row["flags"]:
                connected = {r["dst"] for r in space.routes if r.get("dev") == name}
                for subnet in (IPv4Interface(address).network for address in addresses):
                    if subnet.prefixlen < 32 and str(subnet) not in connected:
                        self._leave("the removal of connected routes", f"{subnet} in {node}")
        if len(space.rules) != 3:
            self._leave("routing rules (`ip rule`)", node.name)
        if space.fixed_neighbours:
            self._leave("static ARP entries", node.name)

    def _route(self, node: Any, row: Json, known: set[str]) -> Route | None:
        prefix = str(IPv4Network("0.0.0.0/0" if row["dst"] == "default" else row["dst"]))
        kind, table, where = (
            row.get("type", "unicast"),
            row.get("table", "main"),
            f"{prefix} in {node}",
        )
        first, *others = row.get("nexthops") or [row]
        if table == "local" or row.get("protocol") == "kernel":
            return None
        if table != "main" or "tos" in row:
            self._leave("routes in other tables", where)
        elif kind not in _REFUSALS and (kind != "unicast" or first.get("dev") not in known):
            self._leave("routes through other interfaces", where)
        else:
            if others:
                self._leave("every next hop but the first", where)
            for option in (name for metrics in row.get("metrics", ()) for name in metrics):
                self._leave(f"the {option} of routes", where)
            return Route(prefix, first.get("gateway"), first.get("dev"), row.get("metric", 0), kind)
        return None

    def _addresses(self, row: Json) -> list[str]:
        found = []
        for given in row["addr_info"]:
            if given["family"] != "inet" and given["scope"] == "global":
                self._leave("IPv6 addresses", given["local"])
            elif given["family"] == "inet" and not given["local"].startswith("127."):
                found.append(f"{given['local']}/{given['prefixlen']}")
        return found

    def _bridges(self, node: Any) -> set[str]:
        rows = self._spaces[node].interfaces
        masters = {rows.get(name, {}).get("master") for name in node.nameToIntf}
        return {n for n in masters if n and rows[n]["linkinfo"]["info_kind"] == "bridge"}

    def _is_named(self, address: str, node: Any) -> bool:
        """Whether the script gave the address itself, and it happens to be Mininet's too."""
        ip = address.partition("/")[0]
        lines = (line for name, line in list(self._watch.commands) if name == node.name)
        return sum(ip in line.replace("/", " ").split() for line in lines if "ping" not in line) > 1

    def _kept_default(self, node: Any) -> bool:
        lines = (line for name, line in list(self._watch.commands) if name == node.name)
        return not any("del default" in line and "add default" not in line for line in lines)

    def _leave(self, what: str, where: str) -> None:
        self.left_out.setdefault(what, []).append(where)
