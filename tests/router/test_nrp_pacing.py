"""These tests cover what NRP sends on a port, how fast, and in which order."""

import pytest

from lab.dissect import NRP
from router.nrp.settings import NrpSettings
from tests.router.harness import BROADCAST, Harness, our_mac, peer_mac
from tests.router.test_nrp import FAR, advertised, started, stay_alive


def prefixes(count, first=16):
    return [f"172.{first + n // 256}.{n % 256}.0/24" for n in range(count)]


def slow(rate, routes=0, neighbours=1):
    """Return a harness whose port 1 is slow and has neighbours. Static routes use port 0."""
    h = Harness("".join(f"{prefix} dev eth0\n" for prefix in prefixes(routes)), NrpSettings())
    h.ports[1].rate = rate
    for host in range(2, 2 + neighbours):
        h.offer(1, {}, host=host)
    return h


def on_slow_port(frames):
    return [frame for frame in frames if frame.sniffed_on == "eth1"]


@pytest.mark.parametrize(
    ("rate", "neighbours"), [(8000, 1), (64_000, 1), (64_000, 4), (400_000, 1)]
)
def test_a_busy_port_takes_its_share_of_the_link_and_no_more(rate, neighbours):
    h = slow(rate, routes=4000, neighbours=neighbours)
    for start in range(0, 900, 180):  # changes and repeats, besides the tables
        h.offer(2, dict.fromkeys(prefixes(900, first=64)[start : start + 180], 1))
    frames = on_slow_port(h.wait(1.9))
    keep_alives = 62 * 8
    share = (rate / neighbours - keep_alives) / 2 + keep_alives
    largest = max(len(frame.original) for frame in frames) * 8
    sent = sum(len(frame.original) for frame in frames) * 8
    assert 0.85 * 1.9 * share < sent < 1.9 * share + 3 * largest
    assert largest <= max(1200, share * 0.12)


def test_a_withdrawal_overtakes_tables_and_other_changes():
    h = slow(8000, routes=1000)
    h.offer(2, {FAR.replace("16", "99"): 1})
    h.offer(2, dict.fromkeys(prefixes(180, first=64), 1))
    h.wait(1)
    h.offer(2, {"172.64.179.0/24": 255})
    assert [d for _, d in advertised(h.wait(0.9), 1, "172.64.179.0/24")] == [255]


def test_a_stream_of_changes_does_not_starve_a_table():
    h = slow(8000, routes=20)
    stay_alive(h, 9, 1)
    h.offer(2, dict.fromkeys(prefixes(180, first=64), 1))
    h.offer(1, {}, flag=1, to=our_mac(1))
    first, *others = [frame.dst for frame in on_slow_port(h.wait(1.9)) if frame[NRP].num]
    assert [to == first for to in others[:4]] == [False, True, False, True]


def test_a_table_that_is_asked_for_midway_is_sent_again():
    h = slow(64_000, routes=200)
    stay_alive(h, 8, 1)
    frames = h.offer(1, {}, flag=1, to=our_mac(1)) + h.wait(0.15)
    frames += h.offer(1, {}, flag=1, to=our_mac(1)) + stay_alive(h, 3, 1)
    assert len(advertised([f for f in frames if f.dst == peer_mac(1)], 1, "172.16.0.0/24")) == 2


def test_the_table_for_a_dead_neighbour_is_cancelled():
    h = slow(8000, routes=1000)
    h.wait(4)
    assert {frame.dst for frame in on_slow_port(h.wait(20))} == {BROADCAST}


def test_keep_alives_are_sent_each_second_during_a_table_transfer():
    frames = on_slow_port(stay_alive(slow(8000, routes=1000), 5, 1))
    assert [f.time for f in frames if f.dst == BROADCAST and not f[NRP].num] == [1, 2, 3, 4, 5]


def test_changes_that_come_together_leave_in_one_round():
    h = started()
    for prefix in prefixes(3):
        h.offer(1, {prefix: 1})
        h.wait(0.002)
    h.offer(1, {FAR: 1})
    assert [f[NRP].num for f in h.wait(0.02) if f.sniffed_on == "eth0"] == [2]


def test_a_new_neighbour_and_a_restarted_one_receive_the_table_three_more_times():
    h = started()
    for flag in (0, 1):
        h.offer(1, {}, flag=flag)
        broadcasts = [frame for frame in stay_alive(h, 6, 1) if frame.dst == BROADCAST]
        assert len(advertised(broadcasts, 1, "10.0.0.0/24")) == 3


def test_a_refresh_goes_one_frame_at_a_time():
    h = Harness("".join(f"{prefix} dev eth0\n" for prefix in prefixes(1000)), NrpSettings())
    h.wait(1)
    times = [frame.time for frame in on_slow_port(h.wait(40)) if frame[NRP].num]
    assert len(set(times)) == len(times) == 6


def test_the_convergence_state_shows_each_thing_that_is_left_to_do():
    h = started()

    def left():
        return {
            name for name, value in h.router.routing.convergence_state().items() if value is True
        }

    h.offer(1, {FAR: 1})
    assert left() == {"busy", "sending_tables", "repeating"}
    h.wait(0.05)
    assert left() == {"repeating"}
    stay_alive(h, 4, 1)
    assert left() == set()
    h.wait(1.1)
    assert left() == {"busy"}, "the neighbour is in doubt"


@pytest.mark.parametrize(
    ("settings", "delay", "timers"),
    [({}, 0, (2, 3.5)), ({}, 1, (3.1, 5.2)), ({"probe": 1.01, "dead": 1.02}, 0, (1.1, 1.2))],
)
def test_probe_and_dead_leave_time_for_a_frame_to_come(settings, delay, timers):
    assert NrpSettings(**settings).neighbour_timeouts(delay) == pytest.approx(timers)
