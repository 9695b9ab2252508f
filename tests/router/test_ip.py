"""These tests cover what `lab check` cannot: long timers, limits, offloads and drop reasons."""

import struct

import pytest
from scapy.layers.inet import (
    ICMP,
    IP,
    TCP,
    UDP,
    IPOption,
    IPOption_LSRR,
    IPOption_NOP,
    IPOption_SSRR,
    defragment,
    in4_chksum,
)
from scapy.layers.l2 import Ether

from router import fragments, icmp
from tests.router.harness import BROADCAST, Harness, our_mac, udp

SEGMENTS_OF_500 = struct.pack("=BBHHHH", 1, 1, 54, 500, 34, 16)
SEGMENTS_OF_1000 = struct.pack("=BBHHHH", 1, 1, 54, 1000, 34, 16)


@pytest.fixture
def h():
    return Harness("default via 10.0.1.2").learn_hosts()


def ping(size=1000, ident=1):
    return IP(src="10.0.0.2", dst="10.0.0.1", id=ident) / ICMP(id=1, seq=1) / bytes(size)


@pytest.mark.parametrize(
    ("packet", "reason"),
    [
        (udp(version=6), "BAD_VERSION"),
        (udp(ihl=4), "BAD_HEADER_LENGTH"),
        (udp(len=900), "BAD_TOTAL_LENGTH"),
        (udp(chksum=1), "BAD_CHECKSUM"),
        (udp(source="10.0.1.1"), "MARTIAN_SOURCE"),
        (udp(source="10.0.0.255"), "MARTIAN_SOURCE"),
        (udp(source="240.0.0.1", ttl=1), "MARTIAN_SOURCE"),
        (udp(target="0.1.2.3"), "MARTIAN_DESTINATION"),
        (udp(target="240.0.0.1"), "MARTIAN_DESTINATION"),
        (udp(target="224.0.0.5"), "BROADCAST"),
        (udp(target="10.0.2.255"), "BROADCAST"),
        (udp(target="10.0.2.0"), "BROADCAST"),
        (udp(target="10.0.2.2", data=bytes(1000), frag=8190), "BAD_FRAGMENT"),
        (bytes(13), "RUNT"),
    ],
)
def test_each_silent_drop_has_its_reason(h, packet, reason):
    assert h.send(0, packet) == []
    assert {drop.name: n for drop, n in h.router.output.drops.items()} == {reason: 1}


def test_no_error_about_a_broadcast_frame_or_a_bad_datagram_for_us(h):
    damaged = udp(target="10.0.0.1")
    damaged["UDP"].chksum = 1
    assert h.send(0, udp(target="10.0.0.1"), to=BROADCAST) + h.send(0, damaged) == []
    assert h.send(0, udp(target="10.0.0.1"))[0][ICMP].code == 3


def test_the_mtu_applies_to_a_super_frames_segments(h):
    packet = IP(src="10.0.0.2", dst="10.0.2.2", flags="DF") / TCP() / bytes(3000)
    (whole,) = h.send(0, packet, SEGMENTS_OF_500)
    assert (len(whole[IP]), whole.comment) == (3040, SEGMENTS_OF_500)
    (error,) = h.send(0, packet, SEGMENTS_OF_1000)
    assert (error[ICMP].code, error[ICMP].nexthopmtu, len(error[IP])) == (4, 576, 576)


def test_a_super_frame_without_df_is_split_and_then_fragmented(h):
    frames = h.send(
        0, IP(src="10.0.0.2", dst="10.0.2.2") / TCP(seq=0) / bytes(3000), SEGMENTS_OF_1000
    )
    assert max(len(frame[IP]) for frame in frames) <= 576
    assert [(p[TCP].seq, len(p[TCP].payload)) for p in defragment([f[IP] for f in frames])] == [
        (0, 1000),
        (1000, 1000),
        (2000, 1000),
    ]


def test_the_largest_ping_is_reassembled_and_answered_in_fragments(h):
    replies = [
        reply for piece in reversed(ping(65507).fragment(1480)) for reply in h.send(0, piece)
    ]
    (whole,) = defragment([reply[IP] for reply in replies])
    assert (whole[ICMP].type, len(whole)) == (0, 65535)


