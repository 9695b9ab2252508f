"""This module builds the packets that the model makes itself: echo replies and ICMP errors.

A router may choose the TTL, the DF flag, how much of a packet an error quotes, and more. So those
fields are *computed fields*. Each has a function that takes the frame which the router really sent
(`sent`), and returns the value that is correct for that frame.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from lab.check.engine.model import Field, Role
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.layout import ETH_HEADER_SIZE, ICMP_HEADER_SIZE, IP_HEADER_SIZE
from lab.check.kinds.ipv4.model import fields, roles
from lab.check.kinds.ipv4.model.arp import (
    ARP_RETRY_SECONDS,
    MAX_ARP_REQUESTS,
    ArpQueueEntry,
    LinkLayerModel,
    ModelPort,
)
from lab.check.kinds.ipv4.model.fields import (
    DONT_FRAGMENT,
    ICMP,
    IP_TYPE,
    IPV4_NO_OPTIONS,
    OFFSET_MASK,
    TCP,
    TYPE_ECHO_REQUEST,
    UDP,
    header_size,
    internet_checksum,
    overwrite,
    pack_u16,
    to_int,
)
from lab.check.kinds.ipv4.model.routes import ModelRoute, RouteFile
from lab.check.kinds.ipv4.quirks import Quirk

# Each of these is a pair of an ICMP type and a code, and is a key of `roles.ERRORS`.
TIME_EXCEEDED = (11, 0)
NET_UNREACHABLE = (3, 0)
HOST_UNREACHABLE = (3, 1)
PROTOCOL_UNREACHABLE = (3, 2)
PORT_UNREACHABLE = (3, 3)
FRAGMENTATION_NEEDED = (3, 4)
ERROR_TYPES = (3, 4, 5, 11, 12)
"""These are unreachable, source quench, redirect, time exceeded and parameter problem."""
_ERROR_BURST_PER_SOURCE, _ERROR_BURST_TOTAL = 3, 40
"""After this many errors, a router's rate limit may suppress the next error."""
_ARP_TIMEOUT_SECONDS, _SLOW_ARP_TIMEOUT_SECONDS = 7.5, 11.5
"""Host unreachable must be sent within this time after the first ARP request."""
_QUOTED_DATA_SIZE = 8
_MIN_ERROR_SIZE = ICMP_HEADER_SIZE + IP_HEADER_SIZE + _QUOTED_DATA_SIZE
_ZERO_CHECKSUMS = (b"\0\0", b"\xff\xff")
_ONLY_DF = pack_u16(DONT_FRAGMENT)
_DEFAULT_TTL = bytes([64])
_VERSION_AND_TOS = bytes([IPV4_NO_OPTIONS, 0])
_ID_TO_CHECKSUM = bytes(4) + _DEFAULT_TTL + bytes([ICMP]) + bytes(2)
"""These are the IP header's fields from the identification to the checksum."""


