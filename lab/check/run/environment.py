"""This module sets up one check on one backend, and calls the check's function.

A check runs on a testbed, which is either a `Bench` with one router or a whole `Network`. Each
check gets new processes of the router, so that no check can affect another.
"""

import contextlib
import copy
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

from lab.check.assignment import Assignment, AssignmentItem
from lab.check.engine.explain import CheckRun, FailureSummary
from lab.check.harness.backend import Backend
from lab.check.harness.bench import BaseBench, Rig
from lab.check.harness.failure import BrokenCheck, CannotRun, DeviceFailure, Failure
from lab.check.harness.timeouts import NoVerdict
from lab.check.harness.topology import make_bench_topology
from lab.check.harness.wires import Wires
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.calibrate import Calibration
from lab.check.kinds.ipv4.network import Network
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.kinds.routing.network import RoutingNetwork
from lab.check.kinds.switch.network import SwitchNetwork
from lab.check.reports.text import format_failure
from lab.check.results import Finding, Outcome
from lab.common import user_script
from lab.common.errors import LabError
from lab.net.channel.calls import ExitKind
from lab.topology import computed_routes, programs
from lab.topology.model import IoMethod, Node, Topology
from lab.topology.routing import DEFAULT_ROUTING

Testbed = BaseBench[Any] | Network | SwitchNetwork | RoutingNetwork


class StartupFailure(NamedTuple):
    """A StartupFailure says why no check can run on a device."""

    problem: str
    details: str
    crashed: bool

    @classmethod
    def of(cls, failure: Failure, steps: list[str], output: str) -> "StartupFailure":
        return cls(
            str(failure), format_failure(failure, steps, output, "", "Next"), is_crash(failure)
        )


def device_node(bench_topology: Topology) -> Node:
    return next(iter(bench_topology.nodes.values()))


def is_crash(failure: Failure | None) -> bool:
    """Return whether a signal, such as SIGSEGV, killed the device."""
    return isinstance(failure, DeviceFailure) and failure.exit_kind is ExitKind.SIGNAL


class _BenchNetwork(NamedTuple):
    """This is the network of a bench, as it has been built on the backend."""

    source: Topology
    """This is the assignment's topology, from which the bench's topology was made."""
    topology: Topology
    wires: Wires


