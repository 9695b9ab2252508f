"""These tests cover ARP's timers and limits. The assignment `ipv4` tests its frames in a lab."""

import pytest
from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import ARP, Ether

from router import arp
from tests.router.harness import BROADCAST, Harness, peer_mac, udp


def test_no_request_is_sent_at_start_up():
    assert Harness("default via 10.0.1.2").wait(100) == []


def test_three_requests_a_second_apart_then_host_unreachable_quoting_the_packet_as_it_came():
    h = Harness()
    h.arp(0, op=1)
    frames = h.send(0, udp()) + h.send(0, udp(data=b"second")) + h.wait(10)
    assert [(f.time, f.dst) for f in frames if ARP in f] == [
        (0, BROADCAST),
        (1, BROADCAST),
        (2, BROADCAST),
    ]
    errors = [(f.time, f[ICMP].code, bytes(f[ICMP])[8:]) for f in frames if ICMP in f]
    assert errors == [(3, 1, bytes(udp())), (3, 1, bytes(udp(data=b"second")))]


def test_an_entry_in_use_is_refreshed_by_unicast_while_packets_flow():
    h = Harness().learn_hosts()
    h.wait(arp.STALE_AFTER + 1)
    request, packet = h.send(0, udp())
    assert (request[ARP].op, request.dst, packet.dst) == (1, peer_mac(1), peer_mac(1))
    h.arp(1, op=2)
    assert h.wait(5) == []
    assert [IP in frame for frame in h.send(0, udp())] == [True]


def test_a_replaced_machine_is_found_by_broadcast_after_the_refresh_fails():
    h = Harness().learn_hosts()
    h.wait(arp.STALE_AFTER + 1)
    h.send(0, udp())
    h.wait(3.1)
    assert [frame.dst for frame in h.send(0, udp())] == [BROADCAST]
    assert [frame.dst for frame in h.arp(1, op=2, mac="02:99:99:99:99:99")] == ["02:99:99:99:99:99"]


def test_an_unused_entry_expires_without_a_request():
    h = Harness().learn_hosts()
    assert h.wait(arp.EXPIRE_AFTER + 1) == []
    assert list(h.router.arp) == []


@pytest.mark.parametrize("mac", [BROADCAST, "01:00:5e:00:00:01", "00:00:00:00:00:00"])
def test_a_broadcast_or_multicast_mac_is_refused(mac):
    h = Harness().learn_hosts()
    assert h.arp(1, op=2, mac=mac) == []
    assert h.send(0, udp())[0].dst == peer_mac(1)
    assert h.drops("BAD_ARP") == 1


def test_unsolicited_senders_are_not_cached_and_a_probe_is_answered():
    h = Harness()
    h.arp(1, op=1, target="10.0.1.9")
    h.arp(1, op=2)
    assert h.send(1, ARP(op=1, hwsrc=peer_mac(1), psrc="0.0.0.0", pdst="10.0.1.1"))[0][ARP].op == 2
    assert list(h.router.arp) == []


def test_a_full_queue_keeps_the_newest_in_order():
    h = Harness()
    for ident in range(arp.MAX_QUEUE + 5):
        h.send(0, udp(id=ident))
    assert [frame[IP].id for frame in h.arp(1, op=2)] == list(range(5, arp.MAX_QUEUE + 5))
    assert h.drops("ARP_QUEUE_FULL") == 5


def test_a_flood_of_unresolvable_destinations_is_bounded_and_starves_nobody():
    h = Harness("172.16.0.0/12 dev eth1")
    for number in range(arp.MAX_UNRESOLVED + 50):
        h.send(0, udp(target=f"172.16.{number // 200}.{number % 200 + 1}"))
    assert len(list(h.router.arp)) == arp.MAX_UNRESOLVED
    h.send(0, udp())
    assert h.arp(1, op=2)[0][IP].dst == "10.0.1.2"


def test_waiting_bytes_and_entries_are_bounded(monkeypatch):
    monkeypatch.setattr(arp, "MAX_WAITING_BYTES", 5000)
    monkeypatch.setattr(arp, "MAX_ENTRIES", 8)
    h = Harness()
    for host in range(2, 22):
        h.send(0, udp(target=f"10.0.1.{host}", data=bytes(972)))
        h.arp(0, op=1, host=host)
    assert sum(len(entry.queue) for entry in h.router.arp) == 5
    assert sum(bool(entry.mac) for entry in h.router.arp) == 8


def test_a_lost_carrier_removes_the_ports_routes_and_entries_until_it_returns():
    h = Harness("172.16.0.0/12 via 10.0.1.2").learn_hosts()
    h.router.set_carrier(h.ports[1], False, h.now)
    assert (h.route("172.16.0.1"), h.route("10.0.1.2")) == (None, None)
    h.router.set_carrier(h.ports[1], True, h.now)
    assert [frame.dst for frame in h.send(0, udp(target="172.16.0.1"))] == [BROADCAST]


@pytest.mark.parametrize("outcome", ["a reply", "no reply", "a lost carrier", "a full queue"])
def test_queued_bytes_stop_counting_against_the_limit_after(monkeypatch, outcome):
    monkeypatch.setattr(arp, "MAX_WAITING_BYTES", 5000)
    h = Harness()
    for _ in range(50 if outcome == "a full queue" else 5):
        h.send(0, udp(data=bytes(972)))
    if outcome == "no reply":
        h.wait(10)
    elif outcome == "a lost carrier":
        h.router.set_carrier(h.ports[1], False, h.now)
    else:
        h.arp(1, op=2)
    for _ in range(11):
        h.send(0, udp(target="10.0.2.2", data=bytes(472)))
    assert len(h.arp(2, op=2)) == 10


def test_entries_with_the_same_deadline_are_all_retried_and_all_fail():
    h = Harness().learn_hosts()
    for host in (8, 9):
        h.send(0, udp(target=f"10.0.1.{host}"))
    frames = h.wait(5)
    assert [frame.time for frame in frames] == [1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(
    ("at", "value"),
    [(28, "0a000101"), (28, "7f000001"), (14, "0006"), (16, "86dd"), (41, "")],
    ids=["from our address", "from loopback", "not Ethernet", "not IPv4", "cut short"],
)
def test_an_invalid_request_is_refused(at, value):
    h, new = Harness(), bytes.fromhex(value)
    request = ARP(op=1, hwsrc=peer_mac(1), psrc="10.0.1.2", pdst="10.0.1.1")
    data = bytes(Ether(dst=BROADCAST, src=peer_mac(1)) / request)
    assert h.send(1, data[:at] + new + data[at + max(1, len(new)) :]) == []
    assert h.drops("BAD_ARP") == 1
