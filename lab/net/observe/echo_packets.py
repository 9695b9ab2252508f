"""This module sends an echo request by IPv4 or IPv6, and reads the packets that belong to it."""

import socket
import struct
from ipaddress import IPv6Address
from typing import NamedTuple

from router.wire import icmp, ipv4
from router.wire.address import format_ip

REQUEST, REPLY, ERROR = "echo request", "echo reply", "ICMP error"
_ICMP_ERRORS = {error.value: error.name.lower().replace("_", " ") for error in icmp.IcmpError}

_IPV6_HEADER = struct.Struct("!6xBB16s16s")  # next header, hop limit, source, destination
_FRAGMENT_HEADER = struct.Struct("!BxH4x")  # next header, offset in bytes and three flag bits
_ICMPV6_HEADER = struct.Struct("!BBxxHxx")  # type, code, and the identifier of an echo
_ICMPV6_REQUEST = 128
_ICMPV6_ECHOES = {_ICMPV6_REQUEST: REQUEST, 129: REPLY}
_ICMPV6_ERRORS = {  # RFC 4443
    1: "destination unreachable",
    2: "packet too big",
    3: "time exceeded",
    4: "parameter problem",
}

# These are Linux's names; see ip(7) and ipv6(7). PROBE sets Don't Fragment, and OMIT clears it.
# Both ignore the path MTU that the host has learned.
_IP_MTU_DISCOVER = 10
_IPV6_MTU_DISCOVER = 23
_IP_PMTUDISC_PROBE = 3
_IP_PMTUDISC_OMIT = 5


class EchoPacket(NamedTuple):
    """An EchoPacket is an echo request, its reply, or an ICMP error that quotes one of them."""

    name: str
    """This is REQUEST, REPLY or the name of an error."""
    ident: int
    source: str
    destination: str
    ttl: int

    @property
    def type(self) -> str:
        """This is REQUEST, REPLY or ERROR."""
        return self.name if self.name in (REQUEST, REPLY) else ERROR


def parse(packet: bytes) -> EchoPacket | None:
    """Read an IP packet. Return None if it does not belong to an echo, or is a later fragment."""
    return _parse_ipv6(packet) if packet[:1] >= b"\x60" else _parse_ipv4(packet)


def _parse_ipv4(packet: bytes) -> EchoPacket | None:
    ident = icmp.echo_ident(packet)
    if ident is None:
        return None
    header = ipv4.header(packet)
    icmp_type, code = packet[header.size : header.size + 2]
    echoes = {icmp.ECHO_REQUEST: REQUEST, icmp.ECHO_REPLY: REPLY}
    name = echoes.get(icmp_type) or _ICMP_ERRORS.get((icmp_type, code), ERROR)
    return EchoPacket(
        name, ident, format_ip(header.source), format_ip(header.destination), header.ttl
    )


def _parse_ipv6(packet: bytes, is_quoted: bool = False) -> EchoPacket | None:
    try:
        next_header, hop_limit, source, destination = _IPV6_HEADER.unpack_from(packet)
        message = packet[_IPV6_HEADER.size :]
        if next_header == socket.IPPROTO_FRAGMENT:
            next_header, offset_and_flags = _FRAGMENT_HEADER.unpack_from(message)
            is_first = offset_and_flags >> 3 == 0
            message = message[_FRAGMENT_HEADER.size :] if is_first else b""
        icmp_type, _code, ident = _ICMPV6_HEADER.unpack_from(message)
    except struct.error:
        return None
    if next_header != socket.IPPROTO_ICMPV6:
        return None
    if icmp_type in _ICMPV6_ECHOES:
        name = _ICMPV6_ECHOES[icmp_type]
    elif icmp_type in _ICMPV6_ERRORS and not is_quoted:
        quoted = _parse_ipv6(message[_ICMPV6_HEADER.size :], is_quoted=True)
        if quoted is None:
            return None
        name, ident = _ICMPV6_ERRORS[icmp_type], quoted.ident
    else:
        return None
    return EchoPacket(
        name, ident, str(IPv6Address(source)), str(IPv6Address(destination)), hop_limit
    )


def send_request(
    sock: socket.socket, address: str, ident: int, ttl: int, size: int, df: bool
) -> None:
    """Send an echo request on a raw socket for ICMP or ICMPv6."""
    if sock.family == socket.AF_INET:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
        mtu_discovery = _IP_PMTUDISC_PROBE if df else _IP_PMTUDISC_OMIT
        sock.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, mtu_discovery)
        message = icmp.echo_request(ident, 1, bytes(size))
    else:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, ttl)
        if df:  # Only the source can fragment in IPv6, so there is no flag in the packet.
            sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_MTU_DISCOVER, _IP_PMTUDISC_PROBE)
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_DONTFRAG, 1)
        message = _ICMPV6_HEADER.pack(_ICMPV6_REQUEST, 0, ident) + bytes(size)  # Linux sums it.
    sock.sendto(message, (address, 0))