class IcmpModel(LinkLayerModel):
    """An IcmpModel answers the packets that are addressed to the router, and sends ICMP errors."""

    route_file: RouteFile

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._error_counts: Counter[bytes] = Counter()

    def lookup(self, address: bytes) -> ModelRoute | None:
        raise NotImplementedError

    def checksum(self, data: bytes) -> bytes:
        """Read the data as unsigned 16-bit words, and add them in a 32-bit variable.

        If the length is odd, use the last byte as the high half of a word. Add the carries back
        until no carry is left. Store the complement in network byte order (RFC 1071).
        """
        return internet_checksum(data)

    def expected_checksum(self, data: bytes, offset: int) -> bytes:
        """Return the correct value for the checksum field at this offset in the data.

        In one's complement, 0xffff is another way to write 0, so both are accepted.
        """
        correct = self.checksum(overwrite(data, offset, bytes(2)))
        actual = data[offset : offset + 2]
        return actual if actual in _ZERO_CHECKSUMS and correct in _ZERO_CHECKSUMS else correct

    def ip_checksum(self, frame: bytes) -> bytes:
        """Return the correct IP checksum for a frame."""
        size = header_size(frame[layout.IP_HEADER])
        header = frame[ETH_HEADER_SIZE : ETH_HEADER_SIZE + size]
        return self.expected_checksum(header, layout.CHECKSUM_IN_IP.start)

    def deliver_locally(self, port: ModelPort, packet: bytes) -> None:
        """Send an echo reply only for a ping, which has protocol 1 and ICMP type 8.

        Never forward a packet that is addressed to the router.
        """
        protocol = packet[layout.PROTOCOL_IN_IP]
        message = packet[header_size(packet) :]
        if protocol == TCP and "tcp-port-unreachable" not in self.course.checks:
            self.drop(roles.OTHER_TYPE, optional=True)
        elif protocol in (TCP, UDP):
            self.send_error(PORT_UNREACHABLE, packet)
        elif protocol != ICMP:
            self.send_error(PROTOCOL_UNREACHABLE, packet)
        elif len(message) < ICMP_HEADER_SIZE or message[layout.TYPE_IN_ICMP] != TYPE_ECHO_REQUEST:
            self.drop(roles.NOT_A_PING)
        elif not self.has_valid_icmp_checksum(message):
            self.drop(roles.BAD_ICMP_CHECKSUM)
        else:
            self.answer_ping(port, packet)

    def has_valid_icmp_checksum(self, message: bytes) -> bool:
        """The ICMP checksum covers the whole ICMP message with its data.

        Answer a ping only if that checksum is correct.
        """
        return internet_checksum(message) == bytes(2)

    def answer_ping(self, port: ModelPort, packet: bytes, **details: Any) -> None:
        """Send an echo reply from the address that was pinged."""
        request = packet[header_size(packet) :]
        sources = [packet[layout.DESTINATION_IN_IP]]
        if self.has_quirk(Quirk.REPLY_FROM_INGRESS):
            sources.append(port.ip)
        data = self.echo_data(request[layout.DATA_IN_ICMP])
        # The type and the code are 0, and the checksum is computed later.
        reply = bytes(4) + request[layout.ID_AND_SEQUENCE_IN_ICMP] + data
        defaults = {"fields": fields.ECHO_REPLY, "optional": self._has_odd_length_quirk(reply)}
        destination = packet[layout.SOURCE_IN_IP]
        self._send_icmp(roles.ECHO_REPLY, reply, destination, sources, defaults | details)

    def echo_data(self, data: bytes) -> bytes:
        """Copy all the data of the request into the reply, and count that data in the IP length."""
        return data

    def send_error(
        self, type_and_code: tuple[int, int], packet: bytes, mtu: int = 0, **details: Any
    ) -> None:
        """After you send an ICMP error, drop the packet that caused the error."""
        if not self.may_send_error(packet):
            self.drop(roles.ERROR_SUPPRESSED)
            return
        source = packet[layout.SOURCE_IN_IP]
        self._error_counts[source] += 1
        if (
            self._error_counts[source] > _ERROR_BURST_PER_SOURCE
            or self._error_counts.total() > _ERROR_BURST_TOTAL
        ):
            details["optional"] = True
        # The 4 zero bytes are the checksum, which is computed later, and 2 unused bytes.
        message = bytes(type_and_code) + bytes(4) + pack_u16(mtu) + self.quote(packet)
        # A router may quote more than the minimum. If a fault has shortened the quote, the frame
        # must have exactly that length.
        has_whole_quote = len(message) >= _MIN_ERROR_SIZE
        ip_length = IP_HEADER_SIZE + len(message)
        expected_length = partial(_expected_ip_length, ip_length, has_whole_quote)
        details["length"] = None if has_whole_quote else ETH_HEADER_SIZE + ip_length
        details["fields"] = self._error_fields(type_and_code)
        details["computed_fields"] = {
            fields.LENGTH: expected_length,
            fields.QUOTE: partial(_expected_quote, packet, expected_length),
        }
        self._send_icmp(roles.ERRORS[type_and_code], message, source, [], details)

    def may_send_error(self, packet: bytes) -> bool:
        """Never send an ICMP error about another ICMP error.

        If a packet is in fragments, send an error only about the first (RFC 1812 4.3.2.7).
        """
        icmp_type = to_int(packet[header_size(packet) :][:1])  # 0 if nothing follows the header
        is_error = packet[layout.PROTOCOL_IN_IP] == ICMP and icmp_type in ERROR_TYPES
        fragment_offset = to_int(packet[layout.FLAGS_AND_OFFSET_IN_IP]) & OFFSET_MASK
        return not is_error and fragment_offset == 0

    def quote(self, packet: bytes) -> bytes:
        """After its 8 bytes of ICMP header, an error quotes (copies) the packet that caused it.

        Copy that packet's IP header and at least 8 more bytes. Include these bytes in the frame's
        length, the IP length and the ICMP checksum.
        """
        return packet[: header_size(packet) + _QUOTED_DATA_SIZE]

    def on_arp_timeout(self, lost: list[ArpQueueEntry]) -> None:
        """A router must continue to work after it sends host unreachable.

        Check that your timer's code releases every lock, wherever that code returns.
        """
        is_slow = self.has_quirk(Quirk.SLOW_ARP_TIMEOUT)
        timeout = _SLOW_ARP_TIMEOUT_SECONDS if is_slow else _ARP_TIMEOUT_SECONDS
        max_delay = timeout - MAX_ARP_REQUESTS * ARP_RETRY_SECONDS
        each_needs_error = "host-unreachable-each" in self.course.checks
        for entry in lost:
            cause = entry.output.cause
            if cause and entry.output.role is roles.FORWARDED:
                self.cause = cause
                self.send_error(
                    HOST_UNREACHABLE,
                    cause.data[layout.ETH_PAYLOAD],
                    max_delay=max_delay,
                    step_index=entry.output.step_index,
                    optional=not (entry is lost[0] or each_needs_error),
                )

    def return_path(self, source: bytes, ingress: ModelPort) -> tuple[ModelPort, bytes | None]:
        """Route your echo replies and ICMP errors like any other packet.

        Look up the route to their destination, and use ARP to find the next hop of that route.
        """
        route = self.lookup(source)
        if route and self.ports[route.port] != ingress:
            return self.ports[route.port], route.gateway or source
        return ingress, None  # The next hop is the machine that the frame came from.

    def _error_fields(self, type_and_code: tuple[int, int]) -> tuple[Field, ...]:
        """Return the fields that are compared in an ICMP error of this type and code."""
        if type_and_code == FRAGMENTATION_NEEDED:
            return fields.FRAGMENTATION_NEEDED
        if "error-unused" in self.course.checks:
            return fields.ICMP_ERROR
        return tuple(field for field in fields.ICMP_ERROR if field is not fields.UNUSED)

    def _send_icmp(
        self,
        role: Role,
        message: bytes,
        destination: bytes,
        sources: list[bytes],
        details: dict[str, Any],
    ) -> None:
        """Put an ICMP message into a new packet, and send it.

        `sources` are the source addresses that the router may use. If there are none, it may use
        any of its addresses, unless the assignment asks for the address of the egress interface.
        `details` sets attributes of the `ExpectedOutput`.
        """
        assert self.cause
        port, next_hop = self.return_path(destination, self.port(self.cause.interface))
        if not sources:
            sources = [port.ip]
            if "error-source" not in self.course.checks:
                sources += [other.ip for other in self.ports]
        ip_length = IP_HEADER_SIZE + len(message)
        expected_length = details.get("computed_fields", {}).get(
            fields.LENGTH, partial(_expected_ip_length, ip_length, False)
        )
        computed_fields: dict[Field, Any] = {
            fields.LENGTH: expected_length,
            fields.FLAGS: _expected_flags,
            fields.TTL: _expected_ttl,
            fields.SOURCE: partial(_expected_source, sources),
            fields.IP_CHECKSUM: self.ip_checksum,
            fields.ICMP_CHECKSUM: partial(self._expected_icmp_checksum, expected_length),
        }
        details["computed_fields"] = computed_fields | details.get("computed_fields", {})
        ethernet = self.cause.data[layout.ETH_SOURCE] + port.mac + IP_TYPE
        header = _VERSION_AND_TOS + pack_u16(ip_length) + _ID_TO_CHECKSUM + sources[0] + destination
        output = self.make_output(role, port.name, ethernet + header + message, **details)
        if not self.route_file.has_route(destination):
            output.optional = True  # A router that looks up a route for this packet drops it.
        # The model cannot predict when a router sends ARP for a packet that a timer has caused.
        if next_hop and (next_hop in self.arp_cache or not output.max_delay):
            self.send_to_next_hop(port, next_hop, output)
        else:
            self.emit(output)

    def _has_odd_length_quirk(self, message: bytes) -> bool:
        """Return whether the course's starter code computes a wrong checksum for this message."""
        return len(message) % 2 == 1 and self.has_quirk(Quirk.BAD_ODD_LENGTH_CHECKSUM)

    def _expected_icmp_checksum(
        self, expected_length: Callable[[bytes], bytes], sent: bytes
    ) -> bytes:
        end = ETH_HEADER_SIZE + to_int(expected_length(sent))
        message = sent[layout.IP_BODY_START : end]
        # The course's own function gives a wrong checksum here, so accept any value except 0.
        if self._has_odd_length_quirk(message) and any(message[layout.CHECKSUM_IN_ICMP]):
            return message[layout.CHECKSUM_IN_ICMP]
        return self.expected_checksum(message, layout.CHECKSUM_IN_ICMP.start)


