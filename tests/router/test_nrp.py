"""These tests cover NRP's timers and limits on one router. tests/sim tests whole networks."""

import pytest
from scapy.layers.inet import UDP

from lab.dissect import NRP
from router.nrp.settings import NrpSettings
from tests.router.harness import BROADCAST, Harness, our_mac, peer_mac, udp

FAR = "172.16.1.0/24"


def started(routes="", **settings):
    """Return a harness whose router has already broadcast its first NEW."""
    h = Harness(routes, NrpSettings(**settings))
    h.wait(0.05)
    return h


def advertised(frames, port, prefix):
    """Return the time and the distance of each advertisement of a prefix on a port."""
    found = []
    for frame in frames:
        if frame.sniffed_on == f"eth{port}" and NRP in frame:
            for record in frame[NRP].records:
                if f"{record.prefix}/{record.slash}" == prefix:
                    found.append((frame.time, record.dist))
    return found


def stay_alive(h, seconds, *ports):
    """Send a keep-alive to these ports every second, and return what the router sends."""
    frames = []
    for _ in range(seconds):
        for port in ports:
            h.offer(port, {})
        frames += h.wait(1)
    return frames


def test_a_long_table_fits_each_mtu_and_only_its_first_frame_is_new():
    h = Harness(
        "".join(f"172.{16 + n // 256}.{n % 256}.0/24 via 10.0.0.2\n" for n in range(2000)),
        NrpSettings(),
    )
    frames = h.wait(0.5)
    for port, most in (("eth1", 185), ("eth2", 71)):
        sent = [frame[NRP] for frame in frames if frame.sniffed_on == port]
        assert [frame.flag for frame in sent] == [1] + [0] * (len(sent) - 1)
        assert max(frame.num for frame in sent) == most
        assert (
            sorted(record.dist for frame in sent for record in frame.records)
            == [0] * 3 + [1] * 2000
        )


def test_a_new_neighbour_gets_the_table_and_is_asked_for_its_own():
    h = started()
    frames = [f for f in h.offer(0, {}) + h.wait(0.05) if f.dst == peer_mac(0)]
    assert [(frame[NRP].flag, frame[NRP].num) for frame in frames] == [(1, 0), (0, 3)]


def test_a_keep_alive_is_never_relayed_or_answered():
    h = started()
    stay_alive(h, 5, 0)
    h.wait(0.2)
    assert h.offer(0, {}) + h.wait(0.5) == []


def test_a_feasible_offer_is_taken_with_no_hold():
    h = started()
    h.offer(0, {FAR: 2})
    h.offer(1, {FAR: 2})
    assert h.route("172.16.1.1") == ("eth0", 3)
    h.offer(0, {FAR: 255})
    assert h.route("172.16.1.1") == ("eth1", 3)


def test_a_lost_connected_subnet_is_held_though_the_lost_neighbour_offered_it_too():
    h = started()
    h.offer(0, {"10.0.0.0/24": 0})
    h.offer(1, {"10.0.0.0/24": 0})
    h.router.set_carrier(h.ports[0], False, h.now)
    assert h.route("10.0.0.2") is None
    h.wait(0.15)
    assert h.route("10.0.0.2") == ("eth1", 1)


def test_a_held_prefix_does_not_fall_through_to_a_shorter_one():
    h = started("default via 10.0.2.2").learn_hosts()
    h.offer(1, {FAR: 2})
    h.offer(1, {FAR: 5})
    assert h.send(0, udp(target="172.16.1.1")) == []
    assert [frame.sniffed_on for frame in h.wait(0.15) if UDP in frame] == ["eth1"]
    assert h.route("172.16.1.1") == ("eth1", 6)


