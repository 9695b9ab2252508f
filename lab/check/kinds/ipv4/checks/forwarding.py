"""Forwarding: the interface, the Ethernet header, the TTL and the checksum."""

from itertools import permutations
from typing import Any

from scapy.layers.inet import IPOption

from lab.check.definition import check
from lab.check.harness.failure import MissingFrame
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.steps import as_frame, expect_dropped, expect_forwarded, is_copy_of
from lab.check.kinds.ipv4.frame import ETHERTYPE_IPV4, VALID, Frame, id_for_checksum

MAX_PACKET_BYTES = 1386
"""PCom's library cuts frames at 1,400 bytes."""
_PADDED = 60
"""A shorter frame may be padded to this."""
_UNCHANGED = (
    "IP.version",
    "IP.ihl",
    "IP.tos",
    "IP.len",
    "IP.id",
    "IP.flags",
    "IP.frag",
    "IP.proto",
    "IP.src",
    "IP.dst",
    "IP.options",
    "IP.body",
)


def _compare_unchanged(frame: Frame, packet: Any, cause: str) -> None:
    sent = as_frame(packet)
    frame.compare({name: sent.field(name) for name in _UNCHANGED}, cause)


@check("RFC 1812 5.2.1.2")
def forward(bench: Bench) -> None:
    """Forwards a packet, once, between every two interfaces."""
    cause = "a packet of any protocol leaves once, by the interface of its destination's route"
    for source, target in permutations(bench.three_neighbours(), 2):
        destination = bench.simple_packet(source, target).dst
        for packet in (bench.udp(source, destination), bench.ping(source.ip, destination)):
            expect_forwarded(bench, source, target, packet, cause=cause)
            bench.expect_nothing("the packet twice", is_copy_of(packet), cause)


@check("RFC 1812 5.2.1.2, steps 10 and 11")
def forward_ethernet(bench: Bench) -> None:
    """Gives a forwarded packet a new Ethernet header."""
    for source, target in permutations(bench.three_neighbours(), 2):
        expect_forwarded(bench, source, target).compare(
            {"Ether.dst": target.mac, "Ether.src": target.router_mac, "Ether.type": ETHERTYPE_IPV4},
            "the source is the outgoing interface's MAC, and the destination the next hop's",
        )


@check("RFC 1812 5.2.1.2, 5.2.5 and 5.3.3.3")
def forward_unchanged(bench: Bench) -> None:
    """Changes nothing else in a packet, whatever its size."""
    a, b, _ = bench.three_neighbours()
    extra = 0
    for size in (37, 46, 129, 577, min(MAX_PACKET_BYTES, a.mtu, b.mtu)):
        size += size % 2 * bench.workarounds.icmp  # a router that needs pings may be summing them
        packet = bench.simple_packet(
            a, b, size, tos=bench.random.randint(1, 63) << 2, flags="DF" * (size % 2)
        )
        frame = expect_forwarded(bench, a, b, packet)
        _compare_unchanged(
            frame,
            packet,
            "send as many bytes as were received, and touch only the TTL and the checksum",
        )
        extra = max(extra, len(frame.data) - max(14 + size, _PADDED))
    if extra:
        bench.advise(
            f"sends up to {extra:,} bytes after the end of a packet that it forwards",
            "hosts ignore them, but they can hold an earlier packet's data; "
            "send as many bytes as were received",
        )


@check("RFC 1812 5.3.1, which says at least one; this check asks for exactly one")
def ttl_decrement(bench: Bench) -> None:
    """Lowers the TTL by exactly one, from 255 down to 2."""
    a, b, _ = bench.three_neighbours()
    for ttl in (64, 2, 128, 255):
        cause = "any packet with a TTL from 2 to 255 is forwarded"
        frame = expect_forwarded(bench, a, b, bench.simple_packet(a, b, ttl=ttl), cause=cause)
        frame.compare({"IP.ttl": ttl - 1}, "each router takes exactly one off the TTL")


def force_checksum(packet: Any, wanted: int) -> Any:
    packet.id, packet.chksum = id_for_checksum(packet, wanted), wanted
    return packet


@check("RFC 1624 3")
def checksum_update(bench: Bench) -> None:
    """Leaves a valid header checksum, also when the update carries."""
    a, b, _ = bench.three_neighbours()
    for value in (
        bench.random.randint(0x1000, 0xE000),
        0x00FF,
        0x0000,
        0xFEFE,
        0xFEFF,
        0xFF00,
        0xFFFE,
    ):
        if bench.trips_starter_code(value.to_bytes(2, "big")):
            continue
        frame = expect_forwarded(
            bench, a, b, force_checksum(bench.simple_packet(a, b), value), f"checksum 0x{value:04x}"
        )
        frame.compare({"IP.checksum": VALID}, "a new TTL needs a new checksum")


@check("RFC 1812 5.2.2")
def checksum_verify(bench: Bench) -> None:
    """Drops a packet whose header checksum is wrong."""
    a, b, _ = bench.three_neighbours()
    for error in (1, -1, 0x100, -0x100, None):
        packet = force_checksum(bench.simple_packet(a, b), bench.random.randint(0x1000, 0xE000))
        packet.chksum = packet.chksum + error if error else 0
        expect_dropped(
            bench,
            packet,
            "a packet with a wrong checksum",
            "verify all 16 bits of the checksum before changing anything; 0 is not special",
        )


@check("RFC 1812 4.2.2.6 and 5.3.13.1")
def ip_options(bench: Bench) -> None:
    """Forwards a packet with IP options, and leaves them as they are."""
    a, b, _ = bench.three_neighbours()
    for length in (4, 40):
        option = IPOption(
            bytes([0x9E, length]) + bench.random.randbytes(length - 2)
        )  # experimental
        packet = bench.simple_packet(a, b, options=[option])
        cause = "the header is IHL * 4 bytes long, not always 20, and the checksum covers all of it"
        frame = expect_forwarded(bench, a, b, packet, f"{length} bytes of options", cause)
        _compare_unchanged(frame, packet, cause)
        frame.compare({"IP.checksum": VALID}, cause)


@check()
def thousand_packets(bench: Bench) -> None:
    """Still forwards after a thousand packets, and loses none."""
    a, b, _ = bench.three_neighbours()
    marks: set[bytes] = set()
    for window in range(50):
        source, target = (a, b) if window % 2 else (b, a)
        template = bench.simple_packet(source, target, 200)
        whole = bytes(source.frame(template))
        start = whole[:42]
        # Words that only change places leave every checksum right.
        words = [whole[at : at + 2] for at in range(42, len(whole), 2)]
        missing = {b"".join(bench.random.sample(words, len(words))) for _ in range(20)}
        for data in sorted(missing):
            bench.send(source, start + data, quietly=True)
        marks.update(data[:8] for data in missing)
        while marks:
            frame = bench.poll(lambda frame: frame.data[42:50] in marks)
            if frame is None:
                raise MissingFrame(
                    f"packets went missing after {20 * window + 20 - len(marks)} had been "
                    "forwarded",
                    "a router forwards for as long as it runs",
                )
            marks.remove(frame.data[42:50])
