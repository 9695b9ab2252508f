"""This module decides which mistake makes which check fail, and makes the findings.

A finding claims points, so it must be true that fixing it gains them. The engine tests this on the
model. It runs each failed check on the model with all the accepted faults, and then finds the
mistakes that must be removed for the model to pass. Those mistakes are blamed for the check.

The blame is complete if it accounts for the way in which the device failed. If it is not complete,
the engine searches further, with slower methods. If the check is still unexplained, it gets a
finding that only repeats its symptom. The check's own function is then run again with fewer frames,
to show the student which of its steps matter.

`explain_failures` is the entry point of the whole engine.
"""

import contextlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Protocol

from lab.check.engine import wording
from lab.check.engine.compare import REPLY_TIMEOUT, DifferenceType
from lab.check.engine.diagnose import Diagnosis, Mistake
from lab.check.engine.experiments import Experiments, OutOfBudget
from lab.check.engine.fit import FaultFitter
from lab.check.engine.model import Fault
from lab.check.engine.shrink import minimize
from lab.check.harness.failure import Failure
from lab.check.harness.frame import BaseFrame
from lab.check.harness.trace import Case, Trace
from lab.check.results import Finding, Outcome
from lab.common.text import as_sentence

_MAY_NOT_BE_SHORTEST = (
    "The checker's time for experiments ran out, so this may not be the shortest case."
)
_NO_SHORTEST_CASE = "The checker's time for experiments ran out before it found the shortest case."
_MAX_FRAMES_TO_SHORTEN = 60
"""A check that sends more frames than this is not run again with fewer frames."""


class FailureSummary(NamedTuple):
    """A FailureSummary says how a check failed, so that two runs of it can be compared."""

    failure_type: type
    frames_sent: int
    """This is how many frames the check had sent."""
    cause: str = ""
    """This is the check's hint for the student."""
    frames_matched: int = 0
    """This is how many of the frames that the check expected had come."""

    def is_similar(self, other: "FailureSummary") -> bool:
        """Return whether both runs had the same type of failure at the same step."""
        return (self.failure_type, self.frames_sent) == (other.failure_type, other.frames_sent)


@dataclass
class CheckRun:
    """A CheckRun is one run of a check, or of generated traffic, on the device."""

    outcome: Outcome | None
    """This is None for generated traffic."""
    traces: list[Trace] = field(default_factory=list)
    failure: FailureSummary | None = None
    frame_count: int = 0
    """This is how many frames the device sent."""
    cpu_seconds: float = 0
    device_output: str = ""
    on_network: bool = False
    """This is true if the check ran on a whole network. Such a check has no traces."""


class CheckRerunner(Protocol):
    """A CheckRerunner runs a check again. Both methods return None if the check passes.

    `replayed` has the numbers of the check's frames that are not to be sent. It maps each number to
    the recorded frames that the check receives as the answer instead.
    """

    def run_on_model(
        self, name: str, faults: Sequence[Fault], replayed: dict[int, list[BaseFrame]]
    ) -> FailureSummary | None: ...

    def run_on_device(
        self, name: str, replayed: dict[int, list[BaseFrame]]
    ) -> FailureSummary | None: ...


class _Blame(NamedTuple):
    """A Blame says why one check failed."""

    mistakes: list[str]
    """These are the `does` texts of the mistakes that must be fixed for the check to pass."""
    is_complete: bool
    """This is true if those mistakes account for the way in which the check failed."""


