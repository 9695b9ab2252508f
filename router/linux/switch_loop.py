"""This module is the switch's main loop, and its control socket. `loop.py` explains such a loop."""

import os
import selectors
import time
from collections.abc import Iterable
from functools import partial

from router.bridge import report
from router.bridge.core import Bridge
from router.bridge.port import BridgePort
from router.drops import Drop
from router.fast_path.memory import keep_freed_memory
from router.fast_path.rx_queue import Batch
from router.fast_path.sendmmsg import send_many
from router.fast_path.switch_batches import relay_batch
from router.fast_path.tagged_queue import TaggedRxQueue
from router.linux import interfaces, raw
from router.linux.json_server import JsonServer
from router.linux.loop import StopSignal, log, seconds_until
from router.report import Row

_FRAMES_PER_TURN = 512
_ECHO_SEARCHED_BYTES = 128


class _SwitchControl(JsonServer):
    """A _SwitchControl answers the requests with which `lab` inspects a running switch."""

    def __init__(self, path: str, bridge: Bridge, selector: selectors.BaseSelector) -> None:
        super().__init__(path, bridge.output, selector)
        self._bridge = bridge

    def answer(self, request: Row, now: float) -> Iterable[Row]:
        match request["op"]:
            case "macs":
                return report.macs(self._bridge, now)
            case "tree":
                return [dict(report.status(self._bridge))]
            case "counters":
                return [report.counters(self._bridge)]
            case unknown:
                raise ValueError(f"unknown request {unknown!r}")

    def belongs_to_echo(self, packet: bytes, ident: int) -> bool:
        """Accept each frame that has the identifier's bytes, because a switch does not parse IP."""
        return (ident & 0xFFFF).to_bytes(2, "big") in packet[:_ECHO_SEARCHED_BYTES]


class SwitchLoop:
    """A SwitchLoop drives a `Bridge` with raw sockets and the system's clock."""

    def __init__(self, bridge: Bridge, control_path: str | None) -> None:
        self._bridge = bridge
        self._selector = selectors.DefaultSelector()
        self._links = interfaces.LinkWatch(list(bridge.ports))
        self._selector.register(self._links.socket, selectors.EVENT_READ, self._read_link_events)
        self._queues = {port: self._open_queue(port) for port in bridge.ports}
        self._control = None
        if control_path:
            self._control = _SwitchControl(control_path, bridge, self._selector)
        keep_freed_memory()

    def _open_queue(self, port: BridgePort) -> TaggedRxQueue:
        sock = raw.open_socket(port.name, raw.EVERY_PROTOCOL)
        raw.make_promiscuous(sock)
        drops = self._bridge.output.drops
        return TaggedRxQueue(sock, drops, self._selector, partial(self._read, port), rings=True)

    def run(self) -> None:
        """Switch frames until the process gets SIGTERM, SIGINT or SIGHUP."""
        bridge, queues = self._bridge, self._queues
        stop = StopSignal(self._selector)
        for port, up in self._links.current():
            bridge.set_carrier(port, up, time.monotonic())
        while not stop.has_come:
            idle_check = min(queue.next_idle_check for queue in queues.values())
            ready = self._selector.select(seconds_until(min(bridge.next_tick, idle_check)))
            now = time.monotonic()
            for key, _ in ready:
                callback = key.data  # for a raw socket, this is `_read`
                callback(now)
            if now >= idle_check:
                for port, queue in queues.items():
                    if now >= queue.next_idle_check:
                        self._relay(port, queue.check_idle(now), now)
            bridge.tick(now)
            self._send()
            log(bridge.output.take_log())
        if self._control:
            self._control.close()

    def _read(self, port: BridgePort, now: float) -> None:
        if not port.up:  # a frame can arrive before the notification that its link is up
            self._read_link_events(now)
        for batch in self._queues[port].read(_FRAMES_PER_TURN, now):
            self._relay(port, batch, now)

    def _relay(self, port: BridgePort, batch: Batch, now: float) -> None:
        relay_batch(self._bridge, port, batch, now, self._send, self._send_burst)

    def _send(self) -> None:
        output = self._bridge.output
        for port, frame, vnet_hdr in output.frames:
            try:
                os.writev(self._queues[port].socket.fileno(), (vnet_hdr, frame))
            except OSError:
                output.drop(Drop.SEND_FAILED)
        output.frames.clear()

    def _send_burst(self, port: BridgePort, frames: Batch) -> None:
        for _ in range(send_many(self._queues[port].socket, frames)):
            self._bridge.output.drop(Drop.SEND_FAILED)

    def _read_link_events(self, now: float) -> None:
        for port, up in self._links.changes():
            self._bridge.set_carrier(port, up, now)
