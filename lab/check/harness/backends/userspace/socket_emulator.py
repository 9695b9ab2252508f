"""The kernel's side of one router's raw sockets, as packet(7) describes it."""

import contextlib
import fcntl
import select
import socket
import struct
import termios
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lab.check.harness.backends.simulated.network import SimulatedNetwork
from lab.check.harness.backends.userspace.event_loop import EpollLoop
from lab.check.harness.backends.userspace.interfaces import EmulatedInterfaces
from lab.net.observe.capture import CapturedFrame
from lab.topology.model import Interface, Node
from router.linux import netlink, raw
from router.wire import ethernet, offload

_DATA, _OPEN, _BIND, _OFFLOAD_HEADER, _IGNORE_OUTGOING = range(5)
_ENVELOPE = struct.Struct("=dIH2siHBB8s")
_NO_PROTOCOL = bytes(2)
_MAX_SOCKETS, _MESSAGES_PER_READ, _MAX_MESSAGE_BYTES = 512, 256, 70_000


class _Envelope(NamedTuple):
    """A time, a kind and a `sockaddr_ll`, whose `number` is an interface's index.

    For netlink that is the port, and `type` has the groups.
    """

    time: float = 0
    kind: int = _DATA
    family: int = socket.AF_PACKET
    protocol: bytes = _NO_PROTOCOL
    ifindex: int = 0
    type: int = 1
    packet_type: int = 0
    mac_size: int = 6
    mac: bytes = b""


_FROM_KERNEL = _Envelope(family=socket.AF_NETLINK, type=0, mac_size=0)


@dataclass(eq=False)
class _EmulatedSocket:
    """One of the router's sockets."""

    connection: socket.socket
    bound: _Envelope
    cooked: bool = False
    """Whether it is a SOCK_DGRAM, which has no Ethernet header."""
    vnet_hdr: bytes = b""
    receives_outgoing: bool = True

    @property
    def receives_frames(self) -> bool:
        return self.bound.family == socket.AF_PACKET and self.bound.protocol != _NO_PROTOCOL

    def wants(self, index: int, ethertype: bytes, outgoing: bool) -> bool:
        if not self.receives_frames or self.bound.ifindex not in (0, index):
            return False
        if self.bound.protocol == raw.EVERY_PROTOCOL:
            return self.receives_outgoing or not outgoing
        return self.bound.protocol == ethertype and not outgoing

    def deliver(self, envelope: _Envelope, data: bytes) -> None:
        with contextlib.suppress(OSError):  # its buffer is full, or it has just been closed
            self.connection.send(_ENVELOPE.pack(*envelope) + data, socket.MSG_NOSIGNAL)

    def has_unread(self) -> bool:
        return any(fcntl.ioctl(self.connection, termios.TIOCOUTQ, bytes(4)))


