"""These tests run NRP on random networks, and check the guarantees that docs/nrp.md states."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from lab.sim.simulator import Simulator
from lab.topology import sources
from lab.topology.formats import graph_file
from lab.topology.impairment import Impairment
from router.nrp import selection
from router.nrp.settings import NrpSettings
from tests.sim.oracle import assert_shortest_paths, loops, watch_for_loops
from tests.sim.scenarios import ANY_EVENTS, apply_events, change_counts, events, networks, seeds


@settings(max_examples=150)
@given(networks(), ANY_EVENTS, seeds)
def test_routes_end_on_shortest_paths_and_the_unreachable_disappears(topology, script, seed):
    sim = Simulator(topology, seed)
    sim.converge()
    assert_shortest_paths(sim)
    apply_events(sim, script)
    sim.converge()
    assert_shortest_paths(sim)


@settings(max_examples=40)
@given(networks(), ANY_EVENTS, seeds, st.sampled_from([0.1, 0.3, 0.6]))
def test_whatever_was_lost_is_fixed_once_the_loss_ends(topology, script, seed, loss):
    sim = Simulator(topology, seed, loss)
    sim.run(2)
    apply_events(sim, script)
    sim.run(5)
    sim.links.loss = 0
    sim.run(5 * NrpSettings.refresh)
    assert_shortest_paths(sim)


@settings(max_examples=100)
@given(networks(), events("down", "cut"), seeds)
def test_without_loss_link_failures_never_make_a_loop(topology, script, seed):
    sim = Simulator(topology, seed)
    sim.converge()
    found = watch_for_loops(sim)
    apply_events(sim, script)
    sim.converge()
    assert found == []


def test_without_feasibility_the_same_watch_sees_loops(monkeypatch):
    monkeypatch.setattr(selection, "is_feasible", lambda offered, lowest: True)
    sim = Simulator(sources.load("abilene"))
    sim.converge()
    found = watch_for_loops(sim)
    sim.set_link(sim.topology.links[-1], "down")
    sim.run(0.2)
    assert found


@pytest.mark.parametrize("seed", range(5))
def test_routing_heals_while_a_tenth_of_all_frames_are_lost(seed):
    sim = Simulator(sources.load("abilene"), seed, loss=0.1)
    sim.converge()
    sim.set_link(sim.topology.links[seed], "cut")
    sim.converge()
    assert_shortest_paths(sim)


def test_with_loss_loops_do_happen_and_the_repeats_end_them():
    longest = []
    for seed in range(20):
        sim = Simulator(sources.load("abilene"), seed)
        sim.converge()
        sim.links.loss = 0.1
        sim.set_link(sim.topology.links[-1], "down")
        looped_until = 0
        for step in range(1, 160):
            sim.run(0.05)
            looped_until = step * 0.05 if loops(sim) else looped_until
        longest.append(looped_until)
    assert 0 < max(longest) < 2


def test_a_network_wider_than_rip_with_more_routes_than_a_frame_holds():
    sim = Simulator(sources.load("ring:100", hosts=True))
    sim.converge()
    assert_shortest_paths(sim)


@pytest.mark.parametrize("every", [8, pytest.param(1, marks=pytest.mark.slow)])
def test_every_zoo_network_settles_on_shortest_paths(every):
    names = graph_file.zoo_names()
    assert len(names) > 200
    for name in names[::every]:
        sim = Simulator(sources.load(f"zoo:{name}", hosts=False))
        sim.converge()
        assert_shortest_paths(sim)


@settings(max_examples=60)
@given(
    networks(), events("down", "up"), st.integers(0, 99), st.sampled_from([0.5, 2.2, 3.3]), seeds
)
def test_once_settled_nothing_changes_though_a_cut_ended_unnoticed(
    topology, script, n, pause, seed
):
    sim = Simulator(topology, seed)
    sim.converge()
    apply_events(sim, [("cut", n, 0), *[(kind, k, 0.003) for kind, k, _ in script]])
    sim.run(pause)
    apply_events(sim, [("up", n, 0)])
    assert sim.converge() < 10
    assert_shortest_paths(sim)
    before = change_counts(sim)
    sim.run(10)
    assert change_counts(sim) == before


TIMES = st.sampled_from([0.05, 0.25, 1, 4, 40])


@settings(max_examples=40)
@given(TIMES, TIMES, st.sampled_from([0.001, 0.01, 2]), st.sampled_from([1.001, 2]), seeds)
@example(1, 0.25, 0.01, 2, 0)
@example(40, 4, 0.01, 2, 0)
def test_no_timers_make_idle_routes_flap(keepalive, refresh, gather, factor, seed):
    topology = sources.load("ring:3", hosts=False)
    topology.links[0].impairment = Impairment(delay=0.2, jitter=0.1)
    probe, dead = keepalive * factor, keepalive * factor**2
    topology.settings["nrp"] = NrpSettings(keepalive, probe, dead, gather=gather, refresh=refresh)
    sim = Simulator(topology, seed)
    sim.converge()
    before = change_counts(sim)
    sim.run(6 * max(keepalive, refresh, gather))
    assert change_counts(sim) == before
    assert_shortest_paths(sim)
