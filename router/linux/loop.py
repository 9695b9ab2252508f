"""The main loop: wait for a frame or a timer, tell the core, send what it says."""

import contextlib
import math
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
from router.fast_path.flow_cache import FlowCache
from router.fast_path.rx_queue import Batch, RxQueue
from router.linux import interfaces, raw
from router.linux.control import ControlServer
from router.port import Port
from router.wire import ethernet, offload

if TYPE_CHECKING:
    from router.linux.kernel_import import KernelImporter

# An NRP frame can be a hundred times the work of a packet, and must not starve forwarding.
FRAMES_PER_TURN = {ethernet.IPV4: 512, ethernet.ARP: 64, ethernet.NRP: 8}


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
        # glibc gives freed memory back to the kernel after each super-frame, and faulting it in
        # again costs two thirds of our TCP speed. Once a block this large is freed, it stops.
        bytes(4 << 20)
        self._links = interfaces.LinkWatch(list(router.ports))
        self._watch(self._links.socket, lambda now: self._follow(self._links.changes(), now))
        self._inlets = {
            (port, ethertype): RxQueue(
                raw.open_socket(port.name, ethertype),
                router.output.drops,
                self._selector,
                partial(self._read, port, ethertype),
                rings=ethertype == ethernet.IPV4,
            )
            for port in router.ports
            for ethertype in (ethernet.NRP, ethernet.ARP, ethernet.IPV4)
        }
        self._next_look = math.inf
        if group := router.routing.group_mac:
            for port in router.ports:
                raw.join_multicast(self._inlets[port, ethernet.IPV4].socket, group)
        self._follower: KernelImporter | None = None
        self._control = (
            ControlServer(control_path, router, self._selector, self.follow_kernel)
            if control_path
            else None
        )
        self._running = True

    def follow_kernel(self, next_hops: dict[bytes, int]) -> int:
        """From now on, answer to `ip`. Return how many routes the kernel has yet to be shown."""
        if self._follower is None:
            from router.linux.kernel_import import KernelImporter

            self._follower = KernelImporter(self._router, time.monotonic())
            self._watch(self._follower.socket, self._follower.read_events)
        self._follower.exporter.set_next_hops(next_hops)
        return self._follower.exporter.backlog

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
            wait = max(0.0, min(min(router.next_tick, self._next_look) - time.monotonic(), 3600.0))
            mirror = self._follower.exporter if self._follower else None
            ready = self._selector.select(0 if mirror and mirror.backlog else wait)
            # Timers run on the time before the frames were read: if we are slow, that must
            # not count as a neighbour's silence.
            now = time.monotonic()
            for key, _ in ready:
                key.data(now)
            if now >= self._next_look:
                self._look_at_rings(now)
            router.tick(now)
            self._send()
            if mirror:
                mirror.write_batch()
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
                if (mac := interfaces.mac(port.name)) != port.mac:
                    # To its neighbours it is a new interface, so it begins again.
                    self._router.set_carrier(port, False, now)
                    port.mac = mac
            self._router.set_carrier(port, up, now)

    def _read(self, port: Port, ethertype: bytes, now: float) -> None:
        if not port.up:  # the frame may have outrun the news of the carrier
            self._follow(self._links.changes(), now)
        inlet, drops = self._inlets[port, ethertype], self._router.output.drops
        lost_before = drops[Drop.RECEIVE_OVERRUN]
        for batch in inlet.read(FRAMES_PER_TURN[ethertype], now):
            self._handle(port, batch, now)
        if ethertype == ethernet.NRP and drops[Drop.RECEIVE_OVERRUN] > lost_before:
            self._router.routing.frames_lost(port, now)
        self._next_look = min(self._next_look, inlet.next_idle_check)

    def _look_at_rings(self, now: float) -> None:
        for (port, _), inlet in self._inlets.items():
            if now >= inlet.next_idle_check:
                self._handle(port, inlet.check_idle(now), now)
        self._next_look = min(inlet.next_idle_check for inlet in self._inlets.values())

    def _handle(self, port: Port, batch: Batch, now: float) -> None:
        """Frames leave in the order in which they came."""
        self._send()
        shortcut, frames = FlowCache(self._router, port, now), iter(batch)
        while not shortcut.never_hits:
            rewritten, other = shortcut.forward_cached(frames)
            for out, burst in rewritten.items():
                self._send_burst(out, burst)
            if other is None:
                return
            shortcut.forward_uncached(other, more_follow=other is not batch[-1])
            self._send()
        for data in map(bytes, frames):
            self._router.receive(port, data[offload.SIZE :], now, data[: offload.SIZE])
        self._send()

    def _send_burst(self, port: Port, frames: Batch) -> None:
        from router.fast_path.sendmmsg import send_many  # an idle router does without ctypes

        for _ in range(send_many(self._inlets[port, ethernet.IPV4].socket, frames)):
            self._router.output.drop(Drop.SEND_FAILED)

    def _send(self) -> None:
        output = self._router.output
        for port, frame, pending in output.frames:
            try:
                os.writev(self._inlets[port, frame[12:14]].socket.fileno(), (pending, frame))
            except OSError:
                output.drop(Drop.SEND_FAILED, frame[ethernet.HEADER_SIZE :])
        output.frames.clear()
