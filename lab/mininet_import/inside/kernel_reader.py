"""This module asks the kernel about the network that a script has built.

Mininet's objects say which nodes and links exist. Addresses, routes and forwarding come from each
node's network namespace, so it does not matter which commands the script used to set them. Anything
that a lab cannot have is reported in a note. A `row` is one object of the JSON that `ip` prints.
An interface is *imported* if it becomes part of the lab: it is the end of a link, or a bridge.
"""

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
_DEFAULT_RULE_COUNT = 3
"""Linux starts with one routing rule for each of the tables local, main and default."""


def read_network(recorder: Recorder, daemons: DaemonTracker) -> ScriptRecord:
    """Return the record of the network as it is now."""
    # The copy is made first, so that it has none of the `ip` commands that this module runs.
    commands = dict(recorder.commands)
    nodes = [node for node in list(recorder.namespaces) if node.shell]
    if from_topo := any(net.topo for net in recorder.nets):
        nodes.sort(key=lambda node: natural(node.name))
    snapshots = _take_snapshots(nodes, recorder)
    reader = _KernelReader(recorder, daemons, snapshots)
    calls = stub_programs.read_calls()
    links = [link for link in recorder.links if reader.link_exists(link)]
    linked = {end.node for link in links for end in (link.intf1, link.intf2)}
    record = ScriptRecord(from_topo=from_topo, from_kernel=True)
    record.links = [
        (reader.read_port(link.intf1, calls), reader.read_port(link.intf2, calls)) for link in links
    ]
    record.nodes = [
        reader.read_node(n) for n in nodes if n in linked or not isinstance(n, Controller)
    ]
    record.starts_programs = any(shell.unknown_programs(line) for _, line in commands)
    node_by_namespace = {
        snapshot.inode: node.name
        for node, snapshot in snapshots.items()
        if node.inNamespace or reader.owns_namespace(node)
    }
    record.notes = [
        *dict.fromkeys(recorder.notes),
        *reader.notes(),
        *unsupported.command_notes(commands, calls, node_by_namespace),
        *unsupported.class_notes(nodes, links),
    ]
    return record


def _take_snapshots(nodes: list[Any], recorder: Recorder) -> dict[Any, NamespaceSnapshot]:
    """Read each node's network namespace. Nodes that share a namespace share one snapshot."""
    inodes = {node: os.fstat(recorder.namespaces[node]).st_ino for node in nodes}
    descriptors = {inodes[node]: recorder.namespaces[node] for node in nodes}
    by_inode = {inode: namespace.read(inode, fd) for inode, fd in descriptors.items()}
    return {node: by_inode[inodes[node]] for node in nodes}


def _next_hops(row: Json) -> list[Json]:
    """Return the next hops of a route. `ip` lists them separately only if there are several."""
    return list(row.get("nexthops") or [row])