def explain_failures(
    runs: Sequence[CheckRun],
    evidence: Sequence[Trace],
    long_use: Sequence[Trace],
    experiments: Experiments,
    rerunner: CheckRerunner,
    slow_cases: Callable[[Collection[str]], list[Case]],
    advise: bool,
) -> list[Finding]:
    """Add findings to the outcome of each failed check, and return the advice.

    `evidence` are the traces that the search starts with. `long_use` are traces with very many
    frames. They are examined last, and only with `advise`. `slow_cases` takes the names of checks,
    and makes more cases for them, which wait for the device's timers.
    """
    failed = {run.outcome.name: run for run in runs if run.outcome and run.failure}
    failed_traces = {trace for run in failed.values() for trace in run.traces}
    hidden_runs = [run for run in runs if run.outcome and run.outcome.hidden]
    hidden_traces = {trace for run in hidden_runs for trace in run.traces}
    _add_evidence(experiments.fitter, evidence)
    diagnosis = Diagnosis(experiments, failed_traces, hidden_traces)
    diagnosis.search(advise)
    blames = _blame_all(failed, diagnosis, rerunner)

    if unexplained := _unexplained(failed, blames):
        traces = [trace for run in unexplained.values() for trace in run.traces]
        diagnosis.search_among_harmless(traces)
        with contextlib.suppress(OutOfBudget):
            for case in slow_cases(list(unexplained)):
                diagnosis.original_traces.add(experiments.run(case))
        diagnosis.search(advise=False)
        passed = [r.outcome.name for r in runs if r.outcome and r.outcome.passed and r.traces]
        _search_by_verdicts(unexplained, passed, diagnosis, rerunner)
        blames = _blame_all(failed, diagnosis, rerunner)
    if advise:
        diagnosis.search_in_long_use(long_use)
        # A mistake that appeared only in long use may explain a check that has no cause yet.
        blames |= _blame_all(_unexplained(failed, blames), diagnosis, rerunner)

    findings: dict[str, Finding] = {}
    visible_traces = diagnosis.original_traces - hidden_traces
    for mistake in diagnosis.mistakes():
        lost = [failed[name] for name, blame in blames.items() if mistake.does in blame.mistakes]
        if lost or _is_worth_advising(mistake, visible_traces, bool(failed)):
            finding = _make_finding(mistake, lost, experiments.is_out_of_budget)
            findings.setdefault(mistake.does, finding)
    for name, blame in blames.items():
        if outcome := failed[name].outcome:
            new = [findings[does] for does in blame.mistakes if does in findings]
            if not blame.is_complete:
                new.insert(0, _shortened_finding(outcome, failed[name], experiments, rerunner))
            outcome.findings = new + outcome.findings
    return [finding for finding in findings.values() if finding.advice] if advise else []


def symptom_finding(outcome: Outcome, run: CheckRun) -> Finding:
    """Make the finding for a check whose failure has no known cause. It says what the check saw."""
    problem = as_sentence(outcome.problem.replace("the router", "your router", 1))
    cause = run.failure.cause if run.failure else ""
    should = as_sentence(cause) if cause else f"The check tests this: {outcome.description}"
    # Checks share a finding if they have the same key. On a network, the same hint is enough.
    symptom = cause if run.on_network and cause else problem
    return Finding(
        key=f"seen/{symptom}/{should}",
        does=problem,
        evidence=[],
        should=should,
        vagueness=2 if run.on_network else 1,
        is_crash=outcome.crashed,
    )


def _add_evidence(fitter: FaultFitter, traces: Sequence[Trace]) -> None:
    delays = [fitter.add_trace(trace).longest_delay for trace in traces]
    if max(delays, default=0) < REPLY_TIMEOUT:
        # This device never needs its extra time, so experiments need not wait for it.
        for trace in traces:
            if trace.setup.extra_wait:
                trace.setup = replace(trace.setup, extra_wait=0)
                fitter.add_trace(trace)


def _unexplained(failed: dict[str, CheckRun], blames: dict[str, _Blame]) -> dict[str, CheckRun]:
    return {name: failed[name] for name, blame in blames.items() if not blame.is_complete}


def _search_by_verdicts(
    unexplained: dict[str, CheckRun],
    passed: list[str],
    diagnosis: Diagnosis,
    rerunner: CheckRerunner,
) -> None:
    """For each check that is still unexplained, look for a fault that gives the same verdicts."""
    for name, run in unexplained.items():
        if not run.traces:
            continue
        if not _blame(name, run, diagnosis.mistakes(), diagnosis.fitter, rerunner).is_complete:
            accepted = diagnosis.fitter.faults
            test = partial(_gives_same_verdicts, name, run.failure, passed, accepted, rerunner)
            diagnosis.search_by_check_results(run.traces[-1], test)


