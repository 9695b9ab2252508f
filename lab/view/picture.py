"""A topology as SVG. It is built as a tree, so names can only ever be text.

The live page keeps shapes and text at a readable size as it zooms. For that, each is drawn around
its own origin, in a group of the class `symbol` or `label`. A label of the class `crowded` has no
room, and is hidden.
"""

import cmath
import math
from collections import Counter
from importlib import resources
from xml.etree.ElementTree import Element, SubElement, tostring

from lab.common.text import escape_controls
from lab.topology import impairment
from lab.topology.model import Link, Node, NodeKind, Topology
from lab.view import captions, layout
from lab.view.captions import LINE_HEIGHT, NODE_RADIUS, SMALL_CHAR_WIDTH
from lab.view.layout import Points

_MAX_SCALE, _MIN_SCALE = 220, 80
"""Pixels for a unit of the layout."""
_MAX_STRETCH = 1.8
_MARGIN = 22 + 22j
_ICON_PATHS = {
    NodeKind.ROUTER: "M-9-4H8M4-8l4 4-4 4M9 4H-8M-4 0l-4 4 4 4",
    NodeKind.SWITCH: "M-7 0h.1M0 0h.1M7 0h.1",
    NodeKind.HOST: "M-5 3H5",
}


def draw(topology: Topology, room: complex | None = None, plain: Points | None = None) -> str:
    """Return the SVG. If it can, it fits in a `room` of so many pixels across and down.

    `plain` is the result of `layout.place`, if the caller has it already.
    """
    lines, plain = captions.text_lines(topology), plain or layout.place_nodes(topology)
    unit = complex(_MAX_SCALE, _MAX_SCALE)
    for _ in range(4 if room else 1):  # the captions move as the nodes do
        points = {n: complex(p.real * unit.real, p.imag * unit.imag) for n, p in plain.items()}
        centres = captions.place_captions(topology, points, lines)
        corners = [
            centres[n] + side * captions.text_size(lines[n]) / 2 for n in lines for side in (1, -1)
        ]
        corner, size = _bounds([*corners, *points.values()])
        corner, size = corner - _MARGIN, size + 2 * _MARGIN
        if room and unit == (unit := _fitted(unit, size, room)):
            break
    box = {"x": corner.real, "y": corner.imag, "width": size.real, "height": size.imag}
    rounded = {name: f"{value:.0f}" for name, value in box.items()}
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=" ".join(rounded.values()))
    svg.attrib |= {"width": rounded["width"], "height": rounded["height"]}
    svg.set("aria-label", escape_controls(topology.name))
    SubElement(svg, "style").text = (resources.files("lab.view") / "picture.css").read_text()
    SubElement(svg, "rect", {"class": "paper", **rounded})
    totals = Counter(frozenset(end.node for end in link.ends) for link in topology.links)
    drawn: Counter[frozenset[str]] = Counter()
    shown = {line for own in lines.values() for line in own[1:]}
    for number, link in enumerate(topology.links):
        pair = frozenset(end.node for end in link.ends)
        bend = (drawn[pair] - (totals[pair] - 1) / 2) * (
            1 if link.ends[0].node == min(pair) else -1
        )
        _draw_link(svg, topology, number, points, bend, shown)
        drawn[pair] += 1
    for node in topology.nodes.values():
        _draw_node(svg, node, points[node.name], centres[node.name], lines[node.name])
    return tostring(svg, "unicode")


def _bounds(points: list[complex]) -> tuple[complex, complex]:
    """The top left corner, and the size."""
    xs, ys = [point.real for point in points], [point.imag for point in points]
    return complex(min(xs), min(ys)), complex(max(xs) - min(xs), max(ys) - min(ys))


def _fitted(unit: complex, size: complex, room: complex) -> complex:
    """Return the unit that fills the room. A picture that is too large gets the room's shape."""
    x, y = unit.real * room.real / size.real, unit.imag * room.imag / size.imag
    x, y = min(x, y * _MAX_STRETCH, _MAX_SCALE), min(y, x * _MAX_STRETCH, _MAX_SCALE)
    return complex(x, y) * max(1, _MIN_SCALE / min(x, y))


