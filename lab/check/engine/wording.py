"""This module writes the evidence of a finding: the lines that describe an example or a case.

Each sentence about a difference says first what was expected, and then what the router did.
"""

from collections.abc import Callable
from typing import TypeVar

from lab.check.engine.compare import DifferenceType
from lab.check.engine.experiments import Investigation
from lab.check.engine.fit import Observation
from lab.check.engine.model import Field
from lab.check.harness.frame import BaseFrame
from lab.check.harness.trace import BenchStep, Send, SetCarrier, Start, Wait
from lab.common.text import as_sentence, format_count

T = TypeVar("T")
_MAX_LIST_LINES = 5
_BYTES_SHOWN = 8
_OUTPUT_LINES_SHOWN = 2
_MAX_OUTPUT_LINE_LENGTH = 150


def describe_step(step: BenchStep) -> str:
    """Return a clause about a step, in which "it" is the student's router."""
    if isinstance(step, Send):
        return f"on {step.interface} it receives {BaseFrame('', step.data)}"
    if isinstance(step, SetCarrier):
        return f"the link on {step.interface} goes {'up' if step.up else 'down'}"
    if isinstance(step, Wait):
        return f"the checker waits for {step.seconds:.1f} s"
    return "it starts" if isinstance(step, Start) else "it receives SIGTERM"


def describe_difference(observation: Observation) -> str:
    """Say what was expected, and then what the device did."""
    trace, difference = observation
    output, frame, field = difference.output, difference.frame, difference.field
    expected = f"{output.role.name} on {output.interface}" if output.data else "no frame"
    if frame and field:
        correct = output.expected_value(field, frame.data)
        return _describe_wrong_field(field, correct, field.extract(frame.data))
    if frame and difference.type is DifferenceType.LENGTH:
        return (
            f"Expected a frame of {len(output.wire_bytes)} bytes; your router sent "
            f"{len(frame.data)} bytes."
        )
    if frame and difference.type is DifferenceType.INTERFACE:
        return f"Expected {expected}; your router sent it on {frame.interface}."
    if frame and difference.type is DifferenceType.DUPLICATE:
        return f"Expected {expected} only once; your router sent it again on {frame.interface}."
    if difference.type is DifferenceType.CRASHED:
        what_happened = str(trace.device_failure).removeprefix("the router ")
        if any(exchange.frames for exchange in trace.exchanges[output.step_index :]):
            what_happened = f"sent a frame, and then {what_happened}"
        return f"Expected {expected}; your router {what_happened}."
    if frame and output.optional:
        return f"Your router sent an unexpected frame on {frame.interface}: {frame}."
    other = frame if frame else difference.sent_instead
    if other:
        return f"Expected {expected}; your router sent this on {other.interface}: {other}."
    return f"Expected {expected}; your router did not send it."


def _describe_wrong_field(field: Field, correct: bytes, sent: bytes) -> str:
    if field.has_fixed_size:
        return (
            f"Expected {field.name} to be {field.show(correct)}; "
            f"your router sent {field.show(sent)}."
        )
    # The data at the end of a frame can be long, so only its first wrong bytes are shown.
    offset = next(n for n, (a, b) in enumerate(zip(correct, sent, strict=False)) if a != b)
    shown = slice(offset, offset + _BYTES_SHOWN)
    return (
        f"From byte {offset} of {field.name}, expected {correct[shown].hex(' ')}; "
        f"your router sent {sent[shown].hex(' ')}."
    )


def describe_example(observation: Observation) -> list[str]:
    """Describe one difference, together with the step that caused it."""
    trace, difference = observation
    cause: BenchStep | None = difference.output.cause
    if cause is None:
        cause = trace.exchanges[difference.step_index].step
    return [f"For example, {describe_step(cause)}.", describe_difference(observation)]


def describe_failing_steps(steps: list[BenchStep]) -> list[str]:
    lines = _numbered_lines(steps, lambda step: as_sentence(describe_step(step)))
    return [f"The shortest case that fails has {format_count(len(steps), 'step')}:", *lines]


def describe_shortest_case(investigation: Investigation) -> list[str]:
    """Describe the shortest case that fails, and the similar cases that work."""
    if not investigation.is_shortened and len(investigation.case.steps) > 1:
        return describe_example(investigation.observations[0])
    lines = []
    if table := investigation.table_lines:
        lines.append(f"In this case the routing table has {format_count(len(table), 'line')}:")
        lines += _numbered_lines(table, str)
    lines += describe_failing_steps(investigation.case.steps)
    lines.append(describe_difference(investigation.observations[0]))
    lines += investigation.works_if
    printed = [line.strip() for line in investigation.device_output.splitlines() if line.strip()]
    for line in printed[-_OUTPUT_LINES_SHOWN:]:
        lines.append(f"Your router printed: {line[:_MAX_OUTPUT_LINE_LENGTH]}")
    return lines


def _numbered_lines(items: list[T], show: Callable[[T], str]) -> list[str]:
    """Return a numbered line for each item. For a long list, show the first two and last two."""
    numbered = list(enumerate(items, 1))
    if len(items) > _MAX_LIST_LINES:
        numbered = numbered[:2] + numbered[-2:]
    return [f"({number:,}) {show(item)}" for number, item in numbered]
