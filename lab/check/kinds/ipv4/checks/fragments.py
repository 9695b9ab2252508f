"""Fragmentation, path MTU and reassembly."""

from typing import Any

from scapy.layers.inet import IP, IPOption

from lab.check.definition import check
from lab.check.harness.failure import Failure
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.steps import (
    FRAGMENTATION_NEEDED,
    as_frame,
    expect_error,
    expect_forwarded,
    is_copy_of,
    is_echo_reply,
)
from lab.check.kinds.ipv4.frame import VALID, Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.common.errors import LabError


def _wide_and_narrow(bench: Bench) -> tuple[Neighbour, Neighbour]:
    wide, narrow = (
        max(bench.neighbours, key=lambda n: n.mtu),
        min(bench.neighbours, key=lambda n: n.mtu),
    )
    if wide.mtu - narrow.mtu < 100:
        raise LabError("it needs a link whose MTU is at least 100 below another's")
    return wide, narrow


def _expect_fragments(bench: Bench, packet: Any, on: Neighbour) -> list[Frame]:
    """The pieces, which may be cut anywhere and come in any order, must add up to the packet."""
    sent = as_frame(packet)
    pieces: list[Frame] = []
    missing = len(sent.body)
    while missing > 0:
        cause = (
            f"a packet without DF that is larger than the MTU of {on.mtu} leaves in pieces, "
            "each with the packet's identification"
        )
        pieces.append(
            bench.expect(
                "a fragment",
                lambda f: f.is_ip and f.data[18:20] == sent.data[18:20],
                on=on,
                cause=cause,
            )
        )
        missing -= len(pieces[-1].body)
    pieces.sort(key=lambda piece: piece.packet[IP].frag)
    done = 0
    for piece in pieces:
        more = piece is not pieces[-1] or packet.flags.MF
        piece.compare(
            {"IP.frag": packet.frag + done // 8},
            "the offset counts 8-byte units from the start of the original datagram",
        )
        piece.compare(
            {"IP.flags": int(more)}, "MF is set on all but the datagram's very last piece"
        )
        data = sent.body[done : done + len(piece.body)]
        piece.compare(
            {"IP.checksum": VALID, "IP.src": packet.src, "IP.dst": packet.dst, "IP.body": data},
            "each piece but the last carries a multiple of 8 bytes, "
            "and has its own length and checksum",
        )
        done += len(piece.body)
    return pieces


@check("RFC 791 3.2")
def fragmentation(bench: Bench) -> None:
    """Fragments a packet that is too large for the next link."""
    wide, narrow = _wide_and_narrow(bench)
    for size in (wide.mtu, narrow.mtu + 1):
        packet = bench.udp(wide, narrow, size)
        bench.send(wide, packet)
        _expect_fragments(bench, packet, narrow)


@check("RFC 791 3.2")
def refragmentation(bench: Bench) -> None:
    """Fragments a fragment, keeping its offset and MF."""
    wide, narrow = _wide_and_narrow(bench)
    packet = bench.udp(
        wide, narrow, 20 + (wide.mtu - 20) // 8 * 8, flags="MF", frag=bench.random.randint(100, 900)
    )
    bench.send(wide, packet)
    _expect_fragments(bench, packet, narrow)


@check("RFC 791 3.1")
def fragment_options(bench: Bench) -> None:
    """Copies into later fragments only the options that ask for it."""
    wide, narrow = _wide_and_narrow(bench)
    copied, not_copied = (
        b"\x9e\x04" + bench.random.randbytes(2),
        b"\x1e\x04" + bench.random.randbytes(2),
    )
    packet = bench.udp(wide, narrow, wide.mtu, options=[IPOption(copied), IPOption(not_copied)])
    bench.send(wide, packet, "with one option to be copied and one not")
    first, *later = _expect_fragments(bench, packet, narrow)
    first.compare({"IP.options": copied + not_copied}, "the first fragment keeps every option")
    for piece in later:
        if copied not in piece.header[20:] or not_copied in piece.header[20:]:
            raise Failure(
                f"a later fragment has the options {piece.header[20:].hex(' ') or '(none)'}",
                "the top bit of an option's type says whether it is copied",
            )


@check("RFC 1191 4")
def fragmentation_needed(bench: Bench) -> None:
    """With DF set, answers with the next link's MTU."""
    wide, narrow = _wide_and_narrow(bench)
    expect_forwarded(
        bench,
        wide,
        narrow,
        bench.udp(wide, narrow, narrow.mtu, flags="DF"),
        cause="a packet of exactly the MTU fits; the MTU does not count the Ethernet header",
    )
    packet = bench.udp(wide, narrow, narrow.mtu + 1, flags="DF")
    bench.send(wide, packet)
    error = expect_error(
        bench, wide, FRAGMENTATION_NEEDED, cause="a packet with DF must not be fragmented"
    )
    error.compare(
        {"ICMP.nexthopmtu": narrow.mtu},
        "bytes 6 and 7 of the message hold the outgoing interface's MTU",
    )
    bench.expect_nothing("a fragment of a packet with DF", is_copy_of(packet))


@check("RFC 1812 4.2.2.8")
def reassembly(bench: Bench) -> None:
    """Reassembles a ping to itself whose fragments come in any order."""
    a = bench.neighbours[0]
    for order in ((0, 1, 2), (2, 0, 1)):
        ping = bench.ping(a.ip, a.router_ip, 548)
        pieces = ping.fragment(176)
        for index in order:
            bench.send(a, pieces[index])
        cause = (
            "collect the fragments by source, destination, "
            "protocol and identification until no gap is left"
        )
        bench.expect("an echo reply", is_echo_reply, on=a, cause=cause).compare(
            {"ICMP.data": as_frame(ping).body[8:]}, cause
        )
