"""This module checks one router on one backend.

A `Runner` works in four steps:

1. It calibrates: it finds out whether the router starts, and which workarounds it needs. A
   workaround changes the checker's frames, so that one mistake does not make every check fail (see
   `kinds/ipv4/workarounds.py`).
2. It runs each check. Only this step gives points.
3. It sends the generated traffic, which is more evidence for the engine.
4. It calls the engine to explain the failed checks, and makes the result.

A busy machine must not cost a student points. The machine stalls when the checker cannot run for a
moment. If that happens during a check that fails, the check runs again. If it keeps happening,
there is no verdict.
"""

import contextlib
import gc
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from scapy.config import conf

from lab.check.assignment import Assignment, AssignmentItem
from lab.check.engine.compare import compare
from lab.check.engine.experiments import run_steps
from lab.check.engine.explain import CheckRun, symptom_finding
from lab.check.harness import bench as harness
from lab.check.harness.backend import Backend, ProcessBackend
from lab.check.harness.backends.lab import LabBackend
from lab.check.harness.failure import CannotRun, WrongFields
from lab.check.harness.frame import BaseFrame
from lab.check.harness.sandbox import Sandbox
from lab.check.harness.timeouts import STALL_SECONDS, NoVerdict, StallDetector
from lab.check.harness.trace import BenchStep
from lab.check.kinds.ipv4 import traffic
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.kinds.switch import programs as switch_programs
from lab.check.results import Outcome, Result
from lab.check.run import outcomes
from lab.check.run.engine_setup import diagnose
from lab.check.run.environment import StartupFailure, device_node, run_script, summarize_failure
from lab.check.run.environments import make_environment
from lab.common.errors import LabError
from lab.net.channel import command_lines
from lab.topology.model import KERNEL_PROGRAM, IoMethod

NO_PRIVILEGES_NOTE = "the wires are Unix sockets, the hosts are simulated, and there is no sandbox"
GC_THRESHOLD = 50_000
"""The engine makes many short-lived objects, so frequent garbage collection would waste time."""
_MAX_TRIES = 3
_TIMER_SECONDS = 2
"""A check that took longer than this has waited for one of the router's timers."""
_MAX_STARTS = 4
"""If generated traffic crashes the router, the rest of the traffic goes to a new process.

One case of traffic may start this many processes.
"""


@dataclass(frozen=True)
class Job:
    """A Job says which program to check, against which assignment, and how to run it."""

    assignment: Assignment
    command: tuple[str, ...]
    sandbox: Sandbox
    seed: int
    unprivileged: bool = False
    """If this is true, the router runs with no namespaces, and therefore with no sandbox."""


