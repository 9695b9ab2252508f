"""The network that a script has built, as the kernel has it."""

import os
from ipaddress import IPv4Interface
from typing import Any

from mininet.node import Controller, CPULimitedHost, Host, Switch
from mininet.util import natural

from lab.common.text import join_unique
from lab.mininet_import.inside import namespace, shell, stub_programs, topo_reader, unsupported
from lab.mininet_import.inside.daemons import DaemonTracker
from lab.mininet_import.inside.namespace import Json, NamespaceSnapshot, destination
from lab.mininet_import.inside.recorder import Recorder
from lab.mininet_import.record import NodeRecord, PortRecord, RouteRecord, ScriptRecord

_REJECT_TYPES = ("blackhole", "unreachable", "prohibit")


def read_network(recorder: Recorder, daemons: DaemonTracker) -> ScriptRecord:
    commands = dict(recorder.commands)  # without ours, which follow
    nodes = [node for node in list(recorder.namespaces) if node.shell]
    if from_topo := any(net.topo for net in recorder.nets):
        nodes.sort(key=lambda node: natural(node.name))
    by_inode = {
        os.fstat(recorder.namespaces[node]).st_ino: recorder.namespaces[node] for node in nodes
    }
    found = {inode: namespace.read(inode, descriptor) for inode, descriptor in by_inode.items()}
    spaces = {node: found[os.fstat(recorder.namespaces[node]).st_ino] for node in nodes}
    reader, calls = _KernelReader(recorder, daemons, spaces), stub_programs.read_calls()
    links = [link for link in recorder.links if reader.link_exists(link)]
    linked = {end.node for link in links for end in (link.intf1, link.intf2)}
    result = ScriptRecord(from_topo=from_topo, from_kernel=True)
    result.links = [
        (reader.read_port(link.intf1, calls), reader.read_port(link.intf2, calls)) for link in links
    ]
    result.nodes = [
        reader.read_node(n) for n in nodes if n in linked or not isinstance(n, Controller)
    ]
    result.starts_programs = any(shell.unknown_programs(line) for _, line in commands)
    names = {
        space.inode: node.name
        for node, space in spaces.items()
        if node.inNamespace or reader.owns_namespace(node)
    }
    result.notes = [
        *dict.fromkeys(recorder.notes),
        *reader.notes(),
        *unsupported.command_notes(commands, calls, names),
        *unsupported.class_notes(nodes, links),
    ]
    return result


