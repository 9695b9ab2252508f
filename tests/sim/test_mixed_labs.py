"""These tests run NRP routers together with routers that have static routes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lab.sim.simulator import Simulator
from lab.topology import computed_routes
from lab.topology.routing import ROUTING_WORDS, RoutingMode
from router.wire.address import parse_ip
from tests.sim.oracle import loops, watch_for_loops
from tests.sim.scenarios import ANY_EVENTS, apply_events, events, load_yaml, networks, seeds


@st.composite
def mixed(draw, kinds=("nrp", "nrp", "static"), passive=False):
    topology = draw(networks())
    for router in topology.routers:
        router.chosen_routing = RoutingMode.of(draw(st.sampled_from(kinds)))
        for interface in router.interfaces:
            interface.passive = passive and draw(st.integers(0, 5)) == 0
    computed_routes.add(topology)
    return topology


@settings(max_examples=150)
@given(mixed(), events("down", "cut"), seeds)
def test_every_subnet_is_reached_and_link_failures_never_make_a_loop(topology, script, seed):
    sim = Simulator(topology, seed)
    sim.converge()
    subnets = {i.to_port().subnet for router in topology.routers for i in router.interfaces}
    for router in sim.routers.values():
        assert {route.prefix for route in router.table if route.port} == subnets
    assert loops(sim) == []
    found = watch_for_loops(sim)
    apply_events(sim, script)
    sim.converge()
    assert found == []


@settings(max_examples=100)
@given(mixed(ROUTING_WORDS, passive=True), ANY_EVENTS, seeds)
def test_whatever_happens_no_loop_is_left(topology, script, seed):
    sim = Simulator(topology, seed)
    sim.converge()
    assert loops(sim) == []
    apply_events(sim, script)
    sim.converge()
    assert loops(sim) == []


@pytest.mark.parametrize(("next_hop", "learners"), [("b", "a"), ("gateway", "abc")])
def test_on_a_shared_link_a_static_route_is_advertised_unless_its_next_hop_listens(
    tmp_path, next_hop, learners
):
    topology = load_yaml(
        tmp_path,
        f"hosts: [gateway]\nrouters: {{a: {{routes: [172.16.0.0/12 via {next_hop}]}}, b: , c: }}\n"
        "switches: [s]\nlinks: [[a, s], [b, s], [c, s], [gateway, s]]",
    )
    sim = Simulator(topology)
    for _ in ("at first", "after the next hop has been away"):
        sim.converge()
        found = [
            n for n, r in sorted(sim.routers.items()) if r.table.lookup(parse_ip("172.16.0.1"))
        ]
        assert found == list(learners)
        sim.stop_router(topology.nodes["b"], crash=True)
        sim.run(100)
        sim.start_router(topology.nodes["b"])