class Runner:
    """A Runner checks one router. It works on any backend, so the tests can run it in memory."""

    def __init__(self, job: Job, backend: Backend) -> None:
        # For a frame with no destination MAC, Scapy would send ARP on the machine's real network.
        conf.neighbor.resolvers.clear()
        self.job = job
        self._has_real_clock = backend.has_real_clock
        self.environment = make_environment(backend, job.assignment, job.seed, self.device_command)
        self._topology = job.assignment.items[0].topology

    def device_command(self) -> tuple[str, ...]:
        """Return the command with which the backend starts the router."""
        return self.job.command

    def run(self, items: Sequence[AssignmentItem]) -> tuple[Result, Workarounds]:
        """Run the checks one after another. For a single router, `parallel.py` is faster."""
        assignment = self.job.assignment
        calibration = self.calibrate()
        if isinstance(calibration, StartupFailure):
            result = outcomes.unchecked_result(assignment, items, self.job.seed, *calibration)
            return result, Workarounds()
        workarounds = calibration

        def run_item(index: int) -> CheckRun:
            return self.run_check(items[index].check.name, workarounds)

        runs = []
        for run in outcomes.run_within_limits(items, run_item):
            if run.outcome and run.outcome.stalled:
                raise NoVerdict(run.outcome.stalled)
            runs.append(run)
        for index in range(len(assignment.kind.traffic_generators)):
            runs.append(self.run_traffic(index, workarounds))
        return self.make_result(runs, workarounds, advise=True), workarounds

    def prepare(self) -> None:
        self.environment.prepare()

    def calibrate(self) -> Workarounds | StartupFailure:
        """Find the workarounds that the router needs, or the reason why no check can run.

        If a router does not start, or answers nothing, that is reported once here. Otherwise every
        check would report it.
        """
        for _ in range(_MAX_TRIES):
            stall_detector = StallDetector(self._has_real_clock)
            calibration = self.environment.calibrate()
            # If the router needed no workaround, a stall did no harm.
            if stall_detector.stop() < STALL_SECONDS or calibration == Workarounds():
                return calibration
        raise NoVerdict(_stall_message("before the first check"))

    def run_check(self, name: str, workarounds: Workarounds) -> CheckRun:
        """Run one check, and repeat it if a stall of the machine may have made it fail."""
        item = next(item for item in self.job.assignment.items if item.check.name == name)
        self.environment.workarounds = workarounds
        try:
            for _ in range(_MAX_TRIES):
                run, longest_stall = self._run_check_once(item)
                # A stall can make a frame late, but it cannot make a field wrong.
                is_certain = not run.failure or run.failure.failure_type is WrongFields
                if is_certain or longest_stall < STALL_SECONDS:
                    return run
            problem = _stall_message(f"during {name}")
        except CannotRun as reason:
            return CheckRun(replace(outcomes.blank_outcome(item), skipped=str(reason)))
        except NoVerdict as error:
            problem = str(error)
        return CheckRun(
            replace(outcomes.blank_outcome(item), skipped="the machine stalled", stalled=problem)
        )

    def run_traffic(self, index: int, workarounds: Workarounds) -> CheckRun:
        """Send one case of generated traffic. If the machine stalls, its traces are discarded."""
        self.environment.workarounds = workarounds
        assignment = self.job.assignment
        run = CheckRun(None)
        if assignment.io_method is IoMethod.LINUX and not assignment.rip:
            return run  # the traffic would test only Linux
        rig = self.environment.make_rig(self._topology)
        generate = assignment.kind.traffic_generators[index]
        case = generate(self.environment.make_bench(rig, "traffic", cold=False))
        if not case:
            return run
        bench = harness.BaseBench(rig, BaseFrame, case.setup)
        steps = case.steps
        stall_detector = StallDetector(self._has_real_clock)
        with contextlib.suppress(NoVerdict):
            while steps and len(bench.traces) < _MAX_STARTS:
                done = self._run_steps(bench, steps)
                steps = steps[done:]
                bench.restart()
            run.traces = bench.traces
        run.device_output, _pcap = bench.finish()
        if stall_detector.stop() >= STALL_SECONDS:
            run.traces = []
        return run

    def make_result(self, runs: list[CheckRun], workarounds: Workarounds, advise: bool) -> Result:
        """Collect the outcomes of the checks, and let the engine add its findings."""
        self.environment.workarounds = workarounds
        job = self.job
        result = Result(job.assignment.name, job.seed, [run.outcome for run in runs if run.outcome])
        if all(outcome.skipped and not outcome.stalled for outcome in result.outcomes):
            reason = result.outcomes[0].skipped
            raise NoVerdict(f"no verdict: no check can run here, because {reason}")
        try:
            if not job.assignment.routing:  # Nothing is known about a black box to model it.
                result.advice = diagnose(self.environment, job.seed, runs, advise)
        except Exception as error:
            # A router can send anything. Even if that breaks the engine, the verdicts are valid.
            # The error's message might reveal something about a hidden check.
            has_hidden = any(outcome.hidden for outcome in result.outcomes)
            cause = type(error).__name__ if has_hidden else repr(error)
            result.notes.append(f"an error stopped the checker's search for causes: {cause}")
            for run in runs:
                if run.outcome and run.failure:
                    run.outcome.findings.insert(0, symptom_finding(run.outcome, run))
        self.environment.reword_result(result.outcomes, result.advice)
        return result

    def _run_check_once(self, item: AssignmentItem) -> tuple[CheckRun, float]:
        """Run a check. Return its run, and the seconds of the machine's longest stall."""
        testbed = self.environment.set_up(item)
        stall_detector = StallDetector(self._has_real_clock)
        began = testbed.clock.monotonic()
        try:
            failure = run_script(item, testbed)
            seconds = testbed.clock.monotonic() - began
            summary = summarize_failure(failure, testbed)
            passed_after_timer = not failure and item.check.is_built_in and seconds > _TIMER_SECONDS
            if passed_after_timer and isinstance(testbed, Bench) and testbed.is_running:
                # These steps show the engine whether the router still works after its timers ran.
                self._run_steps(testbed, traffic.liveness_steps(testbed))
        finally:
            longest_stall = stall_detector.stop()
            output, pcap = testbed.finish()
        outcome = outcomes.make_outcome(item, testbed, failure, output, pcap)
        outcome.seconds = seconds
        run = CheckRun(
            outcome,
            failure=summary,
            cpu_seconds=testbed.cpu_seconds,
            device_output=output,
            on_network=item.check.on_network,
        )
        if failure and (finding := self.environment.describe(run, failure)):
            outcome.findings.append(finding)
        self.environment.reword_result([outcome])
        if isinstance(testbed, harness.BaseBench):
            run.frame_count = testbed.frames_read
            run.traces = [trace for trace in testbed.traces if failure or not trace.is_large]
        return run, longest_stall

    def _run_steps(self, bench: harness.BaseBench[Any], steps: Sequence[BenchStep]) -> int:
        """Run steps on a bench, and return how many of them need not be run again.

        If the router fails before the first step, no step is worth running again.
        """
        assignment = self.job.assignment
        topology = bench.topology
        new_model = partial(
            assignment.kind.model, assignment.course, [], topology, device_node(topology)
        )
        begun = run_steps(bench, steps, lambda trace: compare(new_model(trace.setup), trace))
        return begun if begun > 0 else len(steps)


