"""This module has the two kinds of buffer in which the kernel keeps frames until they are read.

A socket's own buffer needs no memory while it is empty. But reading each frame takes a system
call, and with the kernel's default settings the buffer holds only six super-frames (which
`wire/offload.py` explains).

A packet ring is memory that the router shares with the kernel. It has neither of these problems,
but it needs 8 MB, and making it takes some milliseconds. The ring is divided into slots of equal
size. The kernel writes a frame into the next slot, and sets the slot's status. The router reads
the frame where it is, and then resets the status to give the slot back.
"""

import errno
import mmap
import select
import socket
import struct
from collections import Counter
from itertools import count
from operator import add

from router.drops import Drop
from router.linux import raw
from router.wire import ethernet, ipv4, offload, vlan

SMALL_SLOT, LARGE_SLOT = 2048, 68 << 10
"""A small slot holds a frame of the usual size. A large slot holds a super-frame."""
BURST_FRAMES, BURST_BYTES = 32, 60_000
"""If one read finds this many frames or bytes, a ring is worth its memory."""
_BLOCKS, _BLOCK_BYTES = 8, 1 << 20
"""The kernel allocates a ring in blocks, each of which has a whole number of slots."""
_MAX_BATCH = 512
_SLOT_HEADER = 80
"""This many bytes of a slot are allowed for what the kernel writes in front of the frame."""

# These constants are from <linux/if_packet.h>.
_PACKET_RX_RING = 5
_PACKET_COPY_THRESH = 7
_PACKET_VERSION = 10
_TPACKET_V2 = 1
_TP_STATUS_KERNEL = 0  # the slot is free
_TP_STATUS_COPY = 2  # the frame is too long for its slot, and is also in the socket's buffer

MAX_FRAME_SIZE = offload.SIZE + ethernet.HEADER_SIZE + 2 * vlan.TAG_SIZE + ipv4.MAX_PACKET
_scratch = memoryview(bytearray(2 * MAX_FRAME_SIZE))
"""Every SocketBuffer reads its frames into this memory, one after another."""


class SocketBuffer:
    """A SocketBuffer reads frames from a socket's own buffer, with one system call for each."""

    slot_size = 0
    """A socket's own buffer has no slots. With the size 0, every ring counts as larger."""
    too_small = False
    """This is true if the last read showed that a ring, or a ring with larger slots, is needed."""

    def __init__(self, sock: socket.socket, drops: Counter[Drop]) -> None:
        self.socket = sock
        self._drops = drops

    def read(self, most: int) -> list[memoryview]:
        """Return up to `most` frames, each with its vnet_hdr in front.

        The frames are valid only until the next read from any buffer, because the memory is
        reused.
        """
        frames = []
        free = _scratch
        for _ in range(most):
            try:
                frame, used = self._receive_into(free)
            except OSError as error:
                if error.errno != errno.EINVAL:  # no frame is left, or the link has just gone down
                    break
                self._drops[Drop.UNKNOWN_OFFLOAD] += 1  # a vnet_hdr cannot describe this frame
                continue
            frames.append(frame)
            free = free[used:]
            if len(free) < MAX_FRAME_SIZE:
                break
        self.too_small = len(frames) >= BURST_FRAMES or len(_scratch) - len(free) >= BURST_BYTES
        return frames

    def _receive_into(self, free: memoryview) -> tuple[memoryview, int]:
        """Read one frame into this memory. Return it, and how many bytes of the memory are used."""
        size = self.socket.recv_into(free, MAX_FRAME_SIZE)
        return free[:size], size

    def release(self) -> None:
        """Let the kernel reuse the memory of the frames that `read` returned."""

    def is_ready(self) -> bool:
        poller = select.poll()
        poller.register(self.socket, select.POLLIN)
        return bool(poller.poll(0))

    def drain(self) -> list[memoryview]:
        """Return copies of all waiting frames. The socket's filter must refuse new frames."""
        copies: list[memoryview] = []
        while self.is_ready():
            copies += self.take_some()
        return copies

    def take_some(self) -> list[memoryview]:
        """Return copies of some waiting frames. Unlike the results of `read`, they stay valid."""
        copies = [_copy(frame) for frame in self.read(_MAX_BATCH)]
        self.release()
        return copies