def _xy(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"


def _group_at(parent: Element, kind: str, at: complex, direction: complex = 1) -> Element:
    turn = f"rotate({math.degrees(cmath.phase(direction)):.1f})"
    moved = SubElement(parent, "g", transform=f"translate({_xy(at)}) {turn}")
    return SubElement(moved, "g", {"class": kind})


def _draw_link(
    svg: Element, topology: Topology, number: int, points: Points, bend: float, shown: set[str]
) -> None:
    """Parallel links bow out to either side. The subnets in `shown` stand elsewhere."""
    link = topology.links[number]
    a, b = (points[end.node] for end in link.ends)
    pull = (a + b) / 2 + cmath.rect(80 * bend, cmath.phase(b - a) + math.pi / 2)
    group = SubElement(svg, "g", {"class": "link", "data-link": str(number)})
    ends = " - ".join(f"{end.node}:{end.name} {end.address or ''}".strip() for end in link.ends)
    SubElement(group, "title").text = f"{ends} {impairment.describe(link.impairments)}".strip()
    for layer in ("reach", "wire", "flow"):
        SubElement(group, "path", {"class": layer, "d": f"M{_xy(a)}Q{_xy(pull)} {_xy(b)}"})

    nodes = [topology.nodes[end.node] for end in link.ends]
    clear = sum(NODE_RADIUS[node.kind] + 3 for node in nodes)
    named = [(end, node) for end, node in zip(link.ends, nodes, strict=True) if _has_choice(node)]
    room = abs(b - a) / (clear + sum(len(end.name) * SMALL_CHAR_WIDTH + 2 for end, _ in named))
    for end, node in named:
        outwards = pull - points[node.name]
        side = captions.upright_sign(outwards)
        place = _group_at(group, "label", points[node.name], outwards * side)
        label = _label(place, end.name, room, "port")
        label.attrib |= {"x": str(side * (NODE_RADIUS[node.kind] + 4)), "y": "15"}
        label.set("text-anchor", "start" if side > 0 else "end")
    if (subnet := _subnet(link)) and subnet not in shown:
        middle, along = (a + b) / 4 + pull / 2, (b - a) * captions.upright_sign(b - a)
        room = abs(b - a) / (clear + len(subnet) * SMALL_CHAR_WIDTH)
        _label(_group_at(group, "label", middle, along), subnet, room, "subnet").set("y", "-7")


def _has_choice(node: Node) -> bool:
    """Whether the names of its interfaces tell anything."""
    return node.kind is NodeKind.ROUTER or (node.kind is NodeKind.HOST and len(node.interfaces) > 1)


def _subnet(link: Link) -> str | None:
    return next((str(end.address.network) for end in link.ends if end.address), None)


def _label(parent: Element, text: str, room: float, kind: str) -> Element:
    """`room` is how many times the label would fit on its link."""
    classes = f"{kind} crowded" if room < 1 else kind
    label = SubElement(parent, "text", {"class": classes})
    label.text = text
    return label


def _draw_node(svg: Element, node: Node, point: complex, centre: complex, lines: list[str]) -> None:
    whole = SubElement(svg, "g", {"class": f"node {node.kind.value}", "data-node": node.name})
    group, r = _group_at(whole, "symbol", point), NODE_RADIUS[node.kind]
    if node.kind is NodeKind.ROUTER:
        SubElement(group, "circle", {"class": "body", "r": str(r)})
    else:
        size = {"x": -r, "y": 3 - r, "width": 2 * r, "height": 2 * r - 6, "rx": 4}
        SubElement(group, "rect", {"class": "body", **{k: str(v) for k, v in size.items()}})
    SubElement(group, "path", {"class": "mark", "d": _ICON_PATHS[node.kind]})
    caption = _group_at(whole, "label", point)
    for row, line in enumerate(lines):
        at = centre - point + 1j * (5 + LINE_HEIGHT * (row - (len(lines) - 1) / 2))
        place = {"class": "subnet" if row else "name", "x": f"{at.real:.1f}", "y": f"{at.imag:.1f}"}
        SubElement(caption, "text", place).text = line
