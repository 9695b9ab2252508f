"""This module writes a result as plain text, for a terminal or a file."""

import textwrap
from collections.abc import Sequence

from lab.check.harness.failure import Failure
from lab.check.reports import findings
from lab.check.results import Outcome, Result
from lab.common.text import escape_controls, strip_colours

_STEPS_SHOWN = 14
_OUTPUT_LINES = 12
_MAX_OUTPUT_LINE_LENGTH = 200


def format_failure(
    failure: Failure, steps: Sequence[str], output: str, reference: str, label: str = "Rule"
) -> str:
    """Describe a failed check in detail: its steps, the problem, and the router's last output.

    `reference` says what the student should read, and `label` introduces the failure's hint.
    """
    lines = []
    if steps:
        lines.append("Steps:")
        if len(steps) > _STEPS_SHOWN:
            lines.append(f"  ({len(steps) - _STEPS_SHOWN} earlier steps)")
        lines += [f"  {step}" for step in steps[-_STEPS_SHOWN:]]
    lines.append(f"Problem: {failure}")
    if failure.fields:
        lines += _field_table(failure.fields)
    if failure.cause:
        lines.append(f"{label}: {failure.cause}")
    if reference:
        lines.append(f"Read: {reference}")
    if output.strip():
        lines += ["The router's last output:", *tail(output)]
    return escape_controls("\n".join(lines))


def _field_table(fields: Sequence[tuple[str, str, str]]) -> list[str]:
    """Return the lines of a table with the expected value and the sent value of each field."""
    heading = ("field", "expected", "your router sent")
    widths = [max(map(len, column)) for column in zip(heading, *fields, strict=True)]

    def format_row(row: tuple[str, str, str], mark: str = "") -> str:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        return f"  {'  '.join(cells)}  {mark}".rstrip()

    lines = [format_row(heading)]
    for row in fields:
        _name, expected, sent = row
        lines.append(format_row(row, "<-- wrong" if sent != expected else ""))
    return lines


def tail(output: str, lines: int = _OUTPUT_LINES) -> list[str]:
    """Return the last lines of a program's output, marked as a quotation."""
    printed = strip_colours(output).strip().splitlines()
    start = max(0, len(printed) - lines)
    for index, line in enumerate(printed[:start]):
        # A sanitizer's report is long, and its important lines are at the beginning.
        if "ERROR: AddressSanitizer" in line:
            start = index
            break
    shown = printed[start : start + lines]
    return [f"  | {escape_controls(line[:_MAX_OUTPUT_LINE_LENGTH])}" for line in shown]


def verdict_line(outcome: Outcome, reveal: bool) -> str:
    """Return one line with a check's verdict, points, name and description."""
    name, description = outcome.name, outcome.description
    if outcome.hidden and not reveal:
        name, description = "(hidden check)", ""
    if outcome.skipped and description:
        description = skip_message(outcome)
    points = f"{outcome.score:>4g}/{outcome.possible_points:<4g}"
    return f"{outcome.verdict}  {points} {name:<22} {description}".rstrip()


def skip_message(outcome: Outcome) -> str:
    return escape_controls(f"It cannot run here: {outcome.skipped}.")


def format_all_failures(result: Result, reveal: bool) -> str:
    """Describe the failed checks in detail. Of the checks that share a finding, show only one."""
    ranked_findings, _advice = findings.rank_findings(result, reveal)
    with_finding = {outcome.name for ranked in ranked_findings for outcome in ranked.checks}
    repeats = with_finding - {ranked.checks[0].name for ranked in ranked_findings}
    return "".join(
        f"FAIL {outcome.name}: {outcome.description}\n"
        f"{textwrap.indent(failure_text(outcome), '  ')}\n\n"
        for outcome in result.outcomes
        if outcome.details and (reveal or not outcome.hidden) and outcome.name not in repeats
    )


def format_conclusion(result: Result, reveal: bool) -> str:
    """Return the text that follows the verdict lines on a terminal.

    The findings come last, because the end of the output is what stays on the screen.
    """
    return format_all_failures(result, reveal) + findings.summary(result, reveal)


def report(result: Result, reveal: bool) -> str:
    """Return the whole report for a file. The findings come first, where a reader begins."""
    verdicts = ""
    if not result.problem:
        verdicts = "".join(f"{verdict_line(outcome, reveal)}\n" for outcome in result.outcomes)
    parts = (findings.summary(result, reveal), verdicts, format_all_failures(result, reveal))
    return "\n".join(part for part in parts if part).rstrip("\n") + "\n"


def failure_text(outcome: Outcome) -> str:
    """Return the details of a failed check, and the path of its pcap file if it has one."""
    if outcome.pcap_path:
        return f"{outcome.details}\nFrames: {escape_controls(outcome.pcap_path)}"
    return outcome.details