class CheckEnvironment:
    """This class builds the networks that checks need. It reuses a bench's network if it can.

    It is for routers. Switches and routing protocols each have a subclass.
    """

    def __init__(
        self,
        backend: Backend,
        assignment: Assignment,
        seed: int,
        program: Callable[[], tuple[str, ...]],
    ) -> None:
        """`program` returns the command that starts the router."""
        self.assignment = assignment
        self.workarounds = Workarounds()
        self._backend = backend
        self._seed = seed
        self._program = program
        self._built: _BenchNetwork | None = None

    def bench_topology(self, source: Topology, program: tuple[str, ...]) -> Topology:
        """Return the topology of a bench. Its first node is the device."""
        return make_bench_topology(source, program, self.assignment.io_method)

    def make_rig(self, source: Topology) -> Rig:
        """Return a new device, and the wires of a bench for this topology."""
        if not self._built or self._built.source is not source:
            topology = self.bench_topology(source, self._program())
            self._build(topology)
            wires = self._backend.wires(link.ends[1] for link in topology.links)
            self._built = _BenchNetwork(source, topology, wires)
        _, topology, wires = self._built
        return Rig(topology, self._backend.device(device_node(topology).name), wires)

    def prepare(self) -> None:
        """Build the bench's network now, so that the first check need not wait for it."""
        self.make_rig(self.assignment.items[0].topology)

    def describe(self, run: CheckRun, failure: Failure) -> Finding | None:
        """Return the finding for a failure, if this kind of assignment does not use the engine."""
        return None

    def make_bench(self, rig: Rig, name: str, cold: bool) -> BaseBench[Any]:
        """Make a bench. Two benches with the same name and seed make the same packets."""
        return Bench(rig, self.assignment.course, self._random(name), cold, self.workarounds)

    def set_up(self, item: AssignmentItem) -> Testbed:
        """Return the testbed for a check. Raise `CannotRun` if the check does not apply."""
        if self.assignment.io_method is IoMethod.LINUX and _tests_only_linux(item):
            raise CannotRun(
                "with --via linux, this check would test Linux instead of the submission"
            )
        if not item.check.on_network:
            return self.make_bench(self.make_rig(item.topology), item.check.name, item.check.cold)
        topology = copy.deepcopy(item.topology)
        programs.set_program(topology, self._program(), "/", self.assignment.io_method)
        for router in topology.routers:
            router.static_arp = not item.check.cold
            if router.routing == DEFAULT_ROUTING:
                router.chosen_routing = None  # the assignment's `table` decides its routes
        computed_routes.add(topology)
        self._build(topology)
        random = self._random(item.check.name)
        return Network(self._backend, topology, self.assignment.course, random, self.workarounds)

    def calibrate(self) -> Workarounds | StartupFailure:
        """Find the workarounds that the device needs, or the reason why no check can run."""

        def new_bench(cold: bool, workarounds: Workarounds) -> Bench:
            self.workarounds = workarounds
            rig = self.make_rig(self.assignment.items[0].topology)
            return Bench(rig, self.assignment.course, self._random(""), cold, workarounds)

        calibration = Calibration(new_bench)
        try:
            return calibration.run(self.assignment.table_style, self.assignment.io_method)
        except Failure as failure:
            return StartupFailure.of(failure, calibration.steps, calibration.output)

    def adapt(self, rig: Rig) -> Rig:
        """Return a rig whose device starts the program as this kind of assignment needs."""
        return rig

    def reword(self, text: str) -> str:
        """Replace the word "router", which the harness and the engine use, with this kind's."""
        return text

    def reword_result(self, outcomes: Iterable[Outcome], advice: Iterable[Finding] = ()) -> None:
        findings = list(advice)
        for outcome in outcomes:
            outcome.problem, outcome.details = map(self.reword, (outcome.problem, outcome.details))
            findings += outcome.findings
        for finding in findings:
            finding.does, finding.should = map(self.reword, (finding.does, finding.should))
            finding.evidence = list(map(self.reword, finding.evidence))

    def close(self) -> None:
        if self._built:
            self._built.wires.close()
            self._built = None

    def _build(self, topology: Topology) -> None:
        self.close()
        self._backend.build_network(topology)

    def _random(self, name: str) -> Random:
        return Random(f"{self._seed}/{name}" if name else self._seed)


def _tests_only_linux(item: AssignmentItem) -> bool:
    """Return whether a check would pass or fail whatever routes a routing daemon supplies.

    With `--via linux`, the kernel forwards the packets. The submission only supplies the routes.
    """
    if item.check.on_network:
        return len(item.topology.routers) < 2
    return item.check.function.__module__.startswith("lab.check.kinds.ipv4.")


def run_script(item: AssignmentItem, testbed: Testbed) -> Failure | None:
    """Call a check's function. Return its failure, or None if the check passes.

    Any other exception is an error in the check itself, and is raised as `BrokenCheck`.
    """
    try:
        if isinstance(testbed, Network):
            testbed.start()
        with contextlib.redirect_stdout(sys.stderr):  # stdout may be a JSON report
            item.check.function(testbed)
    except Failure as failure:
        return failure
    except AssertionError as error:
        return Failure(str(error) or "an assertion of the check failed")
    except (NoVerdict, CannotRun):
        raise
    except LabError as error:
        raise BrokenCheck(f"the check {item.check.name} cannot run: {error}") from None
    except Exception as error:
        cause = user_script.to_lab_error(Path(item.check.function.__code__.co_filename), error)
        raise BrokenCheck(f"the check {item.check.name} is broken: {cause}") from None
    return None


def summarize_failure(failure: Failure | None, testbed: Testbed) -> FailureSummary | None:
    """Summarize a failure for the engine. A crash, an exit and a hang all count as one type."""
    if not failure:
        return None
    failure_type = DeviceFailure if isinstance(failure, DeviceFailure) else type(failure)
    if isinstance(testbed, BaseBench):
        return FailureSummary(
            failure_type, testbed.frames_sent, failure.cause, testbed.frames_matched
        )
    return FailureSummary(failure_type, 0, failure.cause)
