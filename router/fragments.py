"""Cutting packets to fit a link, and putting together those sent to us (RFC 791)."""

import math
from dataclasses import dataclass, field

from router.drops import Drop, Malformed
from router.output import Output
from router.wire import ipv4

REASSEMBLY_TIMEOUT = 60.0
MAX_DATAGRAMS = 64
MAX_PIECES = 256

_COPIED_FLAG = 0x80


def fragment(packet: bytes, mtu: int) -> list[bytes]:
    """The packet in pieces of at most `mtu` bytes. It may itself be a fragment."""
    if len(packet) <= mtu:
        return [packet]
    header = ipv4.header(packet)
    options, data = packet[ipv4.MIN_HEADER : header.size], packet[header.size :]
    if header.offset + len(packet) > ipv4.MAX_PACKET:
        raise Malformed(Drop.BAD_FRAGMENT)
    step = (mtu - header.size) // 8 * 8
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
    """Blank the options whose type does not ask to be copied into every fragment."""
    kept = bytearray(options)
    for span in ipv4.option_spans(options):
        if not options[span.start] & _COPIED_FLAG:
            kept[span] = bytes([ipv4.NO_OPERATION]) * len(options[span])
    return bytes(kept)


@dataclass
class _PartialDatagram:
    deadline: float
    fragments: dict[int, bytes] = field(default_factory=dict)
    first: bytes = b""
    length: int | None = None
    broadcast: bool = False

    def add(self, header: ipv4.Header, packet: bytes) -> bool:
        """Take a fragment, unless it contradicts the others. An exact repeat is harmless."""
        data = packet[header.size :]
        start, end = header.offset, header.offset + len(data)
        if (
            not data
            or (header.more_fragments and len(data) % 8)
            or len(self.fragments) >= MAX_PIECES
        ):
            return False
        for at, piece in self.fragments.items():
            if at < end and start < at + len(piece) and (at, len(piece)) != (start, len(data)):
                return False
        self.fragments.setdefault(start, data)
        if start == 0:
            self.first = packet
        if not header.more_fragments:
            if self.length not in (None, end):
                return False
            self.length = end
        last = max(self.fragments)
        reach = last + len(self.fragments[last])
        room = ipv4.MAX_PACKET - ipv4.header(self.first or packet).size
        return reach <= min(room, self.length or room)

    def reassemble(self) -> bytes | None:
        if sum(map(len, self.fragments.values())) != self.length:
            return None
        header = ipv4.header(self.first)
        data = b"".join(piece for _, piece in sorted(self.fragments.items()))
        options = self.first[ipv4.MIN_HEADER : header.size]
        return ipv4.assemble(header._replace(fragment=0), options, data)


class Reassembler:
    def __init__(self, output: Output) -> None:
        self._output = output
        self._datagrams: dict[tuple[int, int, int, int], _PartialDatagram] = {}  # oldest first

    @property
    def next_tick(self) -> float:
        return next(iter(self._datagrams.values())).deadline if self._datagrams else math.inf

    def add(self, packet: bytes, now: float, broadcast: bool = False) -> bytes | None:
        """Take a packet or a fragment; return the whole packet once it is there."""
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
        """Give up on old datagrams; return the first fragment of each that deserves an error."""
        firsts = []
        while self.next_tick <= now:
            datagram = self._pop_oldest()
            self._output.drop(Drop.REASSEMBLY_TIMEOUT, datagram.first)
            if datagram.first and not datagram.broadcast:  # RFC 1812 4.3.2.7
                firsts.append(datagram.first)
        return firsts

    def _pop_oldest(self) -> _PartialDatagram:
        return self._datagrams.pop(next(iter(self._datagrams)))
