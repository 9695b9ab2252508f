"""This module gives batches of received frames to the router. The main loop calls it.

`FastPath.receive_batch` has the same effect as this loop:

    for frame in batch:
        router.receive(port, frame[offload.SIZE :], now, frame[: offload.SIZE])
        send_output()

It is faster because most frames of a large batch are forwarded by a `FlowCache`, without the core,
and are then sent together.
"""

import math
from collections.abc import Callable, Mapping

from router.core import Router
from router.drops import Drop
from router.fast_path.flow_cache import FlowCache
from router.fast_path.memory import keep_freed_memory
from router.fast_path.rx_queue import Batch, RxQueue
from router.port import Port
from router.wire import offload


class FastPath:
    """A FastPath forwards batches of frames, and frees the packet rings that have become idle."""

    def __init__(
        self, router: Router, ipv4_queues: Mapping[Port, RxQueue], send_output: Callable[[], None]
    ) -> None:
        """Prepare the fast path. `send_output` must send and clear `router.output.frames`."""
        self._router = router
        self._ipv4_queues = ipv4_queues
        self._send_output = send_output
        self.next_tick = math.inf
        """This is the time at which the main loop must call `tick`."""
        keep_freed_memory()

    def receive_batch(self, port: Port, batch: Batch, now: float) -> None:
        """Give frames to the router, and send its output in the order in which they arrived."""
        # A new packet ring needs idle checks. A queue yields a batch whenever it has moved to a
        # ring, so this line learns of every new ring.
        self.next_tick = min(self.next_tick, self._ipv4_queues[port].next_idle_check)
        self._send_output()  # the flow cache needs an empty output
        cache = FlowCache(self._router, port, now)
        frames = iter(batch)
        while len(batch) > 1 and not cache.never_hits:
            hits, miss = cache.forward_cached(frames)
            for egress_port, burst in hits.items():
                self._send_burst(egress_port, burst)
            if miss is None:
                return
            cache.forward_uncached(miss, more_follow=miss is not batch[-1])
            self._send_output()
        # The cache does not help with this traffic, so the core handles the rest of the batch.
        for data in map(bytes, frames):
            self._router.receive(port, data[offload.SIZE :], now, data[: offload.SIZE])
        self._send_output()

    def tick(self, now: float) -> None:
        """Let each queue free its packet ring if the ring is idle."""
        for port, queue in self._ipv4_queues.items():
            if now >= queue.next_idle_check:
                self.receive_batch(port, queue.check_idle(now), now)
        self.next_tick = min(queue.next_idle_check for queue in self._ipv4_queues.values())

    def _send_burst(self, port: Port, frames: Batch) -> None:
        from router.fast_path.sendmmsg import send_many  # an idle router need not load ctypes

        refused = send_many(self._ipv4_queues[port].socket, frames)
        for _ in range(refused):
            self._router.output.drop(Drop.SEND_FAILED)
