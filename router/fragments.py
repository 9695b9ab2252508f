"""This module fragments packets to fit a link, and reassembles packets for the router (RFC 791).

Each fragment is an IP packet with a part of the data. Its header gives the offset of that part,
in units of 8 bytes. Every fragment but the last has the More Fragments flag set. The router never
reassembles a packet that it forwards; the destination does that. As in the RFC, a datagram is the
whole packet to which the fragments belong.
"""

import math
from dataclasses import dataclass, field

from router.drops import Drop, Malformed
from router.output import Output
from router.wire import ipv4

REASSEMBLY_TIMEOUT = 60.0
MAX_DATAGRAMS = 64
MAX_PIECES = 256
"""A packet that the router reassembles may have at most this many fragments."""

_COPIED_FLAG = 0x80
"""If an option's type has this bit, every fragment gets the option, and not only the first."""


def fragment(packet: bytes, mtu: int) -> list[bytes]:
    """Split a packet into fragments of at most `mtu` bytes. It may itself be a fragment."""
    if len(packet) <= mtu:
        return [packet]
    header = ipv4.header(packet)
    options = packet[ipv4.MIN_HEADER : header.size]
    data = packet[header.size :]
    if header.offset + len(packet) > ipv4.MAX_PACKET:
        raise Malformed(Drop.BAD_FRAGMENT)
    step = (mtu - header.size) // 8 * 8  # round down, because offsets count units of 8 bytes
    pieces = []
    for start in range(0, len(data), step):
        flags_and_offset = header.fragment + start // 8
        if start + step < len(data):
            flags_and_offset |= ipv4.MORE_FRAGMENTS
        fields = header._replace(fragment=flags_and_offset)
        pieces.append(ipv4.assemble(fields, options, data[start : start + step]))
        options = _for_later_fragments(options)
    return pieces


def _for_later_fragments(options: bytes) -> bytes:
    """Overwrite with No Operation each option whose type does not have the "copied" flag."""
    kept = bytearray(options)
    for span in ipv4.option_spans(options):
        if not options[span.start] & _COPIED_FLAG:
            kept[span] = bytes([ipv4.NO_OPERATION]) * len(options[span])
    return bytes(kept)


@dataclass
class _PartialDatagram:
    """A _PartialDatagram collects the fragments of one packet."""

    deadline: float
    fragments: dict[int, bytes] = field(default_factory=dict)
    """This is the data of each fragment, by its offset in bytes."""
    first: bytes = b""
    """This is the whole fragment at offset 0, once it has arrived."""
    length: int | None = None
    """This is the length of all the data. It is known once the last fragment has arrived."""
    broadcast: bool = False
    """This is true if any fragment was sent to a broadcast or multicast MAC address."""

    def add(self, header: ipv4.Header, packet: bytes) -> bool:
        """Store a fragment. Return False if it is not valid, or contradicts the others."""
        data = packet[header.size :]
        start, end = header.offset, header.offset + len(data)
        if not data or (header.more_fragments and len(data) % 8 != 0):
            return False
        if len(self.fragments) >= MAX_PIECES or self._overlaps(start, end):
            return False
        self.fragments.setdefault(start, data)
        if start == 0:
            self.first = packet
        if not header.more_fragments:
            if self.length not in (None, end):
                return False
            self.length = end
        return self._is_within_length(packet)

    def _overlaps(self, start: int, end: int) -> bool:
        """Return whether a range overlaps a stored fragment. An exact duplicate is allowed."""
        for other_start, data in self.fragments.items():
            other_end = other_start + len(data)
            if other_start < end and start < other_end and (other_start, other_end) != (start, end):
                return True
        return False

    def _is_within_length(self, packet: bytes) -> bool:
        """Return whether no data lies beyond the last fragment, and all data fits an IP packet."""
        last_offset = max(self.fragments)
        data_end = last_offset + len(self.fragments[last_offset])
        if self.length is not None and data_end > self.length:
            return False
        # The whole packet gets the first fragment's header. Until that arrives, use this header.
        header = ipv4.header(self.first if self.first else packet)
        return header.size + data_end <= ipv4.MAX_PACKET

    def reassemble(self) -> bytes | None:
        """Return the whole packet, or None if a fragment is still missing."""
        if sum(map(len, self.fragments.values())) != self.length:
            return None
        header = ipv4.header(self.first)
        data = b"".join(piece for _, piece in sorted(self.fragments.items()))
        options = self.first[ipv4.MIN_HEADER : header.size]
        return ipv4.assemble(header._replace(fragment=0), options, data)


class Reassembler:
    """A Reassembler joins the fragments of packets that are addressed to the router."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._datagrams: dict[tuple[int, int, int, int], _PartialDatagram] = {}  # oldest first

    @property
    def next_tick(self) -> float:
        oldest = next(iter(self._datagrams.values()), None)
        return oldest.deadline if oldest else math.inf

    def add(self, packet: bytes, now: float, broadcast: bool = False) -> bytes | None:
        """Take a packet or a fragment. Return the whole packet, or None if it is not complete."""
        header = ipv4.header(packet)
        if not header.offset and not header.more_fragments:
            return packet
        key = (header.source, header.destination, header.protocol, header.ident)
        datagram = self._datagrams.setdefault(key, _PartialDatagram(now + REASSEMBLY_TIMEOUT))
        datagram.broadcast |= broadcast
        if not datagram.add(header, packet):
            del self._datagrams[key]
            raise Malformed(Drop.BAD_FRAGMENT)
        whole = datagram.reassemble()
        if whole:
            del self._datagrams[key]
        elif len(self._datagrams) > MAX_DATAGRAMS:
            self._output.drop(Drop.REASSEMBLY_FULL, self._pop_oldest().first)
        return whole

    def tick(self, now: float) -> list[bytes]:
        """Drop the datagrams whose time is over.

        Return the first fragment of each datagram whose source should get an ICMP error.
        """
        first_fragments = []
        while self.next_tick <= now:
            datagram = self._pop_oldest()
            self._output.drop(Drop.REASSEMBLY_TIMEOUT, datagram.first)
            if datagram.first and not datagram.broadcast:  # RFC 1812 4.3.2.7
                first_fragments.append(datagram.first)
        return first_fragments

    def _pop_oldest(self) -> _PartialDatagram:
        return self._datagrams.pop(next(iter(self._datagrams)))
