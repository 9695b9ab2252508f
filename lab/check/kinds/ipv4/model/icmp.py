"""The packets that the model makes itself: echo replies and ICMP errors.

A router may choose the TTL, the DF flag, the length of a quote and more. So those fields have
rules, which take the frame that the router sent and return the value that is right for it.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from lab.check.engine.model import Field, Role
from lab.check.kinds.ipv4.model import fields, roles
from lab.check.kinds.ipv4.model.arp import (
    ARP_RETRY_SECONDS,
    MAX_ARP_REQUESTS,
    ArpQueueEntry,
    LinkLayerModel,
    ModelPort,
)
from lab.check.kinds.ipv4.model.fields import (
    ICMP,
    IP_TYPE,
    TCP,
    UDP,
    header_size,
    internet_checksum,
    overwrite,
    pack_u16,
    to_int,
)
from lab.check.kinds.ipv4.model.routes import ModelRoute, RouteFile
from lab.check.kinds.ipv4.quirks import Quirk

(
    TIME_EXCEEDED,
    NET_UNREACHABLE,
    HOST_UNREACHABLE,
    PROTOCOL_UNREACHABLE,
    PORT_UNREACHABLE,
    FRAGMENTATION_NEEDED,
) = roles.ERRORS
ERROR_TYPES = (3, 4, 5, 11, 12)
_ERROR_BURST_PER_SOURCE, _ERROR_BURST_TOTAL = 3, 40
"""After so many errors, a rate limit may hold back the next."""
_ZERO_SUMS = (b"\0\0", b"\xff\xff")


class IcmpModel(LinkLayerModel):
    route_file: RouteFile

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._errors: Counter[bytes] = Counter()

    def lookup(self, address: bytes) -> ModelRoute | None:
        raise NotImplementedError

    def checksum(self, data: bytes) -> bytes:
        """Add 16-bit words of unsigned bytes in a 32-bit sum, with an odd last byte as the high
        half of a word. Add the carries back until none is left. Store the complement in network
        byte order (RFC 1071)."""
        return internet_checksum(data)

    def expected_checksum(self, data: bytes, at: int) -> bytes:
        """Return the right checksum. In one's complement, 0xffff is another way to write 0."""
        right, has = self.checksum(overwrite(data, at, bytes(2))), data[at : at + 2]
        return has if has in _ZERO_SUMS and right in _ZERO_SUMS else right

    def ip_checksum(self, frame: bytes) -> bytes:
        return self.expected_checksum(frame[14 : 14 + header_size(frame[14:15])], 10)

    def deliver_locally(self, port: ModelPort, packet: bytes) -> None:
        """Answer only a ping, which has protocol 1 and ICMP type 8. A packet for the router's own
        address is never forwarded."""
        protocol, body = packet[9], packet[header_size(packet) :]
        if protocol == TCP and "tcp-port-unreachable" not in self.course.checks:
            self.drop(roles.OTHER_TYPE, optional=True)
        elif protocol != ICMP:
            self.send_error(
                PORT_UNREACHABLE if protocol in (TCP, UDP) else PROTOCOL_UNREACHABLE, packet
            )
        elif len(body) < 8 or body[0] != 8:
            self.drop(roles.NOT_A_PING)
        elif not self.has_valid_icmp_checksum(body):
            self.drop(roles.BAD_ICMP_CHECKSUM)
        else:
            self.answer_ping(port, packet)

    def has_valid_icmp_checksum(self, message: bytes) -> bool:
        """The ICMP checksum covers the whole message with its data. Answer only if it is right."""
        return not any(internet_checksum(message))

    def answer_ping(self, port: ModelPort, packet: bytes, **details: Any) -> None:
        body = packet[header_size(packet) :]
        sources = [packet[16:20], *([port.ip] if self.has_quirk(Quirk.REPLY_FROM_INGRESS) else [])]
        message = bytes(4) + body[4:8] + self.echo_data(body[8:])
        details = {
            "fields": fields.ECHO_REPLY,
            "optional": self._trips_starter_code(message),
        } | details
        self._send_own(roles.ECHO_REPLY, message, packet[12:16], sources, details)

    def echo_data(self, data: bytes) -> bytes:
        """A reply has all the data of its request, and the IP length counts that data."""
        return data

    def send_error(
        self, kind: tuple[int, int], packet: bytes, mtu: int = 0, **details: Any
    ) -> None:
        """After an ICMP error, the packet that caused it goes no further."""
        if not self.may_send_error(packet):
            return self.drop(roles.ERROR_SUPPRESSED)
        source = packet[12:16]
        self._errors[source] += 1
        if (
            self._errors[source] > _ERROR_BURST_PER_SOURCE
            or self._errors.total() > _ERROR_BURST_TOTAL
        ):
            details["optional"] = True
        parts: tuple[Field, ...] = (
            fields.FRAGMENTATION_NEEDED if kind == FRAGMENTATION_NEEDED else fields.ICMP_ERROR
        )
        if "error-unused" not in self.course.checks:
            parts = tuple(part for part in parts if part is not fields.UNUSED)
        message = bytes(kind) + bytes(4) + pack_u16(mtu) + self.quote(packet)
        # A whole quote may be longer. One that a fault has cut has exactly its length.
        length = partial(_length, 20 + len(message), len(message) >= 36)
        details["length"] = None if len(message) >= 36 else 34 + len(message)
        rules = {fields.LENGTH: length, fields.QUOTE: partial(_quote, packet, length)}
        self._send_own(
            roles.ERRORS[kind],
            message,
            source,
            [],
            details | {"fields": parts, "computed_fields": rules},
        )

    def may_send_error(self, packet: bytes) -> bool:
        """No error is sent about an ICMP error, or about a fragment other than the first
        (RFC 1812 4.3.2.7)."""
        is_error = packet[9] == ICMP and to_int(packet[header_size(packet) :][:1]) in ERROR_TYPES
        return not is_error and not to_int(packet[6:8]) & 0x1FFF

    def quote(self, packet: bytes) -> bytes:
        """After its 8 bytes of ICMP header, an error quotes the IP header of the packet that
        caused it, and at least 8 bytes more. The lengths and the checksum count the quote."""
        return packet[: header_size(packet) + 8]

    def on_arp_timeout(self, lost: list[ArpQueueEntry]) -> None:
        """After host unreachable the router goes on. Release every lock on each way out of the
        timer's code."""
        within = (
            11.5 if self.has_quirk(Quirk.SLOW_ARP_TIMEOUT) else 7.5
        ) - MAX_ARP_REQUESTS * ARP_RETRY_SECONDS
        tells_each = "host-unreachable-each" in self.course.checks
        for waiting in lost:
            cause, is_first = waiting.output.cause, waiting is lost[0]
            if cause and waiting.output.role is roles.FORWARDED:
                self.cause, optional = cause, not (is_first or tells_each)
                self.send_error(
                    HOST_UNREACHABLE,
                    cause.data[14:],
                    max_delay=within,
                    step_index=waiting.output.step_index,
                    optional=optional,
                )

    def return_path(self, source: bytes, came_by: ModelPort) -> tuple[ModelPort, bytes | None]:
        """The router's own packets are routed like any other. ARP asks for the next hop of the
        route to their destination."""
        route = self.lookup(source)
        if route and self.ports[route.port] != came_by:
            return self.ports[route.port], route.gateway or source
        return came_by, None  # the machine that the frame came from is the next hop

    def _send_own(
        self, role: Role, message: bytes, to: bytes, sources: list[bytes], details: dict[str, Any]
    ) -> None:
        """Without `sources`, any of the router's addresses may be the source."""
        assert self.cause
        port, hop = self.return_path(to, self.port(self.cause.interface))
        others = [] if "error-source" in self.course.checks else [p.ip for p in self.ports]
        sources, size = sources or [port.ip, *others], 20 + len(message)
        header = b"\x45\0" + pack_u16(size) + bytes(4) + b"\x40\1\0\0" + sources[0] + to
        length = details.get("computed_fields", {}).get(
            fields.LENGTH, partial(_length, size, False)
        )
        rules: dict[Field, Any] = {
            fields.LENGTH: length,
            fields.FLAGS: lambda seen: b"\x40\0" if seen[20:22] == b"\x40\0" else bytes(2),
            fields.TTL: lambda seen: seen[22:23] if seen[22] > 1 else b"\x40",
            fields.SOURCE: lambda seen: seen[26:30] if seen[26:30] in sources else sources[0],
            fields.IP_CHECKSUM: self.ip_checksum,
            fields.ICMP_CHECKSUM: lambda seen: self._icmp_checksum(
                seen[34 : 14 + to_int(length(seen))]
            ),
        }
        details["computed_fields"] = rules | details.get("computed_fields", {})
        frame = self.cause.data[6:12] + port.mac + IP_TYPE + header + message
        output = self.make_output(role, port.name, frame, **details)
        output.optional |= not self.route_file.has_route(to)  # a router that routes it drops it
        if hop and (
            hop in self.arp_cache or not output.max_delay
        ):  # a timer's ARP cannot be predicted
            self.send_to_next_hop(port, hop, output)
        else:
            self.emit(output)

    def _trips_starter_code(self, message: bytes) -> bool:
        return len(message) % 2 == 1 and self.has_quirk(Quirk.BAD_ODD_LENGTH_CHECKSUM)

    def _icmp_checksum(self, message: bytes) -> bytes:
        if self._trips_starter_code(message) and any(message[2:4]):
            return message[2:4]
        return self.expected_checksum(message, 2)


def _length(least: int, may_be_longer: bool, seen: bytes) -> bytes:
    """A frame that is too short is reported as that, and not again for its IP length."""
    says, room = to_int(seen[16:18]), len(seen) - 14
    if says == room < least or (may_be_longer and least <= says <= room):
        return pack_u16(says)
    return pack_u16(max(least, room) if may_be_longer else least)


def _quote(packet: bytes, length: Callable[[bytes], bytes], seen: bytes) -> bytes:
    """The router need not undo what forwarding does to the TTL, and no host reads the checksum."""
    quote = seen[42:]
    if len(quote) >= 12:
        packet = overwrite(packet, 10, quote[10:12])
        packet = overwrite(packet, 8, quote[8:9]) if quote[8] == (packet[8] - 1) % 256 else packet
    if packet[9] == UDP and packet[26:28] == bytes(2) and len(quote) >= 28:
        packet = overwrite(
            packet, 26, quote[26:28]
        )  # some libraries fill in a missing UDP checksum
    return packet[: to_int(length(seen)) - 28]