class SocketEmulator:
    def __init__(self, node: Node, cables: SimulatedNetwork, pump: EpollLoop, folder: Path) -> None:
        """The library finds it by `folder`. Every call needs the pump's lock."""
        self.message_count = 0
        """How many the router has sent."""
        self._node, self._cables, self._pump = node, cables, pump
        self._interfaces = EmulatedInterfaces(node, cables, folder)
        self._by_index = {self._interfaces.indexes[i]: i for i in node.interfaces}
        self._macs = {interface: interface.to_port().mac for interface in node.interfaces}
        self._plugs: dict[int, _EmulatedSocket] = {}
        self._sender: _EmulatedSocket | None = None
        self._poller = select.poll()
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        (folder / "kernel").unlink(missing_ok=True)
        self._listener.bind(str(folder / "kernel"))
        self._listener.listen(_MAX_SOCKETS)
        pump.watch(self._listener, self._accept)
        for interface in node.interfaces:
            cables.listeners[interface].append(self._hear)
            cables.on_carrier[interface] = self._carrier_changed

    def is_listening(self) -> bool:
        bound = {plug.bound.ifindex for plug in self._plugs.values() if plug.receives_frames}
        return 0 in bound or bound >= self._by_index.keys()

    def has_unread(self) -> bool:
        return any(plug.has_unread() for plug in self._plugs.values() if plug.receives_frames)

    def close(self) -> None:
        self._pump.close_socket(self._listener)
        for plug in list(self._plugs.values()):
            self._unplug(plug)
        for interface in self._node.interfaces:
            self._cables.listeners[interface].remove(self._hear)
            del self._cables.on_carrier[interface]

    def _accept(self) -> None:
        with contextlib.suppress(OSError):  # nobody else waits
            while True:
                connection, _ = self._listener.accept()
                self._read()
                if len(self._plugs) >= _MAX_SOCKETS:
                    connection.close()
                    continue
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 << 20)
                self._plugs[connection.fileno()] = _EmulatedSocket(connection, _Envelope())
                self._poller.register(connection, select.POLLIN)
                self._pump.watch(connection, self._read)
        self._read()

    def _unplug(self, plug: _EmulatedSocket) -> None:
        self._poller.unregister(plug.connection)
        del self._plugs[plug.connection.fileno()]
        self._pump.close_socket(plug.connection)

    def _read(self) -> None:
        """From all its sockets, and then in the order in which it sent."""
        ready = [self._plugs[descriptor] for descriptor, _ in self._poller.poll(0)]
        messages = [(plug, *message) for plug in ready for message in self._messages_of(plug)]
        self.message_count += len(messages)
        for plug, envelope, data in sorted(messages, key=lambda message: message[1].time):
            self._obey(plug, envelope, data)

    def _messages_of(self, plug: _EmulatedSocket) -> list[tuple[_Envelope, bytes]]:
        messages = []
        for _ in range(_MESSAGES_PER_READ):
            try:
                data = plug.connection.recv(_MAX_MESSAGE_BYTES)
            except BlockingIOError:
                break
            except ConnectionResetError:  # it left frames unread; its last ones are still to come
                continue
            if len(data) < _ENVELOPE.size:
                self._unplug(plug)
                break
            messages.append((_Envelope(*_ENVELOPE.unpack_from(data)), data[_ENVELOPE.size :]))
        return messages

    def _obey(self, plug: _EmulatedSocket, envelope: _Envelope, data: bytes) -> None:
        if envelope.kind == _OPEN:
            plug.bound, plug.cooked = envelope._replace(type=0), envelope.type == socket.SOCK_DGRAM
        elif envelope.kind == _BIND:
            plug.bound = envelope
        elif envelope.kind == _OFFLOAD_HEADER:
            plug.vnet_hdr = offload.NONE
        elif envelope.kind == _IGNORE_OUTGOING:
            plug.receives_outgoing = False
        elif plug.bound.family == socket.AF_NETLINK:
            for answer in self._interfaces.answer(data, plug.bound.ifindex & 0x7FFFFFFF):
                plug.deliver(_FROM_KERNEL, answer)
        elif out := self._by_index.get(envelope.ifindex):
            header = envelope.mac[:6] + self._macs[out] + envelope.protocol if plug.cooked else b""
            self._sender = plug
            self._cables.send(out, header + data[len(plug.vnet_hdr) :], envelope.time)

    def _hear(self, frame: CapturedFrame) -> None:
        data, index = frame.data, self._interfaces.indexes[frame.interface]
        envelope = _Envelope(
            protocol=data[12:14], ifindex=index, packet_type=self._direction(frame), mac=data[6:12]
        )
        for plug in self._plugs.values():
            is_its_own = frame.outgoing and plug is self._sender
            if plug.wants(index, data[12:14], frame.outgoing) and not is_its_own:
                plug.deliver(envelope, plug.vnet_hdr + data[ethernet.HEADER_SIZE * plug.cooked :])

    def _direction(self, frame: CapturedFrame) -> int:
        if frame.outgoing:
            return socket.PACKET_OUTGOING
        if frame.data[:6] == ethernet.BROADCAST:
            return socket.PACKET_BROADCAST
        if frame.data[:6] == self._macs[frame.interface]:
            return socket.PACKET_HOST
        return socket.PACKET_MULTICAST if frame.data[0] & 1 else socket.PACKET_OTHERHOST

    def _carrier_changed(self, interface: Interface) -> None:
        self._interfaces.write()
        for plug in self._plugs.values():
            if plug.bound.family == socket.AF_NETLINK and plug.bound.type & netlink.LINKS:
                plug.deliver(_FROM_KERNEL, self._interfaces.link_notification(interface))
