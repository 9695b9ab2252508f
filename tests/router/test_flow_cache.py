"""These tests check that the flow cache sends the same bytes as the core."""

import struct
from operator import itemgetter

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


def frame(to="10.0.1.2", ttl=64, ident=0, size=30, flags=0, vnet_hdr=offload.NONE, options=b""):
    header = ipv4.Header(0, 0, 0, ident, flags, ttl, 6, 0, parse_ip("10.0.0.2"), parse_ip(to))
    return vnet_hdr + ETHERNET + ipv4.assemble(header, options, TCP_HEADER + bytes(size))


def compare_with_core(frames):
    """Assert that the flow cache and the core send the same frames. Return the number of hits."""
    slow, fast = Harness().learn_hosts().router, Harness().learn_hosts().router
    for data in frames:
        slow.receive(slow.ports[0], data[offload.SIZE :], 0, data[: offload.SIZE])
    expected = [(port.name, vnet_hdr + data) for port, data, vnet_hdr in slow.output.frames]

    cache = FlowCache(fast, fast.ports[0], 0)
    batch = (memoryview(bytearray(data)) for data in frames)
    sent, hits = [], 0
    while True:
        rewritten, miss = cache.forward_cached(batch)
        for port, burst in rewritten.items():
            sent += [(port.name, bytes(data)) for data in burst]
            hits += len(burst)
        if miss is None:
            break
        cache.forward_uncached(miss, more_follow=True)
        sent += [(port.name, vnet_hdr + data) for port, data, vnet_hdr in fast.output.frames]
        fast.output.frames.clear()

    port_name = itemgetter(0)  # the order of frames matters only within one port
    assert sorted(sent, key=port_name) == sorted(expected, key=port_name)
    assert report.counters(fast) == report.counters(slow)
    return hits


def test_every_checksum_is_updated_as_the_core_updates_it():
    assert compare_with_core([frame(ident=ident) for ident in range(0x10000)]) == 0xFFFF


def test_two_flows_and_super_frames_that_fit_hit_the_cache():
    flows = [frame(), frame(to="10.0.2.2"), frame(size=9000, vnet_hdr=TCP_SUPER_FRAME)]
    assert compare_with_core(flows * 5) == 13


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
            vnet_hdr=rarely(offload.NONE, TCP_SUPER_FRAME),
            options=rarely(b"", b"\1\1\1\0"),
        )
    )
    if rarely(False, True):
        data[draw(st.integers(offload.SIZE, 43))] ^= 1 << draw(st.integers(0, 7))
    return bytes(data[: rarely(None, 30, 60)] + rarely(b"", b"padding"))


@settings(max_examples=100)
@given(st.lists(frames(), min_size=10, max_size=30))
def test_any_mix_of_good_and_bad_frames(batch):
    compare_with_core(batch)


def test_a_super_frame_inside_a_tunnel_is_counted_under_its_own_reason():
    harness = Harness().learn_hosts()
    inner = bytes(8) + bytes(Ether(ETHERNET) / IP(dst="10.7.7.7") / TCP() / bytes(5000))
    vnet_hdr = struct.pack("=BBHHHH", 1, 1, 104, 1000, 84, 16)
    assert harness.send(0, IP(src="10.0.0.2", dst="10.0.1.2") / UDP() / inner, vnet_hdr) == []
    assert harness.drops("TUNNEL_OFFLOAD") == 1
