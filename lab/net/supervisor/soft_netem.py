"""Delay, jitter and loss without netem, which some kernels lack.

A filter on the interface turns each outgoing frame aside, into a helper veth. This thread
reads it there, loses it or lets it wait, and sends it out of the real interface after all,
with a mark that the filter lets pass. The interface itself never changes, so a link can be
impaired under a running router. Frames keep their order, as on a real wire.
"""

import math
import os
import random
import selectors
import socket
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable

from lab.net.supervisor import kernel_settings
from lab.net.supervisor.namespace import NodeNamespace, run_batch
from lab.topology.impairment import Impairment
from lab.topology.model import Interface
from router.drops import Drop
from router.fast_path.rx_queue import Batch, RxQueue
from router.linux import raw
from router.wire import offload

MAX_QUEUED_BYTES = 16 << 20
_BATCH_SIZE = 64
# Classic BPF: load the mark; if it is 0, match; else do not.
_UNMARKED_FILTER = "4,32 0 0 4294963220,21 0 1 0,6 0 0 4294967295,6 0 0 0"


class NetemQueue:
    """One direction of one link."""

    def __init__(
        self,
        interface: Interface,
        index: int,
        space: NodeNamespace,
        selector: selectors.BaseSelector,
    ) -> None:
        self.impairment = Impairment()
        self.queue: deque[tuple[float, bytes]] = deque()
        self.drops: Counter[Drop] = Counter()
        self._queued_bytes = 0
        self._interface, self._space, self._helper = interface.name, space, f"impair{index}"
        helper, mtu = self._helper, interface.mtu
        space.run_batch(
            "ip",
            [
                (
                    f"link add name {helper} index {index + 1_000_000} mtu {mtu} up type veth "
                    f"peer name {helper} mtu {mtu} netns {os.getpid()}"
                )
            ],
        )
        space.run(
            kernel_settings.offloads_off_command(helper)
        )  # so that frames arrive as a wire would carry them
        run_batch("ip", [f"link set dev {helper} up"])
        listener = raw.open_socket(helper, raw.EVERY_PROTOCOL)
        self.rx_queue = RxQueue(listener, self.drops, selector, self, rings=True)
        self._outlet = space.open_socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._outlet.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, 1)
        self._outlet.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 << 20)
        self._outlet.bind((interface.name, 0))
        self._outlet.setblocking(False)

    def install_redirect(self) -> None:
        redirect = f"action mirred egress redirect dev {self._helper}"
        self._space.run_batch(
            "tc",
            [
                f"qdisc add dev {self._interface} clsact",
                f"filter add dev {self._interface} egress bpf bytecode "
                f"'{_UNMARKED_FILTER}' {redirect}",
            ],
        )

    def remove(self) -> None:
        self._space.run_batch("tc", [f"qdisc del dev {self._interface} clsact"])
        self._space.run_batch("ip", [f"link del dev {self._helper}"])
        self._outlet.close()

    def enqueue(self, frames: Batch, now: float) -> None:
        impairment = self.impairment
        for frame in frames:
            if random.random() < impairment.loss:
                self.drops[Drop.LINK_LOSS] += 1
            elif self._queued_bytes >= MAX_QUEUED_BYTES:
                self.drops[Drop.LINK_FULL] += 1
            else:
                due = now + impairment.delay + random.uniform(-1, 1) * impairment.jitter
                self.queue.append((due, frame[offload.SIZE :].tobytes()))
                self._queued_bytes += len(frame) - offload.SIZE

    def send_ready_frames(self, now: float) -> None:
        while self.queue and self.queue[0][0] <= now:
            _, frame = self.queue.popleft()
            self._queued_bytes -= len(frame)
            try:
                self._outlet.send(frame)
            except OSError:  # the link is down, or its rate limit is full
                self.drops[Drop.SEND_FAILED] += 1
        if now >= self.rx_queue.next_idle_check:
            self.enqueue(self.rx_queue.check_idle(now), now)

    @property
    def next_wakeup(self) -> float:
        return min(self.queue[0][0] if self.queue else math.inf, self.rx_queue.next_idle_check)


class SoftNetem:
    def __init__(self) -> None:
        self._detours: dict[Interface, NetemQueue] = {}
        self._selector = selectors.DefaultSelector()
        self._lock = threading.Lock()
        threading.Thread(target=self._run, daemon=True).start()

    def impair(
        self, interface: Interface, index: int, space: NodeNamespace, impairment: Impairment
    ) -> None:
        needed = impairment.delay or impairment.jitter or impairment.loss
        detour = self._detours.get(interface)
        if detour and needed:
            detour.impairment = impairment
        elif detour:
            with self._lock:
                del self._detours[interface]
                detour.rx_queue.close()
            detour.remove()
        elif needed:
            detour = NetemQueue(interface, index, space, self._selector)
            detour.impairment = impairment
            with self._lock:
                self._detours[interface] = detour
            detour.install_redirect()

    def drops(self, ends: Iterable[Interface]) -> dict[str, int]:
        detours = filter(None, map(self._detours.get, ends))
        total = sum((detour.drops.copy() for detour in detours), Counter[Drop]())
        return {reason.name.lower(): count for reason, count in total.items()}

    def _run(self) -> None:
        wait = None
        while True:
            ready = self._selector.select(wait)
            with self._lock:
                now = time.monotonic()
                for detour in {key.data for key, _ in ready} & {*self._detours.values()}:
                    for frames in detour.rx_queue.read(_BATCH_SIZE, now):
                        detour.enqueue(frames, now)
                for detour in self._detours.values():
                    detour.send_ready_frames(now)
                due = min(
                    (detour.next_wakeup for detour in self._detours.values()), default=math.inf
                )
            wait = max(0.0, due - time.monotonic()) if due < math.inf else None