class ProcessRunner(Runner):
    """A ProcessRunner checks a real program. It makes its own backend, and closes it at the end."""

    def __init__(self, job: Job) -> None:
        # On a busy machine, a garbage collection that visits all the imported modules takes so long
        # that it counts as a stall. `freeze` makes the collector skip the objects that exist now.
        gc.freeze()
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
        """Return the router's command, wrapped so that it runs in its sandbox."""
        job = self.job
        dialect = job.assignment.dialect
        if job.command == KERNEL_PROGRAM and dialect:
            sandbox = Sandbox(may_change_routes=True)
            return self.backend.wrap(sandbox, switch_programs.linux_bridge_command())
        if job.command == KERNEL_PROGRAM:
            return KERNEL_PROGRAM
        io_method = job.assignment.io_method
        sandbox = replace(job.sandbox, may_change_routes=io_method is IoMethod.LINUX)
        command = self._launch_command()
        if io_method is IoMethod.VNS:
            command = [*command_lines.auth_key_prefix(self.backend.scratch_in_sandbox), *command]
        return self.backend.wrap(sandbox, command)

    def _launch_command(self) -> list[str]:
        if rules := self.job.assignment.routing:
            is_builtin = command_lines.is_builtin_router(self.job.command)
            return [*self.job.command] if is_builtin else rules.wrap([*self.job.command])
        dialect = self.job.assignment.dialect
        prefix = switch_programs.rl_prefix() if dialect and dialect.is_rl else []
        return [*prefix, *self.job.command]

    def calibrate(self) -> Workarounds | StartupFailure:
        """Make sure that this machine can run an external program, and then calibrate."""
        command = self.job.command
        if command != KERNEL_PROGRAM and not command_lines.is_builtin_router(command):
            self.backend.try_sandbox(self.job.sandbox)
            self.backend.require_supported(self.job.sandbox, command)
        return super().calibrate()

    def debug(
        self, item: AssignmentItem, workarounds: Workarounds, on_step: Callable[[str], None]
    ) -> Outcome:
        """Run a check with the router on the terminal, with no sandbox and no timeouts.

        `on_step` receives the text of each step as it happens, and last the verdict.
        """
        self.environment.workarounds = workarounds
        rig = self.environment.make_rig(item.topology)
        device = self.backend.device_on_terminal(rig.device.node, self._launch_command())
        rig = self.environment.adapt(rig._replace(device=device))
        bench = self.environment.make_bench(rig, item.check.name, item.check.cold)
        bench.log.on_step = on_step
        try:
            failure = run_script(item, bench)
        except CannotRun as reason:
            raise NoVerdict(f"no verdict: the check cannot run here, because {reason}") from None
        on_step(self.environment.reword(f"FAIL: {failure}") if failure else "pass")
        outcome = outcomes.make_outcome(item, bench, failure, *bench.finish())
        self.environment.reword_result([outcome])
        return outcome


def _backend_for(job: Job) -> ProcessBackend:
    if not job.unprivileged:
        return LabBackend()
    if job.command == KERNEL_PROGRAM or job.assignment.io_method is IoMethod.LINUX:
        raise LabError("Linux's own forwarding can be checked only where namespaces work")
    # This import is here because it works only on Linux.
    from lab.check.harness.backends.userspace.backend import UserspaceBackend

    return UserspaceBackend(job.assignment.io_method)


def _stall_message(when: str) -> str:
    return (
        f"no verdict: this machine stalled {when}, {_MAX_TRIES} times in a row; "
        "try again when it is less busy"
    )
