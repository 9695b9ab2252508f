"""Running checks on one router, in one place. Each check gets a new router process."""

import contextlib
import copy
import gc
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random
from typing import NamedTuple

from scapy.config import conf

from lab import script
from lab.check import diagnosis
from lab.check.assignment import Assignment, Item
from lab.check.diagnosis.basics import why_silent
from lab.check.diagnosis.survey import share_forwarded, survey
from lab.check.diagnosis.words import sentence
from lab.check.harness.backend import Backend
from lab.check.harness.backends.lab import CheckLab
from lab.check.harness.failure import CannotRun, Ended, Failure, NeverStarted, WrongFields
from lab.check.harness.sandbox import Sandbox
from lab.check.harness.timeouts import STALL, NoVerdict, StallWatch
from lab.check.harness.topology import around_first_router
from lab.check.harness.wires import Wires
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.network import Network
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.reports.text import explain
from lab.check.results import Finding, Outcome, Result
from lab.errors import LabError
from lab.net.channel import commands
from lab.topology import computed_routes, programs
from lab.topology.model import KERNEL, Topology, Via

ON_SOCKETS = "the wires are Unix sockets, the hosts are played, and there is no sandbox"
_ATTEMPTS = 3
_SIGNS_OF_AN_EXCEPTION = ("Traceback (most recent call last)", "Exception in thread", "panicked at")


@dataclass(frozen=True)
class Job:
    assignment: Assignment
    command: tuple[str, ...]
    walls: Sandbox
    seed: int
    on_sockets: bool = False
    """With no namespace, and so with no sandbox."""


class Dead(NamedTuple):
    """Why no check can run."""

    problem: str
    details: str


def unchecked(
    assignment: Assignment, items: Sequence[Item], seed: int, problem: str = "", details: str = ""
) -> Result:
    """A result with no points yet."""
    return Result(
        assignment.name, seed, [_blank(item, problem) for item in items], problem, details
    )


def collect(
    job: Job, outcomes: Iterable[Outcome], on_outcome: Callable[[Outcome], None], first: bool
) -> Result:
    """With `first`, stop at the first check that fails and is not hidden."""
    result = Result(job.assignment.name, job.seed, [])
    for outcome in outcomes:
        result.outcomes.append(outcome)
        on_outcome(outcome)
        if first and outcome.failed and not outcome.hidden:
            break
    if all(outcome.skipped for outcome in result.outcomes):
        raise NoVerdict(f"no verdict: no check can run here, as {result.outcomes[0].skipped}")
    return result


class _Setup(NamedTuple):
    """A bench's network, which is kept for as long as the checks ask for the same one."""

    source: Topology
    topology: Topology
    wires: Wires


