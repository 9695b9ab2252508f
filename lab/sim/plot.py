"""Each router's distance to one prefix over time, as SVG."""

import math
from collections.abc import Iterator, Sequence
from html import escape

from lab.common.text import escape_controls
from lab.sim.history import RouteChange

MAX_PLOT_ROUTERS = 8
_WIDTH, _HEIGHT = 760, 400
_LEFT, _RIGHT, _TOP, _BOTTOM = 96, 620, 76, 350
# The palette of Okabe and Ito, which people with any kind of colour blindness can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000", "#999")
_LOOP_COLOUR = "#fde3e1"


class Plot:
    def __init__(self, changes: Sequence[RouteChange], began: float, end: float) -> None:
        self._changes, self._began = changes, began
        self._seconds = max(end - began, 0.001) * 1.08
        self._highest = max([4, *(change.distance or 0 for change in changes)])

    def draw(
        self,
        title: str,
        routers: Sequence[str],
        events: Sequence[tuple[float, str]],
        loops: Sequence[tuple[float, float]],
    ) -> str:
        parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" '
            f'viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif" font-size="13">',
            f"<title>{escape(escape_controls(title))}</title>",
            f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="#fff"/>',
            _text(_LEFT, 26, title, 'font-size="16" font-weight="bold"'),
            *(self._band(*loop) for loop in loops),
            *self._axes(),
        ]
        for number, (time, event) in enumerate(events):
            parts.append(_line(self._x(time), _TOP - 16, self._x(time), _BOTTOM, "#555"))
            parts.append(_text(self._x(time) + 4, _TOP - 14 - 14 * (number % 2), event))
        for number, router in enumerate(routers):
            # Side by side, or equal distances would hide each other.
            shift = 2.5 * (number - (len(routers) - 1) / 2)
            parts.append(self._steps(router, _COLOURS[number], shift))
            y = _TOP + 20 * number
            parts.append(_line(_RIGHT + 14, y, _RIGHT + 34, y, _COLOURS[number], 3))
            parts.append(_text(_RIGHT + 40, y + 4, router[:14]))
        y = _TOP + 20 * len(routers)
        parts.append(
            f'<rect x="{_RIGHT + 14}" y="{y - 6}" width="20" height="12" fill="{_LOOP_COLOUR}"/>'
        )
        parts.append(_text(_RIGHT + 40, y + 4, "a loop" if loops else "a loop: none"))
        return "\n".join([*parts, "</svg>\n"])

    def _x(self, time: float) -> float:
        """With a margin, in which the routes before the first event show."""
        return _LEFT + 16 + (time - self._began) / self._seconds * (_RIGHT - _LEFT - 16)

    def _y(self, distance: int | None) -> float:
        share = 1.0 if distance is None else 0.88 * distance / self._highest
        return _BOTTOM - 10 - share * (_BOTTOM - _TOP - 10)

    def _band(self, start: float, end: float) -> str:
        width = max(self._x(end) - self._x(start), 1)
        return (
            f'<rect class="loop" x="{self._x(start):.1f}" y="{_TOP}" width="{width:.1f}" '
            f'height="{_BOTTOM - _TOP}" fill="{_LOOP_COLOUR}"/>'
        )

    def _axes(self) -> Iterator[str]:
        for distance in (*range(0, self._highest + 1, math.ceil(self._highest / 8)), None):
            y, label = self._y(distance), "unreachable" if distance is None else str(distance)
            yield _line(_LEFT, y, _RIGHT, y, "#ddd")
            yield _text(_LEFT - 8, y + 4, label, 'text-anchor="end"')
        power = 10 ** math.floor(math.log10(self._seconds / 8))
        step = next(n * power for n in (1, 2, 5, 10) if self._seconds / (n * power) <= 8)
        for tick in (n * step for n in range(int(self._seconds / step) + 1)):
            yield _text(
                self._x(self._began + tick), _BOTTOM + 18, f"{tick:g}", 'text-anchor="middle"'
            )
        yield _text((_LEFT + _RIGHT) / 2, _BOTTOM + 38, "seconds", 'text-anchor="middle"')
        yield _text(8, (_TOP + _BOTTOM) / 2, "distance")

    def _steps(self, router: str, colour: str, shift: float) -> str:
        own = [change for change in self._changes if change.router == router]
        before = own[0].distance if own and own[0].time == self._began else None
        steps = [f"H{self._x(c.time):.1f}V{self._y(c.distance) + shift:.1f}" for c in own]
        path = f"M{_LEFT},{self._y(before) + shift:.1f}{''.join(steps)}H{_RIGHT}"
        return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="2"/>'


def _text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(escape_controls(words))}</text>'


def _line(x1: float, y1: float, x2: float, y2: float, colour: str, width: int = 1) -> str:
    ends = f'x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}"'
    return f'<line {ends} stroke="{colour}" stroke-width="{width}"/>'
