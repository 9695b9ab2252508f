"""Building a topology with Mininet.

Mininet makes the nodes and keeps the graph. Left to itself it would then run a dozen shell
commands for each link, one at a time; here all the veths are made by one `ip -batch`, and
each node is set up by one more. Only host names, which are safe, ever reach Mininet.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from lab.common.errors import LabError
from lab.net.supervisor import kernel_settings
from lab.net.supervisor.mininet_classes import Host, Intf, Link, Mininet
from lab.net.supervisor.namespace import NodeNamespace, run_batch
from lab.topology.model import Node, NodeKind, Software, Topology

T = TypeVar("T")
R = TypeVar("R")


class _MininetNode(Host):  # type: ignore[misc]
    def startShell(self, mnopts: str | None = None) -> None:
        try:
            # Without mnexec's -c, which tries to close 65,536 descriptors. Ours close on exec.
            super().startShell(mnopts or "-d")
        except OSError as error:
            raise LabError(
                f"the shell of {self.name} ended as it started ({error.strerror}); try `lab doctor`"
            ) from None

    def _popen(self, cmd: list[str], **params: Any) -> Any:
        process = super()._popen(cmd, **params)
        # Mininet keeps the shell's end of the terminal open, so it would wait for ever for the
        # prompt of a shell that has died. With that end closed, the read fails instead.
        with open(os.devnull) as nothing:
            os.dup2(nothing.fileno(), self.slave, inheritable=False)
        return process


class _MininetInterface(Intf):  # type: ignore[misc]
    def config(self, ip: str | None = None, **_params: Any) -> None:
        if ip:
            self.ip, self.prefixLen = ip.split("/")


class _MininetLink(Link):  # type: ignore[misc]
    @classmethod
    def makeIntfPair(cls, *_args: Any, **_params: Any) -> None:
        """Left to `_make_veths`."""


def make_mininet(topology: Topology, node_class: Any = _MininetNode) -> Any:
    """The topology as a `Mininet`, whose links are not made yet."""
    # Mininet's own start-up would change sysctls of the whole machine.
    Mininet.inited = True
    net = Mininet(controller=None, link=_MininetLink, intf=_MininetInterface, build=False)
    hostnames = {node.name: node.hostname for node in topology.nodes.values()}
    nodes = dict(zip(hostnames.values(), _for_each(node_class, hostnames.values()), strict=True))
    for hostname in nodes:
        net.addHost(hostname, cls=lambda name, **_defaults: nodes[name])
    for link in (link for link in topology.links if not link.ends[0].deleted):
        options: dict[str, Any] = {}
        for side, end in enumerate(link.ends, 1):
            options |= {
                f"node{side}": hostnames[end.node],
                f"intfName{side}": end.name,
                f"addr{side}": end.mac,
            }
            options[f"params{side}"] = {"ip": end.address and str(end.address)}
        net.addLink(**options)
    net.built = True
    return net


def interface_index(link: int, side: int) -> int:
    """Unique in the lab: the kernel delays carrier news if both ends of a veth share one."""
    return 10 + 2 * link + side


def build_network(topology: Topology) -> tuple[Any, dict[str, NodeNamespace]]:
    net = make_mininet(topology)
    pids = {node.name: net[node.hostname].pid for node in topology.nodes.values()}
    spaces = dict(zip(pids, _for_each(partial(_hold, pids), topology.nodes.values()), strict=True))
    _make_veths(topology, pids)
    _limit_offloads(topology, spaces)
    _for_each(lambda node: _configure(node, spaces[node.name]), topology.nodes.values())
    return net, spaces


def _for_each(step: Callable[[T], R], things: Iterable[T]) -> list[R]:
    """Side by side, since each step mostly waits for a program."""
    with ThreadPoolExecutor(2 * len(os.sched_getaffinity(0))) as pool:
        return list(pool.map(step, things))


def _hold(pids: dict[str, int], node: Node) -> NodeNamespace:
    space = NodeNamespace(pids[node.name], node.hostname)
    space.set_sysctls(kernel_settings.COMMON_SYSCTLS)
    return space


def _make_veths(topology: Topology, pids: dict[str, int]) -> None:
    lines = []
    for number, link in enumerate(topology.links):
        a, b = (
            (
                f"name {end.name} index {interface_index(number, side)} address {end.mac} mtu "
                f"{end.mtu} netns {pids[end.node]}"
            )
            for side, end in enumerate(link.ends)
        )
        lines.append(f"link add {a} type veth peer {b}")
    run_batch("ip", lines)


def _limit_offloads(topology: Topology, spaces: dict[str, NodeNamespace]) -> None:
    """To what the router at the other end can handle."""
    for link in topology.links:
        engines = [topology.nodes[end.node].software for end in link.ends]
        for end, engine in zip(link.ends, engines, strict=True):
            if Software.EXTERNAL in engines:
                spaces[end.node].run(kernel_settings.offloads_off_command(end.name))
            elif Software.BUILTIN in engines and engine is not Software.BUILTIN:
                spaces[end.node].run(kernel_settings.rare_offloads_off_command(end.name))


def _configure(node: Node, space: NodeNamespace) -> None:
    lines = ["link set dev lo up"]
    if node.kind is NodeKind.ROUTER:
        space.set_sysctls(kernel_settings.STACK_OFF_SYSCTLS)
        lines += kernel_settings.STACK_OFF_RULES
    if node.software is Software.BUILTIN:
        lines.append(kernel_settings.LOCAL_OUTPUT_RULE)
    if node.kind is NodeKind.SWITCH:
        lines.append("link add name bridge0 up type bridge forward_delay 0 mcast_snooping 0")
        lines += [f"link set dev {interface.name} master bridge0" for interface in node.interfaces]
    lines += [f"address add {a} dev {i.name}" for i in node.interfaces for a in i.addresses]
    lines += [f"address add {address} dev lo" for address in node.loopbacks]
    lines += [f"link set dev {interface.name} up" for interface in node.interfaces]
    if node.kind is NodeKind.HOST:
        lines += kernel_settings.route_commands(
            node, {interface.name for interface in node.interfaces}
        )
    space.run_batch("ip", lines)
