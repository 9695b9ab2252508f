"""Giving the engine what it needs: the model, new processes of the router, and the checks."""

from collections.abc import Collection, Sequence
from functools import partial

from lab.check.assignment import AssignmentItem
from lab.check.engine.experiments import Experiments
from lab.check.engine.explain import CheckRun, FailureSummary, explain_failures
from lab.check.engine.fit import FaultFitter
from lab.check.engine.model import Fault, Model
from lab.check.harness.backends.memory import MemoryBackend
from lab.check.harness.bench import BaseBench
from lab.check.harness.failure import CannotRun, Failure
from lab.check.harness.frame import BaseFrame
from lab.check.harness.topology import make_bench_topology
from lab.check.harness.trace import Case, Setup
from lab.check.results import Finding
from lab.check.run.environment import CheckEnvironment, run_script, summarize_failure
from lab.common.errors import LabError
from lab.topology.model import Node, Topology

ReplayedFrames = dict[int, list[BaseFrame]]
_NO_PROGRAM = ("model",)


def diagnose(
    stage: CheckEnvironment, seed: int, attempts: list[CheckRun], advise: bool
) -> list[Finding]:
    """Give each lost check its findings, and return the advice."""
    task, scripts = stage.assignment, _BackendRerunner(stage, seed)
    source = task.items[0].topology
    bench = make_bench_topology(source, _NO_PROGRAM, task.io_method)

    def is_modelled(attempt: CheckRun) -> bool:
        """A teacher's own check may ask for something that the model does not do."""
        if not attempt.outcome:
            return True
        item = scripts.items[attempt.outcome.name]
        is_known = item.check.is_built_in or (
            attempt.failure and not scripts.run_on_model(item.check.name, [], {})
        )
        return bool(is_known) and item.topology is source

    def make_model(faults: Sequence[Fault], setup: Setup) -> Model:
        return scripts.make_model(faults, bench, bench.routers[0], setup)

    def slow_cases(lost: Collection[str]) -> list[Case]:
        planning = stage.make_bench(stage.make_rig(source), "slow cases", cold=False)
        try:
            return task.kind.slow_cases(planning, lost)
        except (Failure, LabError):
            return []
        finally:
            planning.finish()

    generated = [attempt for attempt in attempts if not attempt.outcome]
    long_use = [trace for attempt in generated[1:] for trace in attempt.traces]
    traces = [t for a in filter(is_modelled, attempts) for t in a.traces if t not in long_use]
    twin = FaultFitter(task.kind, make_model)
    experiments = Experiments(
        twin, lambda setup: BaseBench(stage.make_rig(source), BaseFrame, setup)
    )
    return explain_failures(attempts, traces, long_use, experiments, scripts, slow_cases, advise)


class _BackendRerunner:
    def __init__(self, stage: CheckEnvironment, seed: int) -> None:
        self.items = {item.check.name: item for item in stage.assignment.items}
        self._stage, self._memory = stage, MemoryBackend(partial(self.make_model, []))
        self._in_memory = CheckEnvironment(
            self._memory, stage.assignment, seed, lambda: _NO_PROGRAM
        )
        self._in_memory.workarounds = stage.workarounds
        self._known: dict[
            tuple[str, tuple[Fault, ...], tuple[int, ...]], FailureSummary | None
        ] = {}

    def make_model(
        self, faults: Sequence[Fault], topology: Topology, node: Node, setup: Setup
    ) -> Model:
        task = self._stage.assignment
        return task.kind.model(task.course, faults, topology, node, setup)

    def run_on_model(
        self, name: str, faults: Sequence[Fault], replayed: ReplayedFrames
    ) -> FailureSummary | None:
        key = name, tuple(faults), tuple(replayed)
        if key not in self._known:
            self._memory.make_program = partial(self.make_model, faults)
            self._known[key] = _run(self._in_memory, self.items[name], replayed)
        return self._known[key]

    def run_on_device(self, name: str, replayed: ReplayedFrames) -> FailureSummary | None:
        return _run(self._stage, self.items[name], replayed)


def _run(
    stage: CheckEnvironment, item: AssignmentItem, replayed: ReplayedFrames
) -> FailureSummary | None:
    """A script that cannot run in this way has no verdict like the one that is to be explained."""
    try:
        subject = stage.set_up(item)
        if isinstance(subject, BaseBench):
            subject.recorded_responses = replayed
        try:
            return summarize_failure(run_script(item, subject), subject)
        finally:
            subject.finish()
    except (CannotRun, LabError) as error:
        return FailureSummary(type(error), 0)
