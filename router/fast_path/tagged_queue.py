"""This module receives all frames of one interface, as they were on the wire.

Linux takes the VLAN tag out of each frame that it receives, and reports the tag separately. It does
that even if it has no support for VLANs. The buffers in this module put the tag back.
"""

import socket
import struct
from collections import Counter

from router.drops import Drop
from router.fast_path.rx_buffers import MAX_FRAME_SIZE, PacketRing, SocketBuffer
from router.fast_path.rx_queue import RxQueue
from router.linux import raw
from router.wire import ethernet, offload, vlan

# These constants are from <linux/if_packet.h>.
_PACKET_AUXDATA = 8
_PACKET_IGNORE_OUTGOING = 23
_TP_STATUS_VLAN_VALID = 0x10
_AUXDATA = struct.Struct("=I12xHH")  # the status, and the two halves of the tag in reverse order
_TAG_IN_SLOT = struct.Struct("=24xHH")  # the same two halves, in a `struct tpacket2_hdr`
_TAG = struct.Struct("!HH")
_BEFORE_TAG = offload.SIZE + ethernet.SOURCE.stop


def _put_tag_back(room: memoryview, control: int, ethertype: int) -> memoryview:
    """Insert a tag. `room` has four free bytes, then a vnet_hdr, and then the frame."""
    start = room[vlan.TAG_SIZE : vlan.TAG_SIZE + _BEFORE_TAG].tobytes()
    vnet_hdr, macs = offload.shifted(start[: offload.SIZE], vlan.TAG_SIZE), start[offload.SIZE :]
    room[: _BEFORE_TAG + vlan.TAG_SIZE] = vnet_hdr + macs + _TAG.pack(ethertype, control)
    return room


class _TagBuffer(SocketBuffer):
    """A _TagBuffer is a socket's own buffer. The tag comes with each frame as ancillary data."""

    def __init__(self, sock: socket.socket, drops: Counter[Drop]) -> None:
        super().__init__(sock, drops)
        sock.setsockopt(raw.SOL_PACKET, _PACKET_AUXDATA, 1)
        sock.setsockopt(raw.SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)

    def _receive_into(self, free: memoryview) -> tuple[memoryview, int]:
        target = free[vlan.TAG_SIZE : MAX_FRAME_SIZE]
        size, ancillary, _, _ = self.socket.recvmsg_into([target], socket.CMSG_SPACE(_AUXDATA.size))
        used = vlan.TAG_SIZE + size
        for _, _, auxdata in ancillary:
            status, control, ethertype = _AUXDATA.unpack(auxdata)
            if status & _TP_STATUS_VLAN_VALID:
                return _put_tag_back(free[:used], control, ethertype), used
        return target[:size], used


class _TagRing(PacketRing, _TagBuffer):
    """A _TagRing is a packet ring. The tag is in the header of each slot."""

    def _frames_at(
        self, starts: list[int], lengths: list[int], statuses: list[int]
    ) -> list[memoryview]:
        frames = super()._frames_at(starts, lengths, statuses)
        for number, start in enumerate(starts):
            if statuses[number] & _TP_STATUS_VLAN_VALID:
                slot_start = start - start % self.slot_size
                # The four bytes before the vnet_hdr are padding, or an address that is not needed.
                room = self._memory[start - offload.SIZE - vlan.TAG_SIZE : start + lengths[number]]
                tag = _TAG_IN_SLOT.unpack_from(self._memory, slot_start)
                frames[number] = _put_tag_back(room, *tag)
        return frames


class TaggedRxQueue(RxQueue):
    """A TaggedRxQueue is an RxQueue that keeps VLAN tags, and ignores outgoing frames."""

    _socket_buffer_type = _TagBuffer
    _ring_type = _TagRing
