"""ICMP errors: when they are due, what they hold, and when they are forbidden."""

from typing import Any

from scapy.layers.inet import ICMP, IP, TCP
from scapy.utils import checksum

from lab.check.definition import check
from lab.check.harness.failure import Failure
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

_QUOTE = "RFC 792; RFC 1812 4.3.2.3"
_FORBIDDEN = "RFC 1812 4.3.2.7"


def _compare_headers(bench: Bench, error: Frame, to: Neighbour, cause: Any) -> None:
    ours = {n.router_ip for n in bench.neighbours}
    error.compare(
        expected_icmp_fields(error, to, ours, cause.src),
        "an error is a new packet, from the router to the sender of the packet that caused it; "
        "the ICMP checksum covers the quote too",
    )


def _unroutable(bench: Bench, source: Neighbour, size: int = 128) -> Any:
    return bench.simple_packet(source, bench.address_in(bench.unused_network()), size)


@check("RFC 1812 5.3.1")
def time_exceeded(bench: Bench) -> None:
    """Answers a packet whose TTL runs out with time exceeded, and drops it."""
    a, b, _ = bench.three_neighbours()
    for source, target, ttl in zip((a, b), (b, a), expiring_ttls(bench), strict=True):
        packet = bench.simple_packet(source, target, ttl=ttl)
        bench.send(source, packet)
        cause = "a packet that arrives with a TTL of 1 or 0 gets an error, and goes no further"
        _compare_headers(
            bench, expect_error(bench, source, TIME_EXCEEDED, cause=cause), source, packet
        )
        bench.expect_nothing("the expired packet on", is_copy_of(packet), cause)


@check("RFC 1812 5.2.7.1")
def net_unreachable(bench: Bench) -> None:
    """Answers a packet that matches no route with net unreachable."""
    for n in bench.neighbours[:2]:
        packet = _unroutable(bench, n)
        bench.send(n, packet)
        _compare_headers(
            bench,
            expect_error(
                bench, n, NET_UNREACHABLE, cause="a packet that matches no route gets an error"
            ),
            n,
            packet,
        )


@check(_QUOTE)
def error_quote(bench: Bench) -> None:
    """An error quotes the IP header of the packet that caused it, and at least 8 bytes more."""
    a, b, _ = bench.three_neighbours()
    for packet in (bench.simple_packet(a, b, 201, ttl=1), _unroutable(bench, a)):
        bench.send(a, packet)
        error = bench.expect("an ICMP error", is_error, on=a)
        quote, sent = error.body[8:], bytearray(bytes(packet))
        if len(quote) >= 20:
            # The router need not undo what forwarding does to the TTL. No host reads the checksum.
            if quote[:8] == sent[:8] and checksum(quote[:20]) and quote[10:12] != sent[10:12]:
                bench.advise(
                    "quotes a header whose checksum is "
                    + ("zeroed" if quote[10:12] == bytes(2) else "wrong"),
                    "put the checksum back after verifying it",
                )
            sent[8] -= quote[8] == sent[8] - 1
            sent[10:12] = quote[10:12]
        error.compare(
            {"ICMP.data": bytes(sent[: max(28, len(quote))])},
            "after the 8 bytes of ICMP header comes the IP packet as it arrived: "
            "its header and at least 8 bytes, without the Ethernet header",
        )


@check("RFC 792")
def error_unused(bench: Bench) -> None:
    """The four unused bytes of an error are zero."""
    a, b, _ = bench.three_neighbours()
    expect_forwarded(bench, a, b)  # so that no buffer is still clean
    bench.send(a, bench.ping(a.ip, a.router_ip))
    for packet in (bench.simple_packet(a, b, ttl=1), _unroutable(bench, a)):
        bench.take(lambda frame: frame.is_ip)
        bench.send(a, packet)
        bench.expect("an ICMP error", is_error, on=a).compare(
            {"ICMP.unused": bytes(4)}, "bytes 4 to 7 of the message are unused, and must be zero"
        )


@check(_QUOTE)
def error_size(bench: Bench) -> None:
    """An error is at most 576 bytes long."""
    a, b, _ = bench.three_neighbours()
    bench.send(a, bench.simple_packet(a, b, min(a.mtu, b.mtu, 1200), ttl=1))
    bench.expect("an ICMP error", is_error, on=a).compare(
        {"IP.len": set(range(56, 577))}, "cut the quote so that the whole packet fits in 576 bytes"
    )


@check("RFC 1812 4.3.2.4")
def error_source(bench: Bench) -> None:
    """An error is routed, and comes from the interface that it leaves by."""
    a, b, c = bench.three_neighbours()
    cause = (
        "look up the route to the packet's source, and use the address of that route's interface"
    )
    for arrives, source in ((a, a), (c, c), (a, c)):
        bench.send(arrives, bench.simple_packet(source, b, ttl=1))
        bench.expect("an ICMP error", is_error, on=source, cause=cause).compare(
            {"IP.src": source.router_ip}, cause
        )


