"""Answering ping."""

from functools import partial
from typing import Any

from lab.check.definition import check
from lab.check.harness.failure import MissingFrame, WrongFields
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.forwarding import MAX_PACKET_BYTES
from lab.check.kinds.ipv4.checks.steps import as_frame, expected_icmp_fields, is_echo_reply
from lab.check.kinds.ipv4.frame import VALID, Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.quirks import Quirk

_REFERENCE = "RFC 1812 4.3.3.6"


def _is_routed_on(bench: Bench, frame: Frame) -> bool:
    """Whether it is a ping for the router, sent on like any other packet."""
    return frame.icmp_type == 8 and any(
        frame.field("IP.dst") == n.router_ip != frame.field("IP.src") for n in bench.neighbours
    )


def _reply(
    bench: Bench, neighbour: Neighbour, request: Any, cause: str = "", note: str = ""
) -> Frame:
    bench.send(neighbour, request, note)

    def is_answer(frame: Frame) -> bool:
        return is_echo_reply(frame) and not _is_routed_on(bench, frame)

    return bench.expect("an echo reply", is_answer, on=neighbour, cause=cause)


@check(_REFERENCE)
def echo_reply(bench: Bench) -> None:
    """Answers a ping on each interface."""
    for n in bench.neighbours[:3]:
        ping = bench.ping(n.ip, n.router_ip)
        reply = _reply(
            bench,
            n,
            ping,
            "a packet for the router's own address is not forwarded; "
            "type 8 is answered with type 0",
        )
        echo = {
            "ICMP.type": 0,
            "ICMP.code": 0,
            "ICMP.id": ping["ICMP"].id,
            "ICMP.seq": ping["ICMP"].seq,
        }
        reply.compare(
            expected_icmp_fields(reply, n, n.router_ip, n.ip) | echo,
            "swap the addresses, keep identifier and sequence, "
            "and compute both checksums anew; ICMP's covers the data too",
        )
        bench.expect_nothing(
            "the ping on after answering it",
            partial(_is_routed_on, bench),
            "a packet for the router's own address goes no further",
        )


@check(_REFERENCE)
def echo_data(bench: Bench) -> None:
    """Returns all of a ping's data, of any length, odd ones too."""
    a = bench.neighbours[0]
    largest = min(MAX_PACKET_BYTES, a.mtu) // 2 * 2
    for size in (200, 84, 28, largest, 29, 85, largest - 1):
        ping = bench.ping(a.ip, a.router_ip, size)
        if size % 2:  # a last byte of zero would hide that it was left out of the sum
            ping.load = ping.load[:-1] + b"\xa5"
        cause = "a reply has all of the request's data, and its checksum covers that too"
        due = {"ICMP.data": as_frame(ping).body[8:], "ICMP.checksum": VALID}
        try:
            _reply(bench, a, ping, cause).compare(due, cause)
        except (MissingFrame, WrongFields):
            if not (size % 2 and bench.has_quirk(Quirk.BAD_ODD_LENGTH_CHECKSUM)):
                raise
            return bench.advise(
                "gives no valid reply to a ping of odd length",
                "for the checksum, an odd last byte is the high half of a word; "
                "the course's own checksum function gets that wrong",
            )


@check(_REFERENCE)
def echo_any_address(bench: Bench) -> None:
    """Answers for any of its addresses, from the one that was pinged."""
    a, b, c = bench.three_neighbours()
    cause = (
        "all of the router's addresses are its own on every interface, "
        "and the reply comes from the one that was pinged"
    )
    for n in (b, c):
        reply = _reply(bench, a, bench.ping(a.ip, n.router_ip), cause)
        if bench.has_quirk(Quirk.REPLY_FROM_INGRESS) and reply.matches(
            {"ICMP.type": 0, "IP.src": a.router_ip}
        ):
            return bench.advise("answers a ping from another address than was pinged", cause)
        reply.compare({"ICMP.type": 0, "IP.src": n.router_ip}, cause)


@check("RFC 1812 4.2.2.9 and 4.3.2.2")
def echo_ttl(bench: Bench) -> None:
    """Answers a ping that arrives with TTL 1, with a fresh TTL."""
    a = bench.neighbours[0]
    cause = "the TTL is checked only when forwarding, and a reply starts with a TTL of its own"
    _reply(bench, a, bench.ping(a.ip, a.router_ip, ttl=1), cause).compare(
        {"IP.ttl": set(range(16, 256))}, cause
    )


@check("RFC 894")
def padding(bench: Bench) -> None:
    """Does not take Ethernet padding for data."""
    a = bench.neighbours[0]
    ping = bench.ping(a.ip, a.router_ip, 32)
    cause = "the packet ends where the IP total length says, not where the frame does"
    reply = _reply(bench, a, bytes(a.frame(ping)) + b"\x5a" * 14, cause, "padded to 60 bytes")
    reply.compare({"IP.len": 32, "ICMP.data": as_frame(ping).body[8:]}, cause)


@check("RFC 792, Echo; RFC 1812 4.3.3.6")
def echo_only_requests(bench: Bench) -> None:
    """Answers neither an echo reply nor a request with a wrong checksum."""
    a = bench.neighbours[0]
    reply, damaged, good = (bench.ping(a.ip, a.router_ip) for _ in range(3))
    reply["ICMP"].type = 0
    damaged["ICMP"].chksum = int.from_bytes(as_frame(damaged).body[2:4], "big") ^ 0x0101
    cause = "check the ICMP type and checksum before answering"
    _reply(bench, a, good, note="a good one")
    for packet, what in ((reply, "an echo reply"), (damaged, "a ping with a wrong ICMP checksum")):
        bench.send(a, packet, what)
        bench.settle()
        _reply(bench, a, good, note="a good one")
        bench.expect_nothing(f"an answer to {what}", lambda f: f.icmp_type is not None, cause)
