"""Putting differences and cases into words for a student."""

from collections.abc import Callable
from typing import TypeVar

from lab.check.engine.compare import Aspect
from lab.check.engine.experiments import Contrast
from lab.check.engine.fit import Seen
from lab.check.harness.frame import Frame
from lab.check.harness.trace import Carrier, Send, Start, Step, Wait
from lab.text import count, sentence

T = TypeVar("T")
_MOST_LINES = 5
_BYTES_SHOWN = 8


def step_in_words(step: Step) -> str:
    if isinstance(step, Send):
        return f"on {step.interface} it receives {Frame('', step.data)}"
    if isinstance(step, Carrier):
        return f"the link on {step.interface} goes {'up' if step.up else 'down'}"
    if isinstance(step, Wait):
        return f"{step.seconds:.1f} s pass"
    return "it starts" if isinstance(step, Start) else "it is stopped"


def outcome(seen: Seen) -> str:
    """Say what was expected, and then what the device did."""
    (trace, difference), output = seen, seen.difference.output
    frame, part = difference.frame, difference.field
    expected = f"{output.role.name} on {output.interface}" if output.data else "no frame"
    if frame and part:
        right, sent = output.expected(part, frame.data), part.of(frame.data)
        if part.end:
            want, got = part.show(right), part.show(sent)
            return f"Expected {part.name} to be {want}; your router sent {got}."
        at = next(n for n, (a, b) in enumerate(zip(right, sent, strict=False)) if a != b)
        want, got = (value[at : at + _BYTES_SHOWN].hex(" ") for value in (right, sent))
        return f"From byte {at} of {part.name}, expected {want}; your router sent {got}."
    if frame and difference.aspect is Aspect.LENGTH:
        return f"Expected a frame of {len(output.frame)} bytes; your router sent {len(frame.data)}."
    if frame and difference.aspect is Aspect.INTERFACE:
        return f"Expected {expected}; your router sent it on {frame.interface}."
    if frame and difference.aspect is Aspect.DUPLICATE:
        return f"Expected {expected} once; your router sent it again on {frame.interface}."
    if difference.aspect is Aspect.ENDED:
        end = str(trace.ended).removeprefix("the router ")
        if any(exchange.frames for exchange in trace.exchanges[output.step :]):
            end = f"sent a frame, and then {end}"
        return f"Expected {expected}; your router {end}."
    if frame and output.optional:
        return f"It should not send this frame, but it did on {frame.interface}: {frame}."
    other = frame or difference.instead
    sent_instead = f"on {other.interface}: {other}" if other else "no such frame"
    return f"Expected {expected}; your router sent {sent_instead}."


def example(seen: Seen) -> list[str]:
    cause = seen.difference.output.cause or seen.trace.exchanges[seen.difference.step].step
    return [f"For example, {step_in_words(cause)}.", outcome(seen)]


def steps_that_fail(steps: list[Step]) -> list[str]:
    lines = _listed(steps, lambda step: sentence(step_in_words(step)))
    return [f"The shortest case that fails has {count(len(steps), 'step')}:", *lines]


def shortest_case(contrast: Contrast) -> list[str]:
    if not contrast.is_shortened and len(contrast.case.steps) > 1:
        return example(contrast.seen[0])
    lines = []
    if contrast.table:
        lines.append(f"With a routing table of {count(len(contrast.table), 'line')}:")
        lines += _listed(contrast.table, str)
    lines += [*steps_that_fail(contrast.case.steps), outcome(contrast.seen[0]), *contrast.working]
    printed = [line for line in contrast.printed.splitlines() if line.strip()][-2:]
    return lines + [f"It printed: {line.strip()[:150]}" for line in printed]


def _listed(items: list[T], show: Callable[[T], str]) -> list[str]:
    """Of a long list, show the first two items and the last two."""
    numbered = list(enumerate(items, 1))
    shown = numbered if len(items) <= _MOST_LINES else numbered[:2] + numbered[-2:]
    return [f"({number:,}) {show(item)}" for number, item in shown]
