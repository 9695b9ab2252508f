"""This module plots each router's distance to one prefix over time, as SVG."""

import math
from collections.abc import Iterator, Sequence

from lab.common import svg
from lab.sim.history import RouteChange

MAX_PLOT_ROUTERS = 8

# All positions and sizes are in pixels, and y grows downwards.
_WIDTH, _HEIGHT = 760, 400
# These are the edges of the area that the lines are drawn in.
_LEFT, _RIGHT, _TOP, _BOTTOM = 96, 620, 76, 350
_LEFT_MARGIN = 16
"""The routes from before the first event are shown in this margin."""
_BOTTOM_MARGIN = 10
_LINE_SPACING = 2.5
"""Lines are drawn this far apart, or routers with equal distances would hide each other."""
_LEGEND_LEFT = _RIGHT + 14
_LEGEND_TEXT_LEFT = _RIGHT + 40
_LEGEND_SAMPLE_WIDTH = 20
_LEGEND_ROW_HEIGHT = 20

_MAX_NAME_LENGTH = 14
_MAX_TICK_INTERVALS = 8
_MIN_SECONDS = 0.001
_TIME_AXIS_FACTOR = 1.08
"""The time axis goes on a little after the last change, so that the final routes can be seen."""
_MIN_DISTANCE_AXIS = 4
_REACHABLE_SHARE = 0.88
"""The distances take this share of the height. "unreachable" is above them, at the top."""

_LOOP_COLOUR = "#fde3e1"
_EVENT_COLOUR = "#555"
_GRID_COLOUR = "#ddd"


class Plot:
    """A Plot draws the changes of the routes to one prefix, between a start and an end time."""

    def __init__(self, changes: Sequence[RouteChange], start: float, end: float) -> None:
        self._changes = changes
        self._start = start
        self._seconds = max(end - start, _MIN_SECONDS) * _TIME_AXIS_FACTOR
        distances = [change.distance for change in changes if change.distance is not None]
        self._max_distance = max([_MIN_DISTANCE_AXIS, *distances])

    def draw(
        self,
        title: str,
        routers: Sequence[str],
        events: Sequence[tuple[float, str]],
        loops: Sequence[tuple[float, float]],
    ) -> str:
        """Return the SVG.

        It has a line for each router, a vertical line for each event (a time and a name), and a
        coloured band for each routing loop (a start and an end time).
        """
        parts = [
            svg.text(_LEFT, 26, title, 'font-size="16" font-weight="bold"'),
            *(self._loop_band(start, end) for start, end in loops),
            *self._distance_grid(),
            *self._time_ticks(),
            svg.text((_LEFT + _RIGHT) / 2, _BOTTOM + 38, "seconds", 'text-anchor="middle"'),
            svg.text(8, (_TOP + _BOTTOM) / 2, "distance"),
            *self._event_markers(events),
        ]
        for row, router in enumerate(routers):
            shift = _LINE_SPACING * (row - (len(routers) - 1) / 2)
            parts.append(self._router_line(router, svg.COLOURS[row], shift))
            parts += _router_legend(row, router, svg.COLOURS[row])
        parts += _loop_legend(len(routers), has_loops=bool(loops))
        return svg.document(_WIDTH, _HEIGHT, title, parts)

    def _x(self, time: float) -> float:
        share = (time - self._start) / self._seconds
        return _LEFT + _LEFT_MARGIN + share * (_RIGHT - _LEFT - _LEFT_MARGIN)

    def _y(self, distance: int | None) -> float:
        share = 1.0 if distance is None else _REACHABLE_SHARE * distance / self._max_distance
        return _BOTTOM - _BOTTOM_MARGIN - share * (_BOTTOM - _TOP - _BOTTOM_MARGIN)

    def _loop_band(self, start: float, end: float) -> str:
        width = max(self._x(end) - self._x(start), 1)
        return (
            f'<rect class="loop" x="{self._x(start):.1f}" y="{_TOP}" width="{width:.1f}" '
            f'height="{_BOTTOM - _TOP}" fill="{_LOOP_COLOUR}"/>'
        )

    def _distance_grid(self) -> Iterator[str]:
        """Yield the horizontal grid lines and their labels."""
        step = math.ceil(self._max_distance / _MAX_TICK_INTERVALS)
        for distance in (*range(0, self._max_distance + 1, step), None):
            y = self._y(distance)
            label = "unreachable" if distance is None else str(distance)
            yield svg.line(_LEFT, y, _RIGHT, y, _GRID_COLOUR)
            yield svg.text(_LEFT - 8, y + svg.BASELINE_OFFSET, label, 'text-anchor="end"')

    def _time_ticks(self) -> Iterator[str]:
        step = svg.round_step(self._seconds, _MAX_TICK_INTERVALS)
        for number in range(int(self._seconds / step) + 1):
            tick = number * step
            x = self._x(self._start + tick)
            yield svg.text(x, _BOTTOM + 18, f"{tick:g}", 'text-anchor="middle"')

    def _event_markers(self, events: Sequence[tuple[float, str]]) -> Iterator[str]:
        """Yield a vertical line and a name for each event.

        The names alternate between two rows, so that the names of close events do not overlap.
        """
        rows = (_TOP - 14, _TOP - 28)
        for number, (time, name) in enumerate(events):
            x = self._x(time)
            yield svg.line(x, _TOP - 16, x, _BOTTOM, _EVENT_COLOUR)
            yield svg.text(x + 4, rows[number % len(rows)], name)

    def _router_line(self, router: str, colour: str, shift: float) -> str:
        """Return the line of one router's distance, moved down by `shift` pixels."""
        changes = [change for change in self._changes if change.router == router]
        first_distance = None
        if changes and changes[0].time == self._start:
            first_distance = changes[0].distance
        # In an SVG path, M sets the start, H draws a horizontal line, and V a vertical line.
        path = f"M{_LEFT},{self._y(first_distance) + shift:.1f}"
        for change in changes:
            path += f"H{self._x(change.time):.1f}V{self._y(change.distance) + shift:.1f}"
        path += f"H{_RIGHT}"
        return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="2"/>'


def _router_legend(row: int, router: str, colour: str) -> list[str]:
    y = _TOP + _LEGEND_ROW_HEIGHT * row
    return [
        svg.line(_LEGEND_LEFT, y, _LEGEND_LEFT + _LEGEND_SAMPLE_WIDTH, y, colour, width=3),
        svg.text(_LEGEND_TEXT_LEFT, y + svg.BASELINE_OFFSET, router[:_MAX_NAME_LENGTH]),
    ]


def _loop_legend(row: int, has_loops: bool) -> list[str]:
    y = _TOP + _LEGEND_ROW_HEIGHT * row
    return [
        f'<rect x="{_LEGEND_LEFT}" y="{y - 6}" width="{_LEGEND_SAMPLE_WIDTH}" height="12" '
        f'fill="{_LOOP_COLOUR}"/>',
        svg.text(_LEGEND_TEXT_LEFT, y + svg.BASELINE_OFFSET, "a loop" if has_loops else "no loop"),
    ]
