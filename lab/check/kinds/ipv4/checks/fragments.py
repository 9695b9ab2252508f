"""These checks test fragmentation, path MTU discovery and reassembly.

DF (don't fragment) and MF (more fragments) are the two flags in the IP header.
"""

from typing import Any

from scapy.layers.inet import IP, IPOption

from lab.check.definition import check
from lab.check.harness.failure import Failure
from lab.check.kinds.ipv4 import layout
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

_OFFSET_UNIT = 8
"""The fragment offset counts in units of this many bytes."""


def _wide_and_narrow(bench: Bench) -> tuple[Neighbour, Neighbour]:
    """Return the neighbour whose link has the largest MTU, and the one with the smallest."""
    wide = max(bench.neighbours, key=lambda neighbour: neighbour.mtu)
    narrow = min(bench.neighbours, key=lambda neighbour: neighbour.mtu)
    if wide.mtu - narrow.mtu < 100:
        raise LabError("it needs two links whose MTUs differ by at least 100 bytes")
    return wide, narrow


def _collect_fragments(bench: Bench, original: Frame, on: Neighbour) -> list[Frame]:
    """Wait until the fragments have as much data as the original, and return them by offset."""
    cause = (
        f"if a packet without DF is larger than the MTU of {on.mtu}, send it in fragments "
        "that all have the packet's identification"
    )

    def is_fragment(frame: Frame) -> bool:
        return frame.is_ip and frame.data[layout.IP_ID] == original.data[layout.IP_ID]

    fragments = []
    missing_bytes = len(original.body)
    while missing_bytes > 0:
        fragment = bench.expect("a fragment", is_fragment, on=on, cause=cause)
        fragments.append(fragment)
        missing_bytes -= len(fragment.body)
    return sorted(fragments, key=lambda fragment: fragment.packet[IP].frag)


def _expect_fragments(bench: Bench, packet: Any, on: Neighbour) -> list[Frame]:
    """Wait for fragments that add up to the packet, and return them in the order of their offsets.

    The router may choose the sizes of the fragments, and may send them in any order.
    """
    original = as_frame(packet)
    fragments = _collect_fragments(bench, original, on)
    start = 0
    for fragment in fragments:
        fragment.compare(
            {"IP.frag": packet.frag + start // _OFFSET_UNIT},
            "the offset counts 8-byte units from the start of the original datagram",
        )
        more_fragments = fragment is not fragments[-1] or packet.flags.MF
        fragment.compare(
            {"IP.flags": int(more_fragments)},
            "set MF in every fragment except the last one of the original datagram",
        )
        data = original.body[start : start + len(fragment.body)]
        fragment.compare(
            {"IP.checksum": VALID, "IP.src": packet.src, "IP.dst": packet.dst, "IP.body": data},
            "each fragment has its own length and checksum, "
            "and each except the last carries a multiple of 8 bytes",
        )
        start += len(fragment.body)
    return fragments


@check("RFC 791 3.2")
def fragmentation(bench: Bench) -> None:
    """The router fragments a packet that is too large for the next link."""
    wide, narrow = _wide_and_narrow(bench)
    for size in (wide.mtu, narrow.mtu + 1):
        packet = bench.udp(wide, narrow, size)
        bench.send(wide, packet)
        _expect_fragments(bench, packet, narrow)


@check("RFC 791 3.2")
def refragmentation(bench: Bench) -> None:
    """The router fragments a fragment again, and keeps its offset and its MF flag."""
    wide, narrow = _wide_and_narrow(bench)
    data_size = (wide.mtu - layout.IP_HEADER_SIZE) // _OFFSET_UNIT * _OFFSET_UNIT
    offset = bench.random.randint(100, 900)
    packet = bench.udp(wide, narrow, layout.IP_HEADER_SIZE + data_size, flags="MF", frag=offset)
    bench.send(wide, packet)
    _expect_fragments(bench, packet, narrow)


@check("RFC 791 3.1")
def fragment_options(bench: Bench) -> None:
    """The router copies an option into later fragments only if its `copied` flag is set."""
    wide, narrow = _wide_and_narrow(bench)
    # Both options have a length of 4. Their types differ only in the highest bit.
    copied = b"\x9e\x04" + bench.random.randbytes(2)
    not_copied = b"\x1e\x04" + bench.random.randbytes(2)
    packet = bench.udp(wide, narrow, wide.mtu, options=[IPOption(copied), IPOption(not_copied)])
    bench.send(wide, packet, "with one option that must be copied, and one that must not")
    first, *later = _expect_fragments(bench, packet, narrow)
    first.compare({"IP.options": copied + not_copied}, "the first fragment keeps every option")
    for fragment in later:
        options = fragment.header[layout.IP_HEADER_SIZE :]
        if copied not in options or not_copied in options:
            raise Failure(
                f"expected only the option {copied.hex(' ')} in a later fragment, "
                f"but the router sent {options.hex(' ') or 'no options'}",
                "the highest bit of an option's type says whether to copy it into every fragment",
            )


@check("RFC 1191 4")
def fragmentation_needed(bench: Bench) -> None:
    """If a packet with DF is too large, the router sends an error with the next link's MTU."""
    wide, narrow = _wide_and_narrow(bench)
    largest = bench.udp(wide, narrow, narrow.mtu, flags="DF")
    cause = "a packet of exactly the MTU fits; the MTU does not count the Ethernet header"
    expect_forwarded(bench, wide, narrow, largest, cause=cause)

    too_large = bench.udp(wide, narrow, narrow.mtu + 1, flags="DF")
    bench.send(wide, too_large)
    cause = "a packet with DF must not be fragmented"
    error = expect_error(bench, wide, FRAGMENTATION_NEEDED, cause=cause)
    error.compare(
        {"ICMP.nexthopmtu": narrow.mtu},
        "put the MTU of the egress interface in bytes 6 and 7 of the ICMP message",
    )
    bench.expect_nothing("a fragment of a packet with DF", is_copy_of(too_large))


@check("RFC 1812 4.2.2.8")
def reassembly(bench: Bench) -> None:
    """The router reassembles a ping to its own address from fragments in any order."""
    a = bench.neighbours[0]
    cause = (
        "collect the fragments that have the same source, destination, "
        "protocol and identification, until no gap is left"
    )
    for order in ((0, 1, 2), (2, 0, 1)):
        ping = bench.ping(a.ip, a.router_ip, 548)
        fragments = ping.fragment(176)  # three fragments, each with 176 bytes of data
        for index in order:
            bench.send(a, fragments[index])
        reply = bench.expect("an echo reply", is_echo_reply, on=a, cause=cause)
        reply.compare({"ICMP.data": as_frame(ping).field("ICMP.data")}, cause)