class Runner:
    def __init__(self, job: Job) -> None:
        # Given a frame with no destination MAC, Scapy would ask the machine's real network.
        conf.neighbor.resolvers.clear()
        gc.freeze()  # on a busy machine, one walk through all that is imported is a stall
        self.job = job
        self.backend = _place_for(job)
        self._setup: _Setup | None = None
        self._trials: dict[Topology, diagnosis.Trials] = {}

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *_exception: object) -> None:
        self._leave_bench()
        self.backend.close()

    def run(self, items: Sequence[Item]) -> tuple[Result, Workarounds]:
        """One check after another. `parallel.py` is faster for a single router."""
        workarounds = self.survey(items[0])
        if isinstance(workarounds, Dead):
            return unchecked(self.job.assignment, items, self.job.seed, *workarounds), Workarounds()
        outcomes = (self.perform(item, workarounds) for item in items)
        return collect(self.job, outcomes, lambda _: None, first=False), workarounds

    def prepare(self, item: Item) -> None:
        """Build the network of its bench now."""
        self._bench_network(item.topology)

    def survey(self, item: Item) -> Workarounds | Dead:
        """A router that shows no sign of life is told so once, not in every check."""
        if self.job.command != KERNEL:
            self.backend.try_sandbox(self.job.walls)
            self.backend.require_fit(self.job.walls, self.job.command)
        for _ in range(_ATTEMPTS):
            watch = StallWatch()
            found = self._survey(item)
            if watch.stop() < STALL or found == Workarounds():
                return found
        raise _starved("as the router was first tried")

    def perform(self, item: Item, workarounds: Workarounds, diagnose: bool = True) -> Outcome:
        try:
            return self._perform(item, workarounds, diagnose)
        except CannotRun as why:
            return replace(_blank(item), skipped=str(why))

    def _perform(self, item: Item, workarounds: Workarounds, diagnose: bool) -> Outcome:
        """A failure while the machine stalled proves nothing, unless a frame was wrong."""
        began = time.monotonic()
        for _ in range(_ATTEMPTS):
            stage, watch = self._stage(item, workarounds), StallWatch()
            try:
                failure = _run_script(item, stage)
            except CannotRun:
                watch.stop()
                stage.finish()
                raise
            stall = watch.stop()
            output, pcap = stage.finish()
            if failure is None or isinstance(failure, WrongFields) or stall < STALL:
                break
        else:
            raise _starved(f"during {item.check.name}")
        outcome = _outcome(item, stage, failure, output, pcap)
        if failure and diagnose:
            outcome.findings[:0] = self._diagnose(item, stage, failure, workarounds)
        outcome.seconds = time.monotonic() - began
        return outcome

    def debug(
        self, item: Item, workarounds: Workarounds, follower: Callable[[str], None]
    ) -> Outcome:
        """With the router outside the sandbox, on the user's terminal, and no time limit."""
        topology, wires = self._bench_network(item.topology)
        device = self.backend.device_on_terminal(topology.routers[0].name, self.job.command)
        random = Random(f"{self.job.seed}/{item.check.name}")
        bench = Bench(
            topology, device, wires, self.job.assignment.table, random, item.check.cold, workarounds
        )
        bench.record.follower = follower
        try:
            failure = _run_script(item, bench)
        except CannotRun as why:
            raise NoVerdict(f"no verdict: the check cannot run here, as {why}") from None
        follower(f"FAIL: {failure}" if failure else "pass")
        return _outcome(item, bench, failure, *bench.finish())

    def _program(self) -> tuple[str, ...]:
        job, via = self.job, self.job.assignment.via
        if job.command == KERNEL:
            return KERNEL
        walls = replace(job.walls, may_change_routes=via is Via.LINUX)
        before = commands.beside_auth_key(self.backend.scratch_inside) if via is Via.VNS else []
        return self.backend.wrap(walls, [*before, *job.command])

    def _survey(self, item: Item) -> Workarounds | Dead:
        trials, steps = self._new_trials(item.topology, Workarounds()), []
        has_routes = self.job.assignment.table != "empty"
        failure: Failure | None = None
        workarounds = Workarounds()
        try:
            share = share_forwarded(trials, workarounds) if has_routes else 0.0
            is_given_macs = self.job.assignment.via is Via.VNS_JAVA
            bench = None if share else trials.bench(cold=not is_given_macs)
            if bench and _is_silent(bench):
                failure = Failure("the router runs and reads frames, but never sends one")
                steps = list(bench.steps)
                failure.cause = why_silent(bench, trials) or _first_task(self.job.assignment)
            elif has_routes:
                workarounds = survey(trials, share)
        except NeverStarted as error:
            failure = error
        output = trials.close()
        if failure is None:
            return workarounds
        if any(sign in output for sign in _SIGNS_OF_AN_EXCEPTION):
            failure.cause = "it printed an exception, which is the thing to fix first"
        return Dead(str(failure), explain(failure, steps, output, "", "Next"))

    def _diagnose(
        self, item: Item, stage: Bench | Network, failure: Failure, workarounds: Workarounds
    ) -> list[Finding]:
        found, steps = [], list(stage.steps)
        if isinstance(stage, Bench) and item.check.is_built_in and stage.table.routes:
            if item.topology not in self._trials:
                self._trials[item.topology] = self._new_trials(item.topology, workarounds)
            trials = self._trials[item.topology]
            try:
                found = copy.deepcopy(diagnosis.diagnose(item.check, failure, stage, trials))
            except LabError:
                raise
            except Exception as error:  # a router can send anything, and its verdict stands
                found = [diagnosis.as_seen(item.check, failure, steps)]
                found[0].evidence.append(f"(The search for the cause broke off: {error!r}.)")
            trials.close()
        return found or [diagnosis.as_seen(item.check, failure, steps)]

    def _new_trials(self, source: Topology, workarounds: Workarounds) -> diagnosis.Trials:
        def new_bench(cold: bool, workarounds: Workarounds) -> Bench:
            return self._bench(source, Random(self.job.seed), cold, workarounds)

        return diagnosis.Trials(new_bench, workarounds)

    def _stage(self, item: Item, workarounds: Workarounds) -> Bench | Network:
        random = Random(f"{self.job.seed}/{item.check.name}")
        if not item.check.on_network:
            return self._bench(item.topology, random, item.check.cold, workarounds)
        topology = copy.deepcopy(item.topology)
        programs.run_everywhere(topology, self._program(), "/", self.job.assignment.via)
        for router in topology.routers:
            router.static_arp = not item.check.cold
        for router in (router for router in topology.routers if router.speaks_nrp):
            router.chosen_routing = None  # the assignment's table says what it is given
        computed_routes.add(topology)
        self._leave_bench()
        self.backend.build(topology)
        return Network(self.backend, topology, self.job.assignment.table, random, workarounds)

    def _bench(
        self, source: Topology, random: Random, cold: bool, workarounds: Workarounds
    ) -> Bench:
        topology, wires = self._bench_network(source)
        device = self.backend.device(topology.routers[0].name)
        return Bench(topology, device, wires, self.job.assignment.table, random, cold, workarounds)

    def _bench_network(self, source: Topology) -> tuple[Topology, Wires]:
        if not self._setup or self._setup.source is not source:
            topology = around_first_router(source, self._program(), self.job.assignment.via)
            self._leave_bench()
            self.backend.build(topology)
            wires = self.backend.wires(link.ends[1] for link in topology.links)
            self._setup = _Setup(source, topology, wires)
        return self._setup.topology, self._setup.wires

    def _leave_bench(self) -> None:
        if self._setup:
            self._setup.wires.close()
            self._setup = None


