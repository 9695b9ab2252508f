"""Checking one router on one backend: calibrate, run the checks and the traffic, and diagnose."""

import contextlib
import gc
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from scapy.config import conf

from lab.check.assignment import Assignment, AssignmentItem
from lab.check.engine.compare import compare
from lab.check.engine.experiments import run_steps
from lab.check.engine.explain import CheckRun, symptom_finding
from lab.check.harness import bench as harness
from lab.check.harness.backend import Backend, ProcessBackend
from lab.check.harness.backends.lab import LabBackend
from lab.check.harness.failure import CannotRun, Failure, WrongFields
from lab.check.harness.frame import BaseFrame
from lab.check.harness.sandbox import Sandbox
from lab.check.harness.timeouts import STALL_SECONDS, NoVerdict, StallDetector
from lab.check.harness.trace import BenchStep
from lab.check.kinds.ipv4 import traffic
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.calibrate import Calibration
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.reports.text import format_failure
from lab.check.results import Outcome, Result
from lab.check.run import outcomes
from lab.check.run.engine_setup import diagnose
from lab.check.run.environment import CheckEnvironment, run_script, summarize_failure
from lab.common.errors import LabError
from lab.net.channel import command_lines
from lab.topology.model import KERNEL_PROGRAM, IoMethod

NO_PRIVILEGES_NOTE = "the wires are Unix sockets, the hosts are played, and there is no sandbox"
GC_THRESHOLD = 50_000
"""Replays make many objects that soon die, so frequent garbage collections would waste time."""
_TRIES = 3
_TIMER_SECONDS = 2
_MOST_STARTS = 4
"""If generated traffic ends the router, the rest of it goes to a new one."""


@dataclass(frozen=True)
class Job:
    assignment: Assignment
    command: tuple[str, ...]
    sandbox: Sandbox
    seed: int
    unprivileged: bool = False
    """With no namespace, and so with no sandbox."""


class StartupFailure(NamedTuple):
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
        self.environment = CheckEnvironment(backend, job.assignment, job.seed, self.device_command)
        self._source = job.assignment.items[0].topology

    def device_command(self) -> tuple[str, ...]:
        return self.job.command

    def run(self, items: Sequence[AssignmentItem]) -> tuple[Result, Workarounds]:
        """Run one check after another. `parallel.py` is faster for a single router."""
        task, found = self.job.assignment, self.calibrate()
        if isinstance(found, StartupFailure):
            return outcomes.unchecked_result(task, items, self.job.seed, *found), Workarounds()
        attempts = []
        for attempt in outcomes.run_within_limits(
            items, lambda n: self.run_check(items[n].check.name, found)
        ):
            if attempt.outcome and attempt.outcome.stalled:
                raise NoVerdict(attempt.outcome.stalled)
            attempts.append(attempt)
        attempts += (
            self.run_traffic(number, found) for number in range(len(task.kind.traffic_generators))
        )
        return self.make_result(attempts, found, advise=True), found

    def prepare(self) -> None:
        """Build the network of the bench now."""
        self.environment.make_rig(self._source)

    def calibrate(self) -> Workarounds | StartupFailure:
        """A router that shows no sign of life is told so once, not in every check."""
        for _ in range(_TRIES):
            watch = StallDetector()
            found = self._calibrate()
            if watch.stop() < STALL_SECONDS or found == Workarounds():
                return found
        raise NoVerdict(_stalled("as the router was first tried"))

    def run_check(self, name: str, workarounds: Workarounds) -> CheckRun:
        """A failure while the machine stalled proves nothing, unless a frame was wrong."""
        item = next(item for item in self.job.assignment.items if item.check.name == name)
        self.environment.workarounds = workarounds
        try:
            for _ in range(_TRIES):
                attempt, stall = self._attempt(item)
                if (
                    not attempt.failure
                    or attempt.failure.failure_type is WrongFields
                    or stall < STALL_SECONDS
                ):
                    return attempt
            problem = _stalled(f"during {name}")
        except CannotRun as why:
            return CheckRun(replace(outcomes.blank_outcome(item), skipped=str(why)))
        except NoVerdict as error:
            problem = str(error)
        return CheckRun(
            replace(outcomes.blank_outcome(item), skipped="the machine stalled", stalled=problem)
        )

    def run_traffic(self, number: int, workarounds: Workarounds) -> CheckRun:
        """Send one case of the generated traffic. If the machine stalls, it is no evidence."""
        self.environment.workarounds, attempt = workarounds, CheckRun(None)
        task = self.job.assignment
        if task.io_method is IoMethod.LINUX and not task.rip:  # it would show only what Linux does
            return attempt
        rig = self.environment.make_rig(self._source)
        case = task.kind.traffic_generators[number](
            self.environment.make_bench(rig, "traffic", cold=False)
        )
        if case:
            bench, steps, watch = (
                harness.BaseBench(rig, BaseFrame, case.setup),
                case.steps,
                StallDetector(),
            )
            with contextlib.suppress(NoVerdict):
                while steps and len(bench.traces) < _MOST_STARTS:
                    steps = steps[self._play(bench, steps) :]
                    bench.restart()
                attempt.traces = bench.traces
            attempt.device_output = bench.finish()[0]
            attempt.traces = attempt.traces if watch.stop() < STALL_SECONDS else []
        return attempt

    def make_result(
        self, attempts: list[CheckRun], workarounds: Workarounds, advise: bool
    ) -> Result:
        job, self.environment.workarounds = self.job, workarounds
        result = Result(job.assignment.name, job.seed, [a.outcome for a in attempts if a.outcome])
        if all(outcome.skipped and not outcome.stalled for outcome in result.outcomes):
            raise NoVerdict(f"no verdict: no check can run here, as {result.outcomes[0].skipped}")
        try:
            result.advice = diagnose(self.environment, job.seed, attempts, advise)
        except Exception as error:  # a router can send anything, and its verdicts stand
            may_tell = not any(outcome.hidden for outcome in result.outcomes)
            cause = repr(error) if may_tell else type(error).__name__
            result.notes.append(f"the search for causes broke off: {cause}")
            for attempt in attempts:
                if attempt.outcome and attempt.failure:
                    attempt.outcome.findings.insert(0, symptom_finding(attempt.outcome, attempt))
        return result

    def _calibrate(self) -> Workarounds | StartupFailure:
        def new_bench(cold: bool, workarounds: Workarounds) -> Bench:
            self.environment.workarounds = workarounds
            return self.environment.make_bench(self.environment.make_rig(self._source), "", cold)

        calibration, task = Calibration(new_bench), self.job.assignment
        try:
            return calibration.run(task.table_style, task.io_method)
        except Failure as failure:
            details = format_failure(failure, calibration.steps, calibration.output, "", "Next")
            return StartupFailure(str(failure), details, outcomes.is_crash(failure))

    def _attempt(self, item: AssignmentItem) -> tuple[CheckRun, float]:
        """Also return the longest stall of the machine."""
        subject, watch = self.environment.set_up(item), StallDetector()
        began = subject.clock.monotonic()
        try:
            failure = run_script(item, subject)
            seconds, verdict = (
                subject.clock.monotonic() - began,
                summarize_failure(failure, subject),
            )
            is_after_timer = not failure and item.check.is_built_in and seconds > _TIMER_SECONDS
            if isinstance(subject, Bench) and is_after_timer and subject.is_running:
                self._play(subject, traffic.liveness_steps(subject))
        finally:
            stall = watch.stop()
            output, pcap = subject.finish()
        outcome = outcomes.make_outcome(item, subject, failure, output, pcap)
        outcome.seconds = seconds
        attempt = CheckRun(outcome, [], verdict, 0, subject.cpu_seconds, output)
        attempt.on_network = item.check.on_network
        if isinstance(subject, Bench):
            attempt.frame_count = subject.frames_read
            attempt.traces = [trace for trace in subject.traces if failure or not trace.is_large]
        return attempt, stall

    def _play(self, bench: harness.BaseBench[Any], steps: Sequence[BenchStep]) -> int:
        task, topology = self.job.assignment, bench.topology
        model = partial(task.kind.model, task.course, [], topology, topology.routers[0])
        return run_steps(bench, steps, lambda trace: compare(model(trace.setup), trace)) or len(
            steps
        )