class _KernelReader:
    def __init__(
        self, recorder: Recorder, daemons: DaemonTracker, spaces: dict[Any, NamespaceSnapshot]
    ) -> None:
        self._recorder = recorder
        self._daemons = daemons
        self._spaces = spaces
        self._leave = recorder.note_unsupported
        self._root_hosts = [
            node
            for node in spaces
            if not node.inNamespace and not isinstance(node, Switch | Controller) and node.intfs
        ]
        """The hosts that share the script's own network namespace with the switches."""
        self._doubtful_routes: list[str] = []

    def notes(self) -> list[str]:
        left = self._recorder.unsupported
        notes = [f"left out {what}: {join_unique(where)}" for what, where in left.items()]
        if len(self._root_hosts) > 1:
            notes.append(
                "these share one network namespace in the script, and each has its own here: "
                f"{join_unique(node.name for node in self._root_hosts)}"
            )
        if self._doubtful_routes:
            notes.append(
                "these routes are static here, although a program of the script may have "
                f"learned them: {join_unique(self._doubtful_routes)}"
            )
        return notes

    def owns_namespace(self, node: Any) -> bool:
        """Say whether the node gets what belongs to no link, such as loopback addresses."""
        return bool(node.inNamespace) or node in self._root_hosts[:1]

    def link_exists(self, link: Any) -> bool:
        ends = [end for end in (link.intf1, link.intf2) if end and end.node in self._spaces]
        lost = [end.name for end in ends if end.name not in self._spaces[end.node].interfaces]
        for name in lost:
            self._leave("links whose interface was deleted or renamed", name)
        return len(ends) == 2 and not lost

    def read_port(self, interface: Any, calls: list[stub_programs.ProgramCall]) -> PortRecord:
        node, space = interface.node, self._spaces[interface.node]
        row = space.interfaces[interface.name]
        port = PortRecord(node.name, interface.name, node.ports[interface], mtu=row["mtu"])
        port.mac = None if row["address"] in self._recorder.generated_macs else row["address"]
        port.addresses, port.shaping = self._addresses(row), topo_reader.shaping(interface.params)
        port.link_option_address = topo_reader.with_prefix_length(interface.params.get("ip"))
        port.bridge = row.get("master") if row.get("master") in self._bridges(node) else None
        if (made_up := self._recorder.default_addresses.get(node)) is None:
            is_first = port.number == min(node.intfs)
            port.node_option_address = (
                topo_reader.with_prefix_length(node.params.get("ip")) if is_first else None
            )
        elif made_up in port.addresses and not self._is_named(made_up, node):
            port.addresses.remove(made_up)
            port.default_address = made_up
        port.addresses += self._from_daemon(node, port.name, port.addresses)
        own = (c.arguments for c in calls if (c.tool, c.namespace) == ("tc", space.inode))
        port.tc_commands = [
            arguments for arguments in own if f"dev {port.name} " in f"{arguments} "
        ]
        if "UP" not in row["flags"]:
            self._leave("that these interfaces are down", port.name)
        return port

    def read_node(self, node: Any) -> NodeRecord:
        space, kind = (
            self._spaces[node],
            None if type(node) in (Host, CPULimitedHost) else type(node),
        )
        found = topo_reader.make_node(node.name, kind, isinstance(node, Switch), node.params)
        found.forwards = space.forwards and (node.inNamespace or node in self._root_hosts)
        found.runs_routing_daemon = self._daemons.runs_in(node)
        found.bridges = {b: self._addresses(space.interfaces[b]) for b in self._bridges(node)}
        known = {*(i.name for i in node.intfs.values() if i.link), *found.bridges}
        for name in {*node.nameToIntf} - {*space.interfaces, "lo"}:
            self._leave("the machine's own interfaces", name)
        for row in space.routes:
            if not self._has_route(node, row, known):
                continue
            if self._daemons.has_learned(node, destination(row), row.get("protocol", "boot")):
                found.runs_routing_daemon = True
                self._leave(
                    "the routes that a routing daemon has learned in these nodes", node.name
                )
            elif route := self._route(node, row, known):
                found.routes.append(route)
        if not any(route.prefix == "0.0.0.0/0" for route in found.routes):
            # Mininet sets `defaultRoute` before a script has given the later addresses.
            found.routes += (
                topo_reader.default_route(node.params) if self._kept_default(node) else []
            )
        for route in found.routes:
            route.from_option = any(
                (route.prefix, route.gateway) == (given.prefix, given.gateway)
                for given in topo_reader.default_route(node.params)
            )
        if node in self._recorder.stopped_switches:
            self._leave("that these switches are stopped", node.name)
        if self.owns_namespace(node):
            found.loopbacks = self._addresses(space.interfaces["lo"])
            found.loopbacks += self._from_daemon(node, "lo", found.loopbacks)
            self._look_for_more(node, space, known)
        return found

    def _from_daemon(self, node: Any, interface: str, present: list[str]) -> list[str]:
        return [a for a in self._daemons.addresses(node, interface) if a not in present]

    def _has_route(self, node: Any, row: Json, known: set[str]) -> bool:
        """Say whether the route is this node's, and is not one that Linux makes by itself."""
        if row.get("table") == "local" or row.get("protocol") == "kernel":
            return False
        device = (row.get("nexthops") or [row])[0].get("dev")
        if device in known:
            return True
        return self.owns_namespace(node) and device not in self._interfaces_of_others(node)

    def _interfaces_of_others(self, node: Any) -> set[str]:
        """Name the interfaces of the other nodes in this node's network namespace."""
        others = [n for n, space in self._spaces.items() if space is self._spaces[node]]
        others.remove(node)
        names = {name for n in others for name in (n.name, *n.nameToIntf, *self._bridges(n))}
        return names - {"lo"}

    def _look_for_more(self, node: Any, space: NamespaceSnapshot, known: set[str]) -> None:
        of_others = self._interfaces_of_others(node)
        for name, row in space.interfaces.items():
            if name in of_others:
                continue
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
        if space.static_arp_entries:
            self._leave("static ARP entries", node.name)

    def _route(self, node: Any, row: Json, known: set[str]) -> RouteRecord | None:
        prefix = str(destination(row))
        kind, table, where = (
            row.get("type", "unicast"),
            row.get("table", "main"),
            f"{prefix} in {node}",
        )
        first, *others = row.get("nexthops") or [row]
        if table != "main" or "tos" in row:
            self._leave("routes in other tables", where)
        elif kind not in _REJECT_TYPES and (kind != "unicast" or first.get("dev") not in known):
            self._leave("routes through other interfaces", where)
        else:
            if others:
                self._leave("every next hop but the first", where)
            for option in (name for metrics in row.get("metrics", ()) for name in metrics):
                self._leave(f"the {option} of routes", where)
            if self._daemons.may_have_learned(node, destination(row)):
                self._doubtful_routes.append(where)
            return RouteRecord(
                prefix, first.get("gateway"), first.get("dev"), row.get("metric", 0), kind
            )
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
        lines = self._recorder.commands_in(node)
        return sum(ip in line.replace("/", " ").split() for line in lines if "ping" not in line) > 1

    def _kept_default(self, node: Any) -> bool:
        lines = self._recorder.commands_in(node)
        return not any("del default" in line and "add default" not in line for line in lines)
