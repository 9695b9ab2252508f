"""This module sets up one check on one backend, and calls the check's function.

A check runs on a testbed, which is either a `Bench` with one router or a whole `Network`. Each
check gets new processes of the router, so that no check can affect another.
"""

import contextlib
import copy
import sys
from collections.abc import Callable
from pathlib import Path
from random import Random
from typing import NamedTuple

from lab.check.assignment import Assignment, AssignmentItem
from lab.check.engine.explain import FailureSummary
from lab.check.harness.backend import Backend
from lab.check.harness.bench import Rig
from lab.check.harness.failure import BrokenCheck, CannotRun, DeviceFailure, Failure
from lab.check.harness.timeouts import NoVerdict
from lab.check.harness.topology import make_bench_topology
from lab.check.harness.wires import Wires
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.network import Network
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.common import user_script
from lab.common.errors import LabError
from lab.topology import computed_routes, programs
from lab.topology.model import IoMethod, Topology


class _BenchNetwork(NamedTuple):
    """This is the network of a bench, as it has been built on the backend."""

    source: Topology
    """This is the assignment's topology, from which the bench's topology was made."""
    topology: Topology
    wires: Wires


class CheckEnvironment:
    """This class builds the networks that checks need. It reuses a bench's network if it can."""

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

    def make_rig(self, source: Topology) -> Rig:
        """Return a new device, and the wires of a bench for this topology."""
        if not self._built or self._built.source is not source:
            topology = make_bench_topology(source, self._program(), self.assignment.io_method)
            self._build(topology)
            wires = self._backend.wires(link.ends[1] for link in topology.links)
            self._built = _BenchNetwork(source, topology, wires)
        _, topology, wires = self._built
        return Rig(topology, self._backend.device(topology.routers[0].name), wires)

    def make_bench(self, rig: Rig, name: str, cold: bool) -> Bench:
        """Make a bench. Two benches with the same name and seed make the same packets."""
        return Bench(rig, self.assignment.course, self._random(name), cold, self.workarounds)

    def set_up(self, item: AssignmentItem) -> Bench | Network:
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
            if router.speaks_nrp:
                router.chosen_routing = None  # the assignment's `table` decides its routes
        computed_routes.add(topology)
        self._build(topology)
        random = self._random(item.check.name)
        return Network(self._backend, topology, self.assignment.course, random, self.workarounds)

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


def run_script(item: AssignmentItem, testbed: Bench | Network) -> Failure | None:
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


def summarize_failure(failure: Failure | None, testbed: Bench | Network) -> FailureSummary | None:
    """Summarize a failure for the engine. A crash, an exit and a hang all count as one type."""
    if not failure:
        return None
    failure_type = DeviceFailure if isinstance(failure, DeviceFailure) else type(failure)
    if isinstance(testbed, Bench):
        return FailureSummary(
            failure_type, testbed.frames_sent, failure.cause, testbed.frames_matched
        )
    return FailureSummary(failure_type, 0, failure.cause)
