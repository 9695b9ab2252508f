"""Results for people to read."""

import textwrap
from collections.abc import Sequence

from lab.check.failure import Failure
from lab.check.results import Outcome, Result
from lab.text import printable

_STEPS_SHOWN = 14
_OUTPUT_LINES = 12


def explain(failure: Failure, steps: Sequence[str], output: str, reference: str) -> str:
    lines = []
    if steps:
        skipped = len(steps) - _STEPS_SHOWN
        lines += [
            "Steps:",
            *[f"  ({skipped} earlier steps)"] * (skipped > 0),
            *(f"  {step}" for step in steps[-_STEPS_SHOWN:]),
        ]
    lines.append(f"Problem: {failure}")
    if failure.fields:
        rows = [("field", "expected", "received"), *failure.fields]
        widths = [max(len(row[column]) for row in rows) for column in range(3)]
        for number, row in enumerate(rows):
            mark = "<-- wrong" if number and row[1] != row[2] else ""
            lines.append(f"  {'  '.join(map(str.ljust, row, widths))}  {mark}".rstrip())
    if failure.cause:
        lines.append(f"Likely cause: {failure.cause}")
    if reference:
        lines.append(f"Read: {reference}")
    if output.strip():
        lines += ["The router's last output:", *tail(output)]
    return printable("\n".join(lines))


def tail(output: str, lines: int = _OUTPUT_LINES) -> list[str]:
    said = output.strip().splitlines()
    # A sanitizer's report starts with what matters, and runs on for a page.
    start = next((n for n, line in enumerate(said) if "ERROR: AddressSanitizer" in line), len(said))
    return [
        f"  | {printable(line[:200])}"
        for line in said[min(start, max(0, len(said) - lines)) :][:lines]
    ]


def verdict_line(outcome: Outcome, reveal: bool) -> str:
    name, description = (
        ("(hidden check)", "")
        if outcome.hidden and not reveal
        else (outcome.name, outcome.description)
    )
    return (
        f"{'pass' if outcome.passed else 'FAIL'}  {outcome.score:>4g}/{outcome.points:<4g} "
        f"{name:<22} {description}"
    ).rstrip()


def conclusion(result: Result, reveal: bool) -> str:
    """What follows the verdict lines: each failure in full, then the score."""
    blocks = (
        [f"No check could run.\n{textwrap.indent(result.details, '  ')}"] if result.problem else []
    )
    for outcome in result.outcomes:
        if outcome.details and (reveal or not outcome.hidden):
            blocks.append(
                f"FAIL {outcome.name}: "
                f"{outcome.description}\n{textwrap.indent(failure_text(outcome), '  ')}"
            )
    lines = []
    for part in dict.fromkeys(outcome.part for outcome in result.outcomes if outcome.part):
        within = [outcome for outcome in result.outcomes if outcome.part == part]
        lines.append(
            f"{printable(part)}: {sum(o.score for o in within):g}/{sum(o.points for o in within):g}"
        )
    lines.append(
        f"Score: {result.score:g}/{result.max_score:g} on {printable(result.assignment)} (to "
        f"repeat this run: --seed {result.seed})"
    )
    return "\n\n".join([*blocks, "\n".join(lines)]) + "\n"


def report(result: Result, reveal: bool) -> str:
    verdicts = (
        ""
        if result.problem
        else "".join(f"{verdict_line(o, reveal)}\n" for o in result.outcomes) + "\n"
    )
    return verdicts + conclusion(result, reveal)


def failure_text(outcome: Outcome) -> str:
    return outcome.details + (
        f"\nFrames: {printable(outcome.pcap_path)}" if outcome.pcap_path else ""
    )
