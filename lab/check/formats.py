"""Results for people, for Gradescope and for CI. A router's words stay text in each."""

import json
import textwrap
from collections.abc import Sequence
from xml.etree import ElementTree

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
                f"{outcome.description}\n{textwrap.indent(_output(outcome), '  ')}"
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


def text(result: Result, reveal: bool) -> str:
    verdicts = (
        ""
        if result.problem
        else "".join(f"{verdict_line(o, reveal)}\n" for o in result.outcomes) + "\n"
    )
    return verdicts + conclusion(result, reveal)


def gradescope(result: Result, reveal: bool) -> str:
    tests = [
        {
            "name": outcome.name,
            "score": outcome.score,
            "max_score": outcome.points,
            "status": "passed" if outcome.passed else "failed",
            "output": _output(outcome) or result.details,
            "output_format": "text",
            "visibility": "hidden" if outcome.hidden and not reveal else "visible",
        }
        for outcome in result.outcomes
    ]
    report = {
        "score": result.score,
        "output": result.details or f"seed {result.seed}",
        "tests": tests,
    }
    return json.dumps(report, indent=2) + "\n"


def junit(result: Result, reveal: bool) -> str:
    failures = sum(not outcome.passed for outcome in result.outcomes)
    name = printable(result.assignment)
    suite = ElementTree.Element(
        "testsuite", name=name, tests=str(len(result.outcomes)), failures=str(failures)
    )
    ElementTree.SubElement(
        ElementTree.SubElement(suite, "properties"), "property", name="seed", value=str(result.seed)
    )
    for number, outcome in enumerate(result.outcomes, 1):
        secret = outcome.hidden and not reveal
        case = ElementTree.SubElement(
            suite, "testcase", classname=name, name=f"hidden-{number}" if secret else outcome.name
        )
        if not outcome.passed:
            failure = ElementTree.SubElement(
                case, "failure", message="failed" if secret else printable(outcome.problem)
            )
            failure.text = "" if secret else _output(outcome) or result.details
    ElementTree.indent(suite)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(suite, "unicode")}\n'


FORMATS = {"text": text, "json": gradescope, "junit": junit}


def _output(outcome: Outcome) -> str:
    return outcome.details + (
        f"\nFrames: {printable(outcome.pcap_path)}" if outcome.pcap_path else ""
    )