def _gives_same_verdicts(
    name: str,
    device_failure: FailureSummary | None,
    passed: list[str],
    accepted: list[Fault],
    rerunner: CheckRerunner,
    fault: Fault,
) -> bool:
    """Return whether a fault fails one check as the device did, and no check that it passed."""

    def failure_caused_in(check: str) -> FailureSummary | None:
        if rerunner.run_on_model(check, accepted, {}):
            return None  # the model fails this check even without the fault
        return rerunner.run_on_model(check, [*accepted, fault], {})

    model_failure = failure_caused_in(name)
    if not (model_failure and device_failure and model_failure.is_similar(device_failure)):
        return False
    if model_failure.frames_matched != device_failure.frames_matched:
        return False
    return not any(map(failure_caused_in, passed))


def _blame_all(
    failed: dict[str, CheckRun], diagnosis: Diagnosis, rerunner: CheckRerunner
) -> dict[str, _Blame]:
    mistakes = diagnosis.mistakes()
    return {
        name: _blame(name, run, mistakes, diagnosis.fitter, rerunner)
        for name, run in failed.items()
    }


def _blame(
    name: str, run: CheckRun, mistakes: list[Mistake], fitter: FaultFitter, rerunner: CheckRerunner
) -> _Blame:
    """Find the mistakes that must be fixed for one check to pass."""
    model_failure = rerunner.run_on_model(name, fitter.faults, {}) if fitter.faults else None
    blamed: list[Mistake] = []
    if model_failure and not rerunner.run_on_model(name, [], {}):
        with_faults = [mistake for mistake in mistakes if mistake.faults]
        blamed = _mistakes_to_fix(name, with_faults, rerunner)
    is_complete = bool(
        blamed and model_failure and run.failure and model_failure.is_similar(run.failure)
    )
    if run.on_network:
        # Real hosts and simulated hosts report a failure differently, so the two are not compared.
        is_complete = bool(blamed)
    elif run.traces and not is_complete:
        # The model does not fail as the device did. So look at what went wrong in the last step.
        suspects = [mistake for mistake in mistakes if _appears_at_failure(mistake, run)]
        if not model_failure:
            # The model passes, so a mistake that it repeats in this check cannot be the reason.
            not_repeated = [m for m in suspects if not fitter.has_effect(run.traces[-1], m.faults)]
            if not_repeated:
                suspects = not_repeated
        is_complete = bool(suspects or (blamed and _is_fully_predicted(run, fitter)))
        if blamed:
            # The runs on the model have already shown which of the mistakes with faults matter.
            suspects = [mistake for mistake in suspects if not mistake.faults]
        blamed += suspects
    return _Blame(list(dict.fromkeys(mistake.does for mistake in blamed)), is_complete)


def _is_fully_predicted(run: CheckRun, fitter: FaultFitter) -> bool:
    """Return whether the accepted faults account for every frame of a check."""
    return all(
        trace in fitter.differences and all(d.is_harmless for d in fitter.differences[trace])
        for trace in run.traces
    )


def _mistakes_to_fix(name: str, mistakes: list[Mistake], rerunner: CheckRerunner) -> list[Mistake]:
    """Return the mistakes to fix, so that the model passes the check with all the other mistakes.

    The model must fail the check with all of them together. Most mistakes do not affect a given
    check, so they are tried in halves, and a half with which the model passes is kept whole.
    """
    to_fix: list[Mistake] = []
    kept_faults: list[Fault] = []

    def search(group: list[Mistake], is_known_to_fail: bool = False) -> None:
        faults = [fault for mistake in group for fault in mistake.faults]
        if not is_known_to_fail and not rerunner.run_on_model(name, [*kept_faults, *faults], {}):
            kept_faults.extend(faults)
        elif len(group) == 1:
            to_fix.extend(group)
        else:
            middle = len(group) // 2
            search(group[:middle])
            search(group[middle:])

    # Allowed behaviour is tried first, so that it is blamed only if it fails the check by itself.
    allowed_first = sorted(mistakes, key=lambda mistake: not mistake.faults[0].is_allowed)
    search(allowed_first, is_known_to_fail=True)
    return to_fix


