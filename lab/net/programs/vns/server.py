"""This module has the VNS server, which passes frames between a node's interfaces and a router.

The router connects by TCP. After a handshake, the server describes the router's interfaces to it.
From then on, each frame that arrives on an interface goes to the router as a PACKET message, and
each PACKET message from the router leaves as a frame.

All sockets are non-blocking, and `_run_once` does whatever work is possible at the moment. The
server's thread calls it whenever a socket is ready. Other threads call it too, under the same lock,
when they need the server to be up to date.
"""

import contextlib
import dataclasses
import errno
import os
import select
import socket
import threading
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from lab.net.channel.calls import ExitKind, ExitReason, ProgramState
from lab.net.programs.process import Process
from lab.net.programs.vns import files, messages
from lab.net.programs.vns.messages import MalformedVnsMessage
from lab.topology.model import Interface, IoMethod, Node
from router import drops
from router.linux import raw
from router.wire import arp, ethernet

_MAX_UNSENT_BYTES = 1 << 18
_BATCH_SIZE = 64
_READ_GRACE_SECONDS = 0.02
"""If /proc does not show the router's queue, a message counts as unread for this long."""
_CS640_OPEN_SIZE = 32
"""The body of CS640's OPEN message has this size, by which the server recognises it."""
_ETHERTYPE = slice(12, 14)
_PACKET_TYPE_INDEX = 2
"""A raw socket's address is a tuple, and has the packet type at this index."""


class VnsSockets(NamedTuple):
    """These are the sockets that a VnsServer uses. The server closes them."""

    taps: Mapping[Interface, socket.socket]
    """Each of these sockets sends and receives one frame at a time."""
    listener: socket.socket
    """This TCP socket is bound to the address to which the router will connect."""
    read_proc_net: Callable[[str], list[str]] | None
    """This returns the lines of a file in the router's /proc/net. It is None if those files do not
    show the sizes of queues."""


