"""The findings of all the checks, put together: a few mistakes, in the order to fix them."""

import textwrap
from collections import defaultdict
from dataclasses import dataclass, field

from lab.check.results import Finding, Outcome, Result
from lab.common.text import escape_controls, format_count

_IN_FULL = 6


@dataclass(eq=False)
class RankedFinding:
    finding: Finding
    checks: list[Outcome] = field(default_factory=list)
    """The lost checks that need it fixed. The first shows it."""
    shared_checks: dict[tuple[int, ...], list[Outcome]] = field(default_factory=dict)
    """Those that need other mistakes fixed too, by the numbers of the others."""
    may_be_side_effect: bool = False

    @property
    def checks_gained(self) -> list[Outcome]:
        """The checks that pass when this alone is fixed."""
        shared = {outcome.name for outcomes in self.shared_checks.values() for outcome in outcomes}
        return [outcome for outcome in self.checks if outcome.name not in shared]

    @property
    def heading(self) -> str:
        if not self.checks_gained:
            return "Fixing this gains points only together with other findings."
        return (
            f"This explains {format_count(len(self.checks_gained), 'lost check')}, "
            f"{_cost(self.checks_gained)}."
        )

    @property
    def dependency_notes(self) -> list[str]:
        lines = ["A finding above may be the cause of this."] if self.may_be_side_effect else []
        for others, outcomes in self.shared_checks.items():
            numbers = f"{', '.join(map(str, others[:-1]))} and {others[-1]}"
            who = (
                f"all of this and findings {numbers}"
                if others[1:]
                else f"both this and finding {others[0]}"
            )
            lines.append(f"You need {who} for {_cost(outcomes)}.")
        return lines


def rank_findings(result: Result, reveal: bool) -> tuple[list[RankedFinding], list[Finding]]:
    """Return the mistakes and the advice. Nothing comes from a hidden check."""
    visible = [outcome for outcome in result.outcomes if reveal or not outcome.hidden]
    advice = [f for outcome in visible for f in outcome.findings if f.advice] + result.advice
    mistakes: dict[str, RankedFinding] = {}
    needs: dict[str, set[RankedFinding]] = defaultdict(set)
    for outcome in visible:
        stored = (
            f for o in visible for f in o.findings if outcome.failed and outcome.name in f.breaks
        )
        for key, finding in {
            f.key: f for f in (*outcome.findings, *stored) if not f.advice
        }.items():
            mistakes.setdefault(key, RankedFinding(finding)).checks.append(outcome)
            needs[outcome.name].add(mistakes[key])
    ordered: list[RankedFinding] = []

    def urgency(mistake: RankedFinding) -> tuple[int, float]:
        """A check's points are shared among the mistakes that are still to be fixed for it."""
        shares = (o.points / len(needs[o.name].difference(ordered)) for o in mistake.checks)
        return mistake.finding.vagueness, -sum(shares)

    while left := [mistake for mistake in mistakes.values() if mistake not in ordered]:
        ordered.append(min(left, key=urgency))
    for mistake in ordered:
        mistake.may_be_side_effect = mistake.finding.vagueness > 1 and mistake is not ordered[0]
        for outcome in mistake.checks:
            if others := sorted(ordered.index(m) + 1 for m in needs[outcome.name] - {mistake}):
                mistake.shared_checks.setdefault(tuple(others), []).append(outcome)
        mistake.checks.sort(key=lambda outcome: len(needs[outcome.name]))
    return ordered, list({finding.key: finding for finding in advice}.values())


def summary(result: Result, reveal: bool) -> str:
    """Return the findings and the score."""
    mistakes, advice = rank_findings(result, reveal)
    blocks = []
    if result.problem:
        blocks.append(f"No check could run.\n{textwrap.indent(result.details, '  ')}")
    for number, mistake in enumerate(mistakes[:_IN_FULL], 1):
        lead = "Start here. " if number == 1 else ""
        blocks.append(
            _block(f"{number}. {lead}{mistake.heading}", mistake.finding, mistake.dependency_notes)
        )
    if later := mistakes[_IN_FULL:]:
        lines = (
            f"{number}. {m.finding.does} ({', '.join(outcome.name for outcome in m.checks)})"
            for number, m in enumerate(later, _IN_FULL + 1)
        )
        blocks.append("\n".join(["After those:", *(_wrapped(line) for line in lines)]))
    blocks += [_block("Advice, which costs nothing.", finding, []) for finding in advice]
    return escape_controls("\n\n".join([*blocks, "\n".join(score_lines(result))])) + "\n"


def score_lines(result: Result) -> list[str]:
    if result.stalled:
        return ["There is no score, because the machine stalled during a check."]
    lines = []
    for part in dict.fromkeys(
        outcome.part for outcome in result.outcomes if outcome.part and result.graded
    ):
        within = [outcome for outcome in result.outcomes if outcome.part == part]
        lines.append(
            f"{part}: {sum(o.score for o in within):g}/{sum(o.possible_points for o in within):g}"
        )
    if result.unchecked:
        lines.append(
            f"Stopped at the first finding, with {format_count(result.unchecked, 'check')} not run."
        )
    if skipped := sum(bool(outcome.skipped) for outcome in result.outcomes):
        earned = sum(outcome.score for outcome in result.outcomes)
        lines.append(
            f"{format_count(skipped, 'check')} could not run here, and the score is scaled up "
            f"from the others' {earned:g}/{result.possible_points:g}."
        )
    if result.program:
        lines.append(f"Checked: {result.program}")
    lines += [f"Note: {note}." for note in result.notes]
    return [
        *lines,
        f"Score: {result.score_text} on {result.assignment} "
        f"(to repeat this run: --seed {result.seed})",
    ]


def _cost(outcomes: list[Outcome]) -> str:
    points, names = sum(o.points for o in outcomes), ", ".join(o.name for o in outcomes)
    return f"{points:g} {'point' if points == 1 else 'points'}: {names}"


def _block(heading: str, finding: Finding, needs: list[str]) -> str:
    lines = [finding.does, *finding.evidence, finding.should, *needs]
    return "\n".join([heading, *map(_wrapped, lines)])


def _wrapped(line: str) -> str:
    return textwrap.fill(
        line, 100, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
    )
