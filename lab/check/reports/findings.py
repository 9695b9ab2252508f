"""This module collects the findings of all the checks, and puts them in the order to fix them.

Several checks can share one finding, and one check can have several findings. A check passes only
when all its findings are fixed. So each finding says which checks it gains by itself, and which it
gains only together with other findings.
"""

import textwrap
from collections import defaultdict
from dataclasses import dataclass, field

from lab.check.results import NO_SEED, Finding, Outcome, Result
from lab.common.text import escape_controls, format_count, join_unique

_FINDINGS_SHOWN_IN_FULL = 6
_LINE_WIDTH = 100
_MAX_NAMES = 40
"""A longer list of checks is cut short."""


@dataclass(eq=False)
class RankedFinding:
    """A RankedFinding is a finding, together with the checks that fail because of it."""

    finding: Finding
    checks: list[Outcome] = field(default_factory=list)
    """These checks cannot pass until this is fixed. A report shows the first of them in detail."""
    shared_checks: dict[tuple[int, ...], list[Outcome]] = field(default_factory=dict)
    """These checks need other findings fixed too. Each key has the numbers of those findings."""
    may_be_side_effect: bool = False
    """This is true if the finding is so vague that an earlier finding may be its cause."""

    @property
    def checks_gained(self) -> list[Outcome]:
        """These are the checks that pass when only this finding is fixed."""
        shared = {outcome.name for outcomes in self.shared_checks.values() for outcome in outcomes}
        return [outcome for outcome in self.checks if outcome.name not in shared]

    @property
    def heading(self) -> str:
        """This sentence says what the student gains by fixing only this finding."""
        gained = self.checks_gained
        if not gained:
            return "Fixing this gains points only together with other findings."
        return f"This explains {format_count(len(gained), 'lost check')}, {_format_points(gained)}."

    @property
    def dependency_notes(self) -> list[str]:
        """These sentences say how this finding depends on other findings."""
        notes = ["A finding above may be the cause of this."] if self.may_be_side_effect else []
        for numbers, outcomes in self.shared_checks.items():
            *others, last = numbers
            if others:
                needed = f"this and findings {', '.join(map(str, others))} and {last}"
            else:
                needed = f"both this and finding {last}"
            notes.append(f"You need {needed} for {_format_points(outcomes)}.")
        return notes


def rank_findings(result: Result, reveal: bool) -> tuple[list[RankedFinding], list[Finding]]:
    """Return the findings that cost points, in the order to fix them, and then the advice.

    Unless `reveal` is true, hidden checks are left out.
    """
    visible = [outcome for outcome in result.outcomes if reveal or not outcome.hidden]
    by_key: dict[str, RankedFinding] = {}
    by_check: dict[str, set[RankedFinding]] = defaultdict(set)
    for outcome in visible:
        for finding in _findings_that_fail(outcome, visible):
            ranked = by_key.setdefault(finding.key, RankedFinding(finding))
            ranked.checks.append(outcome)
            by_check[outcome.name].add(ranked)

    ordered = _in_order_to_fix(list(by_key.values()), by_check)
    numbers = {ranked: number for number, ranked in enumerate(ordered, 1)}
    for ranked in ordered:
        # A vagueness above 1 means that only the hosts of a network saw the symptom.
        ranked.may_be_side_effect = ranked.finding.vagueness > 1 and ranked is not ordered[0]
        for outcome in ranked.checks:
            if others := sorted(numbers[other] for other in by_check[outcome.name] - {ranked}):
                ranked.shared_checks.setdefault(tuple(others), []).append(outcome)
        # The check with the fewest findings comes first, and so it is the one shown in detail.
        ranked.checks.sort(key=lambda outcome: len(by_check[outcome.name]))

    advice = [finding for outcome in visible for finding in outcome.findings if finding.advice]
    unique_advice = {finding.key: finding for finding in advice + result.advice}
    return ordered, list(unique_advice.values())


def _findings_that_fail(outcome: Outcome, all_outcomes: list[Outcome]) -> list[Finding]:
    """Return the findings that make one check fail, leaving out repeats."""
    findings = list(outcome.findings)
    if outcome.failed:
        # In a result that an earlier release stored, another check may hold the finding.
        for other in all_outcomes:
            findings += (finding for finding in other.findings if outcome.name in finding.breaks)
    return list({finding.key: finding for finding in findings if not finding.advice}.values())


