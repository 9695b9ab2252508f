"""Checking one router in several labs at once, since checks mostly wait."""

import os
from collections.abc import Callable, Collection, Iterable, Sequence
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
from lab.check.run.pool import Pool, WorkerKilled
from lab.check.run.runner import Job, ProcessRunner, StartupFailure
from lab.common.machine_speed import slowdown_factor

_MOST_LABS = 8
# These take seconds, so they begin first.
_LONGEST = (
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


def run_checks(
    job: Job,
    items: Sequence[AssignmentItem],
    on_outcome: Callable[[Outcome], None],
    first: bool = False,
    urgent: Collection[str] = (),
) -> tuple[Result, Workarounds]:
    """Outcomes are told in the order of `items`, but the `urgent` checks come before the others.
    With `first`, stop at the first check that fails and is not hidden."""
    task, labs = job.assignment, min(len(items), len(os.sched_getaffinity(0)) + 2, _MOST_LABS)
    items = sorted(items, key=lambda item: item.check.name not in urgent)
    advise = len(items) == len(task.items)
    slowdown_factor()  # it is measured once, before the workers compete for the processor
    with Pool(labs, partial(ProcessRunner, job), reuse=True) as pool:

        def results(tasks: Iterable[methodcaller]) -> list[Any]:
            found = dict(pool.run(enumerate(tasks)))
            return [_alive(found[number]) for number in range(len(found))]

        found = results([methodcaller("calibrate"), *[methodcaller("prepare")] * (labs - 1)])[0]
        if isinstance(found, StartupFailure):
            return outcomes.unchecked_result(task, items, job.seed, *found), Workarounds()
        traffic = [
            methodcaller("run_traffic", n, found) for n in range(len(task.kind.traffic_generators))
        ]
        calls = [methodcaller("run_check", item.check.name, found) for item in items]
        ranks = [0 if first else _rank(item, urgent) for item in items]
        if advise and not first:
            calls, ranks, traffic = calls + traffic, ranks + [len(_LONGEST)] * len(traffic), []
        attempts: list[CheckRun] = []
        ready: dict[int, CheckRun] = {}
        with closing(pool.run(sorted(enumerate(calls), key=lambda call: ranks[call[0]]))) as coming:

            def attempt_of(number: int) -> CheckRun:
                while number not in ready:
                    key, result = next(coming)
                    ready[key] = _alive(result)
                return ready[number]

            for attempt in outcomes.run_within_limits(items, attempt_of):
                assert attempt.outcome
                attempts.append(attempt)
                on_outcome(attempt.outcome)
                if first and attempt.outcome.failed and not attempt.outcome.hidden:
                    break
            unchecked = len(items) - len(attempts)
            attempts += map(attempt_of, range(len(items), len(calls)))
        advise &= not unchecked
        if advise or any(attempt.failure for attempt in attempts):
            attempts += results(traffic if advise else traffic[:1])
        result: Result = results([methodcaller("make_result", attempts, found, advise)])[0]
    result.unchecked = unchecked
    return result, found


def _alive(result: Any) -> Any:
    if isinstance(result, WorkerKilled):
        raise NoVerdict("no verdict: one of the checker's processes was killed, twice")
    return result


def _rank(item: AssignmentItem, urgent: Collection[str]) -> int:
    """Networks come last, because a lab must be built again for each."""
    name = item.check.name
    if name in urgent:
        return -1
    return _LONGEST.index(name) if name in _LONGEST else len(_LONGEST) + item.check.on_network
