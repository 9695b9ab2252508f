"""Whatever the shortcut does, the core must have done the same, byte for byte."""

import struct

from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.l2 import Ether

from router import report
from router.fast_path.flow_cache import FlowCache
from router.wire import ipv4, offload
from router.wire.address import parse_ip
from tests.router.harness import Harness, our_mac, peer_mac

ETHERNET = bytes(Ether(src=peer_mac(0), dst=our_mac(0), type=0x800))
TCP_HEADER = bytes(12) + b"\x50" + bytes(7)
TCP_SUPER_FRAME = struct.pack("=BBHHHH", 1, 1, 54, 1000, 34, 16)


def frame(to="10.0.1.2", ttl=64, ident=0, size=30, flags=0, pending=offload.NONE, options=b""):
    header = ipv4.Header(0, 0, 0, ident, flags, ttl, 6, 0, parse_ip("10.0.0.2"), parse_ip(to))
    return pending + ETHERNET + ipv4.assemble(header, options, TCP_HEADER + bytes(size))


def both_ways(frames):
    """Return how many took the shortcut."""
    plain, quick = Harness().meet_hosts().router, Harness().meet_hosts().router
    for data in frames:
        plain.receive(plain.ports[0], data[offload.SIZE :], 0, data[: offload.SIZE])
    shortcut, left, short = FlowCache(quick, quick.ports[0], 0), [], 0
    waiting, other = (memoryview(bytearray(data)) for data in frames), True
    while other:
        rewritten, other = shortcut.forward_cached(waiting)
        left += [(port.name, bytes(f)) for port, burst in rewritten.items() for f in burst]
        short += sum(map(len, rewritten.values()))
        if other:
            shortcut.forward_uncached(other, more_follow=True)
            left += [(port.name, pending + data) for port, data, pending in quick.output.frames]
            quick.output.frames.clear()
    expected = [(port.name, pending + data) for port, data, pending in plain.output.frames]
    assert sorted(left, key=lambda sent: sent[0]) == sorted(expected, key=lambda sent: sent[0])
    assert report.counters(quick) == report.counters(plain)
    return short


def test_every_checksum_is_patched_as_the_core_would():
    assert both_ways([frame(ident=ident) for ident in range(0x10000)]) == 0xFFFF


def test_two_flows_and_super_frames_that_fit_take_it():
    flows = [frame(), frame(to="10.0.2.2"), frame(size=9000, pending=TCP_SUPER_FRAME)]
    assert both_ways(flows * 5) == 13


@st.composite
def frames(draw):
    def rarely(usual, *others):
        return draw(st.sampled_from([usual] * 4 * len(others) + list(others)))

    data = bytearray(
        frame(
            to=rarely("10.0.2.2", "10.0.1.2", "10.0.1.9", "10.0.0.1", "10.9.9.9"),
            ttl=rarely(2, 1, 64),
            ident=draw(st.integers(0, 0xFFFF)),
            size=rarely(30, 536, 537, 3000),
            flags=rarely(0, ipv4.DONT_FRAGMENT, ipv4.MORE_FRAGMENTS),
            pending=rarely(offload.NONE, TCP_SUPER_FRAME),
            options=rarely(b"", b"\1\1\1\0"),
        )
    )
    if rarely(False, True):
        data[draw(st.integers(offload.SIZE, 43))] ^= 1 << draw(st.integers(0, 7))
    return bytes(data[: rarely(None, 30, 60)] + rarely(b"", b"padding"))


@settings(max_examples=100)
@given(st.lists(frames(), min_size=10, max_size=30))
def test_any_mix_of_good_and_bad_frames(batch):
    both_ways(batch)


def test_a_super_frame_inside_a_tunnel_is_counted_under_its_own_reason():
    harness = Harness().meet_hosts()
    inner = bytes(8) + bytes(Ether(ETHERNET) / IP(dst="10.7.7.7") / TCP() / bytes(5000))
    pending = struct.pack("=BBHHHH", 1, 1, 104, 1000, 84, 16)
    assert harness.send(0, IP(src="10.0.0.2", dst="10.0.1.2") / UDP() / inner, pending) == []
    assert harness.drops("TUNNEL_OFFLOAD") == 1
