"""This module chooses the caption of each node in a picture, and the place for that caption.

A caption is the node's name, sometimes with a subnet below it. It has eight possible places around
its node. Each thing that it would cover there has a cost, and the cheapest place wins.

All lengths are in pixels. A size is a complex number: its width, plus its height times 1j.
"""

from collections import defaultdict
from typing import NamedTuple

from lab.topology.model import Node, NodeKind, Topology
from lab.view import layout
from lab.view.layout import Points

NODE_RADIUS = {NodeKind.ROUTER: 17, NodeKind.SWITCH: 14, NodeKind.HOST: 11}
LINE_HEIGHT = 16
# These are the widths of a character in the two fonts of picture.css.
CHAR_WIDTH = 8.8
SMALL_CHAR_WIDTH = 7.2

# These are the directions from a node to its caption, with the preferred ones first.
_SIDES = (1j, -1j, 1, -1)
_CORNERS = (0.9 + 0.8j, -0.9 + 0.8j, 0.9 - 0.8j, -0.9 - 0.8j)
_GAP_TO_NODE = 4
_NEARBY_DISTANCE = 200
"""A caption needs to avoid only the nodes within this distance, with their links and captions."""

_NODE_SIZE = 36 + 36j
_NODE_COST = 12.0
_CAPTION_COST = 12.0
# A link is treated as a row of small squares, at these distances from each of its ends.
_SQUARE_DISTANCES = range(24, 160, 12)
_SQUARE_SIZE = 12 + 12j
_SQUARE_COST = 1.0
# The name of a router's interface lies beside the first squares of its link.
_INTERFACE_NAME_SQUARES = 3
_INTERFACE_NAME_OFFSET = 11j


class _Obstacle(NamedTuple):
    """An _Obstacle is a rectangle that a caption should not cover, and the cost of covering it."""

    centre: complex
    size: complex
    cost: float


def text_lines(topology: Topology) -> dict[str, list[str]]:
    """Return the lines of each node's caption. The first line is the node's name.

    The links of switches and hosts are too short for a label. So their subnet is a second line in
    the caption of the switch, or else of the host.
    """
    lines = {name: [name] for name in topology.nodes}
    for segment in topology.segments():
        nodes = [topology.nodes[end.node] for link in segment.links for end in link.ends]
        switches = [node for node in nodes if node.kind is NodeKind.SWITCH]
        hosts = [node for node in nodes if node.kind is NodeKind.HOST and len(node.interfaces) == 1]
        candidates = switches or hosts
        if candidates and segment.members and segment.members[0].address:
            lines[candidates[0].name].append(str(segment.members[0].address.network))
    return lines


def text_size(lines: list[str]) -> complex:
    """Return the size of a caption. The lines below the name are in the smaller font."""
    name, *subnets = lines
    width = max([len(name) * CHAR_WIDTH, *(len(subnet) * SMALL_CHAR_WIDTH for subnet in subnets)])
    return complex(width, len(lines) * LINE_HEIGHT)


def upright_sign(direction: complex) -> int:
    """Return 1 if text that runs in this direction is upright, and -1 if it is upside down.

    The direction is first turned a little, so that vertical text always runs upwards.
    """
    return 1 if (direction * (1 + 0.1j)).real >= 0 else -1


def place_captions(topology: Topology, points: Points, lines: dict[str, list[str]]) -> Points:
    """Return the centre of each node's caption. Routers and switches choose before hosts."""
    nearby: dict[str, list[str]] = defaultdict(list)
    for a, b in layout.nearby_pairs(points, _NEARBY_DISTANCE):
        nearby[a].append(b)
        nearby[b].append(a)
    link_obstacles = _link_obstacles(topology, points)
    centres: Points = {}
    for node in sorted(topology.nodes.values(), key=lambda node: node.kind is NodeKind.HOST):
        obstacles = list(link_obstacles[node.name])
        for other in nearby[node.name]:
            obstacles.append(_Obstacle(points[other], _NODE_SIZE, _NODE_COST))
            obstacles += link_obstacles[other]
            if other in centres:
                obstacles.append(_Obstacle(centres[other], text_size(lines[other]), _CAPTION_COST))
        centres[node.name] = _cheapest_place(node, points[node.name], lines[node.name], obstacles)
    return centres


def _link_obstacles(topology: Topology, points: Points) -> dict[str, list[_Obstacle]]:
    """Return, for each node, the squares that stand for the parts of its links near that node."""
    obstacles: dict[str, list[_Obstacle]] = defaultdict(list)
    for link in topology.links:
        for near, far in (link.ends, link.ends[::-1]):
            along = points[far.node] - points[near.node]
            length = abs(along)
            centres = [
                points[near.node] + along * (distance / length)
                for distance in _SQUARE_DISTANCES
                if distance < length
            ]
            if topology.nodes[near.node].kind is NodeKind.ROUTER:
                below = along / length * upright_sign(along) * _INTERFACE_NAME_OFFSET
                centres += [centre + below for centre in centres[:_INTERFACE_NAME_SQUARES]]
            obstacles[near.node] += [_Obstacle(c, _SQUARE_SIZE, _SQUARE_COST) for c in centres]
    return obstacles


def _cheapest_place(
    node: Node, point: complex, lines: list[str], obstacles: list[_Obstacle]
) -> complex:
    """Return the centre at which the caption of the node at `point` covers the least."""
    size = text_size(lines)
    clearance = NODE_RADIUS[node.kind] + _GAP_TO_NODE
    offset = complex(clearance, clearance) + size / 2
    costs: dict[complex, float] = {}
    for direction in (*_SIDES, *_CORNERS):
        centre = point + complex(direction.real * offset.real, direction.imag * offset.imag)
        costs[centre] = sum(o.cost for o in obstacles if _overlaps(centre, size, o))
        if direction in _CORNERS:
            costs[centre] += len(lines) - 1  # At a corner, a tall caption is far from its node.
    return min(costs, key=lambda centre: costs[centre])


def _overlaps(centre: complex, size: complex, obstacle: _Obstacle) -> bool:
    gap = obstacle.centre - centre
    both = size + obstacle.size
    return abs(gap.real) < both.real / 2 and abs(gap.imag) < both.imag / 2
