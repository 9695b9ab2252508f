"""Running one check on one backend. Each check gets a new process of the router."""

import contextlib
import copy
import sys
from collections.abc import Callable
from pathlib import Path
from random import Random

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


class CheckEnvironment:
    """It builds the networks that checks need, and keeps a bench's for as long as it can."""

    def __init__(
        self, backend: Backend, task: Assignment, seed: int, program: Callable[[], tuple[str, ...]]
    ) -> None:
        self.assignment, self.workarounds = task, Workarounds()
        self._backend, self._seed, self._program = backend, seed, program
        self._built: tuple[Topology, Topology, Wires] | None = None

    def make_rig(self, source: Topology) -> Rig:
        if not self._built or self._built[0] is not source:
            topology = make_bench_topology(source, self._program(), self.assignment.io_method)
            self._build(topology)
            wires = self._backend.wires(link.ends[1] for link in topology.links)
            self._built = source, topology, wires
        _, topology, wires = self._built
        return Rig(topology, self._backend.device(topology.routers[0].name), wires)

    def make_bench(self, rig: Rig, name: str, cold: bool) -> Bench:
        """With the same name and seed, a bench makes the same packets."""
        return Bench(rig, self.assignment.course, self._random(name), cold, self.workarounds)

    def set_up(self, item: AssignmentItem) -> Bench | Network:
        if self.assignment.io_method is IoMethod.LINUX and _is_linuxs_own_work(item):
            raise CannotRun("with --via linux, Linux does this and not the submission")
        if not item.check.on_network:
            return self.make_bench(self.make_rig(item.topology), item.check.name, item.check.cold)
        topology = copy.deepcopy(item.topology)
        programs.set_program(topology, self._program(), "/", self.assignment.io_method)
        for router in topology.routers:
            router.static_arp = not item.check.cold
        for router in (router for router in topology.routers if router.speaks_nrp):
            router.chosen_routing = None  # the assignment's table says what it is given
        computed_routes.add(topology)
        self._build(topology)
        random = self._random(item.check.name)
        return Network(self._backend, topology, self.assignment.course, random, self.workarounds)

    def close(self) -> None:
        if self._built:
            self._built[2].close()
            self._built = None

    def _build(self, topology: Topology) -> None:
        self.close()
        self._backend.build_network(topology)

    def _random(self, name: str) -> Random:
        return Random(f"{self._seed}/{name}" if name else self._seed)


def _is_linuxs_own_work(item: AssignmentItem) -> bool:
    """A routing daemon supplies only routes, so it can earn points only where they decide."""
    if item.check.on_network:
        return len(item.topology.routers) < 2
    return item.check.function.__module__.startswith("lab.check.kinds.ipv4.")


def run_script(item: AssignmentItem, subject: Bench | Network) -> Failure | None:
    try:
        if isinstance(subject, Network):
            subject.start()
        with contextlib.redirect_stdout(sys.stderr):  # stdout may be a JSON report
            item.check.function(subject)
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


def summarize_failure(failure: Failure | None, subject: Bench | Network) -> FailureSummary | None:
    kind = DeviceFailure if isinstance(failure, DeviceFailure) else type(failure)
    sent, answers = (
        (subject.frames_sent, subject.frames_matched) if isinstance(subject, Bench) else (0, 0)
    )
    return FailureSummary(kind, sent, failure.cause, answers) if failure else None