@pytest.mark.parametrize(("delay", "holds"), [(0, [0.1, 0.2, 0.4]), (0.05, [0.2, 0.4, 0.8])])
def test_the_hold_is_longer_on_a_slow_link_and_when_it_recurs(delay, holds):
    h = started(keepalive=20, probe=30, dead=40)
    h.ports[2].delay = delay
    h.offer(1, {FAR: 1})
    h.wait(0.05)
    for distance, hold in enumerate(holds, 2):
        h.offer(1, {FAR: distance})
        (withdrawn, first), (back, second) = advertised(h.wait(hold + 0.05), 0, FAR)
        assert (first, second, back - withdrawn) == (255, distance + 1, pytest.approx(hold))


def test_a_change_is_repeated_three_times_and_the_table_refreshed_later():
    h = started()
    stay_alive(h, 5, 1)
    h.offer(1, {FAR: 1})
    times = [time for time, _ in advertised(stay_alive(h, 36, 1), 0, FAR)]
    assert [round(time) for time in times[:4]] == [5, 6, 7, 8]
    assert len(times) == 5
    assert 22 < times[4] < 39


def test_a_silent_neighbour_is_probed_at_2_s_and_dead_at_3_5_s():
    h = started()
    h.offer(1, {FAR: 1})
    began, frames = h.now, h.wait(3.49)
    assert [
        f.time - began for f in frames if f.dst == peer_mac(1) and f[NRP].flag
    ] == pytest.approx([2, 2.5, 3])
    assert h.route("172.16.1.1")
    h.wait(0.02)
    assert not h.route("172.16.1.1")


def test_an_offer_whose_every_withdrawal_was_lost_expires():
    h = started(refresh=2)
    h.offer(1, {FAR: 1})
    stay_alive(h, 6, 1)
    assert h.route("172.16.1.1")
    stay_alive(h, 5, 1)
    assert not h.route("172.16.1.1")


@pytest.mark.parametrize(("distance", "route"), [(253, ("eth1", 254)), (254, None), (65535, None)])
def test_distances_end_below_255(distance, route):
    h = started()
    h.offer(1, {FAR: distance})
    assert h.route("172.16.1.1") == route


def test_a_passive_interface_neither_sends_nor_accepts_but_its_subnet_is_advertised():
    h = Harness(nrp=NrpSettings(), passive=[1])
    h.offer(1, {FAR: 1}, flag=1)
    frames = h.wait(5)
    assert {frame.sniffed_on for frame in frames} == {"eth0", "eth2"}
    assert advertised(frames, 0, "10.0.1.0/24")
    assert not h.route("172.16.1.1")


def test_malformed_frames_and_records_are_counted_and_the_rest_is_used():
    h = started()
    h.offer(1, {"172.16.2.1/24": 1, "172.16.3.0/33": 1, FAR: 1})
    for bad in (
        NRP(flag=2, mac=peer_mac(1)),
        NRP(num=9, mac=peer_mac(1)),
        NRP(mac=BROADCAST),
        NRP(mac=our_mac(0)),
    ):
        h.send(1, bad)
    assert (h.drops("BAD_NRP_RECORD"), h.drops("BAD_NRP_FRAME")) == (2, 4)
    assert (h.route("172.16.1.1"), h.route("172.16.2.1")) == (("eth1", 2), None)


def test_routes_offers_and_neighbours_are_bounded():
    h = started(max_routes=10, max_offers=15, max_neighbours=3)
    for host in range(2, 7):
        h.offer(1, {f"172.16.{n}.0/24": 1 for n in range(40)}, host=host)
    assert len(list(h.router.table)) == 3 + 10
    assert [len(neighbour.offers) for neighbour in h.router.nrp.neighbours] == [10, 5, 0]
    assert h.drops("NRP_NEIGHBOUR_LIMIT") == 2


def test_frames_lost_in_our_own_queue_do_not_count_as_silence():
    h = started()
    h.offer(1, {FAR: 1})
    for _ in range(9):
        h.wait(1)
        h.router.nrp.frames_lost(h.ports[1], h.now)
    assert h.route("172.16.1.1")


