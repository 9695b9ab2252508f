"""These tests run OSPF in the simulator, and compare its routes with those that networkx finds."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lab.common.errors import NetworkError
from lab.sim.simulator import Simulator
from lab.topology import programs, sources
from lab.topology.routing import PortOptions
from router.ospf.settings import QUICK, OspfSettings
from router.wire import lsa
from tests.sim.oracle import assert_cheapest_paths
from tests.sim.scenarios import (
    ANY_EVENTS,
    add_static_routes,
    apply_events,
    change_counts,
    load_yaml,
    networks,
    seeds,
)

LAN = "routing: ospf\nswitches: [s]\nrouters: [a, b, c, d]\nlinks: [[a, s], [b, s], [c, s], [d, s]]"


@st.composite
def ospf_networks(draw):
    """Generate a network with random costs, priorities, types of link and static routes."""
    topology = draw(networks())
    programs.choose_routing(topology, "ospf")
    for link in topology.links:
        is_broadcast = draw(st.integers(0, 3)) == 0
        for end in link.ends:
            cost, priority = draw(st.sampled_from([1, 1, 2, 7, 100])), draw(st.integers(1, 3))
            end.options = PortOptions(cost, priority, False if is_broadcast else None)
    add_static_routes(topology.routers[0], draw(st.sampled_from([0, 2, 100])))
    return topology


def check_events(topology, script, seed, loss=0.0):
    sim = Simulator(topology, seed, loss)
    sim.converge()
    assert_cheapest_paths(sim)
    apply_events(sim, script)
    sim.converge()
    assert_cheapest_paths(sim)
    return sim


@settings(max_examples=120)
@given(ospf_networks(), ANY_EVENTS, seeds)
def test_after_any_failures_every_table_has_the_cheapest_paths(topology, script, seed):
    sim = check_events(topology, script, seed)
    before = change_counts(sim)
    sim.run(20)
    assert change_counts(sim) == before


@settings(max_examples=40)
@given(ospf_networks(), ANY_EVENTS, seeds)
def test_with_a_fifth_of_the_frames_lost_too(topology, script, seed):
    topology.settings["ospf"] = replace(QUICK, dead=12)  # Otherwise Hellos keep timing out.
    check_events(topology, script, seed, loss=0.2)


@settings(max_examples=25)
@given(ospf_networks(), ANY_EVENTS, seeds)
def test_with_the_timers_of_the_rfc_too(topology, script, seed):
    topology.settings["ospf"] = OspfSettings()
    check_events(topology, script, seed)


@pytest.mark.slow
@settings(max_examples=3000)
@given(ospf_networks(), ANY_EVENTS, seeds, st.sampled_from([0, 0.2]), st.booleans())
def test_a_long_campaign_of_failures(topology, script, seed, loss, is_quick):
    timers = QUICK if is_quick else OspfSettings()
    topology.settings["ospf"] = replace(timers, dead=12 * timers.hello) if loss else timers
    check_events(topology, script, seed, loss)


def database(sim, name):
    return sim.routers[name].routing.database(sim.now)


def roles(sim):
    return {name: database(sim, name)["interfaces"][0]["state"] for name in sorted(sim.routers)}


def test_only_the_two_elected_routers_are_adjacent_to_all_and_nobody_takes_their_place(tmp_path):
    topology = load_yaml(tmp_path, LAN)
    sim = Simulator(topology)
    sim.converge()
    assert roles(sim) == {"a": "DROther", "b": "DROther", "c": "Backup", "d": "DR"}
    neighbours = database(sim, "a")["interfaces"][0]["neighbours"]
    assert sorted((n["role"], n["state"]) for n in neighbours) == [
        ("Backup", "Full"),
        ("DR", "Full"),
        ("DROther", "2-Way"),
    ]
    sim.stop_router(topology.nodes["d"], crash=True)
    sim.converge()
    sim.start_router(topology.nodes["d"])
    assert sim.converge() < 2  # It sees the backup, and so does not wait.
    assert roles(sim) == {"a": "DROther", "b": "Backup", "c": "DR", "d": "DROther"}
    sim.run(5)
    assert [each["id"] for each in database(sim, "a")["lsas"] if each["type"] == "network"] == [
        "10.0.1.3"
    ]


def test_priority_decides_the_election_and_zero_never_wins(tmp_path):
    text = LAN.replace("[a, s]", "[{node: a, priority: 9}, s]")
    for name in "bcd":
        text = text.replace(f"[{name}, s]", f"{{ends: [{name}, s], priority: 0}}")
    sim = Simulator(load_yaml(tmp_path, text))
    sim.converge()
    assert roles(sim) == {"a": "DR", "b": "DROther", "c": "DROther", "d": "DROther"}


def chain(count=3, **timers):
    topology = sources.load(f"chain:{count}", hosts=False)
    programs.choose_routing(topology, "ospf")
    topology.settings["ospf"] = replace(QUICK, **timers)
    return topology


def test_lsas_are_refreshed_and_those_of_a_dead_router_age_out():
    topology = chain(hello=60, dead=240)
    sim = Simulator(topology)
    sim.converge()
    sim.stop_router(topology.nodes["r3"], crash=True)
    sim.run(3500)
    ages = [each["age"] for each in database(sim, "r1")["lsas"]]
    assert len(ages) == 3
    assert max(ages[:2]) < 1802 < 3500 <= ages[2]
    sim.run(110)
    assert [len(database(sim, name)["lsas"]) for name in ("r1", "r2")] == [2, 2]
    assert_cheapest_paths(sim)


def test_a_router_that_stops_is_forgotten_without_a_timeout():
    topology = chain()
    sim = Simulator(topology)
    sim.converge()
    sim.stop_router(topology.nodes["r3"], crash=False)
    assert sim.converge() < 0.2
    assert len(database(sim, "r1")["lsas"]) == 2


def test_sequence_numbers_start_again_after_the_last_one(monkeypatch):
    topology = chain(refresh=2.0)
    sim = Simulator(topology)
    with monkeypatch.context() as patch:
        real_build = lsa.build
        patch.setattr(
            lsa, "build", lambda key, n, body: real_build(key, max(n, lsa.LAST_SEQUENCE - 5), body)
        )
        sim.converge()
    assert database(sim, "r1")["lsas"][2]["sequence"].startswith("0x7fff")
    sim.run(20)
    sim.converge()
    assert {each["sequence"][:9] for each in database(sim, "r1")["lsas"]} == {"0x8000000"}
    assert_cheapest_paths(sim)


def test_a_full_database_stays_bounded_and_says_so():
    topology = chain(max_lsas=50)
    add_static_routes(topology.routers[0], 40)
    topology.routers[2].routes = [
        route._replace(prefix=route.prefix._replace(length=25))
        for route in topology.routers[0].routes
    ]
    sim = Simulator(topology)
    sim.converge()
    assert {len(database(sim, name)["lsas"]) for name in sim.routers} == {50}
    assert "the database is full" in "".join(sim.routers["r2"].output.take_log())


def test_static_routes_with_one_network_address_are_all_advertised(tmp_path):
    prefixes = ["0.0.0.0/0", "172.16.0.0/12", "172.16.0.0/24", "172.16.0.0/31", "172.16.0.0/32"]
    routes = ", ".join(f"{prefix} via h" for prefix in prefixes)
    routers = f"routers: {{a: {{routes: [{routes}, blackhole 9.0.0.0/8]}}, b: }}"
    text = f"routing: ospf\nhosts: [h]\n{routers}\nlinks: [[h, a], [a, b]]"
    sim = Simulator(load_yaml(tmp_path, text))
    sim.converge()
    learned = {str(r.prefix): r.distance for r in sim.routers["b"].table if r.source.is_learned}
    assert learned == dict.fromkeys([*prefixes, "10.0.1.0/24"], 2)


def test_an_lsa_that_is_larger_than_the_mtu_travels_in_fragments(tmp_path):
    hosts = [f"h{n}" for n in range(30)]
    links = ", ".join(f"[a, {host}]" for host in hosts)
    links += ", {ends: [a, b], mtu: 100}"
    text = f"routing: ospf\nhosts: {hosts}\nrouters: [a, b]\nlinks: [{links}]"
    sim = Simulator(load_yaml(tmp_path, text))
    sim.converge()
    assert_cheapest_paths(sim)


def test_different_mtus_are_named(tmp_path):
    text = (
        "routing: ospf\nswitches: [s]\nrouters: [a, b]\nlinks: [[a, s], {ends: [b, s], mtu: 1400}]"
    )
    with pytest.raises(NetworkError, match="which has the MTU 1500, but ours is 1400"):
        Simulator(load_yaml(tmp_path, text)).converge()


@pytest.mark.parametrize(
    ("link", "says"),
    [
        ("{ends: [a, b], point_to_point: false, priority: 0}", "gets no designated router"),
        ("[{node: a, point_to_point: false}, b]", "point-to-point at only one end"),
        ("{ends: [a, b], priority: 0}", None),
    ],
)
def test_a_link_that_can_have_no_adjacency_gets_a_note(tmp_path, link, says):
    topology = load_yaml(tmp_path, f"routing: ospf\nrouters: [a, b]\nlinks: [{link}]")
    programs.choose_routing(topology, None, {"ospf": ["area=0.0.1.0"]})
    assert topology.settings["ospf"].area == 256
    assert [says in note for note in topology.notes] == ([True] if says else [])
