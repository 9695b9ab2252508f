"""These tests cover packets that arrive while their route is held."""

import pytest
from scapy.layers.inet import ICMP, IP, UDP

from router import hold_queue
from router.nrp.settings import NrpSettings
from tests.router.harness import Harness, udp

FAR = "172.16.1.0/24"


def holding(routes="", **settings):
    """Return a harness whose router has just lost its route to FAR."""
    h = Harness(routes, NrpSettings(keepalive=20, probe=30, dead=40, **settings)).learn_hosts()
    h.offer(1, {FAR: 1})
    h.wait(0.05)
    h.offer(1, {FAR: 255})
    return h


def to_far(data=b"data"):
    return udp(target="172.16.1.1", data=data)


def packets(frames):
    return [frame for frame in frames if IP in frame]


def test_packets_leave_in_order_when_the_hold_ends():
    h = holding()
    h.offer(2, {FAR: 5})
    assert [frame for data in (b"1", b"2") for frame in h.send(0, to_far(data))] == []
    sent = [(f.sniffed_on, f[IP].ttl, f[UDP].load, f.time) for f in packets(h.wait(1))]
    assert sent == [("eth2", 63, data, pytest.approx(0.15)) for data in (b"1", b"2")]
    assert not h.router.output.drops


def test_packets_also_wait_for_an_offer_that_comes_just_after_the_hold():
    h = holding()
    h.send(0, to_far(b"during"))
    assert packets(h.wait(0.3)) + h.send(0, to_far(b"after")) == []
    assert [frame[UDP].load for frame in packets(h.offer(2, {FAR: 5}))] == [b"during", b"after"]


@pytest.mark.parametrize(("delay", "when"), [(0, 0.65), (0.05, 0.95)])
def test_without_a_route_packets_get_net_unreachable_and_later_ones_get_it_at_once(delay, when):
    h = holding()
    h.ports[1].delay = delay
    h.send(0, to_far())
    assert h.send(0, udp(target="172.16.2.1"))[0][ICMP].code == 0
    (error,) = packets(h.wait(1))
    assert (error[ICMP].code, error.time) == (0, pytest.approx(when))
    assert h.send(0, to_far())[0][ICMP].code == 0
    assert h.drops("NO_ROUTE") == 3


def test_packets_use_a_shorter_prefix_as_soon_as_the_hold_ends():
    h = holding("default via 10.0.2.2")
    h.send(0, to_far())
    assert [(f.sniffed_on, f.time) for f in packets(h.wait(1))] == [("eth2", pytest.approx(0.15))]


def test_no_packet_waits_for_more_than_three_seconds():
    h = holding(hold=10)
    h.send(0, to_far())
    assert [(f[ICMP].code, f.time) for f in packets(h.wait(5))] == [(0, pytest.approx(3.05))]
    assert h.drops("ROUTE_HELD") == 1


def test_the_routers_own_answers_wait_too():
    h = holding()
    h.offer(2, {FAR: 5})
    assert h.send(0, IP(src="172.16.1.1", dst="10.0.0.1") / ICMP()) == []
    assert h.send(0, udp("172.16.1.1", ttl=1)) == []
    sent = [(f[ICMP].type, f[IP].src) for f in packets(h.wait(1))]
    assert sent == [(0, "10.0.0.1"), (11, "10.0.2.1")]


@pytest.mark.parametrize(("bound", "value"), [("MAX_PACKETS", 5), ("MAX_BYTES", 5 * 32)])
def test_the_queue_is_bounded_and_is_free_again_afterwards(monkeypatch, bound, value):
    monkeypatch.setattr(hold_queue, bound, value)
    h = holding()
    for distance in (5, 6):
        h.offer(2, {FAR: distance})
        assert [frame for _ in range(8) for frame in h.send(0, to_far())] == []
        assert len(packets(h.wait(1))) == 5
    assert h.drops("HOLD_QUEUE_FULL") == 6