def test_the_holds_doubling_stops_at_32_times():
    h = started(keepalive=200, probe=300, dead=400, refresh=500)
    h.offer(1, {FAR: 1})
    holds = []
    for distance in range(2, 10):
        h.wait(0.02)
        h.offer(1, {FAR: distance})
        began = h.now
        while not h.route("172.16.1.1"):
            h.wait(0.01)
        holds.append(round(h.now - began, 1))
    assert holds == [0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 3.2, 3.2]


def test_a_hold_is_short_again_after_a_time_with_no_changes():
    h = started(keepalive=20, probe=30, dead=40)
    h.offer(1, {FAR: 1})
    for distance in (2, 3):
        h.wait(1.2)
        h.offer(1, {FAR: distance})
        h.wait(0.11)
        assert h.route("172.16.1.1")


def test_stopping_withdraws_every_route_on_every_port():
    h = started()
    h.offer(1, {FAR: 1})
    h.wait(0.05)
    h.router.stop()
    frames = h.take()
    assert [frame[NRP].flag for frame in frames] == [0, 0, 0]
    for port in range(3):
        for prefix in (FAR, "10.0.0.0/24", "10.0.1.0/24", "10.0.2.0/24"):
            assert [distance for _, distance in advertised(frames, port, prefix)] == [255]


@pytest.mark.parametrize(("to", "kept"), [(BROADCAST, False), (our_mac(1), True)])
def test_only_a_broadcast_new_removes_a_neighbours_older_offers(to, kept):
    h = started()
    h.offer(1, {FAR: 1, "172.16.2.0/24": 1})
    h.offer(1, {"172.16.2.0/24": 1}, flag=1, to=to)
    assert (bool(h.route("172.16.1.1")), h.route("172.16.2.1")) == (kept, ("eth1", 2))


def test_a_static_route_is_poisoned_towards_its_next_hop_and_keeps_its_distance_elsewhere():
    h = Harness(
        f"{FAR} via 10.0.1.2 distance 7\n172.16.2.0/24 via 10.0.1.2 distance 255", NrpSettings()
    )
    frames = h.wait(0.05)
    assert [advertised(frames, port, FAR)[0][1] for port in range(3)] == [7, 255, 7]
    assert [advertised(frames, port, "172.16.2.0/24")[0][1] for port in range(3)] == [255] * 3


def test_a_neighbour_that_broadcasts_again_after_a_probe_is_asked_for_its_table():
    h = started()
    h.offer(1, {})
    h.wait(2.1)
    assert [(frame.dst, frame[NRP].flag) for frame in h.offer(1, {})] == [(peer_mac(1), 1)]


def test_a_table_also_lists_recent_withdrawals():
    h = started()
    h.offer(1, {FAR: 1})
    h.offer(1, {FAR: 255})
    for seconds, distances in ((10, [255]), (70, [])):
        stay_alive(h, seconds, 0)
        frames = h.offer(0, {}, flag=1, to=our_mac(0)) + h.wait(0.05)
        assert [
            d for _, d in advertised([f for f in frames if f.dst != BROADCAST], 0, FAR)
        ] == distances


def test_on_a_tie_the_next_hop_stays():
    h = started()
    for port, host in ((1, 2), (1, 3), (0, 2)):
        h.offer(port, {}, host=host)
    h.offer(1, {FAR: 2}, host=3)
    for port, host in ((1, 2), (0, 2)):
        h.offer(port, {FAR: 2}, host=host)
    assert h.send(2, udp("10.0.2.2", "172.16.1.1"))[0].dst == peer_mac(1, 3)


def test_a_subnet_that_returns_replaces_a_learned_route_and_is_advertised():
    h = started()
    h.offer(1, {"10.0.0.0/24": 3, "172.16.1.1/32": 1})
    for _ in range(2):
        h.router.set_carrier(h.ports[0], False, h.now)
        h.wait(0.3)
        assert h.route("10.0.0.2") == ("eth1", 4)
        h.router.set_carrier(h.ports[0], True, h.now)
        assert [distance for _, distance in advertised(h.wait(0.05), 2, "10.0.0.0/24")] == [0]
    assert h.route("172.16.1.1") == ("eth1", 2)


