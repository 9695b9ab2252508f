"""The two kinds of queue in which the kernel keeps frames until we read them.

A socket's own buffer costs nothing while it is empty. But each frame takes a system call, and
on a stock kernel it holds only six super-frames. A packet ring is memory that we share with the
kernel: it has neither fault, but takes 8 MB and some milliseconds to make.
"""

import errno
import mmap
import select
import socket
import struct
from collections import Counter
from itertools import count
from operator import add, eq

from router.drops import Drop
from router.linux import raw
from router.wire import ethernet, ipv4, offload

SMALL_SLOT, LARGE_SLOT = 2048, 68 << 10
"""Room for a frame of the usual size, and for a super-frame."""
BURST_FRAMES, BURST_BYTES = 32, 60_000
"""When so much is found waiting at once, a ring is worth its memory."""
_BLOCKS, _BLOCK_BYTES = 8, 1 << 20
_MAX_BATCH = 512
_RX_RING, _COPY_THRESHOLD, _PACKET_VERSION, _TPACKET_V2 = 5, 7, 10, 1
_SLOT_HEADER = 80
_TP_STATUS_KERNEL, _TP_STATUS_COPY = 0, 2
_MAX_FRAME_SIZE = offload.SIZE + ethernet.HEADER_SIZE + ipv4.MAX_PACKET
_scratch = memoryview(bytearray(2 * _MAX_FRAME_SIZE))


class SocketBuffer:
    slot_size = 0
    too_small = False
    """Whether the last read showed that another queue would do better."""

    def __init__(self, sock: socket.socket, drops: Counter[Drop]) -> None:
        self.socket = sock
        self._drops = drops

    def read(self, most: int) -> list[memoryview]:
        """Frames with their offload headers. They last until the next read from any queue."""
        frames, room = [], _scratch
        for _ in range(most):
            try:
                size = self.socket.recv_into(room, _MAX_FRAME_SIZE)
            except OSError as error:
                if error.errno != errno.EINVAL:  # nothing left, or the link has just gone down
                    break
                self._drops[Drop.UNKNOWN_OFFLOAD] += 1  # the kernel has no header for it
                continue
            frames.append(room[:size])
            room = room[size:]
            if len(room) < _MAX_FRAME_SIZE:
                break
        self.too_small = len(frames) >= BURST_FRAMES or len(_scratch) - len(room) >= BURST_BYTES
        return frames

    def release(self) -> None:
        """The frames that were read are no longer needed."""

    def is_ready(self) -> bool:
        poller = select.poll()
        poller.register(self.socket, select.POLLIN)
        return bool(poller.poll(0))

    def drain(self) -> list[memoryview]:
        """Copies of all that waits in a queue that has been made deaf."""
        copies: list[memoryview] = []
        while self.is_ready():
            copies += self.take_some()
        return copies

    def take_some(self) -> list[memoryview]:
        """Like `read`, but they last."""
        copies = [_copy(frame) for frame in self.read(_MAX_BATCH)]
        self.release()
        return copies


class PacketRing(SocketBuffer):
    """packet(7) calls it TPACKET_V2. Version 3 would hold each frame back for a millisecond."""

    def __init__(self, slot: int, drops: Counter[Drop]) -> None:
        super().__init__(raw.unbound_socket(), drops)
        self.slot_size = slot
        self._per_block = _BLOCK_BYTES // slot
        block = slot * self._per_block
        shape = struct.pack("4I", block, _BLOCKS, slot, _BLOCKS * self._per_block)
        self.socket.setsockopt(raw.SOL_PACKET, _PACKET_VERSION, _TPACKET_V2)
        self.socket.setsockopt(raw.SOL_PACKET, _COPY_THRESHOLD, 1)
        self.socket.setsockopt(raw.SOL_PACKET, _RX_RING, shape)
        self._memory = memoryview(mmap.mmap(self.socket.fileno(), block * _BLOCKS))
        # Each slot begins with these four fields. Here is each as a column, over all slots.
        words = self._memory.cast("I")
        self._status, self._length, self._present = (words[n :: slot // 4] for n in range(3))
        self._start = self._memory.cast("H")[6 :: slot // 2]
        self._taken = slice(0, 0)

    def read(self, most: int) -> list[memoryview]:
        first = self._taken.stop % len(self._status)
        statuses = self._status[first : first + min(most, self._per_block)].tolist()
        self._taken = taken = slice(
            first, first + [*statuses, _TP_STATUS_KERNEL].index(_TP_STATUS_KERNEL)
        )
        memory, lengths = self._memory, self._length[taken].tolist()
        starts = map(
            add, count(first * self.slot_size, self.slot_size), self._start[taken].tolist()
        )
        frames = [memory[at - offload.SIZE : at + n] for at, n in zip(starts, lengths, strict=True)]
        present = self._present[taken].tolist()
        if present != lengths or not frames:
            self._forget_error()
            fits = zip(frames, map(eq, present, lengths), statuses, strict=False)
            frames = [f for cut, ok, status in fits for f in ([cut] if ok else self._whole(status))]
        self.too_small = present != lengths
        return frames

    def release(self) -> None:
        taken, status = self._taken, self._status
        # One by one: to copy a slice, memcpy writes each word twice. A frame that took the slot
        # in between would be erased, and we would wait there while the kernel fills the next.
        for slot in range(taken.start, taken.stop):
            status[slot] = _TP_STATUS_KERNEL
        self._taken = slice(taken.stop, taken.stop)

    def _whole(self, status: int) -> list[memoryview]:
        """A frame that does not fit its slot waits in the socket's buffer, if there was room."""
        if status & _TP_STATUS_COPY:
            return [_copy(frame) for frame in super().read(1)]
        self._drops[Drop.RECEIVE_OVERRUN] += 1
        return []

    def _forget_error(self) -> None:
        """When its link goes down a socket has an error to tell, and is "ready" until it has."""
        self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)


def slot_for(frames: list[memoryview]) -> int:
    """The smallest slot that suits frames like these."""
    if any(offload.is_super_frame(frame) for frame in frames):
        return LARGE_SLOT
    needed = max(map(len, frames), default=0) + _SLOT_HEADER
    return min(max(SMALL_SLOT, 1 << needed.bit_length()), LARGE_SLOT)


def _copy(frame: memoryview) -> memoryview:
    return memoryview(bytearray(frame))
