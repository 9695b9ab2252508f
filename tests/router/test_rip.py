"""These tests run RIP on one router, with Scapy as its neighbour."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP
from scapy.layers.rip import RIP, RIPAuth, RIPEntry

from router.core import Router
from router.drops import Malformed
from router.rip.settings import RipSettings
from router.wire import rip
from router.wire.address import Prefix, parse_ip
from tests.router.harness import BROADCAST, Harness, peer_mac, udp

GROUP_MAC = "01:00:5e:00:00:09"
FAR = "172.16.0.0"


def rip_router(passive=(), **changes):
    harness = Harness(passive=passive)
    harness.router = Router(harness.ports, [], None, 0, rip=RipSettings(**changes))
    harness.first_frames = harness.wait(0)
    return harness


def message(port, body, host=2, to="224.0.0.9", sport=520):
    return IP(src=f"10.0.{port}.{host}", dst=to, ttl=1) / UDP(sport=sport, dport=520) / body


def offer(harness, port, metric, host=2, address=FAR, **fields):
    entry = RIPEntry(**{"addr": address, "mask": "255.255.0.0", "metric": metric, **fields})
    return harness.send(port, message(port, RIP(cmd=2, version=2) / entry, host), to=GROUP_MAC)


def advertised(frames, port, address=FAR):
    """Return the time and the metric of each advertisement of a network on a port."""
    found = []
    for frame in frames:
        if frame.sniffed_on == f"eth{port}" and RIP in frame and frame[RIP].cmd == 2:
            for entry in frame[RIP].iterpayloads():
                if isinstance(entry, RIPEntry) and entry.addr == address:
                    found.append((frame.time, entry.metric))
    return found


def test_the_router_starts_with_a_request_and_its_table_in_valid_multicasts():
    request, response = [frame for frame in rip_router().first_frames if frame.sniffed_on == "eth0"]
    assert (request[RIP].cmd, request[RIPEntry].AF, request[RIPEntry].metric) == (1, 0, 16)
    assert (response.dst, response[IP].dst, response[IP].ttl) == (GROUP_MAC, "224.0.0.9", 1)
    assert advertised([response], 0, "10.0.1.0") == [(0, 1)]
    again = response.copy()
    del again[IP].chksum, again[UDP].chksum
    assert bytes(again) == bytes(response)


def test_a_route_is_learned_logged_used_and_changed_only_by_the_rules():
    harness = rip_router().learn_hosts()
    for port, metric, best in ((0, 5, ("eth0", 5)), (1, 5, ("eth0", 5)), (1, 3, ("eth1", 3))):
        offer(harness, port, metric)
        assert harness.route(FAR) == best
    assert harness.send(0, udp(target="172.16.1.1"))[0].dst == peer_mac(1)
    log = "route 172.16.0.0/16 via 10.0.1.2 on eth1 distance 3 (update from 10.0.1.2 on eth1)"
    assert log in harness.router.output.take_log()
    for host, metric, best in ((2, 9, ("eth1", 9)), (3, 16, ("eth1", 9)), (2, 15, None)):
        offer(harness, 1, metric, host)
        assert harness.route(FAR) == best
    offer(harness, 1, 1, address="10.0.0.0", mask="255.255.255.0")
    assert harness.route("10.0.0.9") == ("eth0", 0)


@pytest.mark.parametrize(("kind", "back"), [("poison", [16]), ("simple", []), ("off", [4])])
def test_split_horizon(kind, back):
    harness = rip_router(split_horizon=kind)
    offer(harness, 0, 3)
    frames = harness.wait(0)
    assert ([metric for _, metric in advertised(frames, 0)], advertised(frames, 1)) == (
        back,
        [(0, 4)],
    )


def test_the_second_triggered_update_waits_and_a_silent_route_is_lost_and_then_forgotten():
    harness = rip_router()
    offer(harness, 0, 3)
    harness.wait(0)
    offer(harness, 0, 2)
    times = advertised(harness.wait(1000), 1)
    assert 1 <= times[0][0] <= 5
    assert next(time for time, metric in times if metric == 16) == 180
    assert {metric for time, metric in times if time < 180} == {3}
    assert 300 - 35 <= times[-1][0] <= 300


def test_a_lost_carrier_withdraws_and_a_new_one_asks_again():
    harness = rip_router()
    offer(harness, 0, 3)
    harness.wait(6)
    harness.router.set_carrier(harness.ports[0], False, harness.now)
    frames = harness.wait(0)
    assert advertised(frames, 1) == advertised(frames, 1, "10.0.0.0") == [(6, 16)]
    harness.router.set_carrier(harness.ports[0], True, harness.now)
    assert harness.wait(0)[0][RIP].cmd == 1
    harness.router.stop()
    assert advertised(harness.take(), 1, "10.0.2.0") == [(6, 16)]


def test_requests_for_some_routes_or_all_and_the_next_hop_and_tag_of_an_entry():
    harness = rip_router()
    offer(harness, 0, 3, nextHop="10.0.0.7", RouteTag=99)
    assert harness.router.table.lookup(parse_ip(FAR)).via == "10.0.0.7"
    assert [f[RIPEntry].RouteTag for f in harness.wait(0) if f.sniffed_on == "eth1"] == [99]
    asked = RIP(cmd=1, version=2) / RIPEntry(addr=FAR, mask="255.255.0.0", metric=16)
    (answer,) = harness.send(0, message(0, asked, to="10.0.0.1", sport=4000))
    assert (answer.dst, answer[UDP].dport, answer[RIPEntry].metric) == (peer_mac(0), 4000, 4)
    for number in range(40):
        offer(harness, 0, 1, address=f"172.{17 + number}.0.0")
    everything = RIP(cmd=1, version=2) / RIPEntry(AF=0, metric=16)
    harness.send(1, message(1, everything, to="255.255.255.255"), to=BROADCAST)
    assert [(f[UDP].len - 12) // 20 for f in harness.wait(0)] == [25, 19]


GOOD = RIPEntry(addr=FAR, mask="255.255.0.0", metric=1)


@pytest.mark.parametrize(
    ("packet", "reason"),
    [
        (message(0, RIP(cmd=2, version=1) / GOOD), "OTHER_RIP"),
        (message(0, RIP(cmd=2, version=2) / RIPAuth(password=bytes(16)) / GOOD), "OTHER_RIP"),
        (message(0, RIP(cmd=9, version=2) / GOOD), "BAD_RIP_MESSAGE"),
        (message(0, RIP(cmd=2, version=2) / GOOD / b"x"), "BAD_RIP_MESSAGE"),
        (message(0, RIP(cmd=2, version=2) / GOOD, sport=521), "RIP_STRANGER"),
        (message(1, RIP(cmd=2, version=2) / GOOD), "RIP_STRANGER"),
        (message(0, RIP(cmd=2, version=2) / GOOD, host=1), "RIP_STRANGER"),
        *(
            (message(0, RIP(cmd=2, version=2) / RIPEntry(**GOOD.fields | bad)), "BAD_RIP_ENTRY")
            for bad in (
                {"metric": 0},
                {"metric": 17},
                {"mask": "255.0.255.0"},
                {"AF": 0},
                {"addr": "172.16.0.1"},
                {"addr": "127.0.0.0"},
            )
        ),
    ],
)
def test_a_refused_message_or_entry_is_counted(packet, reason):
    harness = rip_router()
    harness.send(0, packet, to=GROUP_MAC)
    assert (harness.drops(reason), harness.router.table.size) == (1, 3)


def test_a_passive_port_and_the_limit_on_routes():
    harness = rip_router(passive=[0], max_routes=2)
    assert [frame for frame in harness.first_frames if frame.sniffed_on == "eth0"] == []
    for port, second in ((0, 16), (1, 17), (1, 18), (1, 19)):
        offer(harness, port, 1, address=f"172.{second}.0.0")
    assert (harness.drops("RIP_STRANGER"), harness.drops("RIP_LIMIT")) == (1, 1)


WORDS = st.sampled_from([0, 1, 2, 15, 16, 0xFFFFFF00, 0xFFFFFFFF, 0x0A000002, 0xAC100000])
ENTRIES = st.builds(rip.RipEntry, st.sampled_from([0, 2, 2, 2]), st.just(0), *[WORDS] * 4)
MESSAGES = st.builds(rip.RipMessage, st.integers(1, 2), st.lists(ENTRIES, max_size=30)).map(
    rip.build
)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 2), MESSAGES | st.binary(max_size=70)), max_size=6))
def test_no_message_crashes_the_router_or_makes_it_send_an_invalid_one(script):
    harness = rip_router()
    for port, data in script:
        frames = harness.send(port, message(port, data), to=GROUP_MAC) + harness.wait(2)
        for frame in frames:
            assert len(frame[IP]) <= harness.ports[int(frame.sniffed_on[3:])].mtu
            assert all(1 <= e.metric <= 16 for e in rip.parse(bytes(frame[UDP].payload)).entries)
    for route in harness.router.table:
        assert route.distance <= 14
        assert route.prefix == Prefix.around(*route.prefix)


@given(st.binary(max_size=100))
def test_the_parser_refuses_or_gives_back_the_same_entries(data):
    for candidate in (data, b"\2\2\0\0" + data[: len(data) // 20 * 20]):
        try:
            parsed = rip.parse(candidate)
        except Malformed:
            continue
        assert rip.build(parsed)[4:] == candidate[4:]


@pytest.mark.parametrize(
    "prefix",
    [
        "172.16.0.0/16",
        "192.168.7.0/24",
        "11.0.0.0/8",
        "10.7.7.0/24",
        "10.7.7.9/32",
        "172.16.4.0/32",
    ],
)
def test_an_entry_with_no_mask_gets_that_of_its_class_or_of_the_interface(prefix):
    harness = rip_router()
    offer(harness, 0, 1, address=prefix.partition("/")[0], mask="0.0.0.0")
    assert [str(r.prefix) for r in harness.router.table if r.gateway] == [prefix]