def test_a_port_without_a_carrier_is_silent_and_its_neighbours_leave_room_for_others():
    h = started(max_neighbours=2)
    for hosts in ((2, 3), (4, 5), (6, 7, 8)):
        for host in hosts:
            h.offer(1, {}, host=host)
        h.wait(4)
    assert h.drops("NRP_NEIGHBOUR_LIMIT") == 1
    h.router.set_carrier(h.ports[1], False, h.now)
    assert {frame.sniffed_on for frame in h.wait(3)} == {"eth0", "eth2"}


def test_a_neighbour_whose_offers_did_not_fit_has_no_digest_to_compare():
    h = started(max_routes=1)
    h.offer(0, {FAR: 1})
    h.offer(1, {"172.16.2.0/24": 1, FAR: 0})
    assert [port for port, _, _ in h.router.routing.digests()["heard"]] == ["eth0"]
    assert h.route("172.16.1.1") == ("eth1", 1)


def test_a_neighbour_that_repeats_its_offers_is_never_asked_for_them():
    h, frames = started(refresh=2), []
    for _ in range(12):
        frames = h.offer(1, {FAR: 1}) + h.offer(1, {}) + h.wait(1)
        assert h.now < 1.1 or not any(frame[NRP].flag for frame in frames)


@pytest.mark.parametrize(
    ("sign", "accepted"),
    [("none", False), ("a keep-alive", True), ("a withdrawal", True), ("a restart", True)],
)
def test_a_longer_offer_is_refused_only_from_a_legacy_router(sign, accepted):
    h = started()
    h.offer(0, {FAR: 1})
    h.offer(1, {FAR: 3})
    stay_alive(h, 2, 0)
    h.wait(0.1)
    h.offer(1, {FAR: 3}, to=our_mac(1))  # it answers only when it is asked
    h.offer(0, {FAR: 255})
    h.wait(0.2)
    assert h.route("172.16.1.1") is None
    frames = {
        "a keep-alive": ({}, 0),
        "a withdrawal": ({"172.16.9.0/24": 255}, 0),
        "a restart": ({FAR: 3}, 1),
    }
    if sign in frames:
        h.offer(1, *frames[sign])
    assert h.route("172.16.1.1") == (("eth1", 4) if accepted else None)


def test_a_longer_offer_is_accepted_from_a_neighbour_that_is_not_yet_classified():
    h = started()
    h.offer(0, {FAR: 1})
    h.offer(1, {FAR: 3})
    h.offer(0, {FAR: 255})
    h.wait(0.2)
    assert h.route("172.16.1.1") == ("eth1", 4)


def test_a_static_route_is_poisoned_once_its_gateway_is_known_to_run_nrp():
    h = started(f"{FAR} via 10.0.1.9")
    h.offer(1, {})
    h.arp(1, op=2, host=9)
    assert advertised(h.wait(0.05), 1, FAR)[-1][1] == 1
    h.offer(1, {}, host=9)
    assert advertised(h.wait(0.05), 1, FAR)[-1][1] == 255


def test_routes_that_arrive_before_the_first_new_is_sent_are_in_it_and_poisoned():
    h = Harness(nrp=NrpSettings())
    frames = h.offer(0, {FAR: 1}) + h.wait(0.05)
    new = [f for f in frames if f.dst == BROADCAST and f[NRP].flag == 1]
    assert [[distance for _, distance in advertised(new, port, FAR)] for port in (0, 1)] == [
        [255],
        [2],
    ]


def test_its_own_frames_are_ignored_after_a_carrier_has_returned():
    h = started()
    for up in (False, True):
        h.router.set_carrier(h.ports[0], up, h.now)
    own_frames = [frame for frame in h.wait(0.05) if frame.sniffed_on == "eth0"]
    assert own_frames
    for frame in own_frames:  # as if both ports were on one switch
        h.send(1, frame)
    assert not any("appeared" in line for line in h.router.output.take_log())
