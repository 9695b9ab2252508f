"""The server for one router. It passes frames between the node's interfaces and a TCP socket."""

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


class VnsSockets(NamedTuple):
    """What a bridge joins. It closes the sockets."""

    taps: Mapping[Interface, socket.socket]
    """Each gives and takes one frame at a time."""
    listener: socket.socket
    """Bound to the address that the router is told."""
    read_proc_net: Callable[[str], list[str]] | None
    """Reads the lines of a file in the router's /proc/net; None if those show no queues."""


class VnsServer:
    def __init__(
        self,
        node: Node,
        ends: VnsSockets,
        answers_arp: bool,
        note: Callable[[str], None],
        on_failure: Callable[[], None],
    ) -> None:
        """`note` gets a line for the router's log. With `answers_arp`, the lab does that for it."""
        self.is_open = False
        """Whether the router has been told its interfaces."""
        self.failure: ExitReason | None = None
        """As in "sent a frame of 3 bytes"."""
        self.disconnected = False
        self.finished = threading.Event()
        self._node, self._proc_net, self._answers_arp = node, ends.read_proc_net, answers_arp
        self._note, self._on_failure = note, on_failure
        self._interfaces = files.interface_names(node)
        self._ports = {name: interface.to_port() for name, interface in self._interfaces.items()}
        self._taps = {name: ends.taps[i] for name, i in self._interfaces.items()}
        self._listener, self._port = ends.listener, ends.listener.getsockname()[1]
        self._listener.listen(1)
        for sock in (self._listener, *self._taps.values()):
            sock.setblocking(False)
        self._client: socket.socket | None = None
        self._received, self._unsent = bytearray(), bytearray()
        self._may_be_unread = self._closed = False
        self._last_sent = 0.0
        self._noted: set[str] = set()
        self._lock = threading.RLock()  # a signal's handler may close it
        self._wake = os.eventfd(0, os.EFD_CLOEXEC)
        threading.Thread(target=self._run, daemon=True).start()

    def exit_reason(self, process: Process) -> ExitReason | None:
        """One that crashes closes its connection first, and the crash is the better reason."""
        ending = self.failure or process.exit_reason()
        if self.disconnected and not ending:
            left = ExitReason(ExitKind.DISCONNECTED, "closed its VNS connection")
            return process.exit_reason() if process.wait(0.2) else left
        return ending

    def state(self, process: Process) -> ProgramState:
        """What it has read by the first look makes it busy. What it sent before it went to sleep
        is passed on after the second."""
        state = process.state(self.is_open, self._has_unread())
        unread = self._has_unread() or state.has_unread
        return dataclasses.replace(state, exit_reason=self.exit_reason(process), has_unread=unread)

    def _has_unread(self) -> bool:
        """Whether the router has yet to read a frame. All that it has sent is passed on first."""
        with self._lock:
            self._turn()
            if self._unsent:
                self._wake_thread()
            elif self._may_be_unread:
                self._may_be_unread = self._waits_at_router()
            return bool(self._unsent) or self._may_be_unread

    def close(self) -> None:
        """Call it once the router has ended: `sr` spins for ever on a closed connection."""
        with self._lock:
            self._turn()
            self._wake_thread()
            self._closed = True
            for sock in filter(None, (self._listener, self._client)):
                sock.close()

    def send_close(self) -> None:
        with self._lock:
            reason = b"The lab has stopped this router.".ljust(256, b"\0")
            self._send(messages.build(messages.CLOSE, reason))
            self._turn()

    def _run(self) -> None:
        while True:
            with self._lock:
                self._turn()
                if self._closed or self.failure or self.disconnected:
                    break
                poller = self._poller()
            if any(descriptor == self._wake for descriptor, _ in poller.poll()):
                os.eventfd_read(self._wake)
        with self._lock:
            os.close(self._wake)
            self._wake = -1
        self.finished.set()
        for tap in self._taps.values():
            tap.close()

    def _wake_thread(self) -> None:
        if self._wake >= 0:
            os.eventfd_write(self._wake, 1)

    def _poller(self) -> "select.poll":
        poller = select.poll()
        poller.register(self._wake, select.POLLIN)
        writable = select.POLLOUT if self._unsent else 0
        poller.register(self._client or self._listener, select.POLLIN | writable)
        for tap in self._taps.values() if self._has_room() else ():
            poller.register(tap, select.POLLIN)
        return poller

    def _has_room(self) -> bool:
        return self.is_open and len(self._unsent) < _MAX_UNSENT_BYTES

    def _turn(self) -> None:
        if self._closed or self.failure or self.disconnected:
            return
        try:
            self._accept()
            self._hear_router()
            for name, tap in self._taps.items() if self._has_room() else ():
                self._hear_interface(name, tap)
            if self._client and self._unsent:
                with contextlib.suppress(BlockingIOError):
                    del self._unsent[: self._client.send(self._unsent)]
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
                    self._send(messages.build(messages.AUTH_REQUEST, os.urandom(20)))

    def _hear_router(self) -> None:
        for _ in range(_BATCH_SIZE):
            if self._client is None:
                return
            try:
                data = self._client.recv(1 << 16)
            except BlockingIOError:
                return
            if not data:
                raise ConnectionResetError
            # The router holds its next message back until this one is acknowledged.
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            self._received += data
            while message := messages.pop_message(self._received):
                self._obey(*message)

    def _obey(self, kind: int, body: bytes) -> None:
        is_java = self._node.io_method is IoMethod.VNS_JAVA
        if kind == messages.PACKET and self.is_open:
            self._transmit(*messages.parse_packet(body))
        elif kind == messages.AUTH_REPLY and not (is_java or self.is_open):  # any key will do
            self._send(messages.build(messages.AUTH_STATUS, b"\1Welcome.\0"))
        elif kind == messages.OPEN and not self.is_open:
            if not is_java and len(body) == 32:
                raise MalformedVnsMessage(
                    "the opening of a CS640 router, which needs `via` vns-java"
                )
            self._send(messages.build_hw_info(self._interfaces, is_java))
            self.is_open = True
            self._wake_thread()
        elif kind == messages.CLOSE:
            raise ConnectionResetError
        else:
            when = "after" if self.is_open else "before"
            raise MalformedVnsMessage(
                f"a VNS message of type {kind}, {when} it was told its interfaces"
            )

    def _transmit(self, name: str, frame: bytes) -> None:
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

    def _hear_interface(self, name: str, tap: socket.socket) -> None:
        is_raw = tap.family == socket.AF_PACKET
        for _ in range(_BATCH_SIZE):
            try:
                frame, origin = tap.recvfrom(messages.MAX_FRAME_SIZE + 1)
            except OSError:  # nothing more, or the link has gone down
                return
            if len(frame) > messages.MAX_FRAME_SIZE:
                self._note_once(f"VNS cannot carry frames over {messages.MAX_FRAME_SIZE:,} bytes")
            elif is_raw and origin[2] == socket.PACKET_OUTGOING:
                continue
            elif not self._answered_for_it(name, frame):
                self._send(messages.build_packet(name, frame))
        if lost := is_raw and raw.lost_frames(tap):
            self._note(f"{lost:,} frames came on {name} faster than the router read them")

    def _answered_for_it(self, name: str, frame: bytes) -> bool:
        if not self._answers_arp or frame[12:14] != ethernet.ARP:
            return False
        try:
            asked, port = arp.parse(frame[ethernet.HEADER_SIZE :]), self._ports[name]
        except drops.Malformed:
            return False
        if asked.operation != arp.REQUEST or asked.target_ip != port.address:
            return False
        reply = arp.ArpMessage(arp.REPLY, port.mac, port.address, asked.sender_mac, asked.sender_ip)
        self._transmit(name, asked.sender_mac + port.mac + ethernet.ARP + arp.build(reply))
        return True

    def _send(self, message: bytes) -> None:
        self._unsent += message
        self._may_be_unread, self._last_sent = True, time.monotonic()

    def _note_once(self, text: str) -> None:
        if text not in self._noted:
            self._noted.add(text)
            self._note(text)

    def _waits_at_router(self) -> bool:
        """Whether bytes wait in its end of the connection. Java's is IPv6, where there is that."""
        if self._proc_net is None:
            return time.monotonic() < self._last_sent + _READ_GRACE_SECONDS
        rows = self._proc_net("tcp")[1:]
        if self._node.io_method is IoMethod.VNS_JAVA:
            with contextlib.suppress(FileNotFoundError):
                rows += self._proc_net("tcp6")[1:]
        return any(rx_queue_bytes(row, self._port) for row in rows)


def rx_queue_bytes(row: str, port: int) -> int:
    """In a client of that port. `row` is a line of /proc/net/tcp."""
    _, _, remote, _, queues, *_ = row.split()
    return int(queues.partition(":")[2], 16) if remote.endswith(f":{port:04X}") else 0
