"""The findings of all the checks, put together: a few mistakes, in the order to fix them."""

import textwrap
from dataclasses import dataclass, replace

from lab.check.results import HOSTS, Finding, Outcome, Result
from lab.text import count, printable

_IN_FULL = 6


@dataclass
class Mistake:
    finding: Finding
    checks: list[Outcome]
    """Those that it explains. The first shows it."""

    @property
    def points(self) -> float:
        return sum(outcome.points for outcome in self.checks)

    @property
    def can_wait(self) -> bool:
        """It is about speed, or only says that real tools fail, as other mistakes may explain."""
        return self.checks[0].name in ("lookup-speed", *HOSTS)

    @property
    def keeps_ping_from_working(self) -> bool:
        return any(outcome.name == "ping" for outcome in self.checks[1:])

    @property
    def cost(self) -> str:
        names = ", ".join(outcome.name for outcome in self.checks)
        points = self.points
        return (
            f"{count(len(self.checks), 'lost check')}, "
            f"{points:g} point{'s' * (points != 1)}: {names}"
        )


def gather(result: Result, reveal: bool) -> tuple[list[Mistake], list[Finding]]:
    """The mistakes, and the advice. Nothing comes from a hidden check."""
    visible = [outcome for outcome in result.outcomes if reveal or not outcome.hidden]
    mistakes: dict[str, Mistake] = {}
    advice = {f.key: f for outcome in visible for f in outcome.findings if f.advice}
    breakable = {name for outcome in visible for f in outcome.findings for name in f.breaks}
    for outcome in sorted(visible, key=lambda outcome: outcome.name in breakable):
        roots = [m for m in mistakes.values() if outcome.name in m.finding.breaks]
        if roots and outcome.failed:
            # If ping itself worked, the root is more likely one that leaves ping alone.
            pinged = all(finding.key != "no ping" for finding in outcome.findings)
            min(roots, key=lambda m: pinged and "ping" in m.finding.breaks).checks.append(outcome)
            continue
        for finding in (finding for finding in outcome.findings if not finding.advice):
            mistake = mistakes.setdefault(finding.key, Mistake(finding, []))
            mistake.finding = _merged(mistake.finding, finding)
            mistake.checks += [outcome] * (outcome not in mistake.checks)
    # What keeps real hosts from talking comes first, and then what costs most.
    ordered = sorted(
        mistakes.values(), key=lambda m: (m.can_wait, not m.keeps_ping_from_working, -m.points)
    )
    return ordered, list(advice.values())


def summary(result: Result, reveal: bool) -> str:
    """The findings and the score."""
    mistakes, advice = gather(result, reveal)
    blocks = []
    if result.problem:
        blocks.append(f"No check could run.\n{textwrap.indent(result.details, '  ')}")
    for number, mistake in enumerate(mistakes[:_IN_FULL], 1):
        lead = "Start here. " * (number == 1)
        blocks.append(_block(f"{number}. {lead}This explains {mistake.cost}.", mistake.finding))
    if later := mistakes[_IN_FULL:]:
        lines = (
            f"{number}. {m.finding.does} ({', '.join(outcome.name for outcome in m.checks)})"
            for number, m in enumerate(later, _IN_FULL + 1)
        )
        blocks.append("\n".join(["After those:", *(_wrapped(line) for line in lines)]))
    blocks += [_block("Advice, which costs nothing.", finding) for finding in advice]
    return printable("\n\n".join([*blocks, "\n".join(score_lines(result))])) + "\n"


def score_lines(result: Result) -> list[str]:
    lines = []
    for part in dict.fromkeys(
        outcome.part for outcome in result.outcomes if outcome.part and result.graded
    ):
        within = [outcome for outcome in result.outcomes if outcome.part == part]
        lines.append(
            f"{part}: {sum(o.score for o in within):g}/{sum(o.points_at_stake for o in within):g}"
        )
    if result.unchecked:
        lines.append(
            f"Stopped at the first finding, with {count(result.unchecked, 'check')} not run."
        )
    if skipped := sum(bool(outcome.skipped) for outcome in result.outcomes):
        earned = sum(outcome.score for outcome in result.outcomes)
        lines.append(
            f"{count(skipped, 'check')} could not run here, and the score is scaled up "
            f"from the others' {earned:g}/{result.points_at_stake:g}."
        )
    if result.program:
        lines.append(f"Checked: {result.program}")
    lines += [f"Note: {note}." for note in result.notes]
    return [
        *lines,
        f"Score: {result.score_in_words} on {result.assignment} "
        f"(to repeat this run: --seed {result.seed})",
    ]


def _merged(first: Finding, other: Finding) -> Finding:
    also = [f"Also: {other.does}"] * (other.does != first.does and len(first.evidence) < 4)
    also += [line for line in other.evidence if line.startswith("AddressSanitizer")]
    evidence = list(dict.fromkeys([*first.evidence, *also]))
    return replace(first, evidence=evidence, breaks=[*first.breaks, *other.breaks])


def _block(heading: str, finding: Finding) -> str:
    lines = [finding.does, *finding.evidence, finding.should]
    return "\n".join([heading, *map(_wrapped, lines)])


def _wrapped(line: str) -> str:
    return textwrap.fill(
        line, 100, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
    )
