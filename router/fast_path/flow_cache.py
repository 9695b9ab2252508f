"""The flow cache forwards the later packets of a flow as the core forwarded the first packet.

Under load, the router reads hundreds of frames at a time, and most of them belong to a few flows.
Here a flow is the packets with the same MAC addresses, IP addresses, TOS, protocol and TTL.

The first packet of each flow goes through `forwarding.py`. If the core simply forwards it, then the
core would make the same decisions for the later packets. So for those, the cache only checks the
length and the header checksum, and then rewrites the MAC addresses, the TTL and the checksum.

A cache is used for one batch only. No timer runs during a batch, so the cache cannot become stale.
Every frame in this module has its vnet_hdr in front.
"""

import struct
from collections.abc import Iterator

from router.core import Router
from router.drops import Malformed
from router.port import Port
from router.wire import ethernet, ipv4, offload

_IP_OFFSET = offload.SIZE + ethernet.HEADER_SIZE
_TTL_OFFSET = _IP_OFFSET + ipv4.TTL_OFFSET
_MACS_SIZE = ethernet.SOURCE.stop
_MACS_SLICE = slice(offload.SIZE, offload.SIZE + _MACS_SIZE)
_ONE_HOP = 0x100
"""The TTL is the high byte of its 16-bit word, so one hop lowers that word by this much."""
_MAX_FLOWS_WITHOUT_HIT = 64

_FIELDS = struct.Struct(f"!{offload.SIZE}x16sHIHH8s")
"""This skips the vnet_hdr, and reads six values from a frame.

- start: the Ethernet header, and the IP header's version, header length and TOS
- length: the total length
- ident: the identification, the flags and the fragment offset
- ttl_word: the TTL and the protocol
- checksum: the header checksum
- addresses: the source and destination IP addresses
"""
_TTL_AND_CHECKSUM = struct.Struct("!HH")

# Only IPv4 packets without options are cached. The ethertype and the next byte show that.
_TYPE_SLICE = slice(ethernet.ETHERTYPE.start, ethernet.HEADER_SIZE + 1)
_IPV4_WITHOUT_OPTIONS = ethernet.IPV4 + bytes([ipv4.NO_OPTIONS])

FramesByPort = dict[Port, list[memoryview]]
"""These are frames that are ready to be sent, by egress port."""
_FlowEntry = tuple[Port, bytes, int]
"""An entry has the egress port, the new MAC addresses, and a part of the header's checksum: the
sum of the fields that are the same in every packet of the flow."""


class FlowCache:
    """A FlowCache remembers how the core forwarded each flow of one batch from one port."""

    def __init__(self, router: Router, port: Port, now: float) -> None:
        self._router = router
        self._port = port
        self._now = now
        # The key of a flow is (start, ttl_word, addresses), as `_FIELDS` reads them.
        self._flows: dict[tuple[bytes, int, bytes], _FlowEntry] = {}
        self._has_had_hit = False

    @property
    def never_hits(self) -> bool:
        """This is true if many flows are cached and none had a hit, so the cache wastes time."""
        return len(self._flows) >= _MAX_FLOWS_WITHOUT_HIT and not self._has_had_hit

    def forward_cached(
        self, frames: Iterator[memoryview]
    ) -> tuple[FramesByPort, memoryview | None]:
        """Rewrite frames of cached flows in place, and stop at a frame that needs the core.

        Return the rewritten frames, which the caller must send. Also return the frame that needs
        the core, or None if `frames` has no more.
        """
        rewritten: FramesByPort = {}
        miss = None
        for frame in frames:
            if not self._flows or len(frame) < _FIELDS.size:
                miss = frame
                break
            start, length, ident, ttl_word, checksum, addresses = _FIELDS.unpack_from(frame)
            flow = self._flows.get((start, ttl_word, addresses))
            if flow is None or length != len(frame) - _IP_OFFSET:
                miss = frame
                break
            egress_port, macs, fixed_sum = flow
            # `wire/checksum.py` explains why a valid header leaves no remainder.
            remainder = (fixed_sum + length + ident + checksum) % 0xFFFF
            mtu = egress_port.mtu
            if remainder or (length > mtu and not _segments_fit(frame, mtu)):
                miss = frame
                break
            frame[_MACS_SLICE] = macs
            # The checksum is the negative of the header's sum. So it rises as much as the TTL
            # falls.
            _TTL_AND_CHECKSUM.pack_into(
                frame, _TTL_OFFSET, ttl_word - _ONE_HOP, (checksum + _ONE_HOP) % 0xFFFF
            )
            rewritten.setdefault(egress_port, []).append(frame)
        self._count(rewritten)
        return rewritten, miss

    def forward_uncached(self, frame: memoryview, more_follow: bool) -> None:
        """Give a frame to the core, and cache its flow if the core simply forwards it.

        The router's output must be empty. `more_follow` is false for the last frame of a batch,
        whose flow is not worth caching. Nothing is cached while `lab trace` observes the router.
        """
        router = self._router
        sent = router.output.frames
        forwarded_before = router.forwarder.forwarded
        data = frame[offload.SIZE :].tobytes()
        router.receive(self._port, data, self._now, frame[: offload.SIZE].tobytes())
        if router.forwarder.forwarded == forwarded_before:
            self._flows.clear()  # a message for the router itself may have changed its routes
        elif more_follow and len(sent) == 1 and not router.output.observer:
            egress_port, outgoing, _ = sent[0]
            if outgoing[_TYPE_SLICE] == data[_TYPE_SLICE] == _IPV4_WITHOUT_OPTIONS:
                start, _, _, ttl_word, _, addresses = _FIELDS.unpack_from(frame)
                first_ip_word = start[ethernet.HEADER_SIZE :]
                fixed_sum = (int.from_bytes(first_ip_word + addresses, "big") + ttl_word) % 0xFFFF
                macs = outgoing[:_MACS_SIZE]
                self._flows[start, ttl_word, addresses] = (egress_port, macs, fixed_sum)

    def _count(self, rewritten: FramesByPort) -> None:
        """Update the router's counters, as the core would have done for these frames."""
        for egress_port, frames in rewritten.items():
            self._port.received += len(frames)
            self._router.forwarder.forwarded += len(frames)
            egress_port.sent += len(frames)
            self._has_had_hit = True


def _segments_fit(frame: memoryview, mtu: int) -> bool:
    """Return whether the frame is a super-frame whose segments are no larger than `mtu`."""
    try:
        return offload.wire_size(frame[_IP_OFFSET:], frame[: offload.SIZE]) <= mtu
    except Malformed:
        return False
