"""Making the outcome of a check, and the bounds on all the checks of one submission."""

from collections.abc import Callable, Iterator, Sequence

from lab.check.assignment import Assignment, Item
from lab.check.engine.explain import Attempt
from lab.check.harness.failure import Ended, Failure, WrongFields
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.network import Network
from lab.check.reports.text import explain
from lab.check.results import Finding, Outcome, Result
from lab.net.channel.calls import ExitReason
from lab.slowness import slowness
from lab.text import sentence

MOST_FRAMES, MOST_PROCESSOR_SECONDS = 300_000, 1200


def blank(item: Item, problem: str = "") -> Outcome:
    check = item.check
    return Outcome(
        check.name, check.description, item.points, item.hidden, item.part, problem=problem
    )


def unchecked(
    task: Assignment,
    items: Sequence[Item],
    seed: int,
    problem: str = "",
    details: str = "",
    crashed: bool = False,
) -> Result:
    """Return a result in which no check has run."""
    result = Result(task.name, seed, [blank(item, problem) for item in items], problem, details)
    for outcome in result.outcomes:
        outcome.crashed = crashed
    return result


def is_crash(failure: Failure | None) -> bool:
    return isinstance(failure, Ended) and failure.reason is ExitReason.SIGNAL


def of(
    item: Item, subject: Bench | Network, failure: Failure | None, output: str, pcap: bytes
) -> Outcome:
    outcome = blank(item)
    outcome.passed, outcome.router_output, outcome.crashed = not failure, output, is_crash(failure)
    for does, should in subject.record.advice if isinstance(subject, Bench) else ():
        advice = Finding(f"advice/{does}", f"Your router {does}.", [], sentence(should), True)
        outcome.findings.append(advice)
    if failure:
        label = "Rule" if item.check.is_built_in else "Likely cause"
        outcome.problem, outcome.pcap, outcome.steps = str(failure), pcap, list(subject.steps)
        outcome.details = explain(failure, outcome.steps, output, item.check.reference, label)
    if isinstance(failure, WrongFields):
        outcome.wrong = failure.data, dict(failure.wrong)
    return outcome


def within_bounds(items: Sequence[Item], attempt_of: Callable[[int], Attempt]) -> Iterator[Attempt]:
    """Yield each check's attempt in order. Once a bound is passed, the others fail unseen."""
    frames, seconds = 0, 0.0
    for number, item in enumerate(items):
        if frames <= MOST_FRAMES and seconds <= MOST_PROCESSOR_SECONDS * slowness():
            attempt = attempt_of(number)
            frames, seconds = frames + attempt.frames, seconds + attempt.processor_seconds
            yield attempt
            continue
        used = (
            f"sent over {MOST_FRAMES:,} frames"
            if frames > MOST_FRAMES
            else f"used over {MOST_PROCESSOR_SECONDS:,} s of processor time"
        )
        outcome = blank(item, f"the check did not run, since the router had {used}")
        should = "A router sends a few frames for each that it receives, and sleeps in between."
        does = f"Your router {used}, so the checks after that did not run."
        outcome.findings.append(Finding("bound", does, [], should))
        yield Attempt(outcome)
