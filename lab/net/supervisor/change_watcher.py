"""Keeping a lab's topology equal to what its kernels have, after a user's `ip` commands.

Each node in which a program may have run has a netlink socket. The kernel writes to it before a
change is complete, so a node whose socket is empty need not be read again.
"""

import selectors
import socket
import threading
from collections.abc import Mapping

from lab.net.channel.calls import AddressesByInterface, ChangedNodes, InterfaceState, NodeState
from lab.net.supervisor.namespace import NodeNamespace
from lab.topology.model import Interface, Node, Topology
from router.linux import interfaces, netlink


class ChangeWatcher:
    def __init__(
        self,
        topology: Topology,
        spaces: Mapping[str, NodeNamespace],
        indexes: Mapping[Interface, int],
    ) -> None:
        self._topology, self._spaces, self._indexes = topology, spaces, indexes
        self._across = {a: b for link in topology.links for a, b in (link.ends, link.ends[::-1])}
        self._selector = selectors.DefaultSelector()
        self._sockets: dict[str, socket.socket] = {}
        self._lock = threading.Lock()
        self._changes: ChangedNodes = {}

    def watch(self, node: str) -> None:
        with self._lock:
            if node not in self._sockets:
                with self._spaces[node].enter():
                    self._sockets[node] = netlink.open_socket(netlink.LINKS | netlink.ADDRESSES)
                self._selector.register(self._sockets[node], selectors.EVENT_READ, node)

    def update(self) -> ChangedNodes:
        """Bring the topology up to date. Return the state of each node that has ever changed."""
        with self._lock:
            names = [key.data for key, _ in self._selector.select(0)]
            for name in names:
                netlink.discard(self._sockets[name])
                node = self._topology.nodes[name]
                self._read(node)
                # A veth pair is deleted as a whole, also if nobody has been in the other node.
                for far in (self._across[near] for near in node.interfaces if near.deleted):
                    self._read(self._topology.nodes[far.node])
            return dict(self._changes)

    def close(self) -> None:
        self._selector.close()
        for sock in self._sockets.values():
            sock.close()

    def _read(self, node: Node) -> None:
        space = self._spaces[node.name]
        addresses = space.addresses()
        with space.enter():
            states = tuple(self._state(interface, addresses) for interface in node.interfaces)
        state = NodeState(states, tuple(addresses.get("lo", ())))
        if state != NodeState.from_node(node):
            state.apply_to(node)
            self._changes[node.name] = state

    def _state(self, interface: Interface, addresses: AddressesByInterface) -> InterfaceState:
        try:
            name = socket.if_indextoname(self._indexes[interface])
            mac, mtu = interfaces.mac(name).hex(":"), interfaces.mtu(name)
        except OSError:
            return InterfaceState.from_interface(interface)._replace(addresses=(), deleted=True)
        former = (interface.former_macs | {interface.mac}) - {mac}
        return InterfaceState(name, mac, mtu, tuple(addresses.get(name, ())), False, former)
