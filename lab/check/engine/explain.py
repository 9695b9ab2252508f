"""Which mistake loses which check. This is found by running the checks on the faulty model."""

import contextlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Protocol

from lab.check.engine import wording
from lab.check.engine.compare import REPLY_TIMEOUT, DifferenceType
from lab.check.engine.diagnose import Diagnosis, Mistake
from lab.check.engine.experiments import Experiments, OutOfBudget
from lab.check.engine.model import Fault
from lab.check.engine.shrink import minimize
from lab.check.harness.failure import Failure
from lab.check.harness.frame import BaseFrame
from lab.check.harness.trace import Case, Trace
from lab.check.results import Finding, Outcome
from lab.common.text import as_sentence

_RAN_OUT = "The checker's time for experiments ran out, so this may not be the shortest case."
_NO_TIME = "The checker's time for experiments ran out before it found the shortest case."
_LONGEST_SCRIPT = 60


class FailureSummary(NamedTuple):
    """How a check failed. Two runs that fail in the same way have the same first two values."""

    failure_type: type
    frames_sent: int
    """How many frames the script had sent."""
    cause: str = ""
    frames_matched: int = 0
    """How many of the frames that the script waited for had come."""


@dataclass
class CheckRun:
    """One run of a check, or of generated traffic."""

    outcome: Outcome | None
    traces: list[Trace] = field(default_factory=list)
    failure: FailureSummary | None = None
    frame_count: int = 0
    cpu_seconds: float = 0
    device_output: str = ""
    on_network: bool = False


class CheckRerunner(Protocol):
    """It runs a check again, by its name. None means that it passes."""

    def run_on_model(
        self, name: str, faults: Sequence[Fault], replayed: dict[int, list[BaseFrame]]
    ) -> FailureSummary | None: ...
    def run_on_device(
        self, name: str, replayed: dict[int, list[BaseFrame]]
    ) -> FailureSummary | None: ...


def explain_failures(
    attempts: Sequence[CheckRun],
    evidence: Sequence[Trace],
    long_use: Sequence[Trace],
    experiments: Experiments,
    scripts: CheckRerunner,
    slow_cases: Callable[[Collection[str]], list[Case]],
    advise: bool,
) -> list[Finding]:
    """Give each failed outcome the findings that it needs fixed, and return the advice."""
    lost = {a.outcome.name: a for a in attempts if a.outcome and a.failure}
    failed = {trace for attempt in lost.values() for trace in attempt.traces}
    secret = {t for a in attempts if a.outcome and a.outcome.hidden for t in a.traces}
    delays = [experiments.fitter.add_trace(trace).longest_delay for trace in evidence]
    if max(delays, default=0) < REPLY_TIMEOUT:
        # This device never needs the extra time, so experiments need not wait for it.
        for trace in (trace for trace in evidence if trace.setup.extra_wait):
            trace.setup = replace(trace.setup, extra_wait=0)
            experiments.fitter.add_trace(trace)
    diagnosis = Diagnosis(experiments, failed, secret)
    diagnosis.search(advise)
    blame = _blame(lost, diagnosis, scripts)
    if unexplained := [name for name, (_, is_whole) in blame.items() if not is_whole]:
        diagnosis.search_among_harmless([t for name in unexplained for t in lost[name].traces])
        with contextlib.suppress(OutOfBudget):
            diagnosis.original_traces.update(map(experiments.run, slow_cases(unexplained)))
        diagnosis.search(advise=False)
        passed = [a.outcome.name for a in attempts if a.outcome and a.outcome.passed and a.traces]
        for name in unexplained:
            if lost[name].traces and not _blame({name: lost[name]}, diagnosis, scripts)[name][1]:
                test = partial(
                    _gives_verdicts, lost[name], passed, diagnosis.fitter.faults, scripts
                )
                diagnosis.search_by_check_results(lost[name].traces[-1], test)
        blame = _blame(lost, diagnosis, scripts)
    if advise:
        diagnosis.search_in_long_use(long_use)
        # What showed only in long use may be the cause of a check that has none yet.
        left = {name: lost[name] for name, (_, is_whole) in blame.items() if not is_whole}
        blame |= _blame(left, diagnosis, scripts)
    findings: dict[str, Finding] = {}
    for mistake in diagnosis.mistakes():
        names = [name for name, (needs, _) in blame.items() if mistake.does in needs]
        is_allowed = mistake.faults and all(fault.is_allowed for fault in mistake.faults)
        shown = [
            s
            for s in mistake.observations
            if not s.difference.is_harmless and s.trace in diagnosis.original_traces - secret
        ]
        # What has no known cause and costs nothing often follows from another mistake.
        if names or (shown and not is_allowed and (mistake.faults or not lost)):
            late = [_RAN_OUT] if experiments.is_out_of_budget and not mistake.faults else []
            lines = [*mistake.evidence, *late]
            if names and not mistake.observations and (outcome := lost[names[0]].outcome):
                lines += [] if outcome.hidden else [f"For example: {outcome.problem}."]
            finding = Finding(mistake.does, mistake.does, lines, mistake.should, not names)
            finding.is_crash = any(
                s.difference.type is DifferenceType.CRASHED for s in mistake.observations
            )
            findings.setdefault(mistake.does, finding)
    for name, (needs, is_whole) in blame.items():
        if outcome := lost[name].outcome:
            own = [] if is_whole else [_shortened(outcome, lost[name], experiments, scripts)]
            outcome.findings[:0] = [*own, *(findings[does] for does in needs if does in findings)]
    return [finding for finding in findings.values() if finding.advice and advise]


