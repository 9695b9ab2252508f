"""Putting differences and cases into words for a student."""

from collections.abc import Callable
from typing import TypeVar

from lab.check.engine.compare import DifferenceType
from lab.check.engine.experiments import Investigation
from lab.check.engine.fit import Observation
from lab.check.harness.frame import BaseFrame
from lab.check.harness.trace import BenchStep, Send, SetCarrier, Start, Wait
from lab.common.text import as_sentence, format_count

T = TypeVar("T")
_MOST_LINES = 5
_BYTES_SHOWN = 8


def describe_step(step: BenchStep) -> str:
    if isinstance(step, Send):
        return f"on {step.interface} it receives {BaseFrame('', step.data)}"
    if isinstance(step, SetCarrier):
        return f"the link on {step.interface} goes {'up' if step.up else 'down'}"
    if isinstance(step, Wait):
        return f"{step.seconds:.1f} s pass"
    return "it starts" if isinstance(step, Start) else "it is stopped"


def describe_difference(seen: Observation) -> str:
    """Say what was expected, and then what the device did."""
    (trace, difference), output = seen, seen.difference.output
    frame, part = difference.frame, difference.field
    expected = f"{output.role.name} on {output.interface}" if output.data else "no frame"
    if frame and part:
        right, sent = output.expected_value(part, frame.data), part.extract(frame.data)
        if part.end:
            want, got = part.show(right), part.show(sent)
            return f"Expected {part.name} to be {want}; your router sent {got}."
        at = next(n for n, (a, b) in enumerate(zip(right, sent, strict=False)) if a != b)
        want, got = (value[at : at + _BYTES_SHOWN].hex(" ") for value in (right, sent))
        return f"From byte {at} of {part.name}, expected {want}; your router sent {got}."
    if frame and difference.type is DifferenceType.LENGTH:
        return (
            f"Expected a frame of {len(output.wire_bytes)} bytes; your router sent "
            f"{len(frame.data)}."
        )
    if frame and difference.type is DifferenceType.INTERFACE:
        return f"Expected {expected}; your router sent it on {frame.interface}."
    if frame and difference.type is DifferenceType.DUPLICATE:
        return f"Expected {expected} once; your router sent it again on {frame.interface}."
    if difference.type is DifferenceType.CRASHED:
        end = str(trace.device_failure).removeprefix("the router ")
        if any(exchange.frames for exchange in trace.exchanges[output.step_index :]):
            end = f"sent a frame, and then {end}"
        return f"Expected {expected}; your router {end}."
    if frame and output.optional:
        return f"It should not send this frame, but it did on {frame.interface}: {frame}."
    other = frame or difference.sent_instead
    sent_instead = f"on {other.interface}: {other}" if other else "no such frame"
    return f"Expected {expected}; your router sent {sent_instead}."


def describe_example(seen: Observation) -> list[str]:
    cause = seen.difference.output.cause or seen.trace.exchanges[seen.difference.step_index].step
    return [f"For example, {describe_step(cause)}.", describe_difference(seen)]


def describe_failing_steps(steps: list[BenchStep]) -> list[str]:
    lines = _listed(steps, lambda step: as_sentence(describe_step(step)))
    return [f"The shortest case that fails has {format_count(len(steps), 'step')}:", *lines]


def describe_shortest_case(contrast: Investigation) -> list[str]:
    if not contrast.is_shortened and len(contrast.case.steps) > 1:
        return describe_example(contrast.observations[0])
    lines = []
    if contrast.table_lines:
        lines.append(f"With a routing table of {format_count(len(contrast.table_lines), 'line')}:")
        lines += _listed(contrast.table_lines, str)
    lines += [
        *describe_failing_steps(contrast.case.steps),
        describe_difference(contrast.observations[0]),
        *contrast.works_if,
    ]
    printed = [line for line in contrast.device_output.splitlines() if line.strip()][-2:]
    return lines + [f"It printed: {line.strip()[:150]}" for line in printed]


def _listed(items: list[T], show: Callable[[T], str]) -> list[str]:
    """Of a long list, show the first two items and the last two."""
    numbered = list(enumerate(items, 1))
    shown = numbered if len(items) <= _MOST_LINES else numbered[:2] + numbered[-2:]
    return [f"({number:,}) {show(item)}" for number, item in shown]
