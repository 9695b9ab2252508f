"""This module draws a topology as SVG.

The SVG is built as a tree of elements, so a name from a user's file can never become markup.

The live page keeps shapes and text at a readable size as it zooms. To allow that, each is drawn
around its own origin, in a group with the CSS class `symbol` or `label`. A label that has no room
gets the class `crowded`, which hides it.
"""

import cmath
import math
from collections import Counter
from collections.abc import Iterator
from importlib import resources
from xml.etree.ElementTree import Element, SubElement, tostring

from lab.common.text import escape_controls, join_unique
from lab.topology import impairment
from lab.topology.model import Link, Node, NodeKind, Topology
from lab.topology.summary import format_vlans
from lab.view import captions, layout
from lab.view.captions import LINE_HEIGHT, NODE_RADIUS, SMALL_CHAR_WIDTH
from lab.view.layout import Points

# A scale is the number of pixels for one unit of the layout.
_MIN_SCALE = 80
_MAX_SCALE = 220
_MAX_STRETCH = 1.8
"""The horizontal and the vertical scale differ by at most this factor."""
_FIT_ROUNDS = 4
_MARGIN = 22 + 22j
_PARALLEL_LINK_SPACING = 80
"""The control points of the curves of parallel links are this many pixels apart."""
_BASELINE_OFFSET = 5
"""Text looks centred on a point if its baseline is this far below that point."""
# These are SVG paths: two arrows for a router, three dots for a switch, and a line for a host.
_ICON_PATHS = {
    NodeKind.ROUTER: "M-9-4H8M4-8l4 4-4 4M9 4H-8M-4 0l-4 4 4 4",
    NodeKind.SWITCH: "M-7 0h.1M0 0h.1M7 0h.1",
    NodeKind.HOST: "M-5 3H5",
}


def draw(
    topology: Topology, max_size: complex | None = None, positions: Points | None = None
) -> str:
    """Return the SVG. If possible, it fits in `max_size`, which is a width and a height in pixels.

    `positions` is the result of `layout.place_nodes`, if the caller already has it.
    """
    lines = captions.text_lines(topology)
    positions = positions or layout.place_nodes(topology)
    scale = complex(_MAX_SCALE, _MAX_SCALE)
    # A new scale moves the captions, and that changes the size. So fitting takes several rounds.
    for _ in range(_FIT_ROUNDS):
        points = {
            name: complex(position.real * scale.real, position.imag * scale.imag)
            for name, position in positions.items()
        }
        centres = captions.place_captions(topology, points, lines)
        corner, size = _bounding_box(points, centres, lines)
        new_scale = _scale_to_fit(scale, size, max_size) if max_size else scale
        if new_scale == scale:
            break
        scale = new_scale
    svg = _empty_svg(topology.name, corner, size)
    subnets_in_captions = {subnet for _name, *subnets in lines.values() for subnet in subnets}
    for number, bend in enumerate(_bends(topology.links)):
        _draw_link(svg, topology, number, points, bend, subnets_in_captions)
    for node in topology.nodes.values():
        _draw_node(svg, node, points[node.name], centres[node.name], lines[node.name])
    return tostring(svg, "unicode")


def _bounding_box(
    points: Points, caption_centres: Points, lines: dict[str, list[str]]
) -> tuple[complex, complex]:
    """Return the top left corner and the size of a box around all nodes and their captions."""
    extremes = list(points.values())
    for name, centre in caption_centres.items():
        half_size = captions.text_size(lines[name]) / 2
        extremes += [centre - half_size, centre + half_size]
    xs = [point.real for point in extremes]
    ys = [point.imag for point in extremes]
    corner = complex(min(xs), min(ys))
    size = complex(max(xs), max(ys)) - corner
    return corner - _MARGIN, size + 2 * _MARGIN


def _scale_to_fit(scale: complex, size: complex, max_size: complex) -> complex:
    """Return the scale at which a picture that now has `size` would fill `max_size`.

    The scale is never below the minimum. A picture that cannot fit still gets the same proportions.
    """
    x = scale.real * max_size.real / size.real
    y = scale.imag * max_size.imag / size.imag
    x, y = min(x, y * _MAX_STRETCH, _MAX_SCALE), min(y, x * _MAX_STRETCH, _MAX_SCALE)
    return complex(x, y) * max(1, _MIN_SCALE / min(x, y))


def _empty_svg(name: str, corner: complex, size: complex) -> Element:
    """Return the root element, with the style sheet and the background."""
    box = {"x": corner.real, "y": corner.imag, "width": size.real, "height": size.imag}
    rounded = {key: f"{value:.0f}" for key, value in box.items()}
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=" ".join(rounded.values()))
    svg.attrib |= {"width": rounded["width"], "height": rounded["height"]}
    svg.set("aria-label", escape_controls(name))
    SubElement(svg, "style").text = (resources.files("lab.view") / "picture.css").read_text()
    SubElement(svg, "rect", {"class": "paper", **rounded})
    return svg


