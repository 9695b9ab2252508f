"""This module gives a host or a router on a trunk its subinterfaces, such as eth0.10.

Linux can make such interfaces itself, but only if its kernel has 802.1Q, and some do not. So here
each subinterface is one end of a veth pair. The other ends are named vlanmuxN. A copy of the lab's
own switch runs in the node, with those ends as its access ports and the real interface as its
trunk. It adds and removes the tags.
"""

import os
import time
from pathlib import Path

from lab.common.errors import LabError
from lab.net.channel import command_lines
from lab.net.channel.private_files import control_path, table_path
from lab.net.programs.process import LogBuffer, Process
from lab.net.supervisor import kernel_settings
from lab.net.supervisor.namespace import NodeNamespace
from lab.topology.model import Interface, Node, Software, Topology

_FIRST_INDEX = 200_000
_PEER_INDEX_OFFSET = 200_000
_START_TIMEOUT = 60


def indexes(topology: Topology) -> dict[Interface, int]:
    """Return the kernel's index of each subinterface."""
    ends = (end for link in topology.links for end in link.ends)
    subinterfaces = (sub for end in ends for sub in end.subinterfaces)
    return {sub: index for index, sub in enumerate(subinterfaces, _FIRST_INDEX)}


def make(topology: Topology, namespaces: dict[str, NodeNamespace]) -> None:
    """Make all subinterfaces, and start their switches. Those run until the lab is removed."""
    kernel_indexes = indexes(topology)
    for link in topology.links:
        for trunk in link.ends:
            if trunk.subinterfaces:
                node, namespace = topology.nodes[trunk.node], namespaces[trunk.node]
                _make_veths(node, trunk, namespace, kernel_indexes)
                _start_switch(node, trunk, namespace, kernel_indexes)


def _peer_name(index: int) -> str:
    return f"vlanmux{index - _FIRST_INDEX}"


def _make_veths(
    node: Node, trunk: Interface, namespace: NodeNamespace, kernel_indexes: dict[Interface, int]
) -> None:
    hidden = [trunk.name]
    lines = []
    for sub in trunk.subinterfaces:
        index = kernel_indexes[sub]
        hidden.append(_peer_name(index))
        lines.append(
            f"link add name {sub.name} index {index} address {sub.mac} mtu {sub.mtu} type veth "
            f"peer name {_peer_name(index)} index {index + _PEER_INDEX_OFFSET} mtu {sub.mtu}"
        )
    namespace.run_batch("ip", lines)
    # The node's own IP stack must not use the hidden interfaces. The trunk is one of them.
    namespace.set_sysctls({f"ipv6/conf/{name}/disable_ipv6": 1 for name in hidden})
    namespace.run_batch("ip", [f"link set dev {name} arp off up" for name in hidden])
    for sub, peer in zip(trunk.subinterfaces, hidden[1:], strict=True):
        if node.software is Software.EXTERNAL:
            namespace.run(kernel_settings.offloads_off_command(sub.name))
            namespace.run(kernel_settings.offloads_off_command(peer))
        else:
            namespace.run(kernel_settings.rare_offloads_off_command(sub.name))


def _start_switch(
    node: Node, trunk: Interface, namespace: NodeNamespace, kernel_indexes: dict[Interface, int]
) -> None:
    peers = {_peer_name(kernel_indexes[sub]): sub.vlans[0] for sub in trunk.subinterfaces}
    lines = [
        *("set spanning_tree off", "set storm_limit 0"),
        " ".join(["trunk", trunk.name, *map(str, trunk.vlans)]),
        *(f"access {peer} {number}" for peer, number in peers.items()),
    ]
    name = f"{node.hostname}.{trunk.name}"
    Path(table_path(name)).write_text("\n".join(lines))
    options = ["--config", table_path(name), "--control", control_path(name), trunk.name, *peers]
    command = [*namespace.nsenter_prefix(), *command_lines.builtin_switch(), *options]
    log = LogBuffer()
    process = Process(command, log)
    deadline = time.monotonic() + _START_TIMEOUT
    while not os.path.exists(control_path(name)):
        if process.wait(0.005) or time.monotonic() > deadline:
            output = log.read(0)[0].decode(errors="replace").strip()
            raise LabError(f"the VLANs of {node.name}:{trunk.name} did not start: {output}")
