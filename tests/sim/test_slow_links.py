"""These tests run NRP on slow links, and check how the simulator models such links."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lab.common.errors import NetworkError
from lab.sim.simulator import Simulator
from lab.topology.impairment import Impairment
from router.nrp.rate_limit import RateLimit
from tests.sim.oracle import assert_shortest_paths, watch_for_loops
from tests.sim.scenarios import (
    ANY_EVENTS,
    add_static_routes,
    apply_events,
    change_counts,
    events,
    load_yaml,
    networks,
    seeds,
)

SLOW = [Impairment(rate=8e3), Impairment(rate=64e3, delay=0.3, jitter=0.2), Impairment(rate=1e6)]


def large_table_on_slow_link(tmp_path, rate, routes=5000):
    """Return a simulator in which router a has many routes, and a slow link to router b."""
    links = f"[h, a], {{ends: [a, b], rate: {rate}}}"
    topology = load_yaml(tmp_path, f"hosts: [h]\nrouters: [a, b]\nlinks: [{links}]")
    add_static_routes(topology.nodes["a"], routes)
    return Simulator(topology)


@pytest.mark.parametrize(("rate", "seconds"), [("8kbit", 110), ("200kbit", 4), ("10mbit", 0.3)])
def test_a_large_table_crosses_and_then_stays(tmp_path, rate, seconds):
    sim = large_table_on_slow_link(tmp_path, rate)
    assert sim.converge() < seconds
    assert_shortest_paths(sim)
    before = change_counts(sim)
    sim.run(max(150, 20 * seconds))
    assert (change_counts(sim), sim.links.queue_drops) == (before, 0)


def test_without_pacing_the_queue_overflows_and_the_simulator_says_so(tmp_path, monkeypatch):
    unlimited = RateLimit.for_link(0, 1, None)
    monkeypatch.setattr(RateLimit, "for_link", lambda *_: unlimited)
    sim = large_table_on_slow_link(tmp_path, "200kbit")
    with pytest.raises(NetworkError, match="b has not received all the routes that a advertises"):
        sim.converge()
    assert sim.links.queue_drops


def test_a_withdrawal_does_not_wait_behind_a_table(tmp_path):
    topology = load_yaml(
        tmp_path,
        "hosts: [g, h]\nrouters: [a, b]\nlinks: [[g, a], [h, a], {ends: [a, b], rate: 8kbit}]",
    )
    sim, subnet = Simulator(topology), topology.links[1].ends[0].to_port().subnet
    add_static_routes(topology.nodes["a"], 3000)
    sim.converge()
    sim.set_link(topology.links[0], "down")
    sim.run(200)
    sim.set_link(topology.links[0], "up")  # Now 3,000 route changes wait to be sent.
    sim.run(0)
    sim.set_link(topology.links[1], "down")
    sim.run(1)
    assert sim.routers["b"].table.get(subnet).port is None


def test_a_stopping_router_withdraws_all_its_routes_over_a_slow_link(tmp_path):
    sim = large_table_on_slow_link(tmp_path, "200kbit")
    sim.converge()
    sim.stop_router(sim.topology.nodes["a"], crash=False)
    sim.run(0.2)
    assert [route for route in sim.routers["b"].table if route.mac] == []


def test_eight_routers_share_one_slow_wire(tmp_path):
    names = [f"r{n}" for n in range(8)]
    links = ", ".join(f"[{name}, s]" for name in names[1:])
    topology = load_yaml(
        tmp_path,
        f"routers: [{', '.join(names)}]\nswitches: [s]\n"
        f"links: [{{ends: [r0, s], rate: 8kbit}}, {links}]",
    )
    add_static_routes(topology.nodes["r1"], 200)
    sim = Simulator(topology)
    sim.converge()
    before = change_counts(sim)
    sim.run(600)
    assert_shortest_paths(sim)
    assert (change_counts(sim), sim.links.queue_drops) == (before, 0)


@settings(max_examples=25)
@given(networks(SLOW, max_routers=5), ANY_EVENTS, st.sampled_from([0, 300]), seeds)
def test_on_slow_links_routes_end_on_shortest_paths_and_stay(topology, script, routes, seed):
    add_static_routes(topology.routers[0], routes)
    sim = Simulator(topology, seed)
    sim.converge()
    assert sim.links.queue_drops == 0
    apply_events(sim, script)
    sim.converge()
    assert_shortest_paths(sim)
    before = change_counts(sim)
    sim.run(120)
    assert change_counts(sim) == before


@settings(max_examples=25)
@given(networks(SLOW, max_routers=5), events("down", "cut"), seeds)
def test_on_slow_links_failures_make_no_loop(topology, script, seed):
    add_static_routes(topology.routers[0], 100)
    sim = Simulator(topology, seed)
    sim.converge()
    found = watch_for_loops(sim)
    apply_events(sim, script)
    sim.converge()
    assert found == []


@pytest.mark.parametrize(
    ("trunk", "routes", "slower"), [("loss: 100%", 2, False), ("delay: 300ms", 3, True)]
)
def test_a_link_between_switches_is_impaired_too(tmp_path, trunk, routes, slower):
    links = f"[g, a], [a, s], {{ends: [s, t], {trunk}}}, [t, b], [b, h]"
    text = f"hosts: [g, h]\nrouters: [a, b]\nswitches: [s, t]\nlinks: [{links}]"
    sim = Simulator(load_yaml(tmp_path, text))
    assert (sim.converge() > 0.3) == slower
    assert sim.routers["a"].table.size == routes