def _in_order_to_fix(
    findings: list[RankedFinding], by_check: dict[str, set[RankedFinding]]
) -> list[RankedFinding]:
    """Sort the findings. The least vague come first, and among them those worth the most points."""
    ordered: list[RankedFinding] = []

    def sort_key(ranked: RankedFinding) -> tuple[int, float]:
        # A check's points are divided among its findings that are not yet in the list.
        points = sum(
            outcome.points / len(by_check[outcome.name].difference(ordered))
            for outcome in ranked.checks
        )
        return ranked.finding.vagueness, -points

    remaining = list(findings)
    while remaining:
        best = min(remaining, key=sort_key)
        remaining.remove(best)
        ordered.append(best)
    return ordered


def summary(result: Result, reveal: bool) -> str:
    """Return the findings, the advice and the score as text."""
    findings, advice = rank_findings(result, reveal)
    numbered = list(enumerate(findings, 1))
    blocks = []
    if result.problem:
        blocks.append(f"No check could run.\n{textwrap.indent(result.details, '  ')}")
    for number, ranked in numbered[:_FINDINGS_SHOWN_IN_FULL]:
        heading = f"Start here. {ranked.heading}" if number == 1 else ranked.heading
        blocks.append(
            _format_block(f"{number}. {heading}", ranked.finding, ranked.dependency_notes)
        )
    if later := numbered[_FINDINGS_SHOWN_IN_FULL:]:
        lines = ["After those, fix these:"]
        for number, ranked in later:
            lines.append(_wrap(f"{number}. {ranked.finding.does} ({_join_names(ranked.checks)})"))
        blocks.append("\n".join(lines))
    blocks += [_format_block("Advice, which costs nothing.", finding, []) for finding in advice]
    blocks.append("\n".join(score_lines(result)))
    return escape_controls("\n\n".join(blocks)) + "\n"


def score_lines(result: Result) -> list[str]:
    """Return the last lines of a report: the score of each part, any notes, and the total."""
    if result.stalled:
        return ["There is no score, because the machine stalled during a check."]
    lines = []
    if result.graded:
        for part in dict.fromkeys(outcome.part for outcome in result.outcomes if outcome.part):
            outcomes = [outcome for outcome in result.outcomes if outcome.part == part]
            score = sum(outcome.score for outcome in outcomes)
            possible = sum(outcome.possible_points for outcome in outcomes)
            lines.append(f"{part}: {score:g}/{possible:g}")
    if result.unchecked:
        lines.append(
            f"Stopped at the first finding, with {format_count(result.unchecked, 'check')} not run."
        )
    if skipped := [outcome for outcome in result.outcomes if outcome.skipped]:
        earned = sum(outcome.score for outcome in result.outcomes)
        lines.append(
            f"{format_count(len(skipped), 'check')} could not run here, so the score is scaled up "
            f"from the others' {earned:g}/{result.possible_points:g}."
        )
    if result.program:
        lines.append(f"Checked: {result.program}")
    lines += [f"Note: {note}." for note in result.notes]
    repeat = "" if result.seed == NO_SEED else f" (to repeat this run: --seed {result.seed})"
    lines.append(f"Score: {result.score_text} on {result.assignment}{repeat}")
    return lines


def _join_names(outcomes: list[Outcome]) -> str:
    names = [outcome.name for outcome in outcomes]
    return join_unique(names, _MAX_NAMES if len(names) <= _MAX_NAMES else 3)


def _format_points(outcomes: list[Outcome]) -> str:
    """Return a text such as "8 points: ttl-decrement, traceroute"."""
    points = sum(outcome.points for outcome in outcomes)
    return f"{points:g} {'point' if points == 1 else 'points'}: {_join_names(outcomes)}"


def _format_block(heading: str, finding: Finding, notes: list[str]) -> str:
    lines = [finding.does, *finding.evidence, finding.should, *notes]
    return "\n".join([heading, *map(_wrap, lines)])


def _wrap(line: str) -> str:
    return textwrap.fill(
        line, _LINE_WIDTH, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
    )
