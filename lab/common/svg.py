"""This module has the parts of SVG that the lab's plots share. All sizes are in pixels."""

import math
from collections.abc import Iterable
from html import escape

from lab.common.text import escape_controls

# This is the palette of Okabe and Ito. People with any colour blindness can tell its colours apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000", "#999")
BASELINE_OFFSET = 4
"""Text looks centred on a line if its baseline is this far below that line."""


def document(width: int, height: int, title: str, parts: Iterable[str]) -> str:
    start = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="13">',
        f"<title>{escape(escape_controls(title))}</title>",
        f'<rect width="{width}" height="{height}" fill="#fff"/>',
    ]
    return "\n".join([*start, *parts, "</svg>\n"])


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(escape_controls(words))}</text>'


def line(x1: float, y1: float, x2: float, y2: float, colour: str, width: int = 1) -> str:
    ends = f'x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}"'
    return f'<line {ends} stroke="{colour}" stroke-width="{width}"/>'


def round_step(span: float, most_steps: int) -> float:
    """Return the step of an axis. It is 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(span / most_steps))
    return next((n * power for n in (1, 2, 5) if span / (n * power) <= most_steps), 10 * power)