def _gives_verdicts(
    lost: CheckRun, passed: list[str], known: list[Fault], scripts: CheckRerunner, fault: Fault
) -> bool:
    """Return whether a fault loses one check as the device did, and no check that it passed."""

    def verdict(name: str, *more: Fault) -> FailureSummary | None:
        return scripts.run_on_model(name, [*known, *more], {})

    name = lost.outcome.name if lost.outcome else ""
    if verdict(name) or not (new := verdict(name, fault)) or not (real := lost.failure):
        return False
    if (new.failure_type, new.frames_sent, new.frames_matched) != (
        real.failure_type,
        real.frames_sent,
        real.frames_matched,
    ):
        return False
    return all(verdict(other) or not verdict(other, fault) for other in passed)


def _blame(
    lost: dict[str, CheckRun], diagnosis: Diagnosis, scripts: CheckRerunner
) -> dict[str, tuple[list[str], bool]]:
    """Return the mistakes that each check needs fixed, and whether they explain how it failed."""
    mistakes, blame = diagnosis.mistakes(), {}
    for name, attempt in lost.items():
        needs: list[Mistake] = []
        twin = (
            scripts.run_on_model(name, diagnosis.fitter.faults, {})
            if diagnosis.fitter.faults
            else None
        )
        if twin and not scripts.run_on_model(name, [], {}):
            needs = _losers(name, [mistake for mistake in mistakes if mistake.faults], scripts)
        is_whole = bool(needs and twin and attempt.failure and twin[:2] == attempt.failure[:2])
        if attempt.on_network:  # real hosts and played ones fail in different words
            is_whole = bool(needs)
        elif attempt.traces and not is_whole:
            at_the_end = [mistake for mistake in mistakes if _is_at_the_end(mistake, attempt)]
            if not twin:  # then a mistake that the model shows in this check does not lose it
                shows = partial(diagnosis.fitter.has_effect, attempt.traces[-1])
                at_the_end = [m for m in at_the_end if not shows(m.faults)] or at_the_end
            is_whole = bool(at_the_end or (needs and _is_predicted(attempt, diagnosis)))
            # The runs on the model have shown which of the mistakes with faults are needed.
            needs += [mistake for mistake in at_the_end if not (needs and mistake.faults)]
        blame[name] = list(dict.fromkeys(mistake.does for mistake in needs)), is_whole
    return blame


def _is_predicted(attempt: CheckRun, diagnosis: Diagnosis) -> bool:
    """Return whether the faults that were found account for every frame of a check."""
    left = [diagnosis.fitter.differences.get(trace) for trace in attempt.traces]
    return all(found is not None and all(d.is_harmless for d in found) for found in left)


