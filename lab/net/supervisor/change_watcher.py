"""This module updates a lab's topology after a user has changed interfaces with `ip` commands.

The supervisor has a netlink socket in each node in which a program may have run. The kernel reports
each change there before the `ip` command returns. So if the socket is empty, the node has not
changed, and its interfaces need not be read again.
"""

import selectors
import socket
import threading
from collections.abc import Mapping
from ipaddress import IPv6Interface

from lab.net.channel.calls import AddressesByInterface, ChangedNodes, InterfaceSnapshot, NodeState
from lab.net.supervisor.namespace import NodeNamespace
from lab.topology.model import Interface, Node, Topology
from router.linux import interfaces, netlink

_IPV6_ADDRESSES = 0x100  # This is the group RTMGRP_IPV6_IFADDR.
_NOTIFICATIONS = netlink.LINKS | netlink.ADDRESSES | _IPV6_ADDRESSES


class ChangeWatcher:
    """A ChangeWatcher copies changes of interfaces and addresses from the nodes to the topology."""

    def __init__(
        self,
        topology: Topology,
        namespaces: Mapping[str, NodeNamespace],
        indexes: Mapping[Interface, int],
    ) -> None:
        self._topology = topology
        self._namespaces = namespaces
        self._indexes = indexes
        self._peers: dict[Interface, Interface] = {}
        for link in topology.links:
            a, b = link.ends
            self._peers |= {a: b, b: a}
        self._selector = selectors.DefaultSelector()
        self._sockets: dict[str, socket.socket] = {}
        self._lock = threading.Lock()
        self._changes: ChangedNodes = {}

    def watch(self, node: str) -> None:
        """Begin to watch a node for changes, unless it is watched already."""
        with self._lock:
            if node not in self._sockets:
                with self._namespaces[node].enter():
                    self._sockets[node] = netlink.open_socket(_NOTIFICATIONS)
                self._selector.register(self._sockets[node], selectors.EVENT_READ, node)

    def update(self) -> ChangedNodes:
        """Bring the topology up to date. Return the state of each node that has ever changed."""
        with self._lock:
            names = [key.data for key, _ in self._selector.select(0)]
            for name in names:
                netlink.discard(self._sockets[name])
                node = self._topology.nodes[name]
                self._read_node(node)
                # Deleting one end of a veth pair deletes both. The other node may not be watched.
                for interface in node.interfaces:
                    if interface.deleted and interface in self._peers:
                        self._read_node(self._topology.nodes[self._peers[interface].node])
            return dict(self._changes)

    def close(self) -> None:
        self._selector.close()
        for sock in self._sockets.values():
            sock.close()

    def _read_node(self, node: Node) -> None:
        namespace = self._namespaces[node.name]
        addresses, ipv6_addresses = namespace.addresses(), namespace.ipv6_addresses()
        with namespace.enter():
            states = tuple(
                self._read_interface(interface, addresses, ipv6_addresses)
                for interface in node.interfaces
            )
        state = NodeState(states, tuple(addresses.get("lo", ())), ipv6_addresses.get("lo", ()))
        if state != NodeState.from_node(node):
            state.apply_to(node)
            self._changes[node.name] = state

    def _read_interface(
        self,
        interface: Interface,
        addresses: AddressesByInterface,
        ipv6_addresses: Mapping[str, tuple[IPv6Interface, ...]],
    ) -> InterfaceSnapshot:
        try:
            name = socket.if_indextoname(self._indexes[interface])
            mac, mtu = interfaces.mac(name).hex(":"), interfaces.mtu(name)
        except OSError:
            state = InterfaceSnapshot.from_interface(interface)
            return state._replace(addresses=(), ipv6_addresses=(), deleted=True)
        former_macs = (interface.former_macs | {interface.mac}) - {mac}
        return InterfaceSnapshot(
            name,
            mac,
            mtu,
            tuple(addresses.get(name, ())),
            deleted=False,
            former_macs=former_macs,
            ipv6_addresses=ipv6_addresses.get(name, ()),
        )