def _bends(links: list[Link]) -> Iterator[float]:
    """Yield how far each link curves to the side, so that parallel links do not hide each other.

    A single link gets 0. Two parallel links get -0.5 and 0.5, and three get -1, 0 and 1.
    """
    pairs = [frozenset(end.node for end in link.ends) for link in links]
    totals = Counter(pairs)
    seen: Counter[frozenset[str]] = Counter()
    for link, pair in zip(links, pairs, strict=True):
        bend = seen[pair] - (totals[pair] - 1) / 2
        seen[pair] += 1
        # Left and right are swapped for a link whose ends are in the opposite order.
        yield bend if link.ends[0].node == min(pair) else -bend


def _xy(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"


def _add_group(parent: Element, css_class: str, origin: complex, direction: complex = 1) -> Element:
    """Add a group that has its own origin, and whose x axis points in `direction`."""
    rotation = f"rotate({math.degrees(cmath.phase(direction)):.1f})"
    outer = SubElement(parent, "g", transform=f"translate({_xy(origin)}) {rotation}")
    return SubElement(outer, "g", {"class": css_class})


def _draw_link(
    svg: Element,
    topology: Topology,
    number: int,
    points: Points,
    bend: float,
    subnets_in_captions: set[str],
) -> None:
    """Draw a link as a quadratic Bézier curve, with the names of its interfaces and its subnet."""
    link = topology.links[number]
    a, b = (points[end.node] for end in link.ends)
    sideways = cmath.phase(b - a) + math.pi / 2
    control_point = (a + b) / 2 + cmath.rect(_PARALLEL_LINK_SPACING * bend, sideways)
    group = SubElement(svg, "g", {"class": "link", "data-link": str(number)})
    ends = " - ".join(f"{end.node}:{end.name} {end.address or ''}".strip() for end in link.ends)
    SubElement(group, "title").text = f"{ends} {impairment.describe(link.impairments)}".strip()
    # `wire` is the visible line. On the live page, `reach` is a wider line that is easy to click,
    # and `flow` shows traffic.
    curve = f"M{_xy(a)}Q{_xy(control_point)} {_xy(b)}"
    for css_class in ("reach", "wire", "flow"):
        SubElement(group, "path", {"class": css_class, "d": curve})

    length_under_nodes = sum(NODE_RADIUS[topology.nodes[end.node].kind] + 3 for end in link.ends)
    named_ends = [end for end in link.ends if _shows_interface_names(topology.nodes[end.node])]
    names_width = sum(len(end.name) * SMALL_CHAR_WIDTH + 2 for end in named_ends)
    names_fit = length_under_nodes + names_width <= abs(b - a)
    for end in named_ends:
        outwards = control_point - points[end.node]
        side = captions.upright_sign(outwards)
        holder = _add_group(group, "label", points[end.node], outwards * side)
        label = _add_label(holder, end.name, "port", names_fit)
        label.set("x", str(side * (NODE_RADIUS[topology.nodes[end.node].kind] + 4)))
        label.set("y", "15")
        label.set("text-anchor", "start" if side > 0 else "end")

    vlans = join_unique(format_vlans(end.vlans, end.is_trunk) for end in link.ends if end.vlans)
    text = vlans or _subnet(link)
    if text and text not in subnets_in_captions:
        middle_of_curve = (a + b) / 4 + control_point / 2
        holder = _add_group(group, "label", middle_of_curve, (b - a) * captions.upright_sign(b - a))
        fits = length_under_nodes + len(text) * SMALL_CHAR_WIDTH <= abs(b - a)
        _add_label(holder, text, "vlan" if vlans else "subnet", fits).set("y", "-7")


def _shows_interface_names(node: Node) -> bool:
    """Return whether the node chooses between interfaces, which makes their names useful."""
    return node.kind is NodeKind.ROUTER or (node.kind is NodeKind.HOST and len(node.interfaces) > 1)


def _subnet(link: Link) -> str | None:
    return next((str(end.address.network) for end in link.ends if end.address), None)


def _add_label(parent: Element, text: str, css_class: str, fits: bool) -> Element:
    label = SubElement(parent, "text", {"class": css_class if fits else f"{css_class} crowded"})
    label.text = text
    return label


def _draw_node(
    svg: Element, node: Node, point: complex, caption_centre: complex, lines: list[str]
) -> None:
    group = SubElement(svg, "g", {"class": f"node {node.kind.value}", "data-node": node.name})
    symbol = _add_group(group, "symbol", point)
    radius = NODE_RADIUS[node.kind]
    if node.kind is NodeKind.ROUTER:
        SubElement(symbol, "circle", {"class": "body", "r": str(radius)})
    else:
        half_height = radius - 3
        box = {"x": -radius, "y": -half_height, "width": 2 * radius, "height": 2 * half_height}
        attributes = {key: str(value) for key, value in box.items()}
        SubElement(symbol, "rect", {"class": "body", **attributes, "rx": "4"})
    SubElement(symbol, "path", {"class": "mark", "d": _ICON_PATHS[node.kind]})

    caption = _add_group(group, "label", point)
    middle_row = (len(lines) - 1) / 2
    for row, line in enumerate(lines):
        offset = caption_centre - point + 1j * (_BASELINE_OFFSET + LINE_HEIGHT * (row - middle_row))
        text = SubElement(caption, "text", {"class": "name" if row == 0 else "subnet"})
        text.attrib |= {"x": f"{offset.real:.1f}", "y": f"{offset.imag:.1f}"}
        text.text = line
