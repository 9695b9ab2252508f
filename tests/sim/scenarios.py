"""This module generates random networks, and random events that happen to them."""

from hypothesis import strategies as st

from lab.common.user_files import Location
from lab.topology import computed_routes, sources
from lab.topology.draft import Draft, EndDraft, LinkDraft, NodeDraft
from lab.topology.impairment import Impairment
from lab.topology.model import Node, NodeKind, StaticRoute
from lab.topology.plan import plan
from router.wire.address import Prefix

LOCATION = Location("random")
MOSTLY_FAST = (Impairment(), Impairment(), Impairment(delay=0.1))


@st.composite
def networks(draw, impairments=MOSTLY_FAST, max_routers=9):
    """Generate a connected network of at max_routers `max_routers` routers.

    It is a tree with extra links, which may be parallel. It may also have shared LANs, each with
    one or two switches.
    """
    size = draw(st.integers(2, max_routers))
    routers = st.integers(0, size - 1)
    edges = [(f"r{n}", f"r{draw(st.integers(0, n - 1))}") for n in range(1, size)]
    edges += [
        (f"r{a}", f"r{b}")
        for a, b in draw(st.lists(st.tuples(routers, routers), max_size=6))
        if a != b
    ]
    lans = draw(st.lists(st.sets(routers, min_size=2, max_size=4), max_size=2))
    switches = []
    for number, lan in enumerate(lans):
        lan_switches = [f"s{number}", f"t{number}"][: draw(st.integers(1, 2))]
        edges += [
            (lan_switches[n % len(lan_switches)], f"r{member}")
            for n, member in enumerate(sorted(lan))
        ]
        if len(lan_switches) == 2:
            edges.append(tuple(lan_switches))
        switches += lan_switches
    nodes = [Node(f"r{n}", NodeKind.ROUTER) for n in range(size)]
    nodes += [Node(name, NodeKind.SWITCH) for name in switches]
    links = [LinkDraft((EndDraft(a, LOCATION), EndDraft(b, LOCATION)), LOCATION) for a, b in edges]
    for link in (links[-1], links[draw(st.integers(0, 99)) % len(links)]):
        link.impairment = draw(st.sampled_from(impairments))
    return plan(Draft("random", LOCATION, [NodeDraft(node, LOCATION) for node in nodes], links))


def events(*kinds):
    """Generate a list of events. Each has a kind, the number of a link or router, and a pause."""
    pauses = st.sampled_from([0, 0.003, 0.05, 0.11, 1, 3.4])
    return st.lists(
        st.tuples(st.sampled_from(kinds), st.integers(0, 99), pauses), min_size=1, max_size=6
    )


def apply_events(sim, script):
    """Apply the events in turn, and run the simulator for the pause after each."""
    for kind, number, pause in script:
        link = sim.topology.links[number % len(sim.topology.links)]
        router = sim.topology.routers[number % len(sim.topology.routers)]
        if kind == "start":
            sim.start_router(router)
        elif kind in ("stop", "crash"):
            sim.stop_router(router, crash=kind == "crash")
        elif kind != "cut" or sim.link_states[link] == "up":
            sim.set_link(link, kind)
        sim.run(pause)


ANY_EVENTS = events("down", "cut", "up", "stop", "crash", "start")
seeds = st.integers(0, 999)


def load_yaml(tmp_path, text):
    (tmp_path / "net.yaml").write_text(text)
    topology = sources.load(tmp_path / "net.yaml")
    computed_routes.add(topology)
    return topology


def add_static_routes(router, count):
    """Give a router static routes to `count` subnets on the link of its first interface."""
    router.routes += [StaticRoute(Prefix(0xC0000000 + (n << 8), 24), 0, 0) for n in range(count)]


def change_counts(sim):
    """Return how many times each router's table has changed."""
    return {name: router.table.changes for name, router in sim.routers.items()}
