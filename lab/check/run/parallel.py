"""This module checks one router in several labs at once, because a check mostly waits.

Each worker of a pool has its own `ProcessRunner`, and each task calls one method of that runner.
One worker calibrates while the others build their networks. Then all the workers run the checks
and the generated traffic. Last, one worker runs the engine on everything that they recorded.
"""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from operator import methodcaller
from typing import Any

from lab.check.assignment import AssignmentItem
from lab.check.engine.explain import CheckRun
from lab.check.harness.timeouts import NoVerdict
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.results import Outcome, Result
from lab.check.run import outcomes
from lab.check.run.environment import StartupFailure
from lab.check.run.pool import Pool, WorkerKilled
from lab.check.run.runner import Job, ProcessRunner
from lab.common.machine_speed import slowdown_factor

_MAX_LABS = 8
# These checks take several seconds each, so they start first.
_SLOWEST_CHECKS = (
    "ageing",
    "tree-heals",
    "tree-triangle",
    "tree-root",
    "rip-heal",
    "rip-timeout",
    "arp-refresh",
    "arp-attempts",
    "host-unreachable-each",
    "nrp-heal-cut",
    "nrp-silence",
    "host-unreachable",
    "lookup-speed",
    "large-table",
    "thousand-packets",
)
_NORMAL_PRIORITY = len(_SLOWEST_CHECKS)


def run_checks(
    job: Job,
    items: Sequence[AssignmentItem],
    on_outcome: Callable[[Outcome], None],
    first: bool = False,
    urgent: Collection[str] = (),
) -> tuple[Result, Workarounds]:
    """Run the checks, and return the result and the workarounds that the router needed.

    `on_outcome` is called in the order of `items`, except that the `urgent` checks come first.
    With `first`, stop at the first check that fails and is not hidden.
    """
    assignment = job.assignment
    lab_count = min(len(items), len(os.sched_getaffinity(0)) + 2, _MAX_LABS)
    items = sorted(items, key=lambda item: item.check.name not in urgent)
    is_whole_assignment = len(items) == len(assignment.items)
    slowdown_factor()  # this measures the machine now, before the workers compete for the CPU
    with Pool(lab_count, partial(ProcessRunner, job), reuse=True) as pool:
        preparations = [methodcaller("prepare") for _ in range(lab_count - 1)]
        calibration, *_ = _run_all(pool, [methodcaller("calibrate"), *preparations])
        if isinstance(calibration, StartupFailure):
            result = outcomes.unchecked_result(assignment, items, job.seed, *calibration)
            return result, Workarounds()
        workarounds: Workarounds = calibration

        tasks = [methodcaller("run_check", item.check.name, workarounds) for item in items]
        priorities = [0 if first else _priority(item, urgent) for item in items]
        traffic = [
            methodcaller("run_traffic", index, workarounds)
            for index in range(len(assignment.kind.traffic_generators))
        ]
        if is_whole_assignment and not first:
            # All the traffic will be needed, so it can run at the same time as the checks.
            tasks += traffic
            priorities += [_NORMAL_PRIORITY] * len(traffic)
            traffic = []  # none is left to run after the checks
        queue = sorted(enumerate(tasks), key=lambda pair: priorities[pair[0]])

        runs: list[CheckRun] = []
        with closing(pool.run(queue)) as results:
            finished: dict[int, CheckRun] = {}
            wait_for = partial(_wait_for, results, finished)
            for run in outcomes.run_within_limits(items, wait_for):
                assert run.outcome
                runs.append(run)
                on_outcome(run.outcome)
                if first and run.outcome.failed and not run.outcome.hidden:
                    break
            unchecked = len(items) - len(runs)
            # The tasks after the checks are the generated traffic.
            runs += map(wait_for, range(len(items), len(tasks)))

        advise = is_whole_assignment and not unchecked
        if advise:
            runs += _run_all(pool, traffic)
        elif any(run.failure for run in runs):
            runs += _run_all(pool, traffic[:1])  # the first case is evidence for the engine
        (result,) = _run_all(pool, [methodcaller("make_result", runs, workarounds, advise)])
    result.unchecked = unchecked
    return result, workarounds


def _run_all(pool: Pool[ProcessRunner], tasks: Iterable[methodcaller]) -> list[Any]:
    """Run the tasks, and return their results in the same order."""
    results = dict(pool.run(enumerate(tasks)))
    return [_unless_killed(results[index]) for index in range(len(results))]


def _wait_for(
    results: Iterator[tuple[int, Any]], finished: dict[int, CheckRun], index: int
) -> CheckRun:
    """Return the result of one task. Keep any results that come before it in `finished`."""
    while index not in finished:
        other_index, result = next(results)
        finished[other_index] = _unless_killed(result)
    return finished[index]


def _unless_killed(result: Any) -> Any:
    """Return a task's result. Raise `NoVerdict` if its worker was killed."""
    if isinstance(result, WorkerKilled):
        raise NoVerdict("no verdict: one of the checker's processes was killed twice")
    return result


def _priority(item: AssignmentItem, urgent: Collection[str]) -> int:
    """Return a check's place in the queue. The checks with the lowest numbers start first."""
    name = item.check.name
    if name in urgent:
        return -1
    if name in _SLOWEST_CHECKS:
        return _SLOWEST_CHECKS.index(name)
    if item.check.on_network:
        return _NORMAL_PRIORITY + 1  # these come last, because each needs a newly built lab
    return _NORMAL_PRIORITY
