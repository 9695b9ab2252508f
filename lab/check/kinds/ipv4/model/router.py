"""This module is the model's IP layer, which drops, delivers or forwards each packet.

A frame enters at `receive`. After the tests in `receive_ip`, its packet goes to `deliver_locally`
if it is addressed to the router, and otherwise to `forward`. Each small decision on the way is a
method of its own, so that a fault can replace that decision alone.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from lab.check.harness.frame import BaseFrame
from lab.check.harness.trace import BenchStep, Send
from lab.check.kinds.ipv4 import frame as frames
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.layout import ETH_HEADER_SIZE, IP_HEADER_SIZE, MAC_SIZE
from lab.check.kinds.ipv4.model import fields, roles
from lab.check.kinds.ipv4.model.arp import ModelPort
from lab.check.kinds.ipv4.model.fields import (
    ARP_TYPE,
    BROADCAST,
    DONT_FRAGMENT,
    GROUP_BIT,
    IP_TYPE,
    IPV4_MAX_OPTIONS,
    IPV4_NO_OPTIONS,
    LOOPBACK_FIRST_BYTE,
    MORE_FRAGMENTS,
    MULTICAST_FIRST_BYTE,
    OFFSET_MASK,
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

_IGNORED_ETHER_TYPES = (b"\x86\xdd", b"\x11\x06", b"\x88\xcc")
"""These are the EtherTypes of IPv6, NRP and LLDP."""
_FRAGMENT_BITS = MORE_FRAGMENTS | OFFSET_MASK
"""A packet is a fragment if any of these bits is set."""
_OPTION_COPIED_FLAG = 0x80
_QUOTE_START = bytes([IPV4_NO_OPTIONS, 0])
"""A quoted IP header usually starts with these bytes."""


class RouterModel(IcmpModel):
    """A RouterModel predicts the frames that a correct IPv4 router with static routes sends."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.route_file = parse_route_file(self.setup.table_text)
        self.lookup_cache: dict[bytes, ModelRoute | None] = {}
        """The results of lookups are kept only to make the model fast."""
        self._reassembly: dict[bytes, dict[int, bytes]] = {}
        """These are the received fragments of each datagram, by their offsets."""

    @property
    def next_tick(self) -> float:
        return self.next_arp_retry()

    def handle(self, step: BenchStep) -> None:
        if isinstance(step, Send):
            self.receive(self.port(step.interface), step.data)
        else:
            self.repeat_requests()

    def receive(self, port: ModelPort, frame: bytes) -> None:
        """A frame can have 1,514 bytes, so use the whole receive buffer for every frame."""
        ether_type = self.ether_type(frame)
        if ether_type == ARP_TYPE:
            self.receive_arp(port, frame)
        elif ether_type != IP_TYPE:
            self.drop(roles.OTHER_TYPE)
        elif not self.accepts_mac(port, frame[layout.ETH_DESTINATION]):
            self.drop(roles.BROADCAST if frame[0] & GROUP_BIT else roles.OTHER_MAC)
        elif not self.is_well_formed(frame[layout.ETH_PAYLOAD]):
            self.drop(roles.MALFORMED)
        else:
            self.receive_ip(port, self.strip_padding(frame[layout.ETH_PAYLOAD]))

    def ether_type(self, frame: bytes) -> bytes:
        """Check the EtherType first. It is in network byte order, so apply ntohs() to it."""
        return frame[layout.ETH_TYPE]

    def accepts_mac(self, port: ModelPort, mac: bytes) -> bool:
        """A raw socket also receives the frames that are for other machines.

        Forward a frame only if all 6 bytes of its destination MAC equal the MAC of the receiving
        interface. Remember that memcmp() returns 0 if the bytes are equal.
        """
        return mac == port.mac

    def is_well_formed(self, packet: bytes) -> bool:
        """Check that the IP version is 4, and that the header has at least 20 bytes.

        Check that the IP length is at least the header's length, and that the frame has that many
        bytes (RFC 1812 5.2.2).
        """
        return (
            len(packet) >= IP_HEADER_SIZE
            and IPV4_NO_OPTIONS <= packet[layout.VERSION_IHL_IN_IP] <= IPV4_MAX_OPTIONS
            and header_size(packet) <= to_int(packet[layout.LENGTH_IN_IP]) <= len(packet)
        )

    def strip_padding(self, packet: bytes) -> bytes:
        """Take a packet's size from its IP length. The rest of the frame is padding (RFC 894)."""
        return packet[: max(IP_HEADER_SIZE, to_int(packet[layout.LENGTH_IN_IP]))]

    def receive_ip(self, port: ModelPort, packet: bytes) -> None:
        """Drop a packet that has a wrong checksum, and send no ICMP error.

        The packet's source address may be damaged too (RFC 1812 4.3.2.7).
        """
        destination = packet[layout.DESTINATION_IN_IP]
        if not self.has_valid_checksum(packet):
            self.drop(roles.BAD_IP_CHECKSUM)
        elif self.is_broadcast(destination):
            self.drop(roles.BROADCAST)
        elif self.is_martian(packet[layout.SOURCE_IN_IP]) or self.is_martian(destination):
            self.drop(roles.MARTIAN)
        elif not self.is_for_router(port, packet):
            self.forward(port, packet)
        elif datagram := self.reassemble(packet):
            self.deliver_locally(port, datagram)

    def has_valid_checksum(self, packet: bytes) -> bool:
        """Verify all 16 bits of the IP checksum before you change the packet.

        The checksum covers only the IP header, which has IHL * 4 bytes. For a valid header with
        its checksum field unchanged, the checksum function returns 0.
        """
        header = packet[: header_size(packet)]
        expected = self.expected_checksum(header, layout.CHECKSUM_IN_IP.start)
        return expected == packet[layout.CHECKSUM_IN_IP]

    def is_broadcast(self, address: bytes) -> bool:
        """Do not forward a packet to a multicast or broadcast address.

        The broadcast addresses are 255.255.255.255 and the last address of each connected subnet.
        A /31 has no broadcast address (RFC 1812 5.3.5; RFC 3021).
        """
        subnet_broadcasts = (
            to_int(port.ip) | (ALL_ONES ^ port.mask)
            for port in self.ports
            if port.mask.bit_count() < 31
        )
        return address[0] >= MULTICAST_FIRST_BYTE or to_int(address) in subnet_broadcasts

    def is_martian(self, address: bytes) -> bool:
        """Drop a packet whose source or destination is in 0.0.0.0/8 or 127.0.0.0/8.

        Also drop a packet whose source is a multicast or broadcast address (RFC 1812 5.3.7).
        """
        return address[0] in (0, LOOPBACK_FIRST_BYTE) or address[0] >= MULTICAST_FIRST_BYTE

    def is_for_router(self, port: ModelPort, packet: bytes) -> bool:
        """First compare the destination with the address of every interface of the router.

        Both addresses must be in the same byte order. Check the protocol or the TTL only after
        that (RFC 1812 5.2.3).
        """
        return self.is_own_address(packet[layout.DESTINATION_IN_IP])

    def reassemble(self, packet: bytes) -> bytes | None:
        """Return the whole datagram, or None while some of its fragments are missing."""
        fragment_field = to_int(packet[layout.FLAGS_AND_OFFSET_IN_IP])
        if not fragment_field & _FRAGMENT_BITS:
            return packet
        addresses = packet[layout.SOURCE_IN_IP] + packet[layout.DESTINATION_IN_IP]
        key = packet[layout.ID_IN_IP] + addresses
        fragments = self._reassembly.setdefault(key, {})
        fragments[fragment_field & OFFSET_MASK] = packet
        data = self.join_fragments(fragments)
        last_offset = max(fragments)
        last = fragments[last_offset]
        whole_size = 8 * last_offset + len(last) - IP_HEADER_SIZE
        if to_int(last[layout.FLAGS_AND_OFFSET_IN_IP]) & MORE_FRAGMENTS or len(data) != whole_size:
            return None
        header = layout.with_field(packet[:IP_HEADER_SIZE], layout.FLAGS_AND_OFFSET_IN_IP, bytes(2))
        return header + data

    def join_fragments(self, fragments: dict[int, bytes]) -> bytes:
        """Fragments can arrive in any order. Put each fragment at its offset (RFC 791 3.2)."""
        return b"".join(fragments[offset][IP_HEADER_SIZE:] for offset in sorted(fragments))

    def forward(self, port: ModelPort, packet: bytes) -> None:
        """Forward every packet that has a route, even if the route uses the ingress interface."""
        if self.has_expired(packet[layout.TTL_IN_IP]):
            self.send_error(TIME_EXCEEDED, packet)
        elif route := self.route_for(packet):
            self.send_by_route(route, packet)
        else:
            self.send_error(NET_UNREACHABLE, packet)

    def has_expired(self, ttl: int) -> bool:
        """The TTL is one unsigned byte. Test it before you lower it.

        A packet that arrives with a TTL of 1 or 0 has expired. Forward a packet with any other TTL
        (RFC 1812 5.3.1).
        """
        return ttl <= 1

    def route_for(self, packet: bytes) -> ModelRoute | None:
        """Look up the packet's destination address.

        If no route matches, your lookup must report that, and the answer is ICMP net unreachable.
        """
        return self.lookup(packet[layout.DESTINATION_IN_IP])

    def lookup(self, address: bytes) -> ModelRoute | None:
        """Keep the prefixes, the masks and the destination address in the same byte order."""
        if address not in self.lookup_cache:
            number = to_int(address)
            self.lookup_cache[address] = self.longest_match(self.candidate_routes(number), number)
        return self.lookup_cache[address]

    def candidate_routes(self, address: int) -> list[ModelRoute]:
        """Every line of the route file is a route.

        A route matches an address if (address & mask) == prefix. The mask of a /N has its N highest
        bits set, and N can be any number from 0 to 32.
        """
        return self.route_file.candidates_for(address)

    def longest_match(self, routes: list[ModelRoute], address: int) -> ModelRoute | None:
        """Of all the routes that match, use the route with the longest mask (RFC 1812 5.2.4.3)."""
        # The order is reversed so that the last of several equal prefixes wins.
        matches = [
            route
            for route in reversed(routes)
            if (address & route.mask) == (route.prefix & route.mask)
        ]
        return max(matches, key=lambda route: route.length, default=None)

    def next_hop(self, route: ModelRoute, destination: bytes) -> bytes:
        """Use ARP to find the MAC of the route's next hop.

        Only if the next hop is 0.0.0.0 is the destination on the link. Then use ARP to find the MAC
        of the destination (RFC 1812 5.2.4.3).
        """
        return route.gateway or destination

    def send_by_route(self, route: ModelRoute, packet: bytes) -> None:
        """Lower the TTL, fragment the packet if it is too large, and send it to the next hop."""
        port = self.ports[route.port]
        lowered = overwrite(packet, layout.TTL_IN_IP, bytes([(packet[layout.TTL_IN_IP] - 1) % 256]))
        if len(packet) <= port.mtu:
            role = roles.FORWARDED
            pieces = [lowered]
        elif to_int(packet[layout.FLAGS_AND_OFFSET_IN_IP]) & DONT_FRAGMENT:
            self.send_error(FRAGMENTATION_NEEDED, packet, port.mtu)
            return
        else:
            role = roles.FRAGMENT
            pieces = list(self._fragments(lowered, port.mtu))
        is_truncated = (
            self.has_quirk(Quirk.CUTS_LONG_FRAMES)
            and ETH_HEADER_SIZE + len(packet) > CUT_FRAME_BYTES
        )
        # A faulty model may treat another EtherType as IP. The frame then keeps that EtherType.
        ether_type = self.cause.data[layout.ETH_TYPE] if self.cause else IP_TYPE
        for piece in pieces:
            output = self.make_output(
                role,
                port.name,
                (route.mac or bytes(MAC_SIZE)) + port.mac + ether_type + piece,
                fields.FORWARDED,
                computed_fields={fields.IP_CHECKSUM: self.ip_checksum},
                optional=role is roles.FRAGMENT or is_truncated,
                may_end_at=CUT_FRAME_BYTES if is_truncated else None,
            )
            if route.mac:
                self.emit(output)
            else:
                next_hop = self.next_hop(route, packet[layout.DESTINATION_IN_IP])
                self.send_to_next_hop(port, next_hop, output)

    def fragment_offset(self, old_offset: int, bytes_sent: int) -> int:
        """The fragment offset counts units of 8 bytes from the start of the original datagram.

        So add the offset that the packet had when it arrived (RFC 791 3.2).
        """
        return old_offset + bytes_sent // 8

    def copied_options(self, options: bytes) -> bytes:
        """Only the first fragment gets all the options.

        Copy an option into the other fragments only if the highest bit of its type is set
        (RFC 791 3.1).
        """
        copied = b""
        while len(options) > 1:
            option_type, length = options[:2]
            if length <= 1:
                break
            if option_type & _OPTION_COPIED_FLAG:
                copied += options[:length]
            options = options[length:]
        return copied + bytes(-len(copied) % 4)  # Zeros pad the options to a multiple of 4 bytes.

    def _fragments(self, packet: bytes, mtu: int) -> Iterator[bytes]:
        """Split a packet into the largest fragments that fit the MTU. Checksums are not updated."""
        options = packet[IP_HEADER_SIZE : header_size(packet)]
        payload = packet[header_size(packet) :]
        fragment_field = to_int(packet[layout.FLAGS_AND_OFFSET_IN_IP])
        bytes_sent = 0
        while bytes_sent < len(payload):
            room = (mtu - IP_HEADER_SIZE - len(options)) // 8 * 8
            data = payload[bytes_sent : bytes_sent + room]
            is_last = bytes_sent + len(data) >= len(payload)
            # The last piece keeps the packet's own MF flag, because the packet may be a fragment.
            more_flag = fragment_field & MORE_FRAGMENTS if is_last else MORE_FRAGMENTS
            offset = self.fragment_offset(fragment_field & OFFSET_MASK, bytes_sent)
            yield (
                bytes([IPV4_NO_OPTIONS + len(options) // 4, packet[layout.TOS_IN_IP]])
                + pack_u16(IP_HEADER_SIZE + len(options) + len(data))
                + packet[layout.ID_IN_IP]
                + pack_u16(more_flag | offset)
                + packet[layout.TTL_IN_IP : IP_HEADER_SIZE]
                + options
                + data
            )
            options = self.copied_options(options)
            bytes_sent += len(data)

    def classify(self, frame: BaseFrame) -> str | None:
        category = _category_of(frame.data)
        # A forwarded packet never has the router's address as its source. So such a frame counts
        # as an echo reply that has wrong fields.
        if category == "forwarded" and self.is_own_address(frame.data[layout.IP_SOURCE]):
            return "echo"
        return category

    def is_harmless(self, frame: BaseFrame) -> bool:
        """Return whether a correct router may send this frame at any time.

        It may always send an ARP request, or broadcast an ARP reply. It may also split a packet
        into other fragments than the model does.
        """
        data = frame.data
        if _category_of(data) == "arp":
            is_reply = data[layout.ARP_OPCODE] == pack_u16(fields.OPCODE_REPLY)
            return data[layout.ETH_DESTINATION] == BROADCAST or not is_reply
        # A fragment is harmless only if the model has had to fragment a packet too.
        if not self.role_counts[roles.FRAGMENT]:
            return False
        return bool(to_int(data[layout.IP_FLAGS_AND_OFFSET]) & _FRAGMENT_BITS)


@lru_cache(maxsize=4096)
def _category_of(data: bytes) -> str | None:
    """Return a frame's category, "" if it is too damaged to have one, or None to ignore it."""
    if frames.looks_like_arp(data):
        return "arp"
    ether_type = data[layout.ETH_TYPE]
    if ether_type in _IGNORED_ETHER_TYPES:
        return None
    if len(data) < ETH_HEADER_SIZE + IP_HEADER_SIZE:
        return ""
    if ether_type != IP_TYPE and data[layout.IP_VERSION_IHL] != IPV4_NO_OPTIONS:
        return ""
    normalized = frames.Frame("", data).normalized
    protocol = data[layout.IP_PROTOCOL]
    if protocol == fields.IGMP or normalized.icmp_type == fields.TYPE_REDIRECT or normalized.is_rip:
        return None
    has_quote = protocol == fields.ICMP and data[layout.ICMP_DATA].startswith(_QUOTE_START)
    if normalized.icmp_type == fields.TYPE_ECHO_REPLY:
        # A frame with this type and a quoted packet may also be an error with the wrong type.
        return "" if has_quote else "echo"
    return "error" if normalized.is_icmp_error or has_quote else "forwarded"
