"""These checks test a forwarded packet's egress interface, Ethernet header, TTL and checksum."""

from itertools import permutations
from typing import Any

from scapy.layers.inet import IPOption

from lab.check.definition import check
from lab.check.harness.failure import MissingFrame
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.steps import as_frame, expect_dropped, expect_forwarded, is_copy_of
from lab.check.kinds.ipv4.frame import ETHERTYPE_IPV4, VALID, Frame, id_for_checksum

MAX_PACKET_BYTES = 1386
"""The library of the course PCom truncates frames to 1,400 bytes, with the Ethernet header."""
_UNCHANGED_FIELDS = (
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
_EXPERIMENTAL_OPTION = 0x9E
"""RFC 4727 reserves this type of IP option for experiments."""
_BURSTS, _BURST_PACKETS = 50, 20
_MARKER = slice(layout.DATA_START, layout.DATA_START + 8)
"""These bytes of a frame tell the packets of a burst apart."""


def _compare_unchanged(frame: Frame, packet: Any, cause: str) -> None:
    """Fail if the frame differs from the packet in anything but the TTL and the checksum."""
    original = as_frame(packet)
    frame.compare({name: original.field(name) for name in _UNCHANGED_FIELDS}, cause)


@check("RFC 1812 5.2.1.2")
def forward(bench: Bench) -> None:
    """The router forwards a packet exactly once, between every two interfaces."""
    cause = "send a packet of any protocol once, out of the interface of its destination's route"
    for source, target in permutations(bench.three_neighbours(), 2):
        destination = bench.simple_packet(source, target).dst
        for packet in (bench.udp(source, destination), bench.ping(source.ip, destination)):
            expect_forwarded(bench, source, target, packet, cause=cause)
            bench.expect_nothing("the packet twice", is_copy_of(packet), cause)


@check("RFC 1812 5.2.1.2, steps 10 and 11")
def forward_ethernet(bench: Bench) -> None:
    """The router gives a forwarded packet a new Ethernet header."""
    for source, target in permutations(bench.three_neighbours(), 2):
        frame = expect_forwarded(bench, source, target)
        frame.compare(
            {"Ether.dst": target.mac, "Ether.src": target.router_mac, "Ether.type": ETHERTYPE_IPV4},
            "the source is the egress interface's MAC, and the destination is the next hop's MAC",
        )


@check("RFC 1812 5.2.1.2, 5.2.5 and 5.3.3.3")
def forward_unchanged(bench: Bench) -> None:
    """The router changes only the TTL and the checksum in a packet of any size."""
    a, b, _ = bench.three_neighbours()
    cause = "send as many bytes as you received, and change only the TTL and the checksum"
    extra_bytes = 0
    for size in (37, 46, 129, 577, min(MAX_PACKET_BYTES, a.mtu, b.mtu)):
        if size % 2 and bench.workarounds.icmp:
            # A router that forwards only pings may verify their checksums, and fail on odd lengths.
            size += 1
        tos = bench.random.randint(1, 63) << 2  # the two lowest bits are for ECN
        packet = bench.simple_packet(a, b, size, tos=tos, flags="DF" if size % 2 else "")
        frame = expect_forwarded(bench, a, b, packet)
        _compare_unchanged(frame, packet, cause)
        padded_size = max(layout.ETH_HEADER_SIZE + size, layout.MIN_FRAME_SIZE)
        extra_bytes = max(extra_bytes, len(frame.data) - padded_size)
    if extra_bytes:
        bench.advise(
            f"sends up to {extra_bytes:,} bytes after the end of a packet that it forwards",
            "send as many bytes as you received; "
            "hosts ignore the extra bytes, but those can contain an earlier packet's data",
        )


@check("RFC 1812 5.3.1, which says at least one; this check asks for exactly one")
def ttl_decrement(bench: Bench) -> None:
    """The router lowers the TTL by exactly one, for any TTL from 2 to 255."""
    a, b, _ = bench.three_neighbours()
    cause = "forward any packet that has a TTL from 2 to 255"
    for ttl in (64, 2, 128, 255):
        frame = expect_forwarded(bench, a, b, bench.simple_packet(a, b, ttl=ttl), cause=cause)
        frame.compare({"IP.ttl": ttl - 1}, "each router subtracts exactly one from the TTL")


def force_checksum(packet: Any, wanted: int) -> Any:
    """Change the packet's identification so that `wanted` is its valid checksum, and return it."""
    packet.id = id_for_checksum(packet, wanted)
    packet.chksum = wanted
    return packet


@check("RFC 1624 3")
def checksum_update(bench: Bench) -> None:
    """A forwarded packet has a valid header checksum, even if the update has a carry."""
    a, b, _ = bench.three_neighbours()
    ordinary = bench.random.randint(0x1000, 0xE000)
    # Lowering the TTL adds 0x0100 to the checksum. The fixed values are edge cases of that sum. For
    # example, 0xFEFF must become 0x0000, and 0xFF00 has a carry.
    for value in (ordinary, 0x00FF, 0x0000, 0xFEFE, 0xFEFF, 0xFF00, 0xFFFE):
        if bench.trips_starter_code(value.to_bytes(2, "big")):
            continue
        packet = force_checksum(bench.simple_packet(a, b), value)
        frame = expect_forwarded(bench, a, b, packet, note=f"checksum 0x{value:04x}")
        frame.compare({"IP.checksum": VALID}, "update the checksum after you change the TTL")


@check("RFC 1812 5.2.2")
def checksum_verify(bench: Bench) -> None:
    """The router drops a packet whose header checksum is wrong."""
    a, b, _ = bench.three_neighbours()
    cause = (
        "verify all 16 bits of the checksum before you change the header, even if the checksum is 0"
    )
    # Each byte of the checksum is first too high and then too low. The last checksum is 0.
    for error in (1, -1, 0x100, -0x100, None):
        packet = force_checksum(bench.simple_packet(a, b), bench.random.randint(0x1000, 0xE000))
        packet.chksum = 0 if error is None else packet.chksum + error
        expect_dropped(bench, packet, "a packet with a wrong checksum", cause)


@check("RFC 1812 4.2.2.6 and 5.3.13.1")
def ip_options(bench: Bench) -> None:
    """The router forwards a packet with IP options, and does not change them."""
    a, b, _ = bench.three_neighbours()
    cause = "the header is IHL * 4 bytes long, not always 20, and the checksum covers all of it"
    for length in (4, 40):
        option = bytes([_EXPERIMENTAL_OPTION, length]) + bench.random.randbytes(length - 2)
        packet = bench.simple_packet(a, b, options=[IPOption(option)])
        frame = expect_forwarded(bench, a, b, packet, f"{length} bytes of options", cause)
        _compare_unchanged(frame, packet, cause)
        frame.compare({"IP.checksum": VALID}, cause)


def _shuffled_copies(bench: Bench, frame: bytes) -> list[bytes]:
    """Return a burst of copies of a frame, each with the 16-bit words of its data in a new order.

    A checksum does not depend on the order of the words, so every copy is valid.
    """
    headers, data = frame[: layout.DATA_START], frame[layout.DATA_START :]
    words = [data[start : start + 2] for start in range(0, len(data), 2)]
    shuffled = {b"".join(bench.random.sample(words, len(words))) for _ in range(_BURST_PACKETS)}
    return [headers + new_data for new_data in sorted(shuffled)]


@check()
def thousand_packets(bench: Bench) -> None:
    """The router forwards a thousand packets, and loses none."""
    a, b, _ = bench.three_neighbours()
    missing: set[bytes] = set()
    for burst in range(_BURSTS):
        source, target = (a, b) if burst % 2 else (b, a)
        template = source.frame(bench.simple_packet(source, target, 200))
        for data in _shuffled_copies(bench, bytes(template)):
            bench.send(source, data, quietly=True)
            missing.add(data[_MARKER])
        while missing:
            frame = bench.poll(lambda frame: frame.data[_MARKER] in missing)
            if frame is None:
                forwarded = (burst + 1) * _BURST_PACKETS - len(missing)
                raise MissingFrame(
                    "expected every packet to be forwarded, "
                    f"but the router lost some after it had forwarded {forwarded}",
                    "a router must keep forwarding for as long as it runs",
                )
            missing.remove(frame.data[_MARKER])
