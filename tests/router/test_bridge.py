"""These tests drive the switch's core, and use Scapy to build and read its frames."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import LLC, STP, Dot1Q, Dot3, Ether

from router.bridge import config_file, report
from router.bridge.core import Bridge
from router.bridge.port import BridgePort, PortState
from router.drops import Drop
from router.fast_path.switch_batches import relay_batch
from router.textfile import FileError
from router.wire import bpdu

A, B, C = (f"02:00:00:00:0a:0{n}" for n in "abc")
ALL = "ff:ff:ff:ff:ff:ff"
CONFIG = ["access p0 10", "access p1 10", "access p2 20", "trunk p3 10 20", "trunk p4 20"]


def make(*lines):
    ports = [BridgePort(f"p{n}", bytes([2, 0, 0, 0, 1, n])) for n in range(5)]
    priority, values = config_file.parse([*CONFIG, *lines], ports, "file")
    return Bridge(ports, values, 0.0, priority)


def frame(source, destination, vlan=None, data=b"x"):
    tag = Ether(src=source, dst=destination)
    if vlan is not None:
        tag /= Dot1Q(vlan=vlan)
    return bytes(tag / IP(src="10.0.0.1", dst="10.0.0.2") / UDP() / data)


def send(bridge, port, data, now=0.0):
    """Return what leaves, by the port's number."""
    bridge.output.frames.clear()
    bridge.receive(bridge.ports[port], data, now)
    return {int(port.name[1]): sent for port, sent, _ in bridge.output.frames}


def test_it_floods_learns_follows_a_move_and_forgets():
    bridge = make("set spanning_tree off", "set ageing 15")
    assert send(bridge, 0, frame(A, B)) == {1: frame(A, B), 3: frame(A, B, 10)}
    assert send(bridge, 3, frame(B, A, 10)) == {0: frame(B, A)}
    assert send(bridge, 0, frame(A, B), 1) == {3: frame(A, B, 10)}
    assert send(bridge, 1, frame(B, ALL), 2).keys() == {0, 3}
    assert send(bridge, 0, frame(A, B), 16.9).keys() == {1}
    assert send(bridge, 0, frame(A, B), 17).keys() == {1, 3}
    assert list(report.macs(bridge, 18)) == [{"vlan": 10, "mac": A, "port": "p0", "age": 1}]


def test_a_mac_that_is_known_in_another_vlan_is_not_reached():
    bridge = make("set spanning_tree off")
    send(bridge, 2, frame(B, ALL))
    assert send(bridge, 0, frame(A, B)).keys() == {1, 3}
    assert send(bridge, 4, frame(A, B, 20)) == {2: frame(A, B)}
    assert send(bridge, 1, frame(C, A)).keys() == {0}


@pytest.mark.parametrize(
    ("port", "data", "reason"),
    [
        (0, frame(A, B, 20), Drop.TAG_ON_ACCESS_PORT),
        (3, frame(A, B), Drop.NO_TAG_ON_TRUNK),
        (4, frame(A, B, 10), Drop.VLAN_NOT_ON_TRUNK),
        (0, frame(ALL, B), Drop.BAD_SOURCE_MAC),
        (0, frame(A, "01:80:c2:00:00:0e"), Drop.RESERVED_MAC),
        (0, frame(A, A), Drop.SAME_PORT),
        (3, frame(A, B, 10)[:16], Drop.RUNT),
    ],
)
def test_a_drop_is_counted_with_its_reason(port, data, reason):
    bridge = make("set spanning_tree off")
    assert send(bridge, port, data) == {}
    assert bridge.output.drops == {reason: 1}


def test_a_full_table_keeps_its_entries_and_floods_the_rest():
    bridge = make("set spanning_tree off", "set max_macs 2")
    for number in range(100):
        send(bridge, 0, frame(f"02:00:00:00:0b:{number:02x}", ALL))
    assert len(list(bridge.macs)) == 2
    assert send(bridge, 1, frame(A, "02:00:00:00:0b:01")).keys() == {0}
    assert send(bridge, 1, frame(A, "02:00:00:00:0b:02")).keys() == {0, 3}


def test_a_frame_that_keeps_coming_back_is_dropped_until_it_has_stopped():
    bridge = make("set spanning_tree off", "set storm_limit 3")
    times = (0, 0.1, 0.2, 0.3, 0.4, 1.0)
    passed = [bool(send(bridge, 0, frame(A, ALL), now)) for now in times]
    assert passed == [True, True, True, False, False, True]


def configuration(**fields):
    values = {"rootid": 0x1000, "rootmac": A, "bridgeid": 0x2000, "bridgemac": B, "pathcost": 4}
    return bytes(Dot3(src=B, dst="01:80:c2:00:00:00") / LLC() / STP(**values | fields))


