"""This module takes a simulator through the start of a network and through failures."""

from collections.abc import Iterator
from random import Random
from typing import Any, NamedTuple

from lab.common.errors import LabError
from lab.sim.broken_routes import broken_routes
from lab.sim.history import RouteHistory
from lab.sim.simulator import Simulator
from lab.topology.model import NodeKind, Topology
from router.custom.errors import ProtocolFileError

REST_SECONDS = (5.0, 10.0)
"""A network can rest for a time in this range before a failure. Then no protocol is still pausing
after its last update, and the failure comes at a random moment of the protocols' timers."""


class SimulationEvent(NamedTuple):
    """A SimulationEvent is the start of the network, or gives some links a new state."""

    name: str
    state: str
    links: list[int]
    """These are indexes into the topology's links."""


START = SimulationEvent("start", state="start", links=[])


def link_event(network: Topology, a: str, b: str, state: str) -> SimulationEvent:
    return SimulationEvent(f"{a} - {b} {state}", state, network.links_between(a, b))


def random_failures(
    network: Topology, count: int, state: str, random: Random
) -> Iterator[SimulationEvent]:
    """Yield failures of random links that do not end at a host. A repair follows each failure."""
    numbers = [
        number
        for number, link in enumerate(network.links)
        if all(network.nodes[end.node].kind is not NodeKind.HOST for end in link.ends)
    ]
    if count and not numbers:
        raise LabError(f"{network.name} has no link between routers that could fail")
    for _ in range(count):
        number = random.choice(numbers)
        a, b = (end.node for end in network.links[number].ends)
        yield SimulationEvent(f"{a} - {b} {state}", state, [number])
        yield SimulationEvent(f"{a} - {b} up", "up", [number])


class SimulationRun:
    """In a SimulationRun, each event begins a phase, which lasts until routing has converged."""

    def __init__(self, simulator: Simulator, rests: Random | None = None) -> None:
        """With `rests`, the network rests for a random time before each event but the first."""
        self.simulator = simulator
        self._rests = rests
        self.phases: list[dict[str, Any]] = []
        self.history: RouteHistory | None = None
        self.recorded_events: list[tuple[float, str]] = []
        """These are the time and the name of each event since the history began."""

    def run_phase(self, event: SimulationEvent, recorded: bool) -> None:
        """Run one phase. If it is `recorded`, keep its route changes, and look for loops."""
        try:
            self._run_phase(event, recorded)
        except ProtocolFileError as error:
            when = f"{self.simulator.now:.3f} s after the start"
            raise LabError(f"{error} (in {self.simulator.current_router}, {when})") from None

    def _run_phase(self, event: SimulationEvent, recorded: bool) -> None:
        simulator = self.simulator
        if self._rests and self.phases:
            simulator.run(self._rests.uniform(*REST_SECONDS))
        start, frames_before = simulator.now, simulator.frames_sent
        if recorded:
            self.history = self.history or RouteHistory(simulator)
            self.recorded_events.append((start, event.name))
        for number in event.links:
            simulator.set_link(simulator.topology.links[number], event.state)
        seconds = simulator.converge()
        frames = max(0, simulator.frames_at_convergence - frames_before)
        phase = {"event": event.name, "seconds": round(seconds, 6), "frames": frames}
        if self.history:
            loop_seconds = self.history.loops.seconds_in_loops(start, simulator.now)
            phase["loop_seconds"] = round(loop_seconds, 6)
        if broken := list(broken_routes(simulator)):
            router, prefix = broken[0]
            phase["broken"] = {"routes": len(broken), "router": router, "prefix": str(prefix)}
        self.phases.append(phase)
