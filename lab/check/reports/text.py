"""Results for people to read."""

import textwrap
from collections.abc import Sequence

from lab.check.harness.failure import Failure
from lab.check.reports import findings
from lab.check.results import Outcome, Result
from lab.common.text import escape_controls, strip_colours

_STEPS_SHOWN = 14
_OUTPUT_LINES = 12


def format_failure(
    failure: Failure, steps: Sequence[str], output: str, reference: str, label: str = "Rule"
) -> str:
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
        rows = [("field", "expected", "your router sent"), *failure.fields]
        widths = [max(len(row[column]) for row in rows) for column in range(3)]
        for number, row in enumerate(rows):
            mark = "<-- wrong" if number and row[1] != row[2] else ""
            lines.append(f"  {'  '.join(map(str.ljust, row, widths))}  {mark}".rstrip())
    if failure.cause:
        lines.append(f"{label}: {failure.cause}")
    if reference:
        lines.append(f"Read: {reference}")
    if output.strip():
        lines += ["The router's last output:", *tail(output)]
    return escape_controls("\n".join(lines))


def tail(output: str, lines: int = _OUTPUT_LINES) -> list[str]:
    said = strip_colours(output).strip().splitlines()
    # A sanitizer's report starts with what matters, and runs on for a page.
    start = next((n for n, line in enumerate(said) if "ERROR: AddressSanitizer" in line), len(said))
    return [
        f"  | {escape_controls(line[:200])}"
        for line in said[min(start, max(0, len(said) - lines)) :][:lines]
    ]


def verdict_line(outcome: Outcome, reveal: bool) -> str:
    name, description = (
        ("(hidden check)", "")
        if outcome.hidden and not reveal
        else (outcome.name, outcome.description)
    )
    if outcome.skipped and description:
        description = skip_message(outcome)
    points = f"{outcome.score:>4g}/{outcome.possible_points:<4g}"
    return f"{outcome.verdict}  {points} {name:<22} {description}".rstrip()


def skip_message(outcome: Outcome) -> str:
    return escape_controls(f"It cannot run here: {outcome.skipped}.")


def format_all_failures(result: Result, reveal: bool) -> str:
    """Each failure in full, but only one of those that have the same root."""
    mistakes, _ = findings.rank_findings(result, reveal)
    repeats = {o.name for m in mistakes for o in m.checks} - {m.checks[0].name for m in mistakes}
    return "".join(
        f"FAIL {outcome.name}: {outcome.description}\n"
        f"{textwrap.indent(failure_text(outcome), '  ')}\n\n"
        for outcome in result.outcomes
        if outcome.details and (reveal or not outcome.hidden) and outcome.name not in repeats
    )


def format_conclusion(result: Result, reveal: bool) -> str:
    """What follows the verdict lines on a screen, where the end is what is seen first."""
    return format_all_failures(result, reveal) + findings.summary(result, reveal)


def report(result: Result, reveal: bool) -> str:
    verdicts = "".join(
        f"{verdict_line(o, reveal)}\n" for o in result.outcomes if not result.problem
    )
    parts = (findings.summary(result, reveal), verdicts, format_all_failures(result, reveal))
    return "\n".join(filter(None, parts)).rstrip("\n") + "\n"


def failure_text(outcome: Outcome) -> str:
    return outcome.details + (
        f"\nFrames: {escape_controls(outcome.pcap_path)}" if outcome.pcap_path else ""
    )