def _expected_flags(sent: bytes) -> bytes:
    """Accept the DF flag, but no other flag and no fragment offset."""
    return _ONLY_DF if sent[layout.IP_FLAGS_AND_OFFSET] == _ONLY_DF else bytes(2)


def _expected_ttl(sent: bytes) -> bytes:
    """Accept any TTL above 1."""
    ttl = sent[layout.IP_TTL]
    return ttl if ttl[0] > 1 else _DEFAULT_TTL


def _expected_source(sources: list[bytes], sent: bytes) -> bytes:
    """Accept any of these source addresses."""
    source = sent[layout.IP_SOURCE]
    return source if source in sources else sources[0]


def _expected_ip_length(minimum: int, may_be_longer: bool, sent: bytes) -> bytes:
    """Return the correct IP length for the frame that was sent.

    A frame that is too short is already reported for its length. So its IP length is accepted if
    it agrees with the frame.
    """
    declared = to_int(sent[layout.IP_LENGTH])
    available = len(sent) - ETH_HEADER_SIZE
    agrees_with_short_frame = declared == available and available < minimum
    if agrees_with_short_frame or (may_be_longer and minimum <= declared <= available):
        return pack_u16(declared)
    return pack_u16(max(minimum, available) if may_be_longer else minimum)


def _expected_quote(packet: bytes, expected_length: Callable[[bytes], bytes], sent: bytes) -> bytes:
    """Return the part of the packet that an ICMP error should quote.

    The quoted TTL may be one lower, because a router need not undo what forwarding has done.
    The quoted IP checksum may have any value, because no host reads it.
    """
    quote = sent[layout.ICMP_DATA]
    if len(quote) >= layout.CHECKSUM_IN_IP.stop:
        packet = overwrite(packet, layout.CHECKSUM_IN_IP.start, quote[layout.CHECKSUM_IN_IP])
        lowered_ttl = (packet[layout.TTL_IN_IP] - 1) % 256
        if quote[layout.TTL_IN_IP] == lowered_ttl:
            packet = overwrite(packet, layout.TTL_IN_IP, bytes([lowered_ttl]))
    # Some packet libraries fill in a UDP checksum that the sender has left out.
    udp_checksum = layout.UDP_CHECKSUM_IN_IP
    has_no_checksum = packet[layout.PROTOCOL_IN_IP] == UDP and packet[udp_checksum] == bytes(2)
    if has_no_checksum and len(quote) >= udp_checksum.stop:
        packet = overwrite(packet, udp_checksum.start, quote[udp_checksum])
    return packet[: to_int(expected_length(sent)) - IP_HEADER_SIZE - ICMP_HEADER_SIZE]