def test_overlapping_fragments_discard_the_datagram_but_a_duplicate_does_not(h):
    first, second, third = ping().fragment(400)
    assert len([f for piece in (first, first, third, second) for f in h.send(0, piece)]) == 1
    assert [
        f for piece in (first, ping().fragment(200)[1], second, third) for f in h.send(0, piece)
    ] == []
    assert h.drops("BAD_FRAGMENT") == 1


def test_reassembly_gives_up_with_an_error_only_for_a_first_fragment_sent_by_unicast(h):
    h.send(0, ping(ident=1).fragment(400)[0])
    h.send(0, ping(ident=2).fragment(400)[1])
    h.send(0, ping(ident=3).fragment(400)[0], to=BROADCAST)
    frames = h.wait(59) + h.arp(0, op=1) + h.wait(11)
    errors = [frame for frame in frames if ICMP in frame]
    assert [(e.time, e[ICMP].type, e[ICMP].code) for e in errors] == [(60, 11, 1)]


def test_reassembly_is_bounded(h):
    for ident in range(fragments.MAX_DATAGRAMS + 9):
        h.send(0, ping(ident=ident).fragment(400)[1])
    assert h.drops("REASSEMBLY_FULL") == 9


def test_one_hosts_flood_is_limited_and_leaves_errors_for_others(h):
    rate, burst = icmp.LIMIT_PER_HOST
    expired = udp(ttl=1)
    assert sum(len(h.send(0, expired)) for _ in range(200)) == burst
    assert len(h.send(1, udp("10.0.1.2", "10.0.0.2", ttl=1))) == 1
    h.wait(0.1)
    assert sum(len(h.send(0, expired)) for _ in range(50)) == rate / 10


def test_floods_from_many_hosts_are_limited_together(h):
    rate, burst = icmp.LIMIT_IN_ALL
    flood = [bytes(Ether(dst=our_mac(0)) / udp(f"172.16.0.{n}", ttl=1)) for n in range(1, 41)] * 10
    assert sum(len(h.send(0, frame)) for frame in flood) == burst == 256
    h.wait(0.1)
    assert sum(len(h.send(0, frame)) for frame in flood) == rate / 10 == 100
    assert h.drops("ICMP_RATE_LIMIT") == 800 - 356


@pytest.mark.parametrize(
    ("kind", "errors"), [(0, 1), (8, 1), (13, 1), (3, 0), (4, 0), (5, 0), (11, 0), (12, 0), (42, 0)]
)
def test_no_error_is_sent_about_an_error_or_an_unknown_message(h, kind, errors):
    packet = IP(src="10.0.0.2", dst="10.0.1.2", ttl=1, proto=1) / (bytes([kind]) + bytes(35))
    assert len(h.send(0, packet)) == errors


def test_no_error_is_sent_about_a_later_fragment_or_an_empty_message(h):
    empty = IP(src="10.0.0.2", dst="10.0.1.2", ttl=1, proto=1)
    assert h.send(0, udp(ttl=1, frag=1)) + h.send(0, empty) == []


def test_the_identifier_of_its_own_packets_counts_up_and_wraps(h):
    idents = []
    for _ in range(65537):
        h.router.icmp.send(bytes(8), 0x0A000002, 0)
        idents.append(int.from_bytes(h.router.output.frames.pop()[1][18:20], "big"))
    assert idents == [*range(1, 65536), 0, 1]


def test_an_error_copies_the_tos_bits_and_has_the_ttl_that_was_set(h):
    h.router.icmp.ttl = 200
    (error,) = h.send(0, udp(ttl=1, tos=0x33))
    assert (error[IP].tos, error[IP].ttl) == (0xD2, 200)


def test_a_strict_source_route_is_refused_and_a_loose_one_passes(h):
    (error,) = h.send(0, udp(options=[IPOption_NOP(), IPOption_SSRR(routers=["10.9.9.9"])]))
    assert (error[ICMP].type, error[ICMP].code, h.drops("STRICT_SOURCE_ROUTE")) == (3, 5, 1)
    (passed,) = h.send(0, udp(options=[IPOption_LSRR(routers=["137.137.137.137"])]))
    assert passed.sniffed_on == "eth1"


