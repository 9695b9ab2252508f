"""These checks test ICMP errors: when a router may or must send one, and what it contains."""

from typing import Any

from scapy.layers.inet import ICMP, IP, TCP
from scapy.utils import checksum

from lab.check.definition import check
from lab.check.harness.failure import Failure
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.steps import (
    NET_UNREACHABLE,
    PORT_UNREACHABLE,
    PROTOCOL_UNREACHABLE,
    TIME_EXCEEDED,
    as_frame,
    expect_error,
    expect_forwarded,
    expected_icmp_fields,
    expiring_ttls,
    is_copy_of,
    is_error,
)
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import BROADCAST, Neighbour

_QUOTE_REFERENCE = "RFC 792; RFC 1812 4.3.2.3"
_NO_ERROR_REFERENCE = "RFC 1812 4.3.2.7"
_MIN_QUOTE_SIZE = layout.IP_HEADER_SIZE + 8
"""An error quotes (copies) at least this much of the packet that caused it (RFC 792)."""
_MIN_ERROR_SIZE = layout.IP_HEADER_SIZE + layout.ICMP_HEADER_SIZE + _MIN_QUOTE_SIZE
_MAX_ERROR_SIZE = 576
_FLOOD_BURSTS = 30
_BURST_PACKETS = 100
"""This many packets fit in any socket's buffer."""


def _compare_headers(bench: Bench, error: Frame, to: Neighbour, packet: Any) -> None:
    """Fail unless the error about `packet` has correct Ethernet and IP headers and checksums."""
    router_addresses = {neighbour.router_ip for neighbour in bench.neighbours}
    error.compare(
        expected_icmp_fields(error, to, router_addresses, packet.src),
        "an ICMP error is a new packet, from the router to the source of the packet that caused "
        "it; the ICMP checksum also covers the quoted packet",
    )


def _packet_with_no_route(bench: Bench, source: Neighbour, size: int = 128) -> Any:
    return bench.simple_packet(source, bench.address_in(bench.unused_network()), size)


@check("RFC 1812 5.3.1")
def time_exceeded(bench: Bench) -> None:
    """The router drops a packet whose TTL expires, and sends time exceeded."""
    a, b, _ = bench.three_neighbours()
    first_ttl, second_ttl = expiring_ttls(bench)
    cause = "if a packet arrives with a TTL of 1 or 0, send an error and do not forward the packet"
    for source, target, ttl in ((a, b, first_ttl), (b, a, second_ttl)):
        packet = bench.simple_packet(source, target, ttl=ttl)
        bench.send(source, packet)
        error = expect_error(bench, source, TIME_EXCEEDED, cause=cause)
        _compare_headers(bench, error, source, packet)
        bench.expect_nothing("a copy of the expired packet", is_copy_of(packet), cause)


@check("RFC 1812 5.2.7.1")
def net_unreachable(bench: Bench) -> None:
    """The router answers a packet that matches no route with net unreachable."""
    cause = "if a packet matches no route, send an error to its source"
    for source in bench.neighbours[:2]:
        packet = _packet_with_no_route(bench, source)
        bench.send(source, packet)
        error = expect_error(bench, source, NET_UNREACHABLE, cause=cause)
        _compare_headers(bench, error, source, packet)


@check(_QUOTE_REFERENCE)
def error_quote(bench: Bench) -> None:
    """An ICMP error quotes the packet that caused it: the IP header and at least 8 bytes."""
    a, b, _ = bench.three_neighbours()
    for packet in (bench.simple_packet(a, b, 201, ttl=1), _packet_with_no_route(bench, a)):
        bench.send(a, packet)
        error = bench.expect("an ICMP error", is_error, on=a)
        quote = error.body[layout.DATA_IN_ICMP]
        expected = bytearray(bytes(packet))
        if len(quote) >= layout.IP_HEADER_SIZE:
            _advise_on_quoted_checksum(bench, quote, bytes(packet))
            # The router may quote the packet after it has lowered the TTL.
            if quote[layout.TTL_IN_IP] == expected[layout.TTL_IN_IP] - 1:
                expected[layout.TTL_IN_IP] -= 1
            # No host reads the quoted checksum, so any value passes.
            expected[layout.CHECKSUM_IN_IP] = quote[layout.CHECKSUM_IN_IP]
        error.compare(
            {"ICMP.data": bytes(expected[: max(_MIN_QUOTE_SIZE, len(quote))])},
            "after the 8 bytes of the ICMP header, copy the IP packet as it arrived: "
            "its IP header and at least 8 more bytes, without the Ethernet header",
        )


