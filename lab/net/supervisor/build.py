"""This module builds the nodes and links of a topology with Mininet.

Mininet makes the nodes and keeps the graph. It would then run a dozen shell commands for each link,
one at a time, which is slow. So this module makes all veth pairs with one `ip -batch`, and sets up
each node with one more. Mininet's shells see no name from a user's file except the host names,
and those have no special characters.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from lab.common.errors import LabError
from lab.net.supervisor import kernel_settings, linux_bridge, subinterfaces
from lab.net.supervisor.machines import sandbox
from lab.net.supervisor.mininet_classes import Host, Intf, Link, Mininet
from lab.net.supervisor.namespace import NodeNamespace, run_batch
from lab.topology.model import Interface, Node, NodeKind, Software, Topology

T = TypeVar("T")
R = TypeVar("R")


class _MininetNode(Host):  # type: ignore[misc]
    """This node starts faster than Mininet's `Host`, and does not hang if its shell fails."""

    def __init__(self, name: str, prefix: Sequence[str] = ()) -> None:
        self._prefix = prefix
        """These words come before the command that makes the node's namespaces."""
        super().__init__(name)

    def startShell(self, mnopts: str | None = None) -> None:
        try:
            # Leave out mnexec's option -c, which tries to close 65,536 file descriptors. The
            # supervisor's descriptors close on exec anyway.
            super().startShell(mnopts or "-d")
        except OSError as error:
            raise LabError(
                f"the shell of {self.name} exited as it started ({error.strerror}); "
                "try `lab doctor`"
            ) from None

    def _popen(self, cmd: list[str], **params: Any) -> Any:
        process = super()._popen([*self._prefix, *cmd], **params)
        # Mininet keeps the shell's end of the terminal open, so it would wait for ever for the
        # prompt of a shell that has died. With that end closed, the read fails instead.
        with open(os.devnull) as null_device:
            os.dup2(null_device.fileno(), self.slave, inheritable=False)
        return process


class _MininetInterface(Intf):  # type: ignore[misc]
    """This interface only records its address. `_configure` sets the address in the kernel."""

    def config(self, ip: str | None = None, **_params: Any) -> None:
        if ip:
            self.ip, self.prefixLen = ip.split("/")


class _MininetLink(Link):  # type: ignore[misc]
    """This link exists only in Mininet's graph."""

    @classmethod
    def makeIntfPair(cls, *_args: Any, **_params: Any) -> None:
        """Do nothing, because `_make_veths` makes all veth pairs at once."""


def make_mininet(topology: Topology, node_class: Any = _MininetNode) -> Any:
    """Return a `Mininet` object for the topology. This makes its nodes, but no veth pairs."""
    # Mininet's own start-up would change sysctls of the whole machine.
    Mininet.inited = True
    net = Mininet(controller=None, link=_MininetLink, intf=_MininetInterface, build=False)
    hostnames = {node.name: node.hostname for node in topology.nodes.values()}
    started = _map_in_parallel(node_class, hostnames.values())
    nodes = dict(zip(hostnames.values(), started, strict=True))
    # Mininet calls `cls` to make a node. Here it gets the node that was already made in parallel.
    for hostname in nodes:
        net.addHost(hostname, cls=lambda name, **_defaults: nodes[name])
    for link in topology.links:
        if link.ends[0].deleted:
            continue
        options: dict[str, Any] = {}
        for side, end in enumerate(link.ends, 1):
            options |= {
                f"node{side}": hostnames[end.node],
                f"intfName{side}": end.name,
                f"addr{side}": end.mac,
                f"params{side}": {"ip": str(end.address) if end.address else None},
            }
        net.addLink(**options)
    net.built = True
    return net


def interface_index(end: Interface, link: int, side: int) -> int:
    """Return the kernel's index for one end of a link. By default it is unique in the whole lab.

    If both ends of a veth pair had the same index, the kernel would report carrier changes late.
    """
    return end.ifindex or 10 + 2 * link + side


