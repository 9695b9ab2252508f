"""NRP on random networks. docs/nrp.md states the guarantees that these hold it to."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lab.document import Place
from lab.sim.simulator import Simulator
from lab.topology import sources
from lab.topology.draft import Draft, EndDraft, LinkDraft, NodeDraft
from lab.topology.formats import graph_file
from lab.topology.impairment import Impairment
from lab.topology.model import Kind, Node
from lab.topology.plan import plan
from router.nrp import selection
from tests.sim.oracle import assert_shortest_paths, loops

HERE = Place("random")


@st.composite
def networks(draw):
    """A tree, more links (parallel ones too), and shared LANs."""
    size = draw(st.integers(2, 9))
    routers = st.integers(0, size - 1)
    edges = [(f"r{n}", f"r{draw(st.integers(0, n - 1))}") for n in range(1, size)]
    edges += [
        (f"r{a}", f"r{b}")
        for a, b in draw(st.lists(st.tuples(routers, routers), max_size=6))
        if a != b
    ]
    lans = draw(st.lists(st.sets(routers, min_size=2, max_size=4), max_size=2))
    edges += [
        (f"s{number}", f"r{member}") for number, lan in enumerate(lans) for member in sorted(lan)
    ]
    nodes = [Node(f"r{n}", Kind.ROUTER) for n in range(size)] + [
        Node(f"s{n}", Kind.SWITCH) for n in range(len(lans))
    ]
    slow = Impairment(delay=draw(st.sampled_from([0, 0, 0, 0.1])))
    links = [LinkDraft((EndDraft(a, HERE), EndDraft(b, HERE)), HERE) for a, b in edges]
    links[-1].impairment = slow
    return plan(Draft("random", HERE, [NodeDraft(node, HERE) for node in nodes], links))


def events(*kinds):
    """What happens, to which link or router, and the pause after it."""
    pauses = st.sampled_from([0, 0.003, 0.05, 0.11, 1, 3.4])
    return st.lists(
        st.tuples(st.sampled_from(kinds), st.integers(0, 99), pauses), min_size=1, max_size=6
    )


def play(sim, script):
    for kind, number, pause in script:
        link, router = (
            things[number % len(things)] for things in (sim.topology.links, sim.topology.routers)
        )
        if kind == "start":
            sim.start(router)
        elif kind in ("stop", "crash"):
            sim.stop(router, crash=kind == "crash")
        elif kind != "cut" or sim.states[link] == "up":
            sim.set_link(link, kind)
        sim.run(pause)


ANYTHING = events("down", "cut", "up", "stop", "crash", "start")
seeds = st.integers(0, 999)


@settings(max_examples=150)
@given(networks(), ANYTHING, seeds)
def test_routes_end_on_shortest_paths_and_the_unreachable_disappears(topology, script, seed):
    sim = Simulator(topology, seed)
    sim.settle()
    assert_shortest_paths(sim)
    play(sim, script)
    sim.settle()
    assert_shortest_paths(sim)


@settings(max_examples=40)
@given(networks(), ANYTHING, seeds, st.sampled_from([0.1, 0.3, 0.6]))
def test_whatever_was_lost_is_mended_once_the_loss_ends(topology, script, seed, loss):
    sim = Simulator(topology, seed, loss)
    sim.run(2)
    play(sim, script)
    sim.run(5)
    sim.loss = 0
    sim.run(5 * topology.nrp.refresh)
    assert_shortest_paths(sim)


def watch_for_loops(sim):
    found = []
    sim.on_change = lambda: found.extend(loops(sim))
    return found


@settings(max_examples=100)
@given(networks(), events("down", "cut"), seeds)
def test_without_loss_link_failures_never_make_a_loop(topology, script, seed):
    sim = Simulator(topology, seed)
    sim.settle()
    found = watch_for_loops(sim)
    play(sim, script)
    sim.settle()
    assert found == []


def test_without_feasibility_the_same_watch_sees_loops(monkeypatch):
    monkeypatch.setattr(selection, "is_feasible", lambda offered, lowest: True)
    sim = Simulator(sources.load("abilene"))
    sim.settle()
    found = watch_for_loops(sim)
    sim.set_link(sim.topology.links[-1], "down")
    sim.run(0.2)
    assert found


@pytest.mark.parametrize("seed", range(5))
def test_routing_heals_while_a_tenth_of_all_frames_are_lost(seed):
    sim = Simulator(sources.load("abilene"), seed, loss=0.1)
    sim.settle()
    sim.set_link(sim.topology.links[seed], "cut")
    sim.settle()
    assert_shortest_paths(sim)


def test_with_loss_loops_do_happen_and_the_repeats_end_them():
    longest = []
    for seed in range(20):
        sim = Simulator(sources.load("abilene"), seed)
        sim.settle()
        sim.loss = 0.1
        sim.set_link(sim.topology.links[-1], "down")
        looped_until = 0
        for step in range(1, 160):
            sim.run(0.05)
            looped_until = step * 0.05 if loops(sim) else looped_until
        longest.append(looped_until)
    assert 0 < max(longest) < 2


def test_a_network_wider_than_rip_with_more_routes_than_a_frame_holds():
    sim = Simulator(sources.load("ring:100", hosts=True))
    sim.settle()
    assert_shortest_paths(sim)


def test_every_zoo_network_settles_on_shortest_paths():
    names = graph_file.zoo_names()
    assert len(names) > 200
    for name in names:
        sim = Simulator(sources.load(f"zoo:{name}", hosts=False))
        sim.settle()
        assert_shortest_paths(sim)
