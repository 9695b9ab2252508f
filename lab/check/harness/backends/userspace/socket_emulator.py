"""This module does the kernel's work for one router's raw sockets, as packet(7) describes it.

When the router opens a packet socket or a netlink socket, the preload library connects to the Unix
socket `kernel` in the device's folder instead. So there is one connection for each of the router's
sockets. Every message on a connection begins with an `_Envelope`.

A message from the router either carries data, or reports a call such as bind or setsockopt. The
emulator sends a frame on the simulated network, and answers a netlink request itself. When a frame
crosses one of the router's interfaces, each socket that would get it on Linux gets a copy.
"""

import contextlib
import fcntl
import select
import socket
import struct
import termios
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lab.check.harness.backends.simulated.network import (
    DESTINATION_MAC,
    ETHERTYPE,
    SOURCE_MAC,
    SimulatedNetwork,
    is_group_address,
)
from lab.check.harness.backends.userspace.event_loop import EpollLoop
from lab.check.harness.backends.userspace.interfaces import EmulatedInterfaces
from lab.net.observe.capture import CapturedFrame
from lab.topology.model import Interface, Node
from router.linux import netlink, raw
from router.wire import ethernet, offload

# These are the kinds of message. preload/preload.h has them in the same order.
_DATA, _OPEN, _BIND, _VNET_HDR, _IGNORE_OUTGOING = range(5)
_ENVELOPE = struct.Struct("=dIH2siHBB8s")
"""This packs the fields of `_Envelope`, in their order."""
_NO_PROTOCOL = bytes(2)
_ANY_INTERFACE = 0
_ARPHRD_ETHER = 1
_MAC_SIZE = 6
_PORT_ID_MASK = 0x7FFFFFFF
"""An envelope holds a netlink port id in a signed field. This mask keeps it from being negative."""
_MAX_SOCKETS = 512
_MESSAGES_PER_READ = 256
_MAX_MESSAGE_BYTES = 70_000
_SEND_BUFFER_BYTES = 4 << 20


class _Envelope(NamedTuple):
    """An _Envelope is `struct envelope` of preload.h: a time, a kind, and a `sockaddr_ll`.

    For a netlink socket, the same bytes hold a `sockaddr_nl`. Then `ifindex` is the port id, and
    `hardware_type` holds the multicast groups.
    """

    time: float = 0
    kind: int = _DATA
    family: int = socket.AF_PACKET
    protocol: bytes = _NO_PROTOCOL
    ifindex: int = _ANY_INTERFACE
    hardware_type: int = _ARPHRD_ETHER
    """In an _OPEN message, this field holds the socket's type instead, such as SOCK_RAW."""
    packet_type: int = 0
    mac_size: int = _MAC_SIZE
    mac: bytes = b""


_FROM_KERNEL = _Envelope(family=socket.AF_NETLINK, hardware_type=0, mac_size=0)
"""Every netlink message to the router has this envelope."""


@dataclass(eq=False)
class _EmulatedSocket:
    """An _EmulatedSocket holds the state that the kernel would keep for one socket."""

    connection: socket.socket
    address: _Envelope
    """This has the socket's family, and the protocol and the interface to which it is bound."""
    cooked: bool = False
    """This is true for SOCK_DGRAM. The router then sends and receives no Ethernet header."""
    vnet_hdr: bytes = b""
    """This header comes before each frame. It is empty unless the router set PACKET_VNET_HDR.

    router/wire/offload.py explains the header. Here it always says that no offload is pending.
    """
    receives_outgoing: bool = True
    """This is false once the router has set PACKET_IGNORE_OUTGOING."""

    @property
    def receives_frames(self) -> bool:
        return self.address.family == socket.AF_PACKET and self.address.protocol != _NO_PROTOCOL

    def accepts(self, ifindex: int, ethertype: bytes, outgoing: bool) -> bool:
        """Return whether Linux would give this socket such a frame."""
        if not self.receives_frames or self.address.ifindex not in (_ANY_INTERFACE, ifindex):
            return False
        if self.address.protocol == raw.EVERY_PROTOCOL:
            return self.receives_outgoing or not outgoing
        return self.address.protocol == ethertype and not outgoing

    def deliver(self, envelope: _Envelope, data: bytes) -> None:
        """Send a message to the router. Drop it if the buffer is full or the socket is closed."""
        with contextlib.suppress(OSError):
            self.connection.send(_ENVELOPE.pack(*envelope) + data, socket.MSG_NOSIGNAL)

    def has_unread(self) -> bool:
        """Return whether the router has not yet read everything that was delivered."""
        # TIOCOUTQ gives a 4-byte count of what we have sent and the other end has not read.
        queued_bytes = fcntl.ioctl(self.connection, termios.TIOCOUTQ, bytes(4))
        return queued_bytes != bytes(4)