class PacketRing(SocketBuffer):
    """A PacketRing reads frames from memory that it shares with the kernel.

    It uses the format TPACKET_V2 of packet(7). Version 3 would delay each frame by a millisecond.
    """

    def __init__(self, slot: int, drops: Counter[Drop]) -> None:
        super().__init__(raw.unbound_socket(), drops)
        self.slot_size = slot
        self._slots_per_block = _BLOCK_BYTES // slot
        block = slot * self._slots_per_block
        tpacket_req = struct.pack("4I", block, _BLOCKS, slot, _BLOCKS * self._slots_per_block)
        self.socket.setsockopt(raw.SOL_PACKET, _PACKET_VERSION, _TPACKET_V2)
        self.socket.setsockopt(raw.SOL_PACKET, _PACKET_COPY_THRESH, 1)
        self.socket.setsockopt(raw.SOL_PACKET, _PACKET_RX_RING, tpacket_req)
        self._memory = memoryview(mmap.mmap(self.socket.fileno(), block * _BLOCKS))
        # Each slot begins with a `struct tpacket2_hdr`. Each of the next four views shows one of
        # its fields in every slot, so that `self._status[n]` is the status of slot n.
        words = self._memory.cast("I")
        self._status = words[0 :: slot // 4]  # tp_status
        self._length = words[1 :: slot // 4]  # tp_len: the length of the frame
        self._snaplen = words[2 :: slot // 4]  # tp_snaplen: how much of the frame is in the slot
        self._frame_offset = self._memory.cast("H")[6 :: slot // 2]  # tp_mac: where it starts
        self._taken = slice(0, 0)  # the slots that have been read, but not yet released

    def read(self, most: int) -> list[memoryview]:
        # Take the slots up to the first free one. The added status stops the search if all the
        # slots are full.
        first = self._taken.stop % len(self._status)
        statuses = self._status[first : first + min(most, self._slots_per_block)].tolist()
        filled = [*statuses, _TP_STATUS_KERNEL].index(_TP_STATUS_KERNEL)
        self._taken = taken = slice(first, first + filled)

        lengths = self._length[taken].tolist()
        slot_starts = count(first * self.slot_size, self.slot_size)
        starts = list(map(add, slot_starts, self._frame_offset[taken].tolist()))
        frames = self._frames_at(starts, lengths, statuses)

        snaplens = self._snaplen[taken].tolist()
        if frames and snaplens == lengths:
            self.too_small = False
            return frames

        # The ring is empty, or some frames were too long for their slots.
        self._clear_error()
        whole_frames = []
        for frame, length, snaplen, status in zip(
            frames, lengths, snaplens, statuses, strict=False
        ):
            if snaplen == length:
                whole_frames.append(frame)
            else:
                whole_frames += self._read_whole_frame(status)
        self.too_small = snaplens != lengths
        return whole_frames

    def _frames_at(
        self, starts: list[int], lengths: list[int], _statuses: list[int]
    ) -> list[memoryview]:
        """Return the frames of the taken slots. Each has its vnet_hdr directly in front."""
        memory = self._memory
        return [memory[at - offload.SIZE : at + n] for at, n in zip(starts, lengths, strict=True)]

    def release(self) -> None:
        taken, status = self._taken, self._status
        # Write the statuses one by one. Assigning to a slice uses memcpy, which writes each word
        # twice. If the kernel filled the slot between the two writes, that frame would be erased,
        # and we would wait at this slot while the kernel fills the next ones.
        for slot in range(taken.start, taken.stop):
            status[slot] = _TP_STATUS_KERNEL
        self._taken = slice(taken.stop, taken.stop)

    def _read_whole_frame(self, status: int) -> list[memoryview]:
        """Return a list with the frame that was too long for its slot, or an empty list.

        The kernel puts the whole frame into the socket's own buffer, if that buffer has room.
        """
        if status & _TP_STATUS_COPY:
            return [_copy(frame) for frame in super().read(1)]
        self._drops[Drop.RECEIVE_OVERRUN] += 1
        return []

    def _clear_error(self) -> None:
        """Clear the error that a socket gets when its link goes down.

        Until the error has been read, the selector reports the socket as ready.
        """
        self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)


def slot_for(frames: list[memoryview]) -> int:
    """Return the smallest slot size that suits frames like these."""
    if any(offload.is_super_frame(frame) for frame in frames):
        return LARGE_SLOT
    needed = max(map(len, frames), default=0) + _SLOT_HEADER
    next_power_of_two = 1 << needed.bit_length()
    return min(max(SMALL_SLOT, next_power_of_two), LARGE_SLOT)


def _copy(frame: memoryview) -> memoryview:
    return memoryview(bytearray(frame))