@check("RFC 1122 4.1.3.1")
def port_unreachable(bench: Bench) -> None:
    """Answers UDP to itself with port unreachable."""
    a = bench.neighbours[0]
    bench.send(a, bench.udp(a, a.router_ip))
    expect_error(
        bench,
        a,
        PORT_UNREACHABLE,
        cause="this is how traceroute knows that it has reached the router itself",
    )


@check("The handouts of `sr` and CS640; a host would send a reset")
def tcp_port_unreachable(bench: Bench) -> None:
    """Answers TCP to itself with port unreachable."""
    a = bench.neighbours[0]
    ports = TCP(sport=bench.random.randint(40000, 50000), dport=80, flags="S")
    bench.send(a, IP(src=a.ip, dst=a.router_ip) / ports)
    expect_error(
        bench,
        a,
        PORT_UNREACHABLE,
        cause="TCP, which is protocol 6, is refused in the same way as UDP",
    )


@check("RFC 1122 3.2.2.1")
def protocol_unreachable(bench: Bench) -> None:
    """Answers an unknown protocol with protocol unreachable."""
    a = bench.neighbours[0]
    bench.send(a, IP(src=a.ip, dst=a.router_ip, proto=253) / bench.random.randbytes(40))
    expect_error(bench, a, PROTOCOL_UNREACHABLE)


def _expect_no_error(bench: Bench, packet: Any, what: str, cause: str) -> None:
    """Then a packet that does deserve an error must get the only one."""
    a, b, _ = bench.three_neighbours()
    bench.send(a, packet, what)
    bench.settle()
    good = bench.ping(a, b, ttl=1)
    bench.send(a, good, "this one deserves an error")
    bench.expect(
        "ICMP time exceeded",
        is_error,
        cause="an echo request is ICMP but no error, so it may cause one",
    )
    bench.expect_nothing(f"an error about {what}", is_error, cause)


@check(_FORBIDDEN)
def no_error_about_error(bench: Bench) -> None:
    """Sends no error about an ICMP error, but forwards one."""
    a, b, _ = bench.three_neighbours()
    for kind in (3, 11):
        quoted = as_frame(bench.simple_packet(b, a)).data[14:42]
        packet = IP(src=a.ip, dst=bench.address_in(b.beyond), ttl=1) / ICMP(type=kind) / quoted
        _expect_no_error(
            bench, packet, "an ICMP error", "two routers could answer each other's errors for ever"
        )
    packet.ttl = 9
    expect_forwarded(bench, a, b, packet)


@check(_FORBIDDEN)
def no_error_about_fragment(bench: Bench) -> None:
    """Sends no error about a fragment other than the first."""
    a, b, _ = bench.three_neighbours()
    _expect_no_error(
        bench,
        bench.udp(a, b, ttl=1, frag=bench.random.randint(1, 900)),
        "a later fragment",
        "only the fragment with offset 0 has the ports that the source needs",
    )


@check(_FORBIDDEN)
def no_error_about_broadcast(bench: Bench) -> None:
    """Sends no error about a broadcast or a multicast."""
    a, b, _ = bench.three_neighbours()
    cause = "one broadcast would draw an error from every router on the link"
    _expect_no_error(
        bench,
        a.frame(bench.simple_packet(a, b, ttl=1), to=BROADCAST),
        "an Ethernet broadcast",
        cause,
    )
    for address in ("255.255.255.255", "239.1.2.3", str(a.subnet.broadcast_address)):
        _expect_no_error(
            bench, bench.simple_packet(a, address, ttl=1), f"a packet for {address}", cause
        )


@check("RFC 1812 4.3.2.8")
def error_rate_limit(bench: Bench) -> None:
    """Limits the rate of errors, yet answers a traceroute's three probes."""
    a, b, _ = bench.three_neighbours()
    probe = bytes(a.frame(bench.simple_packet(a, b, ttl=1)))
    for _ in range(3):
        bench.send(a, probe)
    for _ in range(3):
        bench.expect(
            "an error for each of three probes",
            is_error,
            cause="the limit must allow a small burst",
        )
    for _ in range(30):
        for _ in range(100):  # few enough for any socket's buffer
            bench.send(a, probe, quietly=True)
        marker = bench.simple_packet(a, b)
        bench.send(a, marker, quietly=True)
        bench.expect("a good packet, forwarded during a flood", is_copy_of(marker))
        if len(bench.take(is_error)) < 100:
            return
    raise Failure(
        "a flood of 3,000 expiring packets drew 3,000 errors",
        "use a token bucket, of 1,000 errors a second at most",
    )