def _losers(name: str, mistakes: list[Mistake], scripts: CheckRerunner) -> list[Mistake]:
    """Return the mistakes to fix, so that the model with all the others passes the check."""
    needs: list[Mistake] = []
    kept: list[Fault] = []

    def sift(some: list[Mistake], is_known_to_fail: bool) -> None:
        faults = [fault for mistake in some for fault in mistake.faults]
        if not is_known_to_fail and not scripts.run_on_model(name, [*kept, *faults], {}):
            kept.extend(faults)
        elif len(some) == 1:
            needs.extend(some)
        else:
            sift(some[: len(some) // 2], False)
            sift(some[len(some) // 2 :], False)

    # What the device may choose goes first, so that it is blamed only if it loses the check alone.
    sift(sorted(mistakes, key=lambda mistake: not mistake.faults[0].is_allowed), True)
    return needs


def _is_at_the_end(mistake: Mistake, attempt: CheckRun) -> bool:
    """Return whether the mistake showed in the last step of the check."""
    trace = attempt.traces[-1]
    last = max(n for n, exchange in enumerate(trace.exchanges) if not exchange.is_peer_reply)
    seen = (difference for other, difference in mistake.observations if other is trace)
    # A check may notice a frame some steps later. A plain `Failure` is a measure of its own.
    may_be_earlier = (
        not mistake.faults and attempt.failure and attempt.failure.failure_type is not Failure
    )
    steps = (d.step_index for d in seen if not d.is_harmless)
    return any(n == last or (may_be_earlier and trace.exchanges[n].number) for n in steps)


def symptom_finding(outcome: Outcome, attempt: CheckRun) -> Finding:
    """With no known cause, say what the check saw."""
    problem = as_sentence(outcome.problem.replace("the router", "your router", 1))
    cause = attempt.failure.cause if attempt.failure else ""
    should = as_sentence(cause) if cause else f"It should pass this: {outcome.description}"
    vagueness = 2 if attempt.on_network else 1
    return Finding(
        f"seen/{cause or problem if attempt.on_network else problem}/{should}",
        problem,
        [],
        should,
        False,
        vagueness,
        outcome.crashed,
    )


def _shortened(
    outcome: Outcome, attempt: CheckRun, experiments: Experiments, scripts: CheckRerunner
) -> Finding:
    """Say what the check saw, and which of its steps matter."""
    finding, verdict = symptom_finding(outcome, attempt), attempt.failure
    try:
        if verdict and len(attempt.traces) == 1 and verdict.frames_sent <= _LONGEST_SCRIPT:
            _shorten(outcome, attempt.traces[0], verdict, experiments, scripts, finding.evidence)
    except OutOfBudget:
        finding.evidence.append(_NO_TIME)
    return finding


def _shorten(
    outcome: Outcome,
    trace: Trace,
    verdict: FailureSummary,
    experiments: Experiments,
    scripts: CheckRerunner,
    evidence: list[str],
) -> None:
    """Run the check's own script again with fewer frames, so that its own test decides.

    A frame that is left out is answered from the record. If the model passes the whole check, it
    must pass the shorter one too. Otherwise a step could be lost that makes the answer right.
    """
    reactions, name = trace.responses_by_number(), outcome.name
    sent = {exchange.number: exchange.step for exchange in trace.exchanges if exchange.number}
    if not sent:
        return
    *earlier, last = sent
    is_modelled, working = not scripts.run_on_model(name, [], {}), []

    def fails(kept: list[int]) -> bool:
        replayed = {number: reactions[number] for number in earlier if number not in kept}
        if is_modelled and scripts.run_on_model(name, [], replayed):
            return False
        experiments.count_run(outcome.seconds)
        again = scripts.run_on_device(name, replayed)
        if not again or again.frames_sent > verdict.frames_sent:
            working.append(kept)
        return bool(again and again[:2] == verdict[:2])

    needed = minimize(earlier, fails)
    evidence += wording.describe_failing_steps([sent[number] for number in (*needed, last)])
    nearest = min((set(needed) - set(kept) for kept in working), key=len, default=None)
    if nearest:
        places = ", ".join(str(needed.index(number) + 1) for number in sorted(nearest))
        evidence.append(f"It works without step {places}.")
