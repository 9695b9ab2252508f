"""This module receives the frames of one ethertype from one interface, and counts lost frames.

A queue begins with the socket's own buffer. It moves to a packet ring when that buffer is too
small for the traffic, and it moves back when the traffic has stopped. `rx_buffers.py` has both
kinds of buffer.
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
"""A ring is freed when it has received no frame for this long."""
_IDLE_CHECK_SECONDS = 1

Batch = list[memoryview]
"""A Batch is a list of frames, each with its vnet_hdr in front. The code that gets a batch may
change the frames, but must not keep them, because their memory is reused."""


class RxQueue:
    """An RxQueue reads batches of frames, from whichever buffer suits the traffic."""

    _socket_buffer_type = SocketBuffer
    _ring_type = PacketRing

    def __init__(
        self,
        sock: socket.socket,
        drops: Counter[Drop],
        selector: selectors.BaseSelector,
        data: object,
        rings: bool,
    ) -> None:
        """Register `sock`, which is from `raw.open_socket`, with the selector.

        The selector returns `data` when frames are waiting. If `rings` is false, the queue never
        moves to a packet ring.
        """
        self._drops = drops
        self._selector = selector
        self._rings = rings
        self._socket_buffer = self._socket_buffer_type(sock, drops)
        self._queue = self._socket_buffer  # this is the buffer in use, which may become a ring
        self._last_frame = self._last_move = -math.inf
        self.next_idle_check = math.inf
        selector.register(sock, selectors.EVENT_READ, data)

    @property
    def socket(self) -> socket.socket:
        """This is the socket that is in use now. Send frames through it too."""
        return self._queue.socket

    def read(self, most: int, now: float) -> Iterator[Batch]:
        """Yield a batch of up to `most` frames, if any are waiting.

        If the queue then moves to a ring, also yield the frames that were waiting during the
        move.
        """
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
            may_shrink = now > self._last_move + _IDLE_CHECK_SECONDS
            if slot > current or (slot < current and may_shrink):
                yield self._move_to_ring(slot, now)

    def check_idle(self, now: float) -> Batch:
        """Free the ring if it is idle, and return the frames that were waiting during the move.

        Call this at the time `next_idle_check`.
        """
        self.next_idle_check = now + _IDLE_CHECK_SECONDS
        idle = now - self._last_frame
        if idle < _IDLE_CHECK_SECONDS or self._queue.is_ready():
            return []
        # If a ring loses frames while it is empty, it has received an offload that a vnet_hdr
        # cannot describe. On Linux 6.1, at least, the ring then never accepts a frame again.
        is_stuck = self._count_lost(Drop.UNKNOWN_OFFLOAD) > 0
        if not is_stuck and idle < RING_KEPT_SECONDS:
            return []
        self.next_idle_check = math.inf
        self._socket_buffer.drain()  # discard old errors, and duplicates of the ring's frames
        raw.set_filter(self._socket_buffer.socket, raw.KEEP_ALL)
        return self._move(self._socket_buffer)

    def close(self) -> None:
        self._selector.unregister(self.socket)
        self.socket.close()
        self._socket_buffer.socket.close()

    def _count_lost(self, reason: Drop) -> int:
        """Count the frames that the socket has lost since the last call, and return how many."""
        if lost := raw.lost_frames(self.socket):
            self._drops[reason] += lost
        return lost

    def _move_to_ring(self, slot: int, now: float) -> Batch:
        try:
            ring = self._ring_type(slot, self._drops)
            interface, ethertype, *_ = self.socket.getsockname()
            ring.socket.bind((interface, ethertype))
        except OSError:  # there is no memory for a ring, or the interface is gone
            self._rings = False
            return []
        self._last_move = now
        self.next_idle_check = now + _IDLE_CHECK_SECONDS
        return self._move(ring)

    def _move(self, new: SocketBuffer) -> Batch:
        """Change to a new buffer, and return the frames that are waiting in both buffers.

        The new buffer must already be receiving, so that no frame is lost during the change. A
        frame that arrived while both were receiving is in both, and is returned only once.
        """
        old = self._queue
        raw.set_filter(old.socket, raw.KEEP_NONE)
        from_new = new.take_some()
        from_old = old.drain()
        self._count_lost(Drop.RECEIVE_OVERRUN)
        key = self._selector.unregister(old.socket)
        self._selector.register(new.socket, key.events, key.data)
        self._queue = new
        if old is not self._socket_buffer:
            old.socket.close()
        if not from_new:
            return from_old
        last_of_old = {frame.tobytes() for frame in from_old[-len(from_new) :]}
        return from_old + [frame for frame in from_new if frame.tobytes() not in last_of_old]