def _advise_on_quoted_checksum(bench: Bench, quote: bytes, original: bytes) -> None:
    """Give advice if the quoted header has a checksum that is neither valid nor the original."""
    is_same_packet = quote[: layout.TTL_IN_IP] == original[: layout.TTL_IN_IP]
    is_valid = checksum(quote[: layout.IP_HEADER_SIZE]) == 0
    quoted_checksum = quote[layout.CHECKSUM_IN_IP]
    if is_same_packet and not is_valid and quoted_checksum != original[layout.CHECKSUM_IN_IP]:
        problem = "zeroed" if quoted_checksum == bytes(2) else "wrong"
        bench.advise(
            f"quotes a header whose checksum is {problem}",
            "put the checksum back in the header after you have verified it",
        )


@check("RFC 792")
def error_unused(bench: Bench) -> None:
    """The four unused bytes of an ICMP error are zero."""
    a, b, _ = bench.three_neighbours()
    # Use the router's buffers first, so that they do not hold zeros by luck.
    expect_forwarded(bench, a, b)
    bench.send(a, bench.ping(a.ip, a.router_ip))
    for packet in (bench.simple_packet(a, b, ttl=1), _packet_with_no_route(bench, a)):
        bench.take(lambda frame: frame.is_ip)
        bench.send(a, packet)
        error = bench.expect("an ICMP error", is_error, on=a)
        cause = "bytes 4 to 7 of the ICMP message are unused, and must be zero"
        error.compare({"ICMP.unused": bytes(4)}, cause)


@check(_QUOTE_REFERENCE)
def error_size(bench: Bench) -> None:
    """An ICMP error is at most 576 bytes long."""
    a, b, _ = bench.three_neighbours()
    bench.send(a, bench.simple_packet(a, b, min(a.mtu, b.mtu, 1200), ttl=1))
    error = bench.expect("an ICMP error", is_error, on=a)
    error.compare(
        {"IP.len": set(range(_MIN_ERROR_SIZE, _MAX_ERROR_SIZE + 1))},
        "quote only so much of the packet that the whole error fits in 576 bytes",
    )


@check("RFC 1812 4.3.2.4")
def error_source(bench: Bench) -> None:
    """The router routes an ICMP error, and uses the egress interface's address as source."""
    a, b, c = bench.three_neighbours()
    cause = (
        "look up the route to the packet's source, and use the address of that route's interface"
    )
    # The last packet does not arrive on the interface that leads back to its source.
    for sender, source in ((a, a), (c, c), (a, c)):
        bench.send(sender, bench.simple_packet(source, b, ttl=1))
        error = bench.expect("an ICMP error", is_error, on=source, cause=cause)
        error.compare({"IP.src": source.router_ip}, cause)


@check("RFC 1122 4.1.3.1")
def port_unreachable(bench: Bench) -> None:
    """The router answers UDP to its own address with port unreachable."""
    a = bench.neighbours[0]
    bench.send(a, bench.udp(a, a.router_ip))
    cause = "traceroute needs port unreachable to know that it has reached the router itself"
    expect_error(bench, a, PORT_UNREACHABLE, cause=cause)


@check("The handouts of `sr` and CS640; a host would send a reset")
def tcp_port_unreachable(bench: Bench) -> None:
    """The router answers TCP to its own address with port unreachable."""
    a = bench.neighbours[0]
    syn = TCP(sport=bench.random.randint(40000, 50000), dport=80, flags="S")
    bench.send(a, IP(src=a.ip, dst=a.router_ip) / syn)
    cause = "refuse TCP, which is IP protocol 6, in the same way as UDP"
    expect_error(bench, a, PORT_UNREACHABLE, cause=cause)


