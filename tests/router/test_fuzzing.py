"""These tests give the router damaged frames and random route files."""

import struct

from hypothesis import example, given, settings
from hypothesis import strategies as st
from scapy.layers.inet import ICMP, IP, TCP, IPOption
from scapy.layers.l2 import ARP

from lab.dissect import NRP, NRPRecord
from tests.router.fuzzing import CARRIER, OFFLOADED, PAUSE, REPAIRED, run, run_route_file, step
from tests.router.harness import udp

PING = IP(src="10.0.0.2", dst="10.0.0.1") / ICMP() / bytes(40)
OPTIONS = [IPOption(b"\x9e\x04ab"), IPOption(b"\x1e\x04cd")]
SEEDS = [
    step(REPAIRED, 0, bytes(PING)),
    b"".join(step(REPAIRED, 0, bytes(piece)) for piece in PING.fragment(16)),
    step(REPAIRED, 0, bytes(udp(target="10.0.0.1"))),
    step(REPAIRED, 0, bytes(udp(ttl=1))),
    step(REPAIRED, 0, bytes(udp(target="10.0.1.9"))) + step(PAUSE, 8) * 3,
    step(REPAIRED, 0, bytes(udp(target="172.16.0.1", data=bytes(90), options=OPTIONS))),
    step(
        OFFLOADED,
        0,
        struct.pack("=BBHHHH", 1, 1, 54, 40, 34, 16)
        + bytes(IP(src="10.0.0.2", dst="10.0.2.2") / TCP() / bytes(99)),
    ),
    step(
        OFFLOADED,
        0,
        struct.pack("=BBHHHH", 1, 0, 0, 0, 34, 6) + bytes(udp(target="10.0.2.2", data=bytes(60))),
    ),
    step(
        REPAIRED,
        1,
        bytes(ARP(op=2, hwsrc="02:00:00:00:09:09", psrc="10.0.1.9", pdst="10.0.1.1")),
        ethertype=1,
    ),
    step(
        REPAIRED,
        1,
        bytes(
            NRP(flag=1, mac="02:00:00:00:09:09", records=[NRPRecord(prefix="10.0.2.0", slash=24)])
        ),
        ethertype=2,
    ),
    step(CARRIER, 2) + step(PAUSE, 1),
]


@settings(max_examples=1500)
# Here a packet with a bad vnet_hdr waits for a route, and is found to be bad only after that.
@example([SEEDS[7], SEEDS[7], SEEDS[10], SEEDS[6], SEEDS[10]], [(235, 0)])
@given(
    st.lists(st.sampled_from(SEEDS), min_size=1, max_size=6),
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 255)), max_size=6),
)
def test_no_damaged_frame_crashes_the_router_or_makes_it_send_a_bad_one(seeds, damage):
    script = bytearray(b"".join(seeds))
    for at, value in damage:
        script[at % len(script)] = value
    assert run(bytes(script)) >= 3


@given(
    st.lists(
        st.sampled_from(
            [
                "default",
                "via",
                "dev",
                "eth0",
                "0",
                "1.0.0.0",
                "255.0.0.0",
                "1.0.0.0/8",
                "/",
                "²",
                "\0",
                "onlink",
                "\n",
            ]
        ),
        max_size=9,
    )
)
def test_a_route_file_is_read_or_refused(words):
    result = run_route_file(" ".join(words).encode())
    assert result is None or all(route.prefix.covers(route.prefix.network) for route in result[0])
