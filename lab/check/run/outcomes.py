"""This module makes the outcome of a check, and limits what a router may use over all checks."""

from collections.abc import Callable, Iterator, Sequence

from lab.check.assignment import Assignment, AssignmentItem
from lab.check.engine.explain import CheckRun
from lab.check.harness.bench import BaseBench
from lab.check.harness.failure import Failure, WrongFields
from lab.check.reports.text import format_failure
from lab.check.results import Finding, Outcome, Result
from lab.check.run.environment import Testbed, is_crash
from lab.common.machine_speed import slowdown_factor
from lab.common.text import as_sentence

MAX_FRAMES = 300_000
MAX_CPU_SECONDS = 1200
"""These two limits are for all the checks of one router together."""


def blank_outcome(item: AssignmentItem, problem: str = "") -> Outcome:
    """Return the outcome of a check that has not passed."""
    check = item.check
    return Outcome(
        check.name, check.description, item.points, item.hidden, item.part, problem=problem
    )


def unchecked_result(
    assignment: Assignment,
    items: Sequence[AssignmentItem],
    seed: int,
    problem: str = "",
    details: str = "",
    crashed: bool = False,
) -> Result:
    """Return a result in which no check has run."""
    outcomes = [blank_outcome(item, problem) for item in items]
    result = Result(assignment.name, seed, outcomes, problem, details)
    for outcome in result.outcomes:
        outcome.crashed = crashed
    return result


def make_outcome(
    item: AssignmentItem,
    testbed: Testbed,
    failure: Failure | None,
    output: str,
    pcap: bytes,
) -> Outcome:
    """Return the outcome of a check that has run. `output` is what the router printed."""
    outcome = blank_outcome(item)
    outcome.passed = not failure
    outcome.router_output = output
    outcome.crashed = is_crash(failure)
    if isinstance(testbed, BaseBench):
        for does, should in testbed.log.advice:
            outcome.findings.append(
                Finding(
                    f"advice/{does}", f"Your router {does}.", [], as_sentence(should), advice=True
                )
            )
    if failure:
        label = "Rule" if item.check.is_built_in else "Likely cause"
        outcome.problem = str(failure)
        outcome.pcap = pcap
        outcome.steps = list(testbed.steps)
        outcome.details = format_failure(
            failure, outcome.steps, output, item.check.reference, label
        )
    if isinstance(failure, WrongFields):
        outcome.wrong = failure.data, dict(failure.wrong)
    return outcome


def run_within_limits(
    items: Sequence[AssignmentItem], run_check: Callable[[int], CheckRun]
) -> Iterator[CheckRun]:
    """Yield the run of each check in order. `run_check` takes the index of an item.

    Once the router has exceeded a limit, the remaining checks fail without being run.
    """
    frames = 0
    cpu_seconds = 0.0
    for index, item in enumerate(items):
        if frames > MAX_FRAMES:
            yield _not_run(item, f"sent over {MAX_FRAMES:,} frames")
        elif cpu_seconds > MAX_CPU_SECONDS * slowdown_factor():
            yield _not_run(item, f"used over {MAX_CPU_SECONDS:,} s of CPU time")
        else:
            run = run_check(index)
            frames += run.frame_count
            cpu_seconds += run.cpu_seconds
            yield run


def _not_run(item: AssignmentItem, excess: str) -> CheckRun:
    """Return the failed run of a check that came after the router had exceeded a limit."""
    outcome = blank_outcome(item, f"the check did not run, because the router had {excess}")
    does = f"Your router {excess}, so the checks after that did not run."
    should = (
        "A router should send only a few frames for each frame that it receives, and then sleep "
        "until the next frame arrives."
    )
    outcome.findings.append(Finding("bound", does, [], should))
    return CheckRun(outcome)