class ProcessRunner(Runner):
    """A runner for a real program, with a backend of its own."""

    def __init__(self, job: Job) -> None:
        gc.freeze()  # on a busy machine, one walk through all that is imported is a stall
        gc.set_threshold(GC_THRESHOLD)
        self.backend = _backend_for(job)
        super().__init__(job, self.backend)

    def __enter__(self) -> "ProcessRunner":
        return self

    def __exit__(self, *_exception: object) -> None:
        try:
            self.environment.close()
        finally:
            self.backend.close()

    def device_command(self) -> tuple[str, ...]:
        job, via = self.job, self.job.assignment.io_method
        if job.command == KERNEL_PROGRAM:
            return KERNEL_PROGRAM
        walls = replace(job.sandbox, may_change_routes=via is IoMethod.LINUX)
        before = (
            command_lines.auth_key_prefix(self.backend.scratch_in_sandbox)
            if via is IoMethod.VNS
            else []
        )
        return self.backend.wrap(walls, [*before, *job.command])

    def calibrate(self) -> Workarounds | StartupFailure:
        if self.job.command != KERNEL_PROGRAM and not command_lines.is_builtin_router(
            self.job.command
        ):
            self.backend.try_sandbox(self.job.sandbox)
            self.backend.require_supported(self.job.sandbox, self.job.command)
        return super().calibrate()

    def debug(
        self, item: AssignmentItem, workarounds: Workarounds, follower: Callable[[str], None]
    ) -> Outcome:
        """Run a check with the router outside the sandbox, on the terminal, with no time limit."""
        self.environment.workarounds, rig = workarounds, self.environment.make_rig(item.topology)
        rig = rig._replace(
            device=self.backend.device_on_terminal(rig.device.node, self.job.command)
        )
        bench = self.environment.make_bench(rig, item.check.name, item.check.cold)
        bench.log.on_step = follower
        try:
            failure = run_script(item, bench)
        except CannotRun as why:
            raise NoVerdict(f"no verdict: the check cannot run here, as {why}") from None
        follower(f"FAIL: {failure}" if failure else "pass")
        return outcomes.make_outcome(item, bench, failure, *bench.finish())


def _backend_for(job: Job) -> ProcessBackend:
    if not job.unprivileged:
        return LabBackend()
    if job.command == KERNEL_PROGRAM or job.assignment.io_method is IoMethod.LINUX:
        raise LabError("Linux's own forwarding can be checked only where namespaces work")
    from lab.check.harness.backends.userspace.backend import (
        UserspaceBackend,  # only Linux can import it
    )

    return UserspaceBackend(job.assignment.io_method)


def _stalled(when: str) -> str:
    return (
        f"no verdict: this machine stalled {when}, {_TRIES} times running; "
        "try again when it is less busy"
    )
