"""These tests add a legacy router, which follows only NRP's original rules, to a network."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lab.sim.simulator import Simulator
from router.nrp import legacy
from router.routing import RoutingProtocol
from router.table import Route, Source
from router.wire import ethernet, nrp
from router.wire.address import Prefix
from tests.sim.oracle import loops
from tests.sim.scenarios import apply_events, events, load_yaml, seeds


class LegacyProtocol(RoutingProtocol):
    """This protocol has no timers, never withdraws a route, and keeps its best offer."""

    def __init__(self, router, size):
        self.router, self.size = router, size
        for port in router.ports:
            self.send(port, ethernet.BROADCAST, router.table, new=True)

    def send(self, port, to, routes, new=False):
        records = [(*route.prefix, route.distance) for route in routes]
        payload = nrp.build(nrp.NrpMessage(new, port.mac, records))
        self.router.output.send(
            port, to, ethernet.NRP, payload[: max(self.size, 8 + 8 * len(records))]
        )

    def receive_frame(self, port, payload, broadcast, now):
        message, table, changed = nrp.parse(payload), self.router.table, []
        for network, length, distance in message.records:
            old = table.get(prefix := Prefix(network, length))
            if not old or distance + 1 < old.distance:
                changed.append(Route(prefix, Source.NRP, distance + 1, port, 0, message.mac))
                table.add(changed[-1])
        if message.new:
            self.send(port, message.mac, table)
        for other in (other for other in self.router.ports if changed and other is not port):
            self.send(other, ethernet.BROADCAST, changed)


class SimulatorWithLegacyRouter(Simulator):
    """In this simulator, the router named "old" is a legacy router."""

    padding = 48

    def start_router(self, node):
        super().start_router(node)
        if node.name == "old":
            self.routers["old"].routing = LegacyProtocol(self.routers["old"], self.padding)
            self._process_output("old")


def ring_with_a_stub(tmp_path, seed=0, padding=48):
    """Return a simulator and its links: a ring of five routers, and a legacy router beside r1."""
    ring = ", ".join(f"[r{n}, r{n % 5 + 1}]" for n in range(1, 6))
    topology = load_yaml(
        tmp_path,
        "hosts: [g, h]\nrouters: [r1, r2, r3, r4, r5, {old: {routing: none}}]\n"
        f"links: [{ring}, [r2, h], [r1, old], [old, g]]",
    )
    sim = SimulatorWithLegacyRouter(topology, seed)
    sim.padding = padding
    return sim, topology.links


def distance(sim, router, link):
    route = sim.routers[router].table.get(link.ends[0].to_port().subnet)
    return route.distance if route else None


@pytest.mark.parametrize("padding", [46, 48])
@pytest.mark.parametrize("failure_at", [0.5, 10])
def test_a_stub_does_not_draw_a_reachable_prefix_into_a_loop(tmp_path, padding, failure_at):
    sim, links = ring_with_a_stub(tmp_path, padding=padding)
    sim.run(failure_at)
    sim.set_link(links[0], "down")
    for seconds in (3, 200):
        sim.run(seconds)
        assert loops(sim) == []
        assert (distance(sim, "r1", links[5]), distance(sim, "r2", links[7])) == (4, 5)
        assert distance(sim, "r1", links[0]) is None


def test_a_stub_does_cause_a_loop_if_reflected_routes_are_accepted(tmp_path, monkeypatch):
    monkeypatch.setattr(legacy.ReflectedRoutes, "may_be_reflected", lambda *_: False)
    sim, links = ring_with_a_stub(tmp_path)
    sim.run(10)
    sim.set_link(links[0], "down")
    sim.run(200)
    assert str(links[5].ends[0].to_port().subnet) in loops(sim)


@settings(max_examples=40)
@given(events("down", "cut", "up"), seeds, st.sampled_from([46, 48]))
def test_no_link_failures_leave_a_loop_beside_a_stub(tmp_path_factory, script, seed, padding):
    sim, links = ring_with_a_stub(tmp_path_factory.mktemp("ring"), seed, padding)
    sim.run(1)
    apply_events(sim, [(kind, number % 7, pause) for kind, number, pause in script])
    sim.run(45)
    assert loops(sim) == []
    if sim.link_states[links[6]] == "up":
        assert distance(sim, "r1", links[7]) == 1


def test_a_silent_legacy_router_is_found_again_after_a_cut(tmp_path):
    sim, links = ring_with_a_stub(tmp_path)
    for state, seconds, expected in (("up", 5, 1), ("cut", 5, None), ("up", 40, 1)):
        sim.set_link(links[6], state)
        sim.run(seconds)
        assert distance(sim, "r1", links[7]) == expected