class _Message(NamedTuple):
    """A _Message is what the router sent on one of its sockets."""

    sock: _EmulatedSocket
    envelope: _Envelope
    data: bytes


class SocketEmulator:
    """A SocketEmulator connects the emulated sockets of one router to the simulated network.

    The preload library finds the emulator through `folder`. Hold the event loop's lock for every
    call, including the constructor.
    """

    def __init__(
        self, node: Node, network: SimulatedNetwork, loop: EpollLoop, folder: Path
    ) -> None:
        self.message_count = 0
        """This counts the messages that the router has sent."""
        self._node = node
        self._network = network
        self._loop = loop
        self._interfaces = EmulatedInterfaces(node, network, folder)
        self._by_ifindex = {self._interfaces.indexes[each]: each for each in node.interfaces}
        self._macs = {interface: interface.to_port().mac for interface in node.interfaces}
        self._sockets: dict[int, _EmulatedSocket] = {}
        """This maps the file descriptor of each connection to its socket."""
        self._last_sender: _EmulatedSocket | None = None
        self._poller = select.poll()
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        (folder / "kernel").unlink(missing_ok=True)
        self._listener.bind(str(folder / "kernel"))
        self._listener.listen(_MAX_SOCKETS)
        loop.watch(self._listener, self._accept)
        for interface in node.interfaces:
            network.listeners[interface].append(self._on_frame)
            network.on_carrier[interface] = self._on_carrier_change

    def is_listening(self) -> bool:
        """Return whether the router has a packet socket that receives on each interface."""
        bound = {sock.address.ifindex for sock in self._sockets.values() if sock.receives_frames}
        return _ANY_INTERFACE in bound or bound.issuperset(self._by_ifindex)

    def has_unread(self) -> bool:
        """Return whether any frame is waiting for the router to read it."""
        return any(sock.has_unread() for sock in self._sockets.values() if sock.receives_frames)

    def close(self) -> None:
        self._loop.close_socket(self._listener)
        for sock in list(self._sockets.values()):
            self._remove_socket(sock)
        for interface in self._node.interfaces:
            self._network.listeners[interface].remove(self._on_frame)
            del self._network.on_carrier[interface]

    def _accept(self) -> None:
        """Accept a connection for each socket that the router has opened."""
        with contextlib.suppress(OSError):  # raised when no more connections are waiting
            while True:
                connection, _ = self._listener.accept()
                self._read()  # this removes closed sockets, so that the limit does not count them
                if len(self._sockets) >= _MAX_SOCKETS:
                    connection.close()
                    continue
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
                self._sockets[connection.fileno()] = _EmulatedSocket(connection, _Envelope())
                self._poller.register(connection, select.POLLIN)
                self._loop.watch(connection, self._read)
        self._read()

    def _remove_socket(self, sock: _EmulatedSocket) -> None:
        self._poller.unregister(sock.connection)
        del self._sockets[sock.connection.fileno()]
        self._loop.close_socket(sock.connection)

    def _read(self) -> None:
        """Read the messages of all the sockets, and handle them in the order they were sent."""
        ready = [self._sockets[descriptor] for descriptor, _ in self._poller.poll(0)]
        messages = [message for sock in ready for message in self._read_messages(sock)]
        self.message_count += len(messages)
        for message in sorted(messages, key=lambda message: message.envelope.time):
            self._handle_message(*message)

    def _read_messages(self, sock: _EmulatedSocket) -> list[_Message]:
        """Return the messages that wait on one socket. Remove it if the router has closed it."""
        messages = []
        for _ in range(_MESSAGES_PER_READ):
            try:
                data = sock.connection.recv(_MAX_MESSAGE_BYTES)
            except BlockingIOError:
                break
            except ConnectionResetError:
                # The router closed the socket with frames unread. Its last messages still follow.
                continue
            if len(data) < _ENVELOPE.size:
                self._remove_socket(sock)
                break
            envelope = _Envelope(*_ENVELOPE.unpack_from(data))
            messages.append(_Message(sock, envelope, data[_ENVELOPE.size :]))
        return messages

    def _handle_message(self, sock: _EmulatedSocket, envelope: _Envelope, data: bytes) -> None:
        if envelope.kind == _OPEN:
            sock.address = envelope._replace(hardware_type=0)
            sock.cooked = envelope.hardware_type == socket.SOCK_DGRAM
        elif envelope.kind == _BIND:
            sock.address = envelope
        elif envelope.kind == _VNET_HDR:
            sock.vnet_hdr = offload.NONE
        elif envelope.kind == _IGNORE_OUTGOING:
            sock.receives_outgoing = False
        elif sock.address.family == socket.AF_NETLINK:
            port_id = sock.address.ifindex & _PORT_ID_MASK
            for answer in self._interfaces.answer(data, port_id):
                sock.deliver(_FROM_KERNEL, answer)
        elif egress := self._by_ifindex.get(envelope.ifindex):
            frame = data[len(sock.vnet_hdr) :]
            if sock.cooked:
                frame = envelope.mac[:_MAC_SIZE] + self._macs[egress] + envelope.protocol + frame
            self._last_sender = sock
            self._network.send(egress, frame, envelope.time)

    def _on_frame(self, frame: CapturedFrame) -> None:
        """Deliver a frame to each socket that accepts it, except the socket that sent it."""
        ifindex = self._interfaces.indexes[frame.interface]
        ethertype = frame.data[ETHERTYPE]
        envelope = _Envelope(
            protocol=ethertype,
            ifindex=ifindex,
            packet_type=self._packet_type(frame),
            mac=frame.data[SOURCE_MAC],
        )
        for sock in self._sockets.values():
            is_sender = frame.outgoing and sock is self._last_sender
            if sock.accepts(ifindex, ethertype, frame.outgoing) and not is_sender:
                data = frame.data[ethernet.HEADER_SIZE :] if sock.cooked else frame.data
                sock.deliver(envelope, sock.vnet_hdr + data)

    def _packet_type(self, frame: CapturedFrame) -> int:
        """Return the value that Linux puts in `sll_pkttype` for this frame."""
        if frame.outgoing:
            return socket.PACKET_OUTGOING
        destination = frame.data[DESTINATION_MAC]
        if destination == ethernet.BROADCAST:
            return socket.PACKET_BROADCAST
        if destination == self._macs[frame.interface]:
            return socket.PACKET_HOST
        return socket.PACKET_MULTICAST if is_group_address(destination) else socket.PACKET_OTHERHOST

    def _on_carrier_change(self, interface: Interface) -> None:
        """Update the interface files, and notify the netlink sockets that asked for link events."""
        self._interfaces.write()
        for sock in self._sockets.values():
            groups = sock.address.hardware_type
            if sock.address.family == socket.AF_NETLINK and groups & netlink.LINKS:
                sock.deliver(_FROM_KERNEL, self._interfaces.link_notification(interface))
