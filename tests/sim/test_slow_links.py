"""NRP on links that are slow, and the simulator's model of them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lab.common.errors import NetworkError
from lab.sim.simulator import Simulator
from lab.topology.impairment import Impairment
from router.nrp.rate_limit import RateLimit
from tests.sim.oracle import assert_shortest_paths, watch_for_loops
from tests.sim.scenarios import (
    ANYTHING,
    changes,
    events,
    give_routes,
    networks,
    play,
    seeds,
    written,
)

SLOW = [Impairment(rate=8e3), Impairment(rate=64e3, delay=0.3, jitter=0.2), Impairment(rate=1e6)]


def behind(tmp_path, rate, routes=5000):
    links = f"[h, a], {{ends: [a, b], rate: {rate}}}"
    topology = written(tmp_path, f"hosts: [h]\nrouters: [a, b]\nlinks: [{links}]")
    give_routes(topology.nodes["a"], routes)
    return Simulator(topology)


@pytest.mark.parametrize(("rate", "seconds"), [("8kbit", 110), ("200kbit", 4), ("10mbit", 0.3)])
def test_a_large_table_crosses_and_then_stays(tmp_path, rate, seconds):
    sim = behind(tmp_path, rate)
    assert sim.converge() < seconds
    assert_shortest_paths(sim)
    before = changes(sim)
    sim.run(max(150, 20 * seconds))
    assert (changes(sim), sim.links.queue_drops) == (before, 0)


def test_without_pacing_the_queue_overflows_and_the_simulator_says_so(tmp_path, monkeypatch):
    unlimited = RateLimit.for_link(0, 1, None)
    monkeypatch.setattr(RateLimit, "for_link", lambda *_: unlimited)
    sim = behind(tmp_path, "200kbit")
    with pytest.raises(NetworkError, match="b has not received all the routes that a advertises"):
        sim.converge()
    assert sim.links.queue_drops


def test_a_withdrawal_does_not_wait_behind_a_table(tmp_path):
    topology = written(
        tmp_path,
        "hosts: [g, h]\nrouters: [a, b]\nlinks: [[g, a], [h, a], {ends: [a, b], rate: 8kbit}]",
    )
    sim, subnet = Simulator(topology), topology.links[1].ends[0].to_port().subnet
    give_routes(topology.nodes["a"], 3000)
    sim.converge()
    for state in ("down", "up"):  # 3,000 changes now wait
        sim.set_link(topology.links[0], state)
        sim.run(200 * (state == "down"))
    sim.set_link(topology.links[1], "down")
    sim.run(1)
    assert sim.routers["b"].table.get(subnet).port is None


def test_a_goodbye_fits_the_link(tmp_path):
    sim = behind(tmp_path, "200kbit")
    sim.converge()
    sim.stop_router(sim.topology.nodes["a"], crash=False)
    sim.run(0.2)
    assert [route for route in sim.routers["b"].table if route.mac] == []


def test_eight_routers_share_one_slow_wire(tmp_path):
    names = [f"r{n}" for n in range(8)]
    links = ", ".join(f"[{name}, s]" for name in names[1:])
    topology = written(
        tmp_path,
        f"routers: [{', '.join(names)}]\nswitches: [s]\n"
        f"links: [{{ends: [r0, s], rate: 8kbit}}, {links}]",
    )
    give_routes(topology.nodes["r1"], 200)
    sim = Simulator(topology)
    sim.converge()
    before = changes(sim)
    sim.run(600)
    assert_shortest_paths(sim)
    assert (changes(sim), sim.links.queue_drops) == (before, 0)


@settings(max_examples=25)
@given(networks(SLOW, most=5), ANYTHING, st.sampled_from([0, 300]), seeds)
def test_on_slow_links_routes_end_on_shortest_paths_and_stay(topology, script, routes, seed):
    give_routes(topology.routers[0], routes)
    sim = Simulator(topology, seed)
    sim.converge()
    assert sim.links.queue_drops == 0
    play(sim, script)
    sim.converge()
    assert_shortest_paths(sim)
    before = changes(sim)
    sim.run(120)
    assert changes(sim) == before


@settings(max_examples=25)
@given(networks(SLOW, most=5), events("down", "cut"), seeds)
def test_on_slow_links_failures_make_no_loop(topology, script, seed):
    give_routes(topology.routers[0], 100)
    sim = Simulator(topology, seed)
    sim.converge()
    found = watch_for_loops(sim)
    play(sim, script)
    sim.converge()
    assert found == []


@pytest.mark.parametrize(
    ("trunk", "routes", "slower"), [("loss: 100%", 2, False), ("delay: 300ms", 3, True)]
)
def test_a_link_between_switches_is_impaired_too(tmp_path, trunk, routes, slower):
    links = f"[g, a], [a, s], {{ends: [s, t], {trunk}}}, [t, b], [b, h]"
    text = f"hosts: [g, h]\nrouters: [a, b]\nswitches: [s, t]\nlinks: [{links}]"
    sim = Simulator(written(tmp_path, text))
    assert (sim.converge() > 0.3) == slower
    assert sim.routers["a"].table.size == routes
