"""Forwarding the rest of a burst as its first packet was forwarded.

Under load, frames are read hundreds at a time, and most belong to a few flows. `forwarding.py`
decides about the first packet of each. If it simply sent that on, then the next ones with the
same addresses, protocol and TTL would get the same answers, and need only their own checksum
and length tested. A shortcut lives for one batch, in which no timer runs, so it cannot go stale.
"""

import struct
from collections.abc import Iterator

from router.core import Router
from router.drops import Malformed
from router.port import Port
from router.wire import ethernet, ipv4, offload

_IP_OFFSET = offload.SIZE + ethernet.HEADER_SIZE
_MACS_SLICE, _TTL_OFFSET = slice(offload.SIZE, offload.SIZE + 12), _IP_OFFSET + 8
# All up to the TOS; total length; ident and fragment; TTL and protocol; checksum; addresses
_FIELDS = struct.Struct(f"!{offload.SIZE}x16sHIHH8s")
_TTL_AND_CHECKSUM = struct.Struct("!HH")
_MAX_FLOWS_WITHOUT_HIT = 64
_PLAIN_IPV4 = ethernet.IPV4 + bytes([ipv4.NO_OPTIONS])

FramesByPort = dict[Port, list[memoryview]]
"""Frames, each with its offload header, by the port that they leave by."""
_FlowEntry = tuple[Port, bytes, int]
"""The port, the new MACs, and what the fields that never differ add to the header's sum."""


class FlowCache:
    def __init__(self, router: Router, port: Port, now: float) -> None:
        self._router, self._port, self._now = router, port, now
        self._flows: dict[tuple[bytes, int, bytes], _FlowEntry] = {}
        self._was_taken = False

    @property
    def never_hits(self) -> bool:
        """Every packet so far has had a flow of its own, so looking for repeats only costs time."""
        return len(self._flows) >= _MAX_FLOWS_WITHOUT_HIT and not self._was_taken

    def forward_cached(
        self, frames: Iterator[memoryview]
    ) -> tuple[FramesByPort, memoryview | None]:
        """Make frames of known flows ready to leave, in place, until one comes that must go the
        long way. Return them, and that one."""
        rewritten: FramesByPort = {}
        for frame in frames:
            if not self._flows or len(frame) < _FIELDS.size:
                break
            start, length, ident, ttl_word, checksum, addresses = _FIELDS.unpack_from(frame)
            flow = self._flows.get((start, ttl_word, addresses))
            if flow is None or length != len(frame) - _IP_OFFSET:
                break
            out, macs, fixed_sum = flow
            if (fixed_sum + length + ident + checksum) % 0xFFFF:
                break
            if length > out.mtu and not _segments_fit(frame, out.mtu):
                break
            frame[_MACS_SLICE] = macs
            _TTL_AND_CHECKSUM.pack_into(
                frame, _TTL_OFFSET, ttl_word - 0x100, (checksum + 0x100) % 0xFFFF
            )
            rewritten.setdefault(out, []).append(frame)
        else:
            return self._counted(rewritten), None
        return self._counted(rewritten), frame

    def forward_uncached(self, frame: memoryview, more_follow: bool) -> None:
        """Give a frame to the router, whose output must be empty, and note what it does."""
        router, sent = self._router, self._router.output.frames
        data, forwarded = frame[offload.SIZE :].tobytes(), router.forwarder.forwarded
        router.receive(self._port, data, self._now, frame[: offload.SIZE].tobytes())
        if router.forwarder.forwarded == forwarded:
            self._flows.clear()  # a message for the router itself may have changed its routes
        elif more_follow and len(sent) == 1 and not router.output.observer:
            out, leaving, _ = sent[0]
            if leaving[12:15] == data[12:15] == _PLAIN_IPV4:
                start, _, _, ttl_word, _, addresses = _FIELDS.unpack_from(frame)
                fixed_sum = (int.from_bytes(start[-2:] + addresses, "big") + ttl_word) % 0xFFFF
                self._flows[start, ttl_word, addresses] = (out, leaving[:12], fixed_sum)

    def _counted(self, rewritten: FramesByPort) -> FramesByPort:
        for out, frames in rewritten.items():
            self._port.received += len(frames)
            self._router.forwarder.forwarded += len(frames)
            out.sent += len(frames)
            self._was_taken = True
        return rewritten


def _segments_fit(frame: memoryview, mtu: int) -> bool:
    try:
        return offload.wire_size(frame[_IP_OFFSET:], frame[: offload.SIZE]) <= mtu
    except Malformed:
        return False