def _appears_at_failure(mistake: Mistake, run: CheckRun) -> bool:
    """Return whether a mistake appears in the step at which the check failed."""
    trace = run.traces[-1]
    last_step = max(n for n, exchange in enumerate(trace.exchanges) if not exchange.is_peer_reply)
    steps = [
        difference.step_index
        for other_trace, difference in mistake.observations
        if other_trace is trace and not difference.is_harmless
    ]
    if last_step in steps:
        return True
    # A check may notice a wrong frame some steps later, so an unknown mistake at any of its frames
    # counts. That is not so for a plain `Failure`, which comes from the check's own measurement.
    if mistake.faults or not run.failure or run.failure.failure_type is Failure:
        return False
    return any(trace.exchanges[step].number is not None for step in steps)


def _is_worth_advising(mistake: Mistake, visible_traces: set[Trace], any_failed: bool) -> bool:
    """Return whether to report a mistake that makes no check fail."""
    if mistake.faults and all(fault.is_allowed for fault in mistake.faults):
        return False
    if any_failed and not mistake.faults:
        return False  # it has no known cause, and is often a side effect of another mistake
    return any(
        trace in visible_traces and not difference.is_harmless
        for trace, difference in mistake.observations
    )


def _make_finding(mistake: Mistake, lost: list[CheckRun], is_out_of_budget: bool) -> Finding:
    """Make the finding for a mistake. `lost` are the checks that fail because of it."""
    evidence = list(mistake.evidence)
    if is_out_of_budget and not mistake.faults:
        evidence.append(_MAY_NOT_BE_SHORTEST)
    if lost and not mistake.observations:
        # The mistake was found by the verdicts alone, so the only example is what the check saw.
        outcome = lost[0].outcome
        if outcome and not outcome.hidden:
            evidence.append(f"For example: {outcome.problem}.")
    return Finding(
        key=mistake.does,
        does=mistake.does,
        evidence=evidence,
        should=mistake.should,
        advice=not lost,
        is_crash=any(one.difference.type is DifferenceType.CRASHED for one in mistake.observations),
    )


def _shortened_finding(
    outcome: Outcome, run: CheckRun, experiments: Experiments, rerunner: CheckRerunner
) -> Finding:
    """Make a finding that says what the check saw, and which of its steps matter."""
    finding = symptom_finding(outcome, run)
    failure = run.failure
    if failure and len(run.traces) == 1 and failure.frames_sent <= _MAX_FRAMES_TO_SHORTEN:
        try:
            finding.evidence += _shorten_check(
                outcome, run.traces[0], failure, experiments, rerunner
            )
        except OutOfBudget:
            finding.evidence.append(_NO_SHORTEST_CASE)
    return finding


def _shorten_check(
    outcome: Outcome,
    trace: Trace,
    failure: FailureSummary,
    experiments: Experiments,
    rerunner: CheckRerunner,
) -> list[str]:
    """Run a check again with fewer frames, and describe the shortest case that still fails.

    The passes in `experiments.py` need the model to see the failure. A teacher's check may test
    something that the model does not know, so here the check itself decides. When a frame is left
    out, the check receives the answer that was recorded for it.
    """
    name = outcome.name
    responses = trace.responses_by_number()
    steps = {exchange.number: exchange.step for exchange in trace.exchanges if exchange.number}
    if not steps:
        return []
    *earlier, last = steps.keys()  # these are the numbers of the check's frames
    model_passes = not rerunner.run_on_model(name, [], {})
    working_cases: list[list[int]] = []

    def fails(kept: list[int]) -> bool:
        replayed = {number: responses[number] for number in earlier if number not in kept}
        # If the model passes the whole check, it must pass the shorter one too. Otherwise a step
        # might be removed that even a correct device needs.
        if model_passes and rerunner.run_on_model(name, [], replayed):
            return False
        experiments.count_run(outcome.seconds)
        new_failure = rerunner.run_on_device(name, replayed)
        if not new_failure or new_failure.frames_sent > failure.frames_sent:
            working_cases.append(kept)
        return bool(new_failure and new_failure.is_similar(failure))

    needed = minimize(earlier, fails)
    evidence = wording.describe_failing_steps([steps[number] for number in (*needed, last)])
    # Find the working case that lacks the fewest of the needed steps.
    left_out = min((set(needed) - set(kept) for kept in working_cases), key=len, default=None)
    if left_out:
        positions = ", ".join(str(needed.index(number) + 1) for number in sorted(left_out))
        noun = "step" if len(left_out) == 1 else "steps"
        evidence.append(f"The same case works without {noun} {positions}.")
    return evidence