def test_its_bpdus_are_the_standards():
    bridge = make("priority 20480")
    bridge.tick(0)
    (_, first, _), *_ = bridge.output.frames
    own = Dot3(first)[STP]
    assert (len(first), Dot3(first).len, own.portid, own.pathcost) == (52, 38, 0x8001, 0)
    assert (own.rootid, own.rootmac, own.maxage, own.hellotime, own.fwddelay) == (
        (0x5000, "02:00:00:00:01:00", 20, 2, 15)
    )
    sent = send(bridge, 3, configuration(age=1, maxage=6, fwddelay=2, hellotime=1), 1)
    assert sent.keys() == {0, 1, 2, 4}
    passed_on = Dot3(sent[4])[STP]
    assert (passed_on.rootmac, passed_on.pathcost, passed_on.maxage) == (A, 6, 6)
    assert 1 < passed_on.age < 2
    assert Dot3(send(bridge, 0, configuration(rootid=0x9000), 2)[0])[STP].rootmac == A
    bridge.tick(6)
    assert report.status(bridge)["root"] == report.status(bridge)["bridge"]


def test_a_port_listens_and_learns_before_it_forwards():
    bridge = make()
    seen = []
    for now in (14.9, 15, 29.9, 30):
        bridge.tick(now)
        seen.append((bool(send(bridge, 0, frame(A, ALL), now)), len(list(bridge.macs))))
    assert seen == [(False, 0), (False, 1), (False, 1), (True, 1)]


SEEDS = [
    configuration(),
    configuration(bpduflags=0x81, pathcost=0xFFFFFFFF, maxage=255, age=254, fwddelay=0),
    bpdu.build(b"\2abcde", bpdu.Notification()),
    frame(A, B),
    frame(B, A),
    frame(A, B, 10),
    frame(B, A, 10),
    frame(C, A, 20),
    frame(A, ALL),
]


def damaged(seed, damage, length):
    data = bytearray(seed)
    for at, value in damage:
        data[at % len(data)] = value
    return bytes(data[:length])


FRAMES = st.builds(
    damaged,
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.integers(0, 51), st.integers(0, 255)), max_size=3),
    st.one_of(st.none(), st.integers(0, 52)),
)


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(st.integers(0, 4), FRAMES, st.binary(min_size=10, max_size=10), st.floats(0, 20)),
        max_size=12,
    )
)
def test_no_damaged_frame_crashes_the_switch_or_leaves_its_vlan(steps):
    bridge, now = make("set forward_delay 1"), 0.0
    for number, data, vnet_hdr, pause in steps:
        now += pause
        while bridge.next_tick <= now:
            bridge.tick(bridge.next_tick)
        bridge.output.frames.clear()
        ingress = bridge.ports[number]
        bridge.receive(ingress, data, now, vnet_hdr)
        for port, sent, _ in bridge.output.frames:
            if sent.startswith(bpdu.GROUP_MAC):
                bpdu.parse(sent)
                continue
            assert port is not ingress
            assert port.state is ingress.state is PortState.FORWARDING
            assert port.vlans & ingress.vlans


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(st.integers(0, 4), st.lists(st.sampled_from(SEEDS[3:]), max_size=8)), max_size=6
    )
)
def test_a_batch_has_the_same_effect_as_its_frames_one_by_one(batches):
    vnet_hdr = bytes([1, 0, 60, 0, 0, 0, 38, 0, 6, 0])
    slow, fast = (make("set spanning_tree off", "set storm_limit 0") for _ in range(2))
    sent = []

    def send_output():
        sent.extend((port.name, header + data) for port, data, header in fast.output.frames)
        fast.output.frames.clear()

    def send_burst(port, frames):
        sent.extend((port.name, bytes(data)) for data in frames)

    for number, frames in batches:
        batch = [memoryview(bytearray(vnet_hdr + data)) for data in frames]
        relay_batch(fast, fast.ports[number], batch, 0.0, send_output, send_burst)
        for data in frames:
            slow.receive(slow.ports[number], data, 0.0, vnet_hdr)
    expected = [(port.name, header + data) for port, data, header in slow.output.frames]
    assert sorted(sent, key=lambda item: item[0]) == sorted(expected, key=lambda item: item[0])
    assert report.counters(fast) == report.counters(slow)
    assert list(report.macs(fast, 0)) == list(report.macs(slow, 0))


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("access p9 1", "file:6: 'p9' is not one of the switch's ports"),
        ("trunk p0 4095", "file:6: a VLAN is a number from 1 to 4094"),
        ("priority -1", "file:6: a priority is a number from 0 to 65535"),
        ("p0 10", "file:6: expected `priority N`"),
        ("set hello 11", "max_age must be at least twice"),
        ("set hallo 1", "'hallo' is not a switch setting"),
    ],
)
def test_a_bad_line_of_the_configuration_is_named(line, error):
    with pytest.raises(FileError, match=error):
        make(line)