def build_network(topology: Topology) -> tuple[Any, dict[str, NodeNamespace]]:
    """Make all nodes and links. Return the `Mininet` object, and each node's namespaces by name."""
    machines = (node for node in topology.nodes.values() if node.machine and topology.sandbox)
    users = {node.hostname: sandbox.make_user_namespace() for node in machines}
    prefixes = {hostname: sandbox.node_prefix(namespace) for hostname, namespace in users.items()}
    net = make_mininet(topology, lambda name: _MininetNode(name, prefixes.get(name, ())))
    pids = {node.name: net[node.hostname].pid for node in topology.nodes.values()}
    opened = _map_in_parallel(
        partial(_open_namespace, pids, topology.has_ipv6), topology.nodes.values()
    )
    namespaces = dict(zip(pids, opened, strict=True))
    for name, namespace in namespaces.items():
        if (hostname := topology.nodes[name].hostname) in users:
            namespace.descriptors["user"] = users[hostname]
    _make_veths(topology, pids)
    _limit_offloads(topology, namespaces)
    subinterfaces.make(topology, namespaces)
    _map_in_parallel(partial(_configure, topology, namespaces), topology.nodes.values())
    return net, namespaces


def _map_in_parallel(step: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Call `step` on each item in a pool of threads. Each step mostly waits for a program."""
    with ThreadPoolExecutor(2 * len(os.sched_getaffinity(0))) as pool:
        return list(pool.map(step, items))


def _open_namespace(pids: dict[str, int], has_ipv6: bool, node: Node) -> NodeNamespace:
    namespace = NodeNamespace(pids[node.name], node.hostname)
    namespace.set_sysctls(kernel_settings.COMMON_SYSCTLS)
    if has_ipv6 and node.has_ip_stack:
        namespace.set_sysctls(kernel_settings.IPV6_SYSCTLS)
    return namespace


def _make_veths(topology: Topology, pids: dict[str, int]) -> None:
    def describe_end(number: int, side: int) -> str:
        end = topology.links[number].ends[side]
        return (
            f"name {end.name} index {interface_index(end, number, side)} address {end.mac} "
            f"mtu {end.mtu} netns {pids[end.node]}"
        )

    lines = [
        f"link add {describe_end(number, 0)} type veth peer {describe_end(number, 1)}"
        for number in range(len(topology.links))
    ]
    run_batch("ip", lines)


def _limit_offloads(topology: Topology, namespaces: dict[str, NodeNamespace]) -> None:
    """On each link, turn off the offloads that a router on that link cannot handle."""
    for link in topology.links:
        software_on_link = [
            # The lab's own switch serves the trunk of a node that has subinterfaces.
            Software.BUILTIN if end.subinterfaces else topology.nodes[end.node].software
            for end in link.ends
        ]
        for end, software in zip(link.ends, software_on_link, strict=True):
            if Software.EXTERNAL in software_on_link:
                namespaces[end.node].run(kernel_settings.offloads_off_command(end.name))
            elif Software.BUILTIN in software_on_link and software is not Software.BUILTIN:
                namespaces[end.node].run(kernel_settings.rare_offloads_off_command(end.name))


def _configure(topology: Topology, namespaces: dict[str, NodeNamespace], node: Node) -> None:
    """Give a node its addresses, its routes and any bridge, and bring its interfaces up."""
    namespace = namespaces[node.name]
    lines = ["link set dev lo up"]
    if node.kind is NodeKind.ROUTER:
        namespace.set_sysctls(kernel_settings.STACK_OFF_SYSCTLS)
        lines += kernel_settings.STACK_OFF_RULES
    if node.has_control_socket:
        lines.append(kernel_settings.LOCAL_OUTPUT_RULE)
    if node.kind is NodeKind.SWITCH and node.software is Software.KERNEL:
        lines += linux_bridge.ip_commands(node, topology.switching)
    for interface in node.interfaces:
        addresses = (*interface.addresses, *interface.ipv6_addresses)
        lines += [f"address add {address} dev {interface.name}" for address in addresses]
    lines += [f"address add {a} dev lo" for a in (*node.loopbacks, *node.ipv6_loopbacks)]
    lines += [f"link set dev {interface.name} up" for interface in node.interfaces]
    if node.kind is NodeKind.HOST:
        lines += kernel_settings.route_commands(
            node, {interface.name for interface in node.interfaces}
        )
    namespace.run_batch("ip", lines)
