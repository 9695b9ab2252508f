"""Running an assignment's checks on one router. Each check gets a fresh router process."""

import contextlib
import copy
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from random import Random
from typing import NamedTuple

from scapy.config import conf

from lab import script
from lab.check.assignment import Assignment, Item
from lab.check.bench import Bench
from lab.check.bench.in_lab import CheckLab
from lab.check.bench.network import Network
from lab.check.bench.subject import NeverStarted
from lab.check.bench.wires import Wires
from lab.check.failure import Failure
from lab.check.reports.text import explain
from lab.check.results import Outcome, Result
from lab.errors import LabError
from lab.topology import computed_routes, programs
from lab.topology.model import Kind, Link, Node, Topology


def unchecked(
    assignment: Assignment, items: Sequence[Item], seed: int, problem: str = "", details: str = ""
) -> Result:
    """A result with no points yet."""
    outcomes = [
        Outcome(i.check.name, i.check.description, i.points, i.hidden, i.part, problem=problem)
        for i in items
    ]
    return Result(assignment.name, seed, outcomes, problem, details)


class _Setup(NamedTuple):
    """A bench's network, which is kept for as long as the checks ask for the same one."""

    source: Topology
    topology: Topology
    wires: Wires


class Runner:
    def __init__(self) -> None:
        # Given a frame with no destination MAC, Scapy would ask the machine's real network.
        conf.neighbor.resolvers.clear()
        self.place = CheckLab()
        self._setup: _Setup | None = None

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *_exception: object) -> None:
        self._leave_bench()
        self.place.close()

    def run(
        self,
        assignment: Assignment,
        items: Sequence[Item],
        program: tuple[str, ...],
        seed: int,
        on_outcome: Callable[[Outcome], None] = lambda _: None,
    ) -> Result:
        if dead := self._why_dead(assignment, items[0], program, seed):
            return unchecked(assignment, items, seed, *dead)
        result = unchecked(assignment, items, seed)
        always_cold = False
        for item, outcome in zip(items, result.outcomes, strict=True):
            random = Random(f"{seed}/{item.check.name}")
            stage = (
                self._network(assignment, item, program, random)
                if item.check.on_network
                else self._new_bench(
                    assignment, item, program, random, item.check.cold or always_cold
                )
            )
            failure = _perform(item, stage)
            output, pcap = stage.finish()
            always_cold |= isinstance(stage, Bench) and stage.cold and not item.check.cold
            outcome.passed = failure is None
            if failure:
                outcome.problem, outcome.pcap = str(failure), pcap
                outcome.details = explain(failure, stage.steps, output, item.check.reference)
            on_outcome(outcome)
        return result

    def _why_dead(
        self, assignment: Assignment, item: Item, program: tuple[str, ...], seed: int
    ) -> tuple[str, str] | None:
        """A router that shows no sign of life is told so once, not in every check."""
        bench = self._new_bench(assignment, item, program, Random(seed), cold=True)
        failure: Failure | None = None
        try:
            if not bench.shows_life():
                failure = Failure(
                    "the router runs and reads frames, but never sends one",
                    "nothing is written yet, or frames are not sent on the interface's "
                    "socket; begin by answering ARP requests",
                )
        except NeverStarted as error:
            failure = error
        except Failure:
            pass  # it crashed on one kind of frame, and may do well with the others
        output, _ = bench.finish()
        return (str(failure), explain(failure, bench.steps, output, "")) if failure else None

    def _new_bench(
        self,
        assignment: Assignment,
        item: Item,
        program: tuple[str, ...],
        random: Random,
        cold: bool,
    ) -> Bench:
        if not self._setup or self._setup.source is not item.topology:
            topology = _bench_topology(item.topology, program)
            self._build(topology)
            wires = self.place.wires(link.ends[1] for link in topology.links)
            self._setup = _Setup(item.topology, topology, wires)
        _, topology, wires = self._setup
        subject = self.place.subject(topology.routers[0].name)
        return Bench(topology, subject, wires, assignment.table, random, cold)

    def _network(
        self, assignment: Assignment, item: Item, program: tuple[str, ...], random: Random
    ) -> Network:
        topology = copy.deepcopy(item.topology)
        programs.run_everywhere(topology, program, "/")
        computed_routes.add(topology)
        self._build(topology)
        return Network(self.place, topology, assignment.table, random)

    def _build(self, topology: Topology) -> None:
        self._leave_bench()
        self.place.build(topology)

    def _leave_bench(self) -> None:
        if self._setup:
            self._setup.wires.close()
            self._setup = None


def _perform(item: Item, stage: Bench | Network) -> Failure | None:
    try:
        if isinstance(stage, Network):
            stage.start()
        with contextlib.redirect_stdout(sys.stderr):  # stdout may be a JSON report
            item.check.script(stage)
    except Failure as failure:
        return failure
    except AssertionError as error:
        return Failure(str(error) or "an assertion of the check failed")
    except LabError as error:
        raise LabError(f"the check {item.check.name} cannot run: {error}") from None
    except Exception as error:  # the check's fault, so nobody's points may depend on it
        raise script.explained(Path(item.check.script.__code__.co_filename), error) from None
    return None


def _bench_topology(source: Topology, program: tuple[str, ...]) -> Topology:
    """The first router alone. Each neighbour is a router that is never started, so it is silent."""
    source = copy.deepcopy(source)
    first = source.routers[0]
    subject = Node("router", Kind.ROUTER, "router", first.interfaces, program=program)
    topology = Topology(source.name, {subject.name: subject})
    others = {m: [o for o in s.members if o is not m] for s in source.segments() for m in s.members}
    if not all(others[near] for near in first.interfaces):
        raise LabError(
            f"in {source.name}, every interface of {first.name} needs a host or a router beside it"
        )
    # Hosts first: most checks use the first two neighbours, and those should be ordinary ones.
    for near in sorted(
        first.interfaces, key=lambda i: source.nodes[others[i][0].node].kind is not Kind.HOST
    ):
        far = others[near][0]
        near.node, far.node, far.mtu = subject.name, f"neighbour{len(topology.links)}", near.mtu
        topology.nodes[far.node] = Node(far.node, Kind.ROUTER, far.node, [far])
        topology.links.append(Link((near, far)))
    return topology
