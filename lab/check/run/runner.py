"""Checking one router on one backend: calibrate, run the checks and the traffic, and diagnose."""

import contextlib
import gc
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from scapy.config import conf

from lab.check.assignment import Assignment, Item
from lab.check.engine.compare import compare
from lab.check.engine.experiments import play
from lab.check.engine.explain import Attempt, as_seen
from lab.check.harness import bench as harness
from lab.check.harness.backend import Backend, ProcessBackend
from lab.check.harness.backends.lab import CheckLab
from lab.check.harness.failure import CannotRun, Failure, WrongFields
from lab.check.harness.frame import Frame
from lab.check.harness.sandbox import Sandbox
from lab.check.harness.timeouts import STALL, NoVerdict, StallWatch
from lab.check.harness.trace import Step
from lab.check.kinds.ipv4 import traffic
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.calibrate import Calibration
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.reports.text import explain
from lab.check.results import Outcome, Result
from lab.check.run import outcomes
from lab.check.run.diagnosis import diagnose
from lab.check.run.stage import Stage, run_script, verdict_of
from lab.errors import LabError
from lab.net.channel import commands
from lab.topology.model import KERNEL, Via

ON_SOCKETS = "the wires are Unix sockets, the hosts are played, and there is no sandbox"
OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""Replays make many objects that soon die, so frequent garbage collections would waste time."""
_TRIES = 3
_TIMER_SECONDS = 2
_MOST_STARTS = 4
"""If generated traffic ends the router, the rest of it goes to a new one."""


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
    crashed: bool


class Runner:
    """It works on any backend, and so the tests can run it in memory."""

    def __init__(self, job: Job, backend: Backend) -> None:
        # Given a frame with no destination MAC, Scapy would ask the machine's real network.
        conf.neighbor.resolvers.clear()
        self.job = job
        self.stage = Stage(backend, job.assignment, job.seed, self.program)
        self._source = job.assignment.items[0].topology

    def program(self) -> tuple[str, ...]:
        return self.job.command

    def run(self, items: Sequence[Item]) -> tuple[Result, Workarounds]:
        """Run one check after another. `parallel.py` is faster for a single router."""
        task, found = self.job.assignment, self.calibrate()
        if isinstance(found, Dead):
            return outcomes.unchecked(task, items, self.job.seed, *found), Workarounds()
        attempts = []
        for attempt in outcomes.within_bounds(
            items, lambda n: self.attempt(items[n].check.name, found)
        ):
            if attempt.outcome and attempt.outcome.stalled:
                raise NoVerdict(attempt.outcome.stalled)
            attempts.append(attempt)
        attempts += (self.generate(number, found) for number in range(len(task.kind.traffic)))
        return self.conclude(attempts, found, advise=True), found

    def prepare(self) -> None:
        """Build the network of the bench now."""
        self.stage.rig(self._source)

    def calibrate(self) -> Workarounds | Dead:
        """A router that shows no sign of life is told so once, not in every check."""
        for _ in range(_TRIES):
            watch = StallWatch()
            found = self._calibrate()
            if watch.stop() < STALL or found == Workarounds():
                return found
        raise NoVerdict(_stalled("as the router was first tried"))

    def attempt(self, name: str, workarounds: Workarounds) -> Attempt:
        """A failure while the machine stalled proves nothing, unless a frame was wrong."""
        item = next(item for item in self.job.assignment.items if item.check.name == name)
        self.stage.workarounds = workarounds
        try:
            for _ in range(_TRIES):
                attempt, stall = self._attempt(item)
                if not attempt.verdict or attempt.verdict.kind is WrongFields or stall < STALL:
                    return attempt
            problem = _stalled(f"during {name}")
        except CannotRun as why:
            return Attempt(replace(outcomes.blank(item), skipped=str(why)))
        except NoVerdict as error:
            problem = str(error)
        return Attempt(
            replace(outcomes.blank(item), skipped="the machine stalled", stalled=problem)
        )

    def generate(self, number: int, workarounds: Workarounds) -> Attempt:
        """Send one case of the generated traffic. If the machine stalls, it is no evidence."""
        self.stage.workarounds, attempt = workarounds, Attempt(None)
        task = self.job.assignment
        if task.via is Via.LINUX and not task.rip:  # it would show only what Linux does
            return attempt
        rig = self.stage.rig(self._source)
        case = task.kind.traffic[number](self.stage.bench(rig, "traffic", cold=False))
        if case:
            bench, steps, watch = harness.Bench(rig, Frame, case.setup), case.steps, StallWatch()
            with contextlib.suppress(NoVerdict):
                while steps and len(bench.traces) < _MOST_STARTS:
                    steps = steps[self._play(bench, steps) :]
                    bench.restart()
                attempt.traces = bench.traces
            attempt.output = bench.finish()[0]
            attempt.traces = attempt.traces if watch.stop() < STALL else []
        return attempt

    def conclude(self, attempts: list[Attempt], workarounds: Workarounds, advise: bool) -> Result:
        job, self.stage.workarounds = self.job, workarounds
        result = Result(job.assignment.name, job.seed, [a.outcome for a in attempts if a.outcome])
        if all(outcome.skipped and not outcome.stalled for outcome in result.outcomes):
            raise NoVerdict(f"no verdict: no check can run here, as {result.outcomes[0].skipped}")
        try:
            result.advice = diagnose(self.stage, job.seed, attempts, advise)
        except Exception as error:  # a router can send anything, and its verdicts stand
            may_tell = not any(outcome.hidden for outcome in result.outcomes)
            cause = repr(error) if may_tell else type(error).__name__
            result.notes.append(f"the search for causes broke off: {cause}")
            for attempt in attempts:
                if attempt.outcome and attempt.verdict:
                    attempt.outcome.findings.insert(0, as_seen(attempt.outcome, attempt))
        return result

    def _calibrate(self) -> Workarounds | Dead:
        def new_bench(cold: bool, workarounds: Workarounds) -> Bench:
            self.stage.workarounds = workarounds
            return self.stage.bench(self.stage.rig(self._source), "", cold)

        calibration, task = Calibration(new_bench), self.job.assignment
        try:
            return calibration.run(task.table, task.via)
        except Failure as failure:
            details = explain(failure, calibration.steps, calibration.output, "", "Next")
            return Dead(str(failure), details, outcomes.is_crash(failure))

    def _attempt(self, item: Item) -> tuple[Attempt, float]:
        """Also return the longest stall of the machine."""
        subject, watch = self.stage.set_up(item), StallWatch()
        began = subject.clock.monotonic()
        try:
            failure = run_script(item, subject)
            seconds, verdict = subject.clock.monotonic() - began, verdict_of(failure, subject)
            is_after_timer = not failure and item.check.is_built_in and seconds > _TIMER_SECONDS
            if isinstance(subject, Bench) and is_after_timer and subject.is_running:
                self._play(subject, traffic.after_a_check(subject))
        finally:
            stall = watch.stop()
            output, pcap = subject.finish()
        outcome = outcomes.of(item, subject, failure, output, pcap)
        outcome.seconds = seconds
        attempt = Attempt(outcome, [], verdict, 0, subject.processor_seconds, output)
        attempt.on_network = item.check.on_network
        if isinstance(subject, Bench):
            attempt.frames = subject.frames_read
            attempt.traces = [trace for trace in subject.traces if failure or not trace.is_large]
        return attempt, stall

    def _play(self, bench: harness.Bench[Any], steps: Sequence[Step]) -> int:
        task, topology = self.job.assignment, bench.topology
        model = partial(task.kind.model, task.course, [], topology, topology.routers[0])
        return play(bench, steps, lambda trace: compare(model(trace.setup), trace)) or len(steps)


class ProcessRunner(Runner):
    """A runner for a real program, with a backend of its own."""

    def __init__(self, job: Job) -> None:
        gc.freeze()  # on a busy machine, one walk through all that is imported is a stall
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
        self.backend = _backend_for(job)
        super().__init__(job, self.backend)

    def __enter__(self) -> "ProcessRunner":
        return self

    def __exit__(self, *_exception: object) -> None:
        try:
            self.stage.close()
        finally:
            self.backend.close()

    def program(self) -> tuple[str, ...]:
        job, via = self.job, self.job.assignment.via
        if job.command == KERNEL:
            return KERNEL
        walls = replace(job.walls, may_change_routes=via is Via.LINUX)
        before = commands.beside_auth_key(self.backend.scratch_inside) if via is Via.VNS else []
        return self.backend.wrap(walls, [*before, *job.command])

    def calibrate(self) -> Workarounds | Dead:
        if self.job.command != KERNEL and not commands.is_our_router(self.job.command):
            self.backend.try_sandbox(self.job.walls)
            self.backend.require_fit(self.job.walls, self.job.command)
        return super().calibrate()

    def debug(
        self, item: Item, workarounds: Workarounds, follower: Callable[[str], None]
    ) -> Outcome:
        """Run a check with the router outside the sandbox, on the terminal, with no time limit."""
        self.stage.workarounds, rig = workarounds, self.stage.rig(item.topology)
        rig = rig._replace(
            device=self.backend.device_on_terminal(rig.device.node, self.job.command)
        )
        bench = self.stage.bench(rig, item.check.name, item.check.cold)
        bench.record.follower = follower
        try:
            failure = run_script(item, bench)
        except CannotRun as why:
            raise NoVerdict(f"no verdict: the check cannot run here, as {why}") from None
        follower(f"FAIL: {failure}" if failure else "pass")
        return outcomes.of(item, bench, failure, *bench.finish())


def _backend_for(job: Job) -> ProcessBackend:
    if not job.on_sockets:
        return CheckLab()
    if job.command == KERNEL or job.assignment.via is Via.LINUX:
        raise LabError("Linux's own forwarding can be checked only where namespaces work")
    from lab.check.harness.backends.userspace.backend import OnSockets  # only Linux can import it

    return OnSockets(job.assignment.via)


def _stalled(when: str) -> str:
    return (
        f"no verdict: this machine stalled {when}, {_TRIES} times running; "
        "try again when it is less busy"
    )
