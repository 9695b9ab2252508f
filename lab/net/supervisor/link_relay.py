"""Delay, jitter and loss without netem, which some kernels lack.

A filter on the interface turns each outgoing frame aside, into a helper veth. This thread
reads it there, loses it or lets it wait, and sends it out of the real interface after all,
with a mark that the filter lets pass. The interface itself never changes, so a link can be
impaired under a running router. Frames keep their order, as on a real wire.
"""

import contextlib
import os
import random
import selectors
import socket
import threading
import time
from collections import deque

from lab.net.supervisor import kernel_settings
from lab.net.supervisor.namespace import Namespace, batch, tap
from lab.topology.impairment import Impairment
from lab.topology.model import Interface

MAX_QUEUED_BYTES = 16 << 20
# Classic BPF: load the mark; if it is 0, match; else do not.
_UNMARKED = "4,32 0 0 4294963220,21 0 1 0,6 0 0 4294967295,6 0 0 0"


class Detour:
    """One direction of one link."""

    def __init__(self, interface: Interface, index: int, space: Namespace) -> None:
        self.impairment = Impairment()
        self.queue: deque[tuple[float, bytes]] = deque()
        self._queued_bytes = 0
        self._interface, self._space, self._helper = interface.name, space, f"impair{index}"
        helper, mtu = self._helper, interface.mtu
        space.batch(
            "ip",
            [
                (
                    f"link add name {helper} index {index + 1_000_000} mtu {mtu} up type veth "
                    f"peer name {helper} mtu {mtu} netns {os.getpid()}"
                )
            ],
        )
        space.run(
            kernel_settings.offloads_off(helper)
        )  # so that frames arrive as a wire would carry them
        batch("ip", [f"link set dev {helper} up"])
        self.inlet = tap(helper)
        self.inlet.setblocking(False)
        self._outlet = space.open_socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._outlet.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, 1)
        self._outlet.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 << 20)
        self._outlet.bind((interface.name, 0))
        self._outlet.setblocking(False)

    def divert(self) -> None:
        redirect = f"action mirred egress redirect dev {self._helper}"
        self._space.batch(
            "tc",
            [
                f"qdisc add dev {self._interface} clsact",
                f"filter add dev {self._interface} egress bpf bytecode '{_UNMARKED}' {redirect}",
            ],
        )

    def remove(self) -> None:
        self._space.batch("tc", [f"qdisc del dev {self._interface} clsact"])
        self._space.batch("ip", [f"link del dev {self._helper}"])
        self.inlet.close()
        self._outlet.close()

    def take(self, now: float) -> None:
        impairment = self.impairment
        with contextlib.suppress(OSError):
            for _ in range(64):
                frame = self.inlet.recv(65600)
                if random.random() >= impairment.loss and self._queued_bytes < MAX_QUEUED_BYTES:
                    self.queue.append(
                        (now + impairment.delay + random.uniform(-1, 1) * impairment.jitter, frame)
                    )
                    self._queued_bytes += len(frame)

    def release(self, now: float) -> None:
        while self.queue and self.queue[0][0] <= now:
            _, frame = self.queue.popleft()
            self._queued_bytes -= len(frame)
            with contextlib.suppress(OSError):  # the link is down, or its rate limit is full
                self._outlet.send(frame)


class Relay:
    def __init__(self) -> None:
        self._detours: dict[Interface, Detour] = {}
        self._selector = selectors.DefaultSelector()
        self._lock = threading.Lock()
        threading.Thread(target=self._run, daemon=True).start()

    def impair(
        self, interface: Interface, index: int, space: Namespace, impairment: Impairment
    ) -> None:
        needed = impairment.delay or impairment.jitter or impairment.loss
        detour = self._detours.get(interface)
        if detour and needed:
            detour.impairment = impairment
        elif detour:
            with self._lock:
                self._selector.unregister(self._detours.pop(interface).inlet)
            detour.remove()
        elif needed:
            detour = Detour(interface, index, space)
            detour.impairment = impairment
            detour.divert()
            with self._lock:
                self._detours[interface] = detour
                self._selector.register(detour.inlet, selectors.EVENT_READ, detour)

    def _run(self) -> None:
        wait = None
        while True:
            ready = self._selector.select(wait)
            with self._lock:
                now = time.monotonic()
                for key, _ in ready:
                    key.data.take(now)
                for detour in self._detours.values():
                    detour.release(now)
                due = [detour.queue[0][0] for detour in self._detours.values() if detour.queue]
            wait = max(0.0, min(due) - time.monotonic()) if due else None
