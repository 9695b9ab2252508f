"""Making the outcome of a check, and the bounds on all the checks of one submission."""

from collections.abc import Callable, Iterator, Sequence

from lab.check.assignment import Assignment, AssignmentItem
from lab.check.engine.explain import CheckRun
from lab.check.harness.failure import DeviceFailure, Failure, WrongFields
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.network import Network
from lab.check.reports.text import format_failure
from lab.check.results import Finding, Outcome, Result
from lab.common.machine_speed import slowdown_factor
from lab.common.text import as_sentence
from lab.net.channel.calls import ExitKind

MAX_FRAMES, MAX_CPU_SECONDS = 300_000, 1200


def blank_outcome(item: AssignmentItem, problem: str = "") -> Outcome:
    check = item.check
    return Outcome(
        check.name, check.description, item.points, item.hidden, item.part, problem=problem
    )


def unchecked_result(
    task: Assignment,
    items: Sequence[AssignmentItem],
    seed: int,
    problem: str = "",
    details: str = "",
    crashed: bool = False,
) -> Result:
    """Return a result in which no check has run."""
    result = Result(
        task.name, seed, [blank_outcome(item, problem) for item in items], problem, details
    )
    for outcome in result.outcomes:
        outcome.crashed = crashed
    return result


def is_crash(failure: Failure | None) -> bool:
    return isinstance(failure, DeviceFailure) and failure.exit_kind is ExitKind.SIGNAL


def make_outcome(
    item: AssignmentItem,
    subject: Bench | Network,
    failure: Failure | None,
    output: str,
    pcap: bytes,
) -> Outcome:
    outcome = blank_outcome(item)
    outcome.passed, outcome.router_output, outcome.crashed = not failure, output, is_crash(failure)
    for does, should in subject.log.advice if isinstance(subject, Bench) else ():
        advice = Finding(f"advice/{does}", f"Your router {does}.", [], as_sentence(should), True)
        outcome.findings.append(advice)
    if failure:
        label = "Rule" if item.check.is_built_in else "Likely cause"
        outcome.problem, outcome.pcap, outcome.steps = str(failure), pcap, list(subject.steps)
        outcome.details = format_failure(
            failure, outcome.steps, output, item.check.reference, label
        )
    if isinstance(failure, WrongFields):
        outcome.wrong = failure.data, dict(failure.wrong)
    return outcome


def run_within_limits(
    items: Sequence[AssignmentItem], attempt_of: Callable[[int], CheckRun]
) -> Iterator[CheckRun]:
    """Yield each check's attempt in order. Once a bound is passed, the others fail unseen."""
    frames, seconds = 0, 0.0
    for number, item in enumerate(items):
        if frames <= MAX_FRAMES and seconds <= MAX_CPU_SECONDS * slowdown_factor():
            attempt = attempt_of(number)
            frames, seconds = frames + attempt.frame_count, seconds + attempt.cpu_seconds
            yield attempt
            continue
        used = (
            f"sent over {MAX_FRAMES:,} frames"
            if frames > MAX_FRAMES
            else f"used over {MAX_CPU_SECONDS:,} s of processor time"
        )
        outcome = blank_outcome(item, f"the check did not run, since the router had {used}")
        should = "A router sends a few frames for each that it receives, and sleeps in between."
        does = f"Your router {used}, so the checks after that did not run."
        outcome.findings.append(Finding("bound", does, [], should))
        yield CheckRun(outcome)