class VnsServer:
    """A VnsServer serves one connection of one router.

    With `answers_arp`, the server answers ARP requests in place of the router. It calls `note` with
    each line for the router's log, and `on_failure` if the router sends an invalid message.
    """

    def __init__(
        self,
        node: Node,
        sockets: VnsSockets,
        answers_arp: bool,
        note: Callable[[str], None],
        on_failure: Callable[[], None],
    ) -> None:
        self.is_open = False
        """This is true once the server has described the interfaces to the router."""
        self.failure: ExitReason | None = None
        """This describes the router's invalid message, as in "sent a frame of 3 bytes"."""
        self.disconnected = False
        self.finished = threading.Event()
        self._node = node
        self._read_proc_net = sockets.read_proc_net
        self._answers_arp = answers_arp
        self._note = note
        self._on_failure = on_failure
        self._interfaces = files.interface_names(node)
        self._ports = {name: interface.to_port() for name, interface in self._interfaces.items()}
        self._taps = {name: sockets.taps[i] for name, i in self._interfaces.items()}
        self._listener = sockets.listener
        self._tcp_port = sockets.listener.getsockname()[1]
        self._listener.listen(1)
        for sock in (self._listener, *self._taps.values()):
            sock.setblocking(False)
        self._client: socket.socket | None = None
        self._received, self._unsent = bytearray(), bytearray()
        self._may_be_unread = False
        """This is true from when a message is queued until the router is known to have read it."""
        self._closed = False
        self._last_sent = 0.0
        self._noted: set[str] = set()
        self._lock = threading.RLock()  # It is reentrant, as a signal handler may call `close`.
        self._wakeup_fd = os.eventfd(0, os.EFD_CLOEXEC)
        threading.Thread(target=self._run, daemon=True).start()

    def exit_reason(self, process: Process) -> ExitReason | None:
        """Return why the router is not running, or None if it is running."""
        exit_reason = self.failure or process.exit_reason()
        if exit_reason or not self.disconnected:
            return exit_reason
        # When a router crashes, its connection closes first. The crash is the more useful reason.
        if process.wait(0.2):
            return process.exit_reason()
        return ExitReason(ExitKind.DISCONNECTED, "closed its VNS connection")

    def state(self, process: Process) -> ProgramState:
        """Return the router's state.

        The connection is checked before and after the process is. A router that has read a frame
        before the first check is then seen as busy. The second check transmits the frames that the
        router sent before it went to sleep.
        """
        state = process.state(self.is_open, self._has_unread())
        unread = self._has_unread() or state.has_unread
        return dataclasses.replace(state, exit_reason=self.exit_reason(process), has_unread=unread)

    def _has_unread(self) -> bool:
        """Transmit the router's frames, and return whether the router has a message to read."""
        with self._lock:
            self._run_once()
            if self._unsent:
                self._wake_thread()
            elif self._may_be_unread:
                self._may_be_unread = self._router_has_queued_bytes()
            return bool(self._unsent) or self._may_be_unread

    def close(self) -> None:
        """Close the connection.

        Call this only after the router has exited, because `sr` loops for ever on a closed
        connection.
        """
        with self._lock:
            self._run_once()
            self._wake_thread()
            self._closed = True
            self._listener.close()
            if self._client:
                self._client.close()

    def send_close(self) -> None:
        """Send a CLOSE message, which asks the router to exit."""
        with self._lock:
            reason = b"The lab has stopped this router.".ljust(256, b"\0")
            self._send(messages.build(messages.CLOSE, reason))
            self._run_once()

    def _run(self) -> None:
        while True:
            with self._lock:
                self._run_once()
                if self._closed or self.failure or self.disconnected:
                    break
                poller = self._new_poller()
            if any(descriptor == self._wakeup_fd for descriptor, _ in poller.poll()):
                os.eventfd_read(self._wakeup_fd)
        with self._lock:
            os.close(self._wakeup_fd)
            self._wakeup_fd = -1
        self.finished.set()
        for tap in self._taps.values():
            tap.close()

    def _wake_thread(self) -> None:
        """Interrupt the poll of the server's thread, so that it sees what has changed."""
        if self._wakeup_fd >= 0:
            os.eventfd_write(self._wakeup_fd, 1)

    def _new_poller(self) -> "select.poll":
        poller = select.poll()
        poller.register(self._wakeup_fd, select.POLLIN)
        writable = select.POLLOUT if self._unsent else 0
        poller.register(self._client or self._listener, select.POLLIN | writable)
        if self._can_take_frames():
            for tap in self._taps.values():
                poller.register(tap, select.POLLIN)
        return poller

    def _can_take_frames(self) -> bool:
        return self.is_open and len(self._unsent) < _MAX_UNSENT_BYTES

    def _run_once(self) -> None:
        """Accept, receive and send as much as is possible without blocking."""
        if self._closed or self.failure or self.disconnected:
            return
        try:
            self._accept()
            self._receive_from_router()
            if self._can_take_frames():
                for name, tap in self._taps.items():
                    self._receive_from_interface(name, tap)
            if self._client and self._unsent:
                with contextlib.suppress(BlockingIOError):
                    sent_bytes = self._client.send(self._unsent)
                    del self._unsent[:sent_bytes]
        except MalformedVnsMessage as error:
            self.failure = ExitReason(ExitKind.BAD_MESSAGE, f"sent {error}")
            self._on_failure()
        except ConnectionError:
            self.disconnected = True
        if self.failure or self.disconnected:
            self._wake_thread()

    def _accept(self) -> None:
        if self._client is None:
            with contextlib.suppress(BlockingIOError):
                self._client, _ = self._listener.accept()
                self._client.setblocking(False)
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._wake_thread()
                if self._node.io_method is IoMethod.VNS:
                    salt = os.urandom(20)
                    self._send(messages.build(messages.AUTH_REQUEST, salt))

    def _receive_from_router(self) -> None:
        for _ in range(_BATCH_SIZE):
            if self._client is None:
                return
            try:
                data = self._client.recv(1 << 16)
            except BlockingIOError:
                return
            if not data:
                raise ConnectionResetError
            # Acknowledge at once, because the router's TCP holds back its next small message until
            # then (Nagle's algorithm).
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            self._received += data
            while message := messages.pop_message(self._received):
                self._handle_message(*message)

    def _handle_message(self, kind: int, body: bytes) -> None:
        is_java = self._node.io_method is IoMethod.VNS_JAVA
        if kind == messages.PACKET and self.is_open:
            self._transmit(*messages.parse_packet(body))
        elif kind == messages.AUTH_REPLY and not (is_java or self.is_open):
            # Every key is accepted. The byte 1 means success.
            self._send(messages.build(messages.AUTH_STATUS, b"\1Welcome.\0"))
        elif kind == messages.OPEN and not self.is_open:
            if not is_java and len(body) == _CS640_OPEN_SIZE:
                raise MalformedVnsMessage(
                    "the first message of a CS640 router, which needs `via` vns-java"
                )
            self._send(messages.build_hw_info(self._interfaces, is_java))
            self.is_open = True
            self._wake_thread()
        elif kind == messages.CLOSE:
            raise ConnectionResetError
        else:
            when = "after" if self.is_open else "before"
            raise MalformedVnsMessage(
                f"a VNS message of type {kind}, "
                f"which is not allowed {when} the lab has described its interfaces"
            )

    def _transmit(self, name: str, frame: bytes) -> None:
        """Send a frame on the interface that the router knows by this name."""
        if name not in self._taps:
            known = ", ".join(self._taps)
            raise MalformedVnsMessage(
                f"a frame for the interface {name!r}, but it has only {known}"
            )
        try:
            self._taps[name].send(frame)
        except OSError as error:
            if error.errno == errno.EMSGSIZE:
                self._note_once(f"frames larger than the MTU of {name} are dropped")

    def _receive_from_interface(self, name: str, tap: socket.socket) -> None:
        is_raw = tap.family == socket.AF_PACKET
        for _ in range(_BATCH_SIZE):
            try:
                frame, address = tap.recvfrom(messages.MAX_FRAME_SIZE + 1)
            except OSError:  # There are no more frames, or the link has gone down.
                return
            if len(frame) > messages.MAX_FRAME_SIZE:
                self._note_once(f"VNS cannot carry frames over {messages.MAX_FRAME_SIZE:,} bytes")
            elif is_raw and address[_PACKET_TYPE_INDEX] == socket.PACKET_OUTGOING:
                continue
            elif not self._answer_arp(name, frame):
                self._send(messages.build_packet(name, frame))
        if is_raw and (lost := raw.lost_frames(tap)):
            self._note(f"{lost:,} frames were lost on {name}, because the router read too slowly")

    def _answer_arp(self, name: str, frame: bytes) -> bool:
        """Answer an ARP request for the router's address. Return whether this frame was one."""
        if not self._answers_arp or frame[_ETHERTYPE] != ethernet.ARP:
            return False
        try:
            request = arp.parse(frame[ethernet.HEADER_SIZE :])
        except drops.Malformed:
            return False
        port = self._ports[name]
        if request.operation != arp.REQUEST or request.target_ip != port.address:
            return False
        self._transmit(name, arp.reply_frame(request, port.mac))
        return True

    def _send(self, message: bytes) -> None:
        """Queue a message for the router."""
        self._unsent += message
        self._may_be_unread, self._last_sent = True, time.monotonic()

    def _note_once(self, text: str) -> None:
        if text not in self._noted:
            self._noted.add(text)
            self._note(text)

    def _router_has_queued_bytes(self) -> bool:
        """Return whether the router's end of the TCP connection has bytes that it has not read."""
        if self._read_proc_net is None:
            return time.monotonic() < self._last_sent + _READ_GRACE_SECONDS
        rows = self._read_proc_net("tcp")[1:]  # The first line is a heading.
        if self._node.io_method is IoMethod.VNS_JAVA:
            # Java uses an IPv6 socket if the kernel has IPv6.
            with contextlib.suppress(FileNotFoundError):
                rows += self._read_proc_net("tcp6")[1:]
        return any(rx_queue_bytes(row, self._tcp_port) for row in rows)


def rx_queue_bytes(row: str, port: int) -> int:
    """Return the unread bytes of a socket that is connected to `port`, or 0 for another socket.

    `row` is the socket's line in /proc/net/tcp. It has an address as IP:PORT, and the sizes of the
    queues as TX:RX. All these numbers are hexadecimal.
    """
    _, _, remote_address, _, queues, *_ = row.split()
    if not remote_address.endswith(f":{port:04X}"):
        return 0
    _, _, rx_queue = queues.partition(":")
    return int(rx_queue, 16)