def test_a_packet_with_a_ttl_of_two_and_exactly_the_mtu_is_forwarded(h):
    (frame,) = h.send(0, udp(target="10.0.2.2", data=bytes(548), ttl=2, flags="DF"))
    assert (len(frame[IP]), frame[IP].ttl, h.router.forwarder.forwarded) == (576, 1, 1)


def test_fragments_are_as_large_as_fit_and_later_ones_keep_only_copied_options(h):
    options = [IPOption(b"\x1e\x04ab"), IPOption(b"\x9e\x04cd")]
    frames = h.send(0, udp(target="10.0.2.2", data=bytes(2 * 544 - 8), options=options))
    assert [(len(f[IP]), bool(f[IP].flags.MF)) for f in frames] == [(572, True), (572, False)]
    assert [f.original[34:42] for f in frames] == [b"\x1e\x04ab\x9e\x04cd", b"\1\1\1\1\x9e\x04cd"]


@pytest.mark.parametrize(
    "pieces",
    [
        [(0, 12, "MF")],
        [(0, 0, "MF")],
        [(2, 8, 0), (4, 8, 0)],
        [(2, 8, 0), (4, 8, "MF")],
        [(8189, 8, 0)],
    ],
    ids=["not in eights", "empty", "two ends", "past its end", "over 64 KB"],
)
def test_an_invalid_fragment_discards_its_datagram(h, pieces):
    for offset, size, flags in pieces:
        h.send(0, IP(src="10.0.0.2", dst="10.0.0.1", frag=offset, flags=flags) / bytes(size))
    assert h.drops("BAD_FRAGMENT") == 1


def test_a_packet_for_the_router_itself_is_answered_or_counted(h):
    to_us = IP(src="10.0.0.2", dst="10.0.0.1", tos=0x28)
    assert h.send(0, to_us / ICMP())[0][IP].tos == 0x28
    for message in (ICMP(chksum=1) / b"data", ICMP(type=0), ICMP(type=3), ICMP(type=13)):
        assert h.send(0, to_us / message) == []
    assert h.send(0, to_us / UDP(len=900)) == []
    assert h.send(0, to_us / UDP(chksum=0))[0][ICMP].code == 3
    assert h.send(0, to_us / TCP())[0][ICMP].code == 2
    counts = {
        "BAD_ICMP": 1,
        "ICMP_IGNORED": 2,
        "BAD_UDP": 1,
        "PORT_CLOSED": 1,
        "UNKNOWN_PROTOCOL": 1,
    }
    assert {drop.name: n for drop, n in h.router.output.drops.items()} == counts


def test_a_udp_super_frame_is_split_into_whole_datagrams(h):
    vnet_hdr = struct.pack("=BBHHHH", 1, 5, 42, 600, 34, 6)
    frames = h.send(0, udp(target="10.0.2.2", data=bytes(1000)), vnet_hdr)
    datagrams = sorted(defragment([frame[IP] for frame in frames]), key=len, reverse=True)
    assert [(d[UDP].len, in4_chksum(17, d, bytes(d[UDP]))) for d in datagrams] == [
        (608, 0),
        (408, 0),
    ]


def test_the_number_of_hosts_with_a_rate_limit_is_bounded(h, monkeypatch):
    monkeypatch.setattr(icmp, "MAX_HOSTS", 2)
    for _ in range(130):
        h.send(0, udp("172.16.0.1", ttl=1))
    sources = ("172.16.0.1", "172.16.0.2", "172.16.0.3", "172.16.0.1")
    assert [len(h.send(0, udp(source, ttl=1))) for source in sources] == [0, 1, 1, 1]


@pytest.mark.parametrize("address", ["1.0.0.1", "126.0.0.1", "128.0.0.1", "223.0.0.1"])
def test_the_addresses_next_to_the_martians_are_ordinary(h, address):
    assert len(h.send(0, udp(source=address)) + h.send(0, udp(target=address))) == 2


def test_an_icmp_error_that_has_no_route_is_counted():
    h = Harness()
    assert h.send(0, udp(source="172.16.0.1", ttl=1)) == []
    assert h.drops("NO_ROUTE") == 1
