"""The model's IP layer: what it drops, what is for the router itself, and what it forwards."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from lab.check.harness.frame import BaseFrame
from lab.check.harness.trace import BenchStep, Send
from lab.check.kinds.ipv4 import frame as frames
from lab.check.kinds.ipv4.model import fields, roles
from lab.check.kinds.ipv4.model.arp import ModelPort
from lab.check.kinds.ipv4.model.fields import (
    ARP_TYPE,
    BROADCAST,
    IP_TYPE,
    header_size,
    overwrite,
    pack_u16,
    to_int,
)
from lab.check.kinds.ipv4.model.icmp import (
    FRAGMENTATION_NEEDED,
    NET_UNREACHABLE,
    TIME_EXCEEDED,
    IcmpModel,
)
from lab.check.kinds.ipv4.model.routes import ALL_ONES, ModelRoute, parse_route_file
from lab.check.kinds.ipv4.quirks import CUT_FRAME_BYTES, Quirk

_DF, _MF, _OFFSET = 0x4000, 0x2000, 0x1FFF
_OTHER_PROTOCOLS = (b"\x86\xdd", b"\x11\x06", b"\x88\xcc")
"""IPv6, NRP and LLDP."""


class RouterModel(IcmpModel):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.route_file = parse_route_file(self.setup.table_text)
        self.lookup_cache: dict[bytes, ModelRoute | None] = {}
        """The results of lookups, kept only to make the model quick."""
        self._pieces: dict[bytes, dict[int, bytes]] = {}

    @property
    def next_tick(self) -> float:
        return self.next_arp_retry()

    def handle(self, step: BenchStep) -> None:
        if isinstance(step, Send):
            self.receive(self.port(step.interface), step.data)
        else:
            self.repeat_requests()

    def receive(self, port: ModelPort, frame: bytes) -> None:
        """A frame can have 1,514 bytes, and each one needs the whole receive buffer."""
        kind = self.ether_type(frame)
        if kind == ARP_TYPE:
            self.receive_arp(port, frame)
        elif kind != IP_TYPE:
            self.drop(roles.OTHER_TYPE)
        elif not self.accepts_mac(port, frame[:6]):
            self.drop(roles.BROADCAST if frame[0] & 1 else roles.OTHER_MAC)
        elif not self.is_well_formed(frame[14:]):
            self.drop(roles.MALFORMED)
        else:
            self.receive_ip(port, self.strip_padding(frame[14:]))

    def ether_type(self, frame: bytes) -> bytes:
        """Look at the EtherType first. It is in network byte order, so apply ntohs() to it."""
        return frame[12:14]

    def accepts_mac(self, port: ModelPort, mac: bytes) -> bool:
        """A raw socket sees every frame. Forward one only if all 6 bytes of its destination are the
        receiving interface's MAC. Remember that memcmp() gives 0 for equal bytes."""
        return mac == port.mac

    def is_well_formed(self, packet: bytes) -> bool:
        """Check that the version is 4, that the header has at least 20 bytes, and that the IP
        length covers the header and fits in the frame (RFC 1812 5.2.2)."""
        has_header = len(packet) >= 20 and 0x45 <= packet[0] <= 0x4F
        return has_header and header_size(packet) <= to_int(packet[2:4]) <= len(packet)

    def strip_padding(self, packet: bytes) -> bytes:
        """A packet ends where its IP length says, not where the frame ends (RFC 894)."""
        return packet[: max(20, to_int(packet[2:4]))]

    def receive_ip(self, port: ModelPort, packet: bytes) -> None:
        """Drop a packet with a wrong checksum silently, because its source address may be damaged
        too (RFC 1812 4.3.2.7)."""
        if not self.has_valid_checksum(packet):
            self.drop(roles.BAD_IP_CHECKSUM)
        elif self.is_broadcast(packet[16:20]):
            self.drop(roles.BROADCAST)
        elif self.is_martian(packet[12:16]) or self.is_martian(packet[16:20]):
            self.drop(roles.MARTIAN)
        elif not self.is_for_router(port, packet):
            self.forward(port, packet)
        elif whole := self.reassemble(packet):
            self.deliver_locally(port, whole)

    def has_valid_checksum(self, packet: bytes) -> bool:
        """Verify all 16 bits of the checksum before you change anything. It covers the header
        alone, which has IHL * 4 bytes. With a right checksum in its place, the header sums to 0."""
        return self.expected_checksum(packet[: header_size(packet)], 10) == packet[10:12]

    def is_broadcast(self, address: bytes) -> bool:
        """Do not forward multicast, 255.255.255.255, or the last address of a connected subnet.
        A /31 has no broadcast address (RFC 1812 5.3.5; RFC 3021)."""
        lasts = (to_int(p.ip) | ALL_ONES ^ p.mask for p in self.ports if p.mask.bit_count() < 31)
        return address[0] >= 224 or to_int(address) in lasts

    def is_martian(self, address: bytes) -> bool:
        """Drop a packet from or to 0.0.0.0/8 or 127.0.0.0/8, and one from a multicast or broadcast
        address (RFC 1812 5.3.7)."""
        return address[0] in (0, 127) or address[0] >= 224

    def is_for_router(self, port: ModelPort, packet: bytes) -> bool:
        """First compare the destination with the address of every interface, in one byte order.
        Only then look at the protocol or the TTL (RFC 1812 5.2.3)."""
        return self.is_own_address(packet[16:20])

    def reassemble(self, packet: bytes) -> bytes | None:
        if not to_int(packet[6:8]) & (_MF | _OFFSET):
            return packet
        pieces = self._pieces.setdefault(packet[4:6] + packet[12:20], {})
        pieces[to_int(packet[6:8]) & _OFFSET] = packet
        body, last = self.join_fragments(pieces), pieces[max(pieces)]
        is_whole = not to_int(last[6:8]) & _MF and len(body) == 8 * max(pieces) + len(last) - 20
        return overwrite(packet[:20], 6, bytes(2)) + body if is_whole else None

    def join_fragments(self, pieces: dict[int, bytes]) -> bytes:
        """Fragments can come in any order. Put each one at its offset (RFC 791 3.2)."""
        return b"".join(pieces[offset][20:] for offset in sorted(pieces))

    def forward(self, port: ModelPort, packet: bytes) -> None:
        """Any packet with a route is forwarded, also out of the interface that it came in by."""
        if self.has_expired(packet[8]):
            self.send_error(TIME_EXCEEDED, packet)
        elif route := self.route_for(packet):
            self.send_by_route(route, packet)
        else:
            self.send_error(NET_UNREACHABLE, packet)

    def has_expired(self, ttl: int) -> bool:
        """The TTL is one unsigned byte. Test it before you lower it: a packet that arrives with 1
        or 0 has expired, and any other is forwarded (RFC 1812 5.3.1)."""
        return ttl <= 1

    def route_for(self, packet: bytes) -> ModelRoute | None:
        """Look up the packet's destination. If no route matches, the lookup must say so, and the
        answer is ICMP net unreachable."""
        return self.lookup(packet[16:20])

    def lookup(self, address: bytes) -> ModelRoute | None:
        """Keep prefixes, masks and the address in one byte order."""
        if address not in self.lookup_cache:
            self.lookup_cache[address] = self.longest_match(
                self.candidate_routes(to_int(address)), to_int(address)
            )
        return self.lookup_cache[address]

    def candidate_routes(self, address: int) -> list[ModelRoute]:
        """Every line of the file is a route. A route covers an address if
        (address & mask) == prefix. A /N is the first N bits from the top, for N from 0 to 32."""
        return self.route_file.candidates_for(address)

    def longest_match(self, routes: list[ModelRoute], address: int) -> ModelRoute | None:
        """Of all the routes that match, the one with the longest mask wins (RFC 1812 5.2.4.3)."""
        matches = [r for r in reversed(routes) if not (address ^ r.prefix) & r.mask]
        return max(matches, key=lambda route: route.length, default=None)

    def next_hop(self, route: ModelRoute, destination: bytes) -> bytes:
        """ARP asks for the route's next hop. Only if that is 0.0.0.0 does it ask for the
        destination, which is then on the link (RFC 1812 5.2.4.3)."""
        return route.gateway or destination

    def send_by_route(self, route: ModelRoute, packet: bytes) -> None:
        port, role = self.ports[route.port], roles.FORWARDED
        pieces = [overwrite(packet, 8, bytes([(packet[8] - 1) % 256]))]
        if len(packet) > port.mtu:
            if to_int(packet[6:8]) & _DF:
                return self.send_error(FRAGMENTATION_NEEDED, packet, port.mtu)
            pieces, role = list(self._fragments(pieces[0], port.mtu)), roles.FRAGMENT
        is_cut = self.has_quirk(Quirk.CUTS_LONG_FRAMES) and 14 + len(packet) > CUT_FRAME_BYTES
        ether_type = self.cause.data[12:14] if self.cause else IP_TYPE
        for piece in pieces:
            output = self.make_output(
                role,
                port.name,
                (route.mac or bytes(6)) + port.mac + ether_type + piece,
                fields.FORWARDED,
                computed_fields={fields.IP_CHECKSUM: self.ip_checksum},
                optional=role is roles.FRAGMENT or is_cut,
                may_end_at=CUT_FRAME_BYTES if is_cut else None,
            )
            if route.mac:
                self.emit(output)
            else:
                self.send_to_next_hop(port, self.next_hop(route, packet[16:20]), output)

    def fragment_offset(self, old: int, done: int) -> int:
        """The offset counts units of 8 bytes from the start of the original datagram, so it
        includes the offset that the packet came with (RFC 791 3.2)."""
        return old + done // 8

    def copied_options(self, options: bytes) -> bytes:
        """Later fragments get only the options whose type has its top bit set (RFC 791 3.1)."""
        kept = b""
        while len(options) > 1 and options[1] > 1:
            kept += options[: options[1]] if options[0] & 0x80 else b""
            options = options[options[1] :]
        return kept + bytes(-len(kept) % 4)

    def _fragments(self, packet: bytes, mtu: int) -> Iterator[bytes]:
        size, flags = header_size(packet), to_int(packet[6:8])
        options, body, done = packet[20:size], packet[size:], 0
        while done < len(body):
            data = body[done : done + (mtu - 20 - len(options)) // 8 * 8]
            more = _MF if done + len(data) < len(body) else flags & _MF
            start = bytes([0x45 + len(options) // 4, packet[1]]) + pack_u16(
                20 + len(options + data)
            )
            place = pack_u16(more | self.fragment_offset(flags & _OFFSET, done))
            yield start + packet[4:6] + place + packet[8:20] + options + data
            options, done = self.copied_options(options), done + len(data)

    def classify(self, frame: BaseFrame) -> str | None:
        sort = _sort_of(frame.data)
        return "echo" if sort == "forwarded" and self.is_own_address(frame.data[26:30]) else sort

    def is_harmless(self, frame: BaseFrame) -> bool:
        """A router may ask or announce at any time, and it may cut fragments in another way."""
        data = frame.data
        if _sort_of(data) == "arp":
            return data[:6] == BROADCAST or data[20:22] != b"\0\2"
        return self.role_counts[roles.FRAGMENT] > 0 and bool(to_int(data[20:22]) & (_MF | _OFFSET))


@lru_cache(maxsize=4096)
def _sort_of(data: bytes) -> str | None:
    if frames.looks_like_arp(data):
        return "arp"
    if data[12:14] in _OTHER_PROTOCOLS:
        return None
    if len(data) < 34 or (data[12:14] != IP_TYPE and data[14] != 0x45):
        return ""
    meant = frames.Frame("", data).normalized
    if data[23] == 2 or meant.icmp_type == 5 or meant.is_rip:  # IGMP, a redirect or RIP
        return None
    has_quote = data[23] == 1 and data[42:44] == b"\x45\0"
    if meant.is_icmp_error or has_quote:
        return "" if meant.icmp_type == 0 else "error"  # an echo reply with a quote may be either
    return "echo" if meant.icmp_type == 0 else "forwarded"