@check("RFC 1122 3.2.2.1")
def protocol_unreachable(bench: Bench) -> None:
    """The router answers an unknown IP protocol with protocol unreachable."""
    a = bench.neighbours[0]
    header = IP(src=a.ip, dst=a.router_ip, proto=layout.PROTOCOL_EXPERIMENTAL)
    bench.send(a, header / bench.random.randbytes(40))
    expect_error(bench, a, PROTOCOL_UNREACHABLE)


def _expect_no_error(bench: Bench, packet: Any, what: str, cause: str) -> None:
    """Send a packet that must cause no error, then one that must, and expect exactly one error."""
    a, b, _ = bench.three_neighbours()
    bench.send(a, packet, what)
    bench.settle()
    bench.send(a, bench.ping(a, b, ttl=1), "this packet should cause an error")
    bench.expect(
        "ICMP time exceeded",
        is_error,
        cause="an echo request is ICMP, but it is not an error, so it can cause an error",
    )
    bench.expect_nothing(f"an error about {what}", is_error, cause)


@check(_NO_ERROR_REFERENCE)
def no_error_about_error(bench: Bench) -> None:
    """The router forwards an ICMP error, but never sends an error about one."""
    a, b, _ = bench.three_neighbours()
    cause = "never answer an error with an error, or two routers could answer each other for ever"
    for icmp_type, _code in (NET_UNREACHABLE, TIME_EXCEEDED):
        quote = as_frame(bench.simple_packet(b, a)).data[layout.ETH_PAYLOAD][:_MIN_QUOTE_SIZE]
        packet = IP(src=a.ip, dst=bench.address_in(b.beyond), ttl=1) / ICMP(type=icmp_type) / quote
        _expect_no_error(bench, packet, "an ICMP error", cause)
    # With a TTL that does not expire, the last of those errors must be forwarded.
    packet.ttl = 9
    expect_forwarded(bench, a, b, packet)


@check(_NO_ERROR_REFERENCE)
def no_error_about_fragment(bench: Bench) -> None:
    """The router sends no ICMP error about a fragment other than the first."""
    a, b, _ = bench.three_neighbours()
    fragment = bench.udp(a, b, ttl=1, frag=bench.random.randint(1, 900))
    cause = "only the fragment with offset 0 has the ports that the source needs to see in an error"
    _expect_no_error(bench, fragment, "a fragment other than the first", cause)


@check(_NO_ERROR_REFERENCE)
def no_error_about_broadcast(bench: Bench) -> None:
    """The router sends no ICMP error about a broadcast or a multicast."""
    a, b, _ = bench.three_neighbours()
    cause = "send no error about a broadcast or a multicast, or every router on the link sends one"
    frame = a.frame(bench.simple_packet(a, b, ttl=1), to=BROADCAST)
    _expect_no_error(bench, frame, "an Ethernet broadcast", cause)
    for address in ("255.255.255.255", "239.1.2.3", str(a.subnet.broadcast_address)):
        packet = bench.simple_packet(a, address, ttl=1)
        _expect_no_error(bench, packet, f"a packet for {address}", cause)


@check("RFC 1812 4.3.2.8")
def error_rate_limit(bench: Bench) -> None:
    """The router limits the rate of ICMP errors, but answers traceroute's three probes."""
    a, b, _ = bench.three_neighbours()
    probe = bytes(a.frame(bench.simple_packet(a, b, ttl=1)))
    for _ in range(3):
        bench.send(a, probe)
    cause = "the rate limit must allow a small burst of errors"
    for _ in range(3):
        bench.expect("an error for each of three probes", is_error, cause=cause)

    for _ in range(_FLOOD_BURSTS):
        for _ in range(_BURST_PACKETS):
            bench.send(a, probe, quietly=True)
        # When the router has forwarded this packet, it has handled the whole burst.
        marker = bench.simple_packet(a, b)
        bench.send(a, marker, quietly=True)
        bench.expect("a valid packet, forwarded during a flood", is_copy_of(marker))
        if len(bench.take(is_error)) < _BURST_PACKETS:
            return
    raise Failure(
        "expected a limit on the rate of errors, but the router sent an error for each of "
        f"{_FLOOD_BURSTS * _BURST_PACKETS:,} expiring packets",
        "use a token bucket that allows at most 1,000 errors a second",
    )
