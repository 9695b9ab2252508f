"""Giving the engine what it needs: the model, new processes of the router, and the checks."""

from collections.abc import Collection, Sequence
from functools import partial

from lab.check.assignment import Item
from lab.check.engine.experiments import Experiments
from lab.check.engine.explain import Attempt, Verdict, explain
from lab.check.engine.fit import Twin
from lab.check.engine.model import Fault, Model
from lab.check.harness.backends.memory import InMemory
from lab.check.harness.bench import Bench
from lab.check.harness.failure import CannotRun, Failure
from lab.check.harness.frame import Frame
from lab.check.harness.topology import around_first_router
from lab.check.harness.trace import Case, Setup
from lab.check.results import Finding
from lab.check.run.stage import Stage, run_script, verdict_of
from lab.errors import LabError
from lab.topology.model import Node, Topology

Replayed = dict[int, list[Frame]]
_NO_PROGRAM = ("model",)


def diagnose(stage: Stage, seed: int, attempts: list[Attempt], advise: bool) -> list[Finding]:
    """Give each lost check its findings, and return the advice."""
    task, scripts = stage.task, _Scripts(stage, seed)
    source = task.items[0].topology
    bench = around_first_router(source, _NO_PROGRAM, task.via)

    def is_modelled(attempt: Attempt) -> bool:
        """A teacher's own check may ask for something that the model does not do."""
        if not attempt.outcome:
            return True
        item = scripts.items[attempt.outcome.name]
        is_known = item.check.is_built_in or (
            attempt.verdict and not scripts.on_model(item.check.name, [], {})
        )
        return bool(is_known) and item.topology is source

    def make_model(faults: Sequence[Fault], setup: Setup) -> Model:
        return scripts.model(faults, bench, bench.routers[0], setup)

    def slow_cases(lost: Collection[str]) -> list[Case]:
        planning = stage.bench(stage.rig(source), "slow cases", cold=False)
        try:
            return task.kind.slow_cases(planning, lost)
        except (Failure, LabError):
            return []
        finally:
            planning.finish()

    generated = [attempt for attempt in attempts if not attempt.outcome]
    long_use = [trace for attempt in generated[1:] for trace in attempt.traces]
    traces = [t for a in filter(is_modelled, attempts) for t in a.traces if t not in long_use]
    twin = Twin(task.kind, make_model)
    experiments = Experiments(twin, lambda setup: Bench(stage.rig(source), Frame, setup))
    return explain(attempts, traces, long_use, experiments, scripts, slow_cases, advise)


class _Scripts:
    def __init__(self, stage: Stage, seed: int) -> None:
        self.items = {item.check.name: item for item in stage.task.items}
        self._stage, self._memory = stage, InMemory(partial(self.model, []))
        self._in_memory = Stage(self._memory, stage.task, seed, lambda: _NO_PROGRAM)
        self._in_memory.workarounds = stage.workarounds
        self._known: dict[tuple[str, tuple[Fault, ...], tuple[int, ...]], Verdict | None] = {}

    def model(self, faults: Sequence[Fault], topology: Topology, node: Node, setup: Setup) -> Model:
        task = self._stage.task
        return task.kind.model(task.course, faults, topology, node, setup)

    def on_model(self, name: str, faults: Sequence[Fault], replayed: Replayed) -> Verdict | None:
        key = name, tuple(faults), tuple(replayed)
        if key not in self._known:
            self._memory.make = partial(self.model, faults)
            self._known[key] = _run(self._in_memory, self.items[name], replayed)
        return self._known[key]

    def on_device(self, name: str, replayed: Replayed) -> Verdict | None:
        return _run(self._stage, self.items[name], replayed)


def _run(stage: Stage, item: Item, replayed: Replayed) -> Verdict | None:
    """A script that cannot run in this way has no verdict like the one that is to be explained."""
    try:
        subject = stage.set_up(item)
        if isinstance(subject, Bench):
            subject.replayed = replayed
        try:
            return verdict_of(run_script(item, subject), subject)
        finally:
            subject.finish()
    except (CannotRun, LabError) as error:
        return Verdict(type(error), 0)