def _place_for(job: Job) -> Backend:
    if not job.on_sockets:
        return CheckLab()
    if job.command == KERNEL or job.assignment.via is Via.LINUX:
        raise LabError("Linux's own forwarding can be checked only where namespaces work")
    from lab.check.harness.backends.userspace.backend import OnSockets  # only Linux can import it

    return OnSockets(job.assignment.via)


def _first_task(assignment: Assignment) -> str:
    if assignment.rip:
        return "if nothing is written yet, begin by announcing the connected subnets"
    if assignment.via is Via.VNS_JAVA:
        return "if nothing is written yet, begin by forwarding a packet"
    how = "frames leave by the interface's raw socket; " * (assignment.via is Via.RAW)
    return f"{how}if nothing is written yet, begin by answering ARP requests"


def _is_silent(bench: Bench) -> bool:
    try:
        return not bench.shows_life()
    except NeverStarted:
        raise
    except Ended:
        return False  # it crashed on one kind of frame, and may do well with the others


def _starved(when: str) -> NoVerdict:
    return NoVerdict(
        f"no verdict: this machine stalled {when}, {_ATTEMPTS} times running; "
        "try again when it is less busy"
    )


def _blank(item: Item, problem: str = "") -> Outcome:
    check = item.check
    return Outcome(
        check.name, check.description, item.points, item.hidden, item.part, problem=problem
    )


def _outcome(
    item: Item, stage: Bench | Network, failure: Failure | None, output: str, pcap: bytes
) -> Outcome:
    outcome = _blank(item)
    outcome.passed, outcome.router_output = failure is None, output
    for does, should in stage.record.advice if isinstance(stage, Bench) else ():
        advice = Finding(
            f"advice/{does}", f"Your router {does}.", [], sentence(should), advice=True
        )
        outcome.findings.append(advice)
    if failure:
        label = "Rule" if item.check.is_built_in else "Likely cause"
        outcome.problem, outcome.pcap, outcome.steps = str(failure), pcap, list(stage.steps)
        outcome.details = explain(failure, stage.steps, output, item.check.reference, label)
    if isinstance(failure, WrongFields):
        outcome.wrong = failure.data, dict(failure.wrong)
    return outcome


def _run_script(item: Item, stage: Bench | Network) -> Failure | None:
    try:
        if isinstance(stage, Network):
            stage.start()
        with contextlib.redirect_stdout(sys.stderr):  # stdout may be a JSON report
            item.check.script(stage)
    except Failure as failure:
        return failure
    except AssertionError as error:
        return Failure(str(error) or "an assertion of the check failed")
    except (NoVerdict, CannotRun):
        raise
    except LabError as error:
        raise LabError(f"the check {item.check.name} cannot run: {error}") from None
    except Exception as error:  # the check's fault, so nobody's points may depend on it
        raise script.explained(Path(item.check.script.__code__.co_filename), error) from None
    return None
