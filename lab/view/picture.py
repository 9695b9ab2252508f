"""A topology as SVG. It is built as a tree, so names can only ever be text."""

import cmath
import math
from collections import Counter, defaultdict
from importlib import resources
from xml.etree.ElementTree import Element, SubElement, tostring

from lab.text import printable
from lab.topology import impairment
from lab.topology.model import Kind, Link, Node, Topology
from lab.view import layout
from lab.view.layout import Points

UNIT = 120
_RADIUS = {Kind.ROUTER: 17, Kind.SWITCH: 14, Kind.HOST: 11}
_LETTER = 7.6 + 15j
_ARROWS = "M-9-4H8M4-8l4 4-4 4M9 4H-8M-4 0l-4 4 4 4"


def draw(topology: Topology) -> str:
    points = {name: point * UNIT for name, point in layout.place(topology).items()}
    labels = _place_labels(topology, points)
    corners = [labels[n] + side * _label_size(n) / 2 for n in labels for side in (1, -1)] + list(
        points.values()
    )
    left, top = min(c.real for c in corners) - 40, min(c.imag for c in corners) - 40
    width, height = (
        max(c.real for c in corners) + 40 - left,
        max(c.imag for c in corners) + 40 - top,
    )
    box = {
        "x": f"{left:.0f}",
        "y": f"{top:.0f}",
        "width": f"{width:.0f}",
        "height": f"{height:.0f}",
    }
    svg = Element(
        "svg",
        xmlns="http://www.w3.org/2000/svg",
        viewBox=" ".join(box.values()),
        width=box["width"],
        height=box["height"],
    )
    svg.set("aria-label", printable(topology.name))
    SubElement(svg, "style").text = (resources.files("lab.view") / "picture.css").read_text()
    SubElement(svg, "rect", {"class": "paper", **box})
    totals = Counter(frozenset(end.node for end in link.ends) for link in topology.links)
    drawn: Counter[frozenset[str]] = Counter()
    for number, link in enumerate(topology.links):
        pair = frozenset(end.node for end in link.ends)
        _draw_link(svg, number, link, points, bend=drawn[pair] - (totals[pair] - 1) / 2)
        drawn[pair] += 1
    for node in topology.nodes.values():
        _draw_node(svg, node, points[node.name], labels[node.name])
    return tostring(svg, "unicode")


def _xy(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"


def _draw_link(svg: Element, number: int, link: Link, points: Points, bend: float) -> None:
    """Parallel links bow out to either side."""
    a, b = (points[name] for name in sorted(end.node for end in link.ends))
    middle = (a + b) / 2 + cmath.rect(36 * bend, cmath.phase(b - a) + math.pi / 2)
    group = SubElement(svg, "g", {"class": "link", "data-link": str(number)})
    ends = " - ".join(f"{end.node}:{end.name} {end.address or ''}".strip() for end in link.ends)
    SubElement(group, "title").text = f"{ends} {impairment.describe(link.ways)}".strip()
    for layer in ("reach", "wire", "flow"):
        SubElement(group, "path", {"class": layer, "d": f"M{_xy(a)}Q{_xy(middle)} {_xy(b)}"})


def _draw_node(svg: Element, node: Node, point: complex, label: complex) -> None:
    group = SubElement(
        svg,
        "g",
        {
            "class": f"node {node.kind.value}",
            "data-node": node.name,
            "transform": f"translate({_xy(point)})",
        },
    )
    r = _RADIUS[node.kind]
    if node.kind is Kind.ROUTER:
        SubElement(group, "circle", {"class": "body", "r": str(r)})
    else:
        size = {
            "x": str(-r),
            "y": str(3 - r),
            "width": str(2 * r),
            "height": str(2 * r - 6),
            "rx": "4",
        }
        SubElement(group, "rect", {"class": "body", **size})
    SubElement(
        group,
        "path",
        {
            "class": "mark",
            "d": {
                Kind.ROUTER: _ARROWS,
                Kind.SWITCH: "M-7 0h.1M0 0h.1M7 0h.1",
                Kind.HOST: "M-5 3H5",
            }[node.kind],
        },
    )
    offset = label - point
    SubElement(group, "text", x=f"{offset.real:.1f}", y=f"{offset.imag + 4.5:.1f}").text = node.name


def _label_size(name: str) -> complex:
    return complex(len(name) * _LETTER.real, _LETTER.imag)


def _place_labels(topology: Topology, points: Points) -> Points:
    """Each label's centre: on the side of its node where it covers the least."""
    obstacles: dict[str, list[tuple[complex, complex, float]]] = defaultdict(
        list
    )  # centre, size, cost
    nearby: dict[str, list[str]] = defaultdict(list)
    for pair in layout.near(points, 1.5 * UNIT):
        for one, other in (pair, pair[::-1]):
            nearby[one].append(other)
            obstacles[one].append((points[other], 36 + 36j, 6))
    for link in topology.links:
        for near, far in (link.ends, link.ends[::-1]):
            along = points[far.node] - points[near.node]
            dots = [
                (points[near.node] + along * min(1, step / abs(along)), 6 + 6j, 1.0)
                for step in range(20, 120, 12)
            ]
            for name in (near.node, *nearby[near.node]):
                obstacles[name] += dots
    labels: Points = {}
    for node in sorted(topology.nodes.values(), key=lambda node: node.kind is Kind.HOST):
        size, clear = _label_size(node.name), _RADIUS[node.kind] + 4
        beside = [
            (labels[other], _label_size(other), 6.0)
            for other in nearby[node.name]
            if other in labels
        ]
        sides = (1j, -1j, 1, -1, 0.9 + 0.8j, -0.9 + 0.8j, 0.9 - 0.8j, -0.9 - 0.8j)
        options = [
            points[node.name]
            + complex(s.real * (clear + size.real / 2), s.imag * (clear + size.imag / 2))
            for s in sides
        ]
        costs = [_covered(option, size, obstacles[node.name] + beside) for option in options]
        labels[node.name] = options[costs.index(min(costs))]
    return labels


def _covered(
    centre: complex, size: complex, obstacles: list[tuple[complex, complex, float]]
) -> float:
    return sum(
        cost
        for other, extent, cost in obstacles
        if abs((other - centre).real) < (size + extent).real / 2
        and abs((other - centre).imag) < (size + extent).imag / 2
    )