class _KernelReader:
    """A _KernelReader turns snapshots of network namespaces into records of nodes and ports."""

    def __init__(
        self, recorder: Recorder, daemons: DaemonTracker, snapshots: dict[Any, NamespaceSnapshot]
    ) -> None:
        self._recorder = recorder
        self._daemons = daemons
        self._snapshots = snapshots
        self._note_unsupported = recorder.note_unsupported
        self._root_hosts = [
            node
            for node in snapshots
            if not node.inNamespace and not isinstance(node, Switch | Controller) and node.intfs
        ]
        """These hosts share the script's own network namespace with the switches."""
        self._possibly_learned_routes: list[str] = []

    def notes(self) -> list[str]:
        left_out = self._recorder.unsupported
        notes = [f"left out {what}: {join_unique(where)}" for what, where in left_out.items()]
        if len(self._root_hosts) > 1:
            notes.append(
                "these share one network namespace in the script, and each has its own in the "
                f"lab: {join_unique(node.name for node in self._root_hosts)}"
            )
        if self._possibly_learned_routes:
            notes.append(
                "these routes are static in the lab, although a program of the script may have "
                f"learned them: {join_unique(self._possibly_learned_routes)}"
            )
        return notes

    def owns_namespace(self, node: Any) -> bool:
        """Return whether the node gets the parts of its namespace that belong to no link.

        Loopback addresses are an example. In a shared namespace, the first host gets these parts.
        """
        return bool(node.inNamespace) or node in self._root_hosts[:1]

    def link_exists(self, link: Any) -> bool:
        """Return whether both interfaces of the link still exist, and note any that is missing."""
        ends = [end for end in (link.intf1, link.intf2) if end and end.node in self._snapshots]
        lost = [end.name for end in ends if end.name not in self._snapshots[end.node].interfaces]
        for name in lost:
            self._note_unsupported("links whose interface was deleted or renamed", name)
        return len(ends) == 2 and not lost

    def read_port(self, interface: Any, calls: list[stub_programs.ProgramCall]) -> PortRecord:
        node = interface.node
        snapshot = self._snapshots[node]
        row = snapshot.interfaces[interface.name]
        port = PortRecord(node.name, interface.name, node.ports[interface], mtu=row["mtu"])
        port.mac = None if row["address"] in self._recorder.generated_macs else row["address"]
        port.addresses = self._addresses(row)
        port.shaping = topo_reader.shaping(interface.params)
        port.link_option_address = topo_reader.with_prefix_length(interface.params.get("ip"))
        port.bridge = row.get("master") if row.get("master") in self._bridges(node) else None
        default_address = self._recorder.default_addresses.get(node)
        if default_address is None:
            if port.number == min(node.intfs):
                port.node_option_address = topo_reader.with_prefix_length(node.params.get("ip"))
        elif default_address in port.addresses and not self._script_sets_address(
            default_address, node
        ):
            port.addresses.remove(default_address)
            port.default_address = default_address
        port.addresses += self._daemon_addresses(node, port.name, port.addresses)
        port.tc_commands = [
            call.arguments
            for call in calls
            if call.tool == "tc" and call.namespace == snapshot.inode
            if f"dev {port.name} " in f"{call.arguments} "
        ]
        if "UP" not in row["flags"]:
            self._note_unsupported("that these interfaces are down", port.name)
        return port

    def read_node(self, node: Any) -> NodeRecord:
        snapshot = self._snapshots[node]
        node_class = None if type(node) in (Host, CPULimitedHost) else type(node)
        record = topo_reader.make_node(node.name, node_class, isinstance(node, Switch), node.params)
        record.forwards = snapshot.forwards and (node.inNamespace or node in self._root_hosts)
        record.runs_routing_daemon = self._daemons.runs_in(node)
        record.bridges = {b: self._addresses(snapshot.interfaces[b]) for b in self._bridges(node)}
        imported_interfaces = {*(i.name for i in node.intfs.values() if i.link), *record.bridges}
        for name in {*node.nameToIntf} - {*snapshot.interfaces, "lo"}:
            self._note_unsupported("the machine's own interfaces", name)
        self._add_kernel_routes(node, record, imported_interfaces)
        self._apply_default_route_option(node, record)
        if node in self._recorder.stopped_switches:
            self._note_unsupported("that these switches are stopped", node.name)
        if self.owns_namespace(node):
            record.loopbacks = self._addresses(snapshot.interfaces["lo"])
            record.loopbacks += self._daemon_addresses(node, "lo", record.loopbacks)
            self._note_unsupported_state(node, snapshot, imported_interfaces)
        return record

    def _add_kernel_routes(
        self, node: Any, record: NodeRecord, imported_interfaces: set[str]
    ) -> None:
        """Add the node's routes to its record, except those that a daemon has learned."""
        for row in self._snapshots[node].routes:
            if not self._owns_route(node, row, imported_interfaces):
                continue
            if self._daemons.has_learned(node, destination(row), row.get("protocol", "boot")):
                record.runs_routing_daemon = True
                self._note_unsupported(
                    "the routes that a routing daemon has learned in these nodes", node.name
                )
            elif route := self._read_route(node, row, imported_interfaces):
                record.routes.append(route)

    def _apply_default_route_option(self, node: Any, record: NodeRecord) -> None:
        """Mark the route that the option `defaultRoute` gives, and add it if the kernel lacks it.

        Mininet applies the option early. The kernel refuses the route if the script adds the
        address that it needs only later.
        """
        from_option = topo_reader.default_route(node.params)
        has_default = any(route.prefix == "0.0.0.0/0" for route in record.routes)
        if not has_default and self._keeps_default_route(node):
            record.routes += from_option
        for route in record.routes:
            route.from_option = any(
                (route.prefix, route.gateway) == (given.prefix, given.gateway)
                for given in from_option
            )

    def _daemon_addresses(self, node: Any, interface: str, present: list[str]) -> list[str]:
        """Return the addresses that a daemon would add to those that the interface already has."""
        return [a for a in self._daemons.addresses(node, interface) if a not in present]

    def _owns_route(self, node: Any, row: Json, imported_interfaces: set[str]) -> bool:
        """Return whether the route belongs to this node, and Linux did not add it by itself."""
        if row.get("table") == "local" or row.get("protocol") == "kernel":
            return False
        device = _next_hops(row)[0].get("dev")
        if device in imported_interfaces:
            return True
        return self.owns_namespace(node) and device not in self._interfaces_of_others(node)

    def _interfaces_of_others(self, node: Any) -> set[str]:
        """Name the interfaces of the other nodes in this node's network namespace."""
        others = [n for n, snapshot in self._snapshots.items() if snapshot is self._snapshots[node]]
        others.remove(node)
        names = {name for n in others for name in (n.name, *n.nameToIntf, *self._bridges(n))}
        return names - {"lo"}

    def _note_unsupported_state(
        self, node: Any, snapshot: NamespaceSnapshot, imported_interfaces: set[str]
    ) -> None:
        """Note extra interfaces, removed connected routes, routing rules and static ARP entries."""
        of_others = self._interfaces_of_others(node)
        for name, row in snapshot.interfaces.items():
            if name in of_others:
                continue
            addresses = self._addresses(row)
            if name not in (*imported_interfaces, "lo") and (addresses or "UP" in row["flags"]):
                kind = row.get("linkinfo", {}).get("info_kind", "other")
                self._note_unsupported(
                    f"{kind} interfaces", " ".join([f"{node}:{name}", *addresses])
                )
            elif name != "lo" and "UP" in row["flags"]:
                connected = {r["dst"] for r in snapshot.routes if r.get("dev") == name}
                for subnet in (IPv4Interface(address).network for address in addresses):
                    if subnet.prefixlen < 32 and str(subnet) not in connected:
                        self._note_unsupported(
                            "the removal of connected routes", f"{subnet} in {node}"
                        )
        if len(snapshot.rules) != _DEFAULT_RULE_COUNT:
            self._note_unsupported("routing rules (`ip rule`)", node.name)
        if snapshot.static_arp_entries:
            self._note_unsupported("static ARP entries", node.name)

    def _read_route(
        self, node: Any, row: Json, imported_interfaces: set[str]
    ) -> RouteRecord | None:
        """Return the record of a route. If a lab cannot have the route, note it and return None."""
        prefix = str(destination(row))
        kind = row.get("type", "unicast")
        table = row.get("table", "main")
        where = f"{prefix} in {node}"
        first, *others = _next_hops(row)
        # A route with `tos` applies only to packets with that type of service.
        if table != "main" or "tos" in row:
            self._note_unsupported("routes in other tables", where)
        elif kind not in _REJECT_TYPES and (
            kind != "unicast" or first.get("dev") not in imported_interfaces
        ):
            self._note_unsupported("routes through other interfaces", where)
        else:
            if others:
                self._note_unsupported("every next hop but the first", where)
            for option in (name for metrics in row.get("metrics", ()) for name in metrics):
                self._note_unsupported(f"the {option} of routes", where)
            if self._daemons.may_have_learned(node, destination(row)):
                self._possibly_learned_routes.append(where)
            return RouteRecord(
                prefix, first.get("gateway"), first.get("dev"), row.get("metric", 0), kind
            )
        return None

    def _addresses(self, row: Json) -> list[str]:
        """Return an interface's IPv4 addresses outside 127.0.0.0/8, and note global IPv6 ones."""
        addresses = []
        for info in row["addr_info"]:
            if info["family"] != "inet" and info["scope"] == "global":
                self._note_unsupported("IPv6 addresses", info["local"])
            elif info["family"] == "inet" and not info["local"].startswith("127."):
                addresses.append(f"{info['local']}/{info['prefixlen']}")
        return addresses

    def _bridges(self, node: Any) -> set[str]:
        """Name the Linux bridges that the node's interfaces belong to."""
        rows = self._snapshots[node].interfaces
        masters = {rows.get(name, {}).get("master") for name in node.nameToIntf}
        return {n for n in masters if n and rows[n]["linkinfo"]["info_kind"] == "bridge"}

    def _script_sets_address(self, address: str, node: Any) -> bool:
        """Return whether the script itself sets this address, which is also Mininet's default."""
        ip, _, _ = address.partition("/")
        lines = [line for line in self._recorder.commands_in(node) if "ping" not in line]
        mentions = [line for line in lines if ip in line.replace("/", " ").split()]
        return len(mentions) > 1  # One of the commands is Mininet's own.

    def _keeps_default_route(self, node: Any) -> bool:
        """Return whether no command deletes the node's default route without adding a new one."""
        lines = self._recorder.commands_in(node)
        return not any("del default" in line and "add default" not in line for line in lines)
