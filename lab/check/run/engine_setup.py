"""This module connects the engine to the checks.

The engine knows no backend and no check. It needs a way to make a model, a way to start a new
process of the router, and a way to run a check again. This module provides those three.
"""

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
from lab.check.harness.trace import Case, Setup
from lab.check.results import Finding
from lab.check.run.environment import CheckEnvironment, device_node, run_script, summarize_failure
from lab.check.run.environments import make_environment
from lab.common.errors import LabError
from lab.topology.model import Node, Topology

ReplayedFrames = dict[int, list[BaseFrame]]
_RerunKey = tuple[str, tuple[Fault, ...], tuple[int, ...]]
"""This is the name of a check, the model's faults, and the numbers of the frames left out."""
_MODEL_COMMAND = ("model",)
"""A topology needs a command for its router. For a model, that command is never run."""


def diagnose(
    environment: CheckEnvironment, seed: int, runs: list[CheckRun], advise: bool
) -> list[Finding]:
    """Add findings to the outcome of each failed check, and return the advice."""
    assignment = environment.assignment
    rerunner = _BackendRerunner(environment, seed)
    topology = assignment.items[0].topology
    bench_topology = environment.bench_topology(topology, _MODEL_COMMAND)

    def is_modelled(run: CheckRun) -> bool:
        """Return whether the model describes what the router should have done in this run."""
        if not run.outcome:
            return True
        item = rerunner.items[run.outcome.name]
        is_known = item.check.is_built_in
        if not is_known and run.failure:
            # A teacher's own check may ask for something that the model does not do.
            is_known = not rerunner.run_on_model(item.check.name, [], {})
        return is_known and item.topology is topology

    def make_model(faults: Sequence[Fault], setup: Setup) -> Model:
        return rerunner.make_model(faults, bench_topology, device_node(bench_topology), setup)

    def new_bench(setup: Setup) -> BaseBench[BaseFrame]:
        return BaseBench(environment.make_rig(topology), BaseFrame, setup)

    def slow_cases(unexplained: Collection[str]) -> list[Case]:
        bench = environment.make_bench(environment.make_rig(topology), "slow cases", cold=False)
        try:
            return assignment.kind.slow_cases(bench, unexplained)
        except (Failure, LabError):
            return []
        finally:
            bench.finish()

    # The first run of generated traffic is ordinary evidence. The later ones test long use: they
    # send very many frames.
    generated = [run for run in runs if not run.outcome]
    long_use = [trace for run in generated[1:] for trace in run.traces]
    modelled = [run for run in runs if is_modelled(run)]
    evidence = [trace for run in modelled for trace in run.traces if trace not in long_use]
    experiments = Experiments(FaultFitter(assignment.kind, make_model), new_bench)
    return explain_failures(runs, evidence, long_use, experiments, rerunner, slow_cases, advise)


class _BackendRerunner:
    """This `CheckRerunner` runs a check on the router's own backend, or on a model in memory."""

    def __init__(self, environment: CheckEnvironment, seed: int) -> None:
        self.items = {item.check.name: item for item in environment.assignment.items}
        self._device_environment = environment
        self._memory = MemoryBackend(partial(self.make_model, []))
        self._model_environment = make_environment(
            self._memory, environment.assignment, seed, lambda: _MODEL_COMMAND
        )
        self._model_environment.workarounds = environment.workarounds
        self._cache: dict[_RerunKey, FailureSummary | None] = {}

    def make_model(
        self, faults: Sequence[Fault], topology: Topology, node: Node, setup: Setup
    ) -> Model:
        assignment = self._device_environment.assignment
        return assignment.kind.model(assignment.course, faults, topology, node, setup)

    def run_on_model(
        self, name: str, faults: Sequence[Fault], replayed: ReplayedFrames
    ) -> FailureSummary | None:
        key = name, tuple(faults), tuple(replayed)
        if key not in self._cache:
            self._memory.make_program = partial(self.make_model, faults)
            self._cache[key] = _rerun(self._model_environment, self.items[name], replayed)
        return self._cache[key]

    def run_on_device(self, name: str, replayed: ReplayedFrames) -> FailureSummary | None:
        return _rerun(self._device_environment, self.items[name], replayed)


def _rerun(
    environment: CheckEnvironment, item: AssignmentItem, replayed: ReplayedFrames
) -> FailureSummary | None:
    """Run a check again. If it cannot run in this way, return a failure that matches no other."""
    try:
        testbed = environment.set_up(item)
        if isinstance(testbed, BaseBench):
            testbed.recorded_responses = replayed
        try:
            return summarize_failure(run_script(item, testbed), testbed)
        finally:
            testbed.finish()
    except (CannotRun, LabError) as error:
        return FailureSummary(type(error), 0)
