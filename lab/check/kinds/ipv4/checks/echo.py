"""These checks test how the router answers a ping to one of its own addresses."""

from functools import partial
from typing import Any

from lab.check.definition import check
from lab.check.harness.failure import MissingFrame, WrongFields
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.forwarding import MAX_PACKET_BYTES
from lab.check.kinds.ipv4.checks.steps import as_frame, expected_icmp_fields, is_echo_reply
from lab.check.kinds.ipv4.frame import VALID, Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.quirks import Quirk

_REFERENCE = "RFC 1812 4.3.3.6"


def _is_forwarded_ping(bench: Bench, frame: Frame) -> bool:
    """Return whether this is a ping for the router, which it forwarded like any other packet."""
    if frame.icmp_type != layout.ICMP_ECHO_REQUEST:
        return False
    source, destination = frame.field("IP.src"), frame.field("IP.dst")
    is_for_router = any(destination == neighbour.router_ip for neighbour in bench.neighbours)
    # A forwarded copy keeps the neighbour's address as its source, so its two addresses differ.
    return is_for_router and source != destination


def _expect_echo_reply(
    bench: Bench, neighbour: Neighbour, request: Any, cause: str = "", note: str = ""
) -> Frame:
    """Send an echo request from a neighbour, and return the router's reply."""
    bench.send(neighbour, request, note)

    def is_reply(frame: Frame) -> bool:
        return is_echo_reply(frame) and not _is_forwarded_ping(bench, frame)

    return bench.expect("an echo reply", is_reply, on=neighbour, cause=cause)


@check(_REFERENCE)
def echo_reply(bench: Bench) -> None:
    """The router answers a ping on each interface."""
    for neighbour in bench.neighbours[:3]:
        ping = bench.ping(neighbour.ip, neighbour.router_ip)
        cause = (
            "do not forward a packet for the router's own address; answer ICMP type 8 with type 0"
        )
        reply = _expect_echo_reply(bench, neighbour, ping, cause)
        expected = {
            **expected_icmp_fields(reply, neighbour, neighbour.router_ip, neighbour.ip),
            "ICMP.type": layout.ICMP_ECHO_REPLY,
            "ICMP.code": 0,
            "ICMP.id": ping["ICMP"].id,
            "ICMP.seq": ping["ICMP"].seq,
        }
        reply.compare(
            expected,
            "swap the addresses, keep the identifier and the sequence number, "
            "and compute both checksums again; the ICMP checksum also covers the data",
        )
        bench.expect_nothing(
            "a copy of the ping that it had already answered",
            partial(_is_forwarded_ping, bench),
            "never forward a packet for the router's own address",
        )


@check(_REFERENCE)
def echo_data(bench: Bench) -> None:
    """An echo reply has all of the request's data, whether its length is even or odd."""
    a = bench.neighbours[0]
    largest_even = min(MAX_PACKET_BYTES, a.mtu) // 2 * 2
    cause = "an echo reply has all of the request's data, and its checksum also covers that data"
    for size in (200, 84, 28, largest_even, 29, 85, largest_even - 1):
        is_odd = size % 2 == 1
        ping = bench.ping(a.ip, a.router_ip, size)
        if is_odd:
            # If the last byte were zero, a checksum that leaves it out would still be valid.
            ping.load = ping.load[:-1] + b"\xa5"
        expected = {"ICMP.data": as_frame(ping).field("ICMP.data"), "ICMP.checksum": VALID}
        try:
            _expect_echo_reply(bench, a, ping, cause).compare(expected, cause)
        except (MissingFrame, WrongFields):
            if not (is_odd and bench.has_quirk(Quirk.BAD_ODD_LENGTH_CHECKSUM)):
                raise
            bench.advise(
                "sends no valid reply to a ping of odd length",
                "in the checksum, the last byte of an odd length is the high half of a 16-bit "
                "word; the course's own checksum function gets this wrong",
            )
            return


@check(_REFERENCE)
def echo_any_address(bench: Bench) -> None:
    """The router answers a ping to any of its addresses, from the address that was pinged."""
    a, b, c = bench.three_neighbours()
    cause = (
        "on every interface, accept packets for all of the router's addresses, "
        "and reply from the address that was pinged"
    )
    for address in (b.router_ip, c.router_ip):
        reply = _expect_echo_reply(bench, a, bench.ping(a.ip, address), cause)
        from_ingress = {"ICMP.type": layout.ICMP_ECHO_REPLY, "IP.src": a.router_ip}
        if bench.has_quirk(Quirk.REPLY_FROM_INGRESS) and reply.matches(from_ingress):
            bench.advise("answers a ping from an address other than the one that was pinged", cause)
            return
        reply.compare({"ICMP.type": layout.ICMP_ECHO_REPLY, "IP.src": address}, cause)


@check("RFC 1812 4.2.2.9 and 4.3.2.2")
def echo_ttl(bench: Bench) -> None:
    """The router answers a ping that arrives with TTL 1, and gives the reply a new TTL."""
    a = bench.neighbours[0]
    cause = "test the TTL only when you forward a packet, and give a reply a new TTL of its own"
    reply = _expect_echo_reply(bench, a, bench.ping(a.ip, a.router_ip, ttl=1), cause)
    reply.compare({"IP.ttl": set(range(16, 256))}, cause)


@check("RFC 894")
def padding(bench: Bench) -> None:
    """The router does not treat Ethernet padding as data."""
    a = bench.neighbours[0]
    size = 32
    ping = bench.ping(a.ip, a.router_ip, size)
    padded = bytes(a.frame(ping)).ljust(layout.MIN_FRAME_SIZE, b"\x5a")
    cause = "the IP total length says where a packet ends; the frame may be longer"
    reply = _expect_echo_reply(bench, a, padded, cause, note="padded to 60 bytes")
    reply.compare({"IP.len": size, "ICMP.data": as_frame(ping).field("ICMP.data")}, cause)


@check("RFC 792, Echo; RFC 1812 4.3.3.6")
def echo_only_requests(bench: Bench) -> None:
    """The router does not answer an echo reply, or a request with a wrong checksum."""
    a = bench.neighbours[0]
    reply, damaged, valid = (bench.ping(a.ip, a.router_ip) for _ in range(3))
    reply["ICMP"].type = layout.ICMP_ECHO_REPLY
    correct_checksum = int.from_bytes(as_frame(damaged).body[layout.CHECKSUM_IN_ICMP], "big")
    # Flip one bit in each byte, so that both bytes of the checksum are wrong.
    damaged["ICMP"].chksum = correct_checksum ^ 0x0101

    _expect_echo_reply(bench, a, valid, note="a valid ping")
    for packet, what in ((reply, "an echo reply"), (damaged, "a ping with a wrong ICMP checksum")):
        bench.send(a, packet, what)
        bench.settle()
        _expect_echo_reply(bench, a, valid, note="a valid ping")
        bench.expect_nothing(
            f"an answer to {what}",
            lambda frame: frame.icmp_type is not None,
            "check the ICMP type and checksum before you answer",
        )
