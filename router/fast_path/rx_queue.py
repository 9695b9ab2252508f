"""Where one protocol's frames come in from one interface, and the count of what is lost there.

It begins with the socket's own buffer, moves to a ring when that does not keep up, and goes
back when the traffic has ended. `queues.py` has the two.
"""

import math
import selectors
import socket
from collections import Counter
from collections.abc import Iterator

from router.drops import Drop
from router.fast_path.rx_buffers import PacketRing, SocketBuffer, slot_for
from router.linux import raw

RING_KEPT_SECONDS = 30
_IDLE_CHECK_SECONDS = 1

Batch = list[memoryview]
"""Frames, each with its offload header. Whoever gets them may change them, but not keep them."""


class RxQueue:
    def __init__(
        self,
        sock: socket.socket,
        drops: Counter[Drop],
        selector: selectors.BaseSelector,
        data: object,
        rings: bool,
    ) -> None:
        """`sock` is from `raw.open_socket`. The selector will give `data` when frames wait."""
        self._drops = drops
        self._selector = selector
        self._rings = rings
        self._queue = self._buffer = SocketBuffer(sock, drops)
        self._last_frame = self._last_move = -math.inf
        self.next_idle_check = math.inf
        selector.register(sock, selectors.EVENT_READ, data)

    @property
    def socket(self) -> socket.socket:
        """The one to send by."""
        return self._queue.socket

    def read(self, most: int, now: float) -> Iterator[Batch]:
        lost_before = self._drops[Drop.RECEIVE_OVERRUN]
        frames = self._queue.read(most)
        if frames:
            self._last_frame = now
            yield frames
        self._queue.release()
        self._count_lost(Drop.RECEIVE_OVERRUN)
        lost = self._drops[Drop.RECEIVE_OVERRUN] > lost_before
        if self._rings and frames and (lost or self._queue.too_small):
            slot, current = slot_for(frames), self._queue.slot_size
            if slot > current or (slot < current and now > self._last_move + _IDLE_CHECK_SECONDS):
                yield self._move_to_ring(slot, now)

    def check_idle(self, now: float) -> Batch:
        """Call it at `next_look`, to give up an idle ring. It returns any frames that waited."""
        self.next_idle_check = now + _IDLE_CHECK_SECONDS
        idle = now - self._last_frame
        if idle < _IDLE_CHECK_SECONDS or self._queue.is_ready():
            return []
        # A ring that drops frames while it is empty has met an offload that the kernel cannot
        # describe. On Linux 6.1, at least, it then takes no frame ever again.
        if not self._count_lost(Drop.UNKNOWN_OFFLOAD) and idle < RING_KEPT_SECONDS:
            return []
        self.next_idle_check = math.inf
        self._buffer.drain()  # copies of what the ring has had, and old errors
        raw.set_filter(self._buffer.socket, raw.KEEP_ALL)
        return self._move(self._buffer)

    def close(self) -> None:
        self._selector.unregister(self.socket)
        self.socket.close()
        self._buffer.socket.close()

    def _count_lost(self, reason: Drop) -> int:
        if lost := raw.lost_frames(self.socket):
            self._drops[reason] += lost
        return lost

    def _move_to_ring(self, slot: int, now: float) -> Batch:
        try:
            ring = PacketRing(slot, self._drops)
            ring.socket.bind(self.socket.getsockname()[:2])
        except OSError:  # there is no memory for one, or the interface is gone
            self._rings = False
            return []
        self._last_move, self.next_idle_check = now, now + _IDLE_CHECK_SECONDS
        return self._move(ring)

    def _move(self, new: SocketBuffer) -> Batch:
        """The new queue hears already, so that no frame falls between the two. Return what
        waits in them, less the copies of what came while both did."""
        old = self._queue
        raw.set_filter(old.socket, raw.KEEP_NONE)
        early, late = new.take_some(), old.drain()
        self._count_lost(Drop.RECEIVE_OVERRUN)
        key = self._selector.unregister(old.socket)
        self._selector.register(new.socket, key.events, key.data)
        self._queue = new
        if old is not self._buffer:
            old.socket.close()
        seen = {frame.tobytes() for frame in late[-len(early) :]} if early else set()
        return late + [frame for frame in early if frame.tobytes() not in seen]
