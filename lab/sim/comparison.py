"""This module compares the runs of several protocols on the same events, and plots the result.

The plot has a row of charts for each kind of event, and a column for each measure. Each chart has a
bar for each protocol, which shows the median. If there were several events, each has a dot too.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Any

from lab.common import svg
from lab.sim.run import SimulationEvent

MAX_PROTOCOLS = len(svg.COLOURS)
EVENT_KINDS = {"start": "start", "down": "lost carrier", "cut": "silent cut", "up": "repair"}
MEASURES = {
    "seconds": "Time to heal (s)",
    "frames": "Frames sent",
    "loop_seconds": "Time in loops (s)",
}

Phases = Sequence[Mapping[str, Any]]
Measurements = dict[str, dict[str, dict[str, list[float]]]]
"""These are the values of all events, by kind of event, then by measure, and then by protocol."""

_LEFT, _TOP = 130, 70
_COLUMN_WIDTH, _LABEL_WIDTH, _BAR_LENGTH = 220, 60, 140
_BAR_SPACING, _BAR_HEIGHT = 20, 12
_HEADING_HEIGHT = 34
_MAX_NAME_LENGTH = 16


def measurements(events: Sequence[SimulationEvent], runs: Mapping[str, Phases]) -> Measurements:
    """Sort the results. `runs` has each protocol's phases, with one phase for each event."""
    found: Measurements = {}
    for state, kind in EVENT_KINDS.items():
        if numbers := [number for number, event in enumerate(events) if event.state == state]:
            found[kind] = {
                measure: {
                    name: [_value(run[n], measure) for n in numbers] for name, run in runs.items()
                }
                for measure in MEASURES
            }
    return found


def _value(phase: Mapping[str, Any], measure: str) -> float:
    """Return one measure of a phase. With broken routes, the time to heal is infinite."""
    return math.inf if measure == "seconds" and "broken" in phase else float(phase[measure])


def format_value(measure: str, value: float) -> str:
    if value == math.inf:
        return "never"
    return f"{value:,.0f}" if measure == "frames" else f"{value:.3f}"


def draw(title: str, results: Measurements) -> str:
    parts = [svg.text(8, 26, title, 'font-size="16" font-weight="bold"')]
    for column, heading in enumerate(MEASURES.values()):
        parts.append(svg.text(_LEFT + column * _COLUMN_WIDTH, 54, heading, 'font-weight="bold"'))
    top = _TOP
    for kind, by_measure in results.items():
        by_protocol = by_measure["seconds"]
        count = len(next(iter(by_protocol.values())))
        heading = kind if count == 1 else f"{kind}, median of {count}"
        parts.append(svg.text(8, top + 12, heading.capitalize(), 'font-style="italic"'))
        top += _HEADING_HEIGHT
        for row, name in enumerate(by_protocol):
            y = top + row * _BAR_SPACING + svg.BASELINE_OFFSET
            parts.append(svg.text(_LEFT - 8, y, name[-_MAX_NAME_LENGTH:], 'text-anchor="end"'))
        for column, (measure, values) in enumerate(by_measure.items()):
            parts += _chart(_LEFT + column * _COLUMN_WIDTH, top, measure, values)
        top += len(by_protocol) * _BAR_SPACING
    return svg.document(_LEFT + len(MEASURES) * _COLUMN_WIDTH, top + 8, title, parts)


def _chart(left: int, top: int, measure: str, values: Mapping[str, list[float]]) -> Iterator[str]:
    """Yield one chart. Its scale starts at 0, and fits its own largest value."""
    left += _LABEL_WIDTH
    finite = (number for numbers in values.values() for number in numbers if number < math.inf)
    largest = max(finite, default=0) or 1

    def x_of(number: float) -> float:
        return left + _BAR_LENGTH * min(number / largest, 1)

    yield svg.line(left, top - 10, left, top - 10 + len(values) * _BAR_SPACING, "#555")
    for row, numbers in enumerate(values.values()):
        y, middle = top + row * _BAR_SPACING, median(numbers)
        yield svg.line(left, y, x_of(middle), y, svg.COLOURS[row], _BAR_HEIGHT)
        if len(numbers) > 1:
            for number in numbers:
                yield f'<circle cx="{x_of(number):.1f}" cy="{y}" r="2" opacity="0.5"/>'
        label = format_value(measure, middle)
        yield svg.text(left - 6, y + svg.BASELINE_OFFSET, label, 'text-anchor="end"')
