"""This module is the router's main loop. Each turn of the loop has four steps.

1. Wait until a socket has something to read, or until the core's next timer expires.
2. Read the frames that have arrived.
3. Give the frames and the current time to the core.
4. Send the frames that the core has put into its output.

Frames are read in batches. `FastPath.receive_batch` has the same effect as calling
`Router.receive` for each frame of a batch, so you need not read it to follow this file.
"""

import contextlib
import os
import selectors
import signal
import socket
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING

from router import registry
from router.core import Router
from router.drops import Drop
from router.fast_path.batches import FastPath
from router.fast_path.rx_queue import RxQueue
from router.linux import interfaces, raw
from router.linux.control import ControlServer
from router.port import Port
from router.wire import ethernet

if TYPE_CHECKING:
    from router.linux.kernel_import import KernelImporter

FRAMES_PER_TURN = {**dict.fromkeys(registry.ETHERTYPES, 8), ethernet.ARP: 64, ethernet.IPV4: 512}
"""Each of these ethertypes has a socket, and one turn reads at most this many frames from it. A
routing protocol's frame can be a hundred times as much work as a packet."""
_MAX_WAIT_SECONDS = 3600.0
_STDERR = 2


def log(lines: list[str]) -> None:
    """Write lines to standard error, each with the time of day in front."""
    if lines:
        now = time.time()
        milliseconds = int(now % 1 * 1000)
        stamp = f"{time.strftime('%H:%M:%S', time.localtime(now))}.{milliseconds:03}"
        text = "".join(f"{stamp} {line}\n" for line in lines)
        with contextlib.suppress(OSError):  # a full disk must not stop the forwarding
            os.write(_STDERR, text.encode(errors="replace"))


class StopSignal:
    """A StopSignal lets a main loop stop after a complete turn, on SIGTERM, SIGINT or SIGHUP."""

    def __init__(self, selector: selectors.BaseSelector) -> None:
        self.has_come = False
        # Python writes a byte to this socket for each signal that has a handler. The writer is
        # kept in an attribute, because it would be closed if nothing referred to it.
        reader, self._writer = socket.socketpair()
        self._writer.setblocking(False)
        signal.set_wakeup_fd(self._writer.fileno())
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: None)
        selector.register(reader, selectors.EVENT_READ, self._record)

    def _record(self, _now: float) -> None:
        self.has_come = True


def seconds_until(deadline: float) -> float:
    """Return a timeout for the selector."""
    return max(0.0, min(deadline - time.monotonic(), _MAX_WAIT_SECONDS))


class Loop:
    """A Loop drives a `Router` with raw sockets and the system's clock.

    Each socket is registered with the selector together with a callback. When the socket is
    ready, the loop calls that callback with the current time.
    """

    def __init__(self, router: Router, control_path: str | None) -> None:
        self._router = router
        self._selector = selectors.DefaultSelector()
        self._links = interfaces.LinkWatch(list(router.ports))
        self._watch(self._links.socket, self._read_link_events)
        self._queues = {
            (port, ethertype): self._open_queue(port, ethertype)
            for port in router.ports
            for ethertype in FRAMES_PER_TURN
        }
        ipv4_queues = {port: self._queues[port, ethernet.IPV4] for port in router.ports}
        for group_mac in router.routing.group_macs:
            for queue in ipv4_queues.values():
                raw.join_multicast(queue.socket, group_mac)
        self._fast_path = FastPath(router, ipv4_queues, self._send)
        self._importer: KernelImporter | None = None
        self._control: ControlServer | None = None
        if control_path:
            self._control = ControlServer(control_path, router, self._selector, self.follow_kernel)

    def run(self) -> None:
        """Route until the process gets SIGTERM, SIGINT or SIGHUP."""
        router, fast_path = self._router, self._fast_path
        stop = StopSignal(self._selector)
        self._update_ports(self._links.current(), time.monotonic())
        while not stop.has_come:
            timeout = seconds_until(min(router.next_tick, fast_path.next_tick))
            exporter = self._importer.exporter if self._importer else None
            if exporter and exporter.backlog:
                timeout = 0.0  # more routes must be copied to the kernel, so do not wait
            ready = self._selector.select(timeout)

            # The timers use the time from before the frames are read. If the router is slow to
            # read them, that must not look as if a neighbour were silent.
            now = time.monotonic()
            for key, _ in ready:
                callback = key.data  # for a raw socket, this is `_read`
                callback(now)
            if now >= fast_path.next_tick:
                fast_path.tick(now)
            router.tick(now)

            self._send()
            if exporter:
                exporter.write_batch()
            log(router.output.take_log())
        router.stop()
        self._send()
        if self._control:
            self._control.close()

    def _read(self, port: Port, ethertype: bytes, now: float) -> None:
        """Read the frames that are waiting in one socket, and give them to the core."""
        if not port.up:  # a frame can arrive before the notification that its link is up
            self._read_link_events(now)
        drops = self._router.output.drops
        lost_before = drops[Drop.RECEIVE_OVERRUN]
        for batch in self._queues[port, ethertype].read(FRAMES_PER_TURN[ethertype], now):
            self._fast_path.receive_batch(port, batch, now)
        if drops[Drop.RECEIVE_OVERRUN] > lost_before:
            self._router.frames_lost(port, ethertype, now)

    def _send(self) -> None:
        """Send the frames that are in the core's output, and clear the output."""
        output = self._router.output
        for port, frame, vnet_hdr in output.frames:
            sock = self._queues[port, frame[ethernet.ETHERTYPE]].socket
            try:
                os.writev(sock.fileno(), (vnet_hdr, frame))
            except OSError:
                output.drop(Drop.SEND_FAILED, frame[ethernet.PAYLOAD])
        output.frames.clear()

    def follow_kernel(self, next_hops: dict[bytes, int]) -> int:
        """Obey `ip route` and `ip address` from now on, and copy the table to the kernel.

        `next_hops` has the IP addresses of the neighbours, by MAC. Return how many routes are
        still to be copied.
        """
        if self._importer is None:
            from router.linux.kernel_import import KernelImporter

            self._importer = KernelImporter(self._router, time.monotonic())
            self._watch(self._importer.socket, self._importer.read_events)
        self._importer.exporter.set_next_hops(next_hops)
        return self._importer.exporter.backlog

    def _open_queue(self, port: Port, ethertype: bytes) -> RxQueue:
        """Open the raw socket for one ethertype on one port, with `_read` as its callback."""
        return RxQueue(
            raw.open_socket(port.name, ethertype),
            self._router.output.drops,
            self._selector,
            partial(self._read, port, ethertype),
            rings=ethertype == ethernet.IPV4,
        )

    def _watch(self, sock: socket.socket, callback: Callable[[float], None]) -> None:
        self._selector.register(sock, selectors.EVENT_READ, callback)

    def _read_link_events(self, now: float) -> None:
        self._update_ports(self._links.changes(), now)

    def _update_ports(self, carriers: Iterable[tuple[Port, bool]], now: float) -> None:
        """Give the core the carrier of each port, and read the port's MTU and MAC again."""
        for port, up in carriers:
            with contextlib.suppress(OSError):  # the interface may be gone
                port.mtu = interfaces.mtu(port.name)
                if (mac := interfaces.mac(port.name)) != port.mac:
                    # With a new MAC, the port is a new interface to its neighbours. Restart it.
                    self._router.set_carrier(port, False, now)
                    port.mac = mac
            self._router.set_carrier(port, up, now)
