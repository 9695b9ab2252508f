"""The main loop: wait for a frame or a timer, tell the core, send what it says."""

import contextlib
import os
import selectors
import signal
import socket
import time
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

from router.core import Router
from router.drops import Drop
from router.linux import interfaces, raw
from router.linux.control import Control
from router.port import Port
from router.wire import ethernet, ipv4, offload

if TYPE_CHECKING:
    from router.linux.following import Follower

# An NRP frame can be a hundred times the work of a packet, and must not starve forwarding.
FRAMES_PER_TURN = {ethernet.IPV4: 64, ethernet.ARP: 64, ethernet.NRP: 8}


def log(lines: list[str]) -> None:
    if lines:
        now = time.time()
        stamp = f"{time.strftime('%H:%M:%S', time.localtime(now))}.{int(now % 1 * 1000):03}"
        with contextlib.suppress(OSError):  # a full disk must not stop the forwarding
            os.write(2, "".join(f"{stamp} {line}\n" for line in lines).encode(errors="replace"))


class Loop:
    def __init__(self, router: Router, control_path: str | None) -> None:
        self._router = router
        self._selector = selectors.DefaultSelector()
        self._buffer = memoryview(bytearray(offload.SIZE + ethernet.HEADER_SIZE + ipv4.MAX_PACKET))
        # glibc gives freed memory back to the kernel after each super-frame, and faulting it in
        # again costs two thirds of our TCP speed. Once a block this large is freed, it stops.
        bytes(4 << 20)
        self._links = interfaces.LinkWatch(list(router.ports))
        self._watch(self._links.socket, lambda now: self._follow(self._links.changes(), now))
        self._sockets: dict[Port, dict[bytes, socket.socket]] = {port: {} for port in router.ports}
        for port, sockets in self._sockets.items():
            for ethertype in (ethernet.NRP, ethernet.ARP, ethernet.IPV4):
                sockets[ethertype] = raw.open_socket(port.name, ethertype)
                self._watch(sockets[ethertype], partial(self._read, port, ethertype))
        self._follower: Follower | None = None
        self._control = (
            Control(control_path, router, self._selector, self.follow_kernel)
            if control_path
            else None
        )
        self._running = True

    def follow_kernel(self, next_hops: dict[bytes, int]) -> int:
        """From now on, answer to `ip`. Return how many routes the kernel has yet to be shown."""
        if self._follower is None:
            from router.linux.following import Follower

            self._follower = Follower(self._router, time.monotonic())
            self._watch(self._follower.socket, self._follower.read_news)
        self._follower.mirror.know(next_hops)
        return self._follower.mirror.pending

    def run(self) -> None:
        """Route until SIGTERM, SIGINT or SIGHUP."""
        router = self._router
        woken, waker = socket.socketpair()
        waker.setblocking(False)
        signal.set_wakeup_fd(waker.fileno())
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: None)
        self._watch(woken, self._stop)
        self._follow(self._links.current(), time.monotonic())
        while self._running:
            wait = max(0.0, min(router.next_tick - time.monotonic(), 3600.0))
            mirror = self._follower.mirror if self._follower else None
            ready = self._selector.select(0 if mirror and mirror.pending else wait)
            # Timers run on the time before the frames were read: if we are slow, that must
            # not count as a neighbour's silence.
            now = time.monotonic()
            for key, _ in ready:
                key.data(now)
            router.tick(now)
            self._send()
            if mirror:
                mirror.write_some()
            log(router.output.take_log())
        router.stop()
        self._send()
        if self._control:
            self._control.close()

    def _watch(self, sock: socket.socket, callback: object) -> None:
        self._selector.register(sock, selectors.EVENT_READ, callback)

    def _stop(self, _now: float) -> None:
        self._running = False

    def _follow(self, changes: Iterable[tuple[Port, bool]], now: float) -> None:
        for port, up in changes:
            with contextlib.suppress(OSError):
                port.mtu = interfaces.mtu(port.name)
            self._router.set_carrier(port, up, now)

    def _read(self, port: Port, ethertype: bytes, now: float) -> None:
        sock, buffer, router = self._sockets[port][ethertype], self._buffer, self._router
        read, receive, pending = sock.recv_into, router.receive, buffer[: offload.SIZE]
        if not port.up:  # the frame may have outrun the news of the carrier
            self._follow(self._links.changes(), now)
        for _ in range(FRAMES_PER_TURN[ethertype]):
            try:
                size = read(buffer)
            except OSError:  # nothing left, or the link has just gone down
                break
            receive(port, buffer[offload.SIZE : size].tobytes(), now, pending.tobytes())
            if size > 2048:  # send a super-frame while it is still in the processor's cache
                self._send()
        else:
            if lost := raw.lost_frames(sock):
                router.output.drops[Drop.RECEIVE_OVERRUN] += lost
                if ethertype == ethernet.NRP:
                    router.routing.overrun(port, now)
        self._send()

    def _send(self) -> None:
        output, sockets = self._router.output, self._sockets
        for port, frame, pending in output.frames:
            try:
                os.writev(sockets[port][frame[12:14]].fileno(), (pending, frame))
            except OSError:
                output.drop(Drop.SEND_FAILED, frame[ethernet.HEADER_SIZE :])
        output.frames.clear()
