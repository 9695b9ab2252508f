"""This module plots a TCP transfer, as three charts that share one time axis."""

import math
from collections.abc import Iterator, Sequence

from lab.common import svg
from lab.net.observe.tcp_transfer import TcpSample

_LEFT, _TOP, _WIDTH, _HEIGHT, _SPACING = 70, 70, 620, 130, 180
_SMOOTHING = 5
"""The throughput is the mean over this many samples, because data arrives in bursts after a
loss."""

_Points = Sequence[tuple[float, float]]


def draw(title: str, samples: Sequence[TcpSample]) -> str:
    charts: dict[str, _Points] = {
        "Throughput (Mb/s)": list(_throughput(samples)),
        "Round trip (ms)": [(sample.seconds, sample.rtt_ms) for sample in samples],
        "Congestion window (segments)": [(sample.seconds, sample.cwnd) for sample in samples],
    }
    end = samples[-1].seconds
    parts = [svg.text(8, 26, title, 'font-size="16" font-weight="bold"')]
    for row, (heading, points) in enumerate(charts.items()):
        parts += _chart(_TOP + row * _SPACING, heading, points, end, svg.COLOURS[row])
    bottom = _TOP + (len(charts) - 1) * _SPACING + _HEIGHT
    step = svg.round_step(end, 10)
    for tick in (number * step for number in range(int(end / step) + 1)):
        x = _LEFT + _WIDTH * tick / end
        parts.append(svg.text(x, bottom + 20, f"{tick:g} s", 'text-anchor="middle"'))
    return svg.document(_LEFT + _WIDTH + 30, bottom + 34, title, parts)


def _throughput(samples: Sequence[TcpSample]) -> Iterator[tuple[float, float]]:
    totals = [(0.0, 0), *((sample.seconds, sample.received_bytes) for sample in samples)]
    for index, (now, total) in enumerate(totals[1:], 1):
        then, earlier = totals[max(0, index - _SMOOTHING)]
        if now > then:
            yield now, 8 * (total - earlier) / (now - then) / 1e6


def _chart(top: int, heading: str, points: _Points, end: float, colour: str) -> Iterator[str]:
    highest = max(value for _, value in points) or 1
    step = svg.round_step(highest, 4)
    steps = math.ceil(highest / step)

    def y_of(value: float) -> float:
        return top + _HEIGHT * (1 - value / (steps * step))

    yield svg.text(_LEFT, top - 12, heading, 'font-weight="bold"')
    for value in (number * step for number in range(steps + 1)):
        y = y_of(value)
        yield svg.line(_LEFT, y, _LEFT + _WIDTH, y, "#ddd")
        yield svg.text(_LEFT - 8, y + svg.BASELINE_OFFSET, f"{value:g}", 'text-anchor="end"')
    line = " ".join(
        f"{_LEFT + _WIDTH * time / end:.1f},{y_of(value):.1f}" for time, value in points
    )
    yield f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2"/>'
