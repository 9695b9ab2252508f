"""The words beside each node of a picture, and where they go."""

from collections import defaultdict

from lab.topology.model import NodeKind, Topology
from lab.view import layout
from lab.view.layout import Points

NODE_RADIUS = {NodeKind.ROUTER: 17, NodeKind.SWITCH: 14, NodeKind.HOST: 11}
LINE_HEIGHT = 16
CHAR_WIDTH, SMALL_CHAR_WIDTH = 8.8, 7.2
"""Widths in the fonts of picture.css."""
_SIDES = (1j, -1j, 1, -1, 0.9 + 0.8j, -0.9 + 0.8j, 0.9 - 0.8j, -0.9 - 0.8j)
_Obstacle = tuple[complex, complex, float]
"""Its centre, its size, and the cost of covering it."""


def text_lines(topology: Topology) -> dict[str, list[str]]:
    """A node's name. The links of switches and hosts are short, so their subnet stands here too."""
    lines = {name: [name] for name in topology.nodes}
    for segment in topology.segments():
        nodes = [topology.nodes[end.node] for link in segment.links for end in link.ends]
        bearers = [n for n in nodes if n.kind is NodeKind.SWITCH] or [
            n for n in nodes if n.kind is NodeKind.HOST and len(n.interfaces) == 1
        ]
        if bearers and segment.members and segment.members[0].address:
            lines[bearers[0].name].append(str(segment.members[0].address.network))
    return lines


def text_size(lines: list[str]) -> complex:
    width = max([len(lines[0]) * CHAR_WIDTH, *(len(line) * SMALL_CHAR_WIDTH for line in lines[1:])])
    return complex(width, len(lines) * LINE_HEIGHT)


def upright_sign(direction: complex) -> int:
    """1 if text can run this way, and -1 if it must run the other. Vertical text runs up."""
    return 1 if (direction * (1 + 0.1j)).real >= 0 else -1


def place_captions(topology: Topology, points: Points, lines: dict[str, list[str]]) -> Points:
    """Each caption's centre: on the side of its node where it covers the least."""
    obstacles: dict[str, list[_Obstacle]] = defaultdict(list)
    nearby: dict[str, list[str]] = defaultdict(list)
    for pair in layout.nearby_pairs(points, 200):
        for one, other in (pair, pair[::-1]):
            nearby[one].append(other)
            obstacles[one].append((points[other], 36 + 36j, 12))
    for link in topology.links:
        for near, far in (link.ends, link.ends[::-1]):
            along = points[far.node] - points[near.node]
            shares = (step / abs(along) for step in range(24, 160, 12) if step < abs(along))
            dots = [(points[near.node] + along * share, 12 + 12j, 1.0) for share in shares]
            if topology.nodes[near.node].kind is NodeKind.ROUTER:  # the name of its interface
                below = along / abs(along) * upright_sign(along) * 11j
                dots += [(dot + below, 12 + 12j, 1.0) for dot, _, _ in dots[:3]]
            for name in (near.node, *nearby[near.node]):
                obstacles[name] += dots
    centres: Points = {}
    for node in sorted(topology.nodes.values(), key=lambda node: node.kind is NodeKind.HOST):
        extent, clear = text_size(lines[node.name]), NODE_RADIUS[node.kind] + 4
        beside = [
            (centres[n], text_size(lines[n]), 12.0) for n in nearby[node.name] if n in centres
        ]
        reach = complex(clear, clear) + extent / 2
        options = [
            points[node.name] + complex(s.real * reach.real, s.imag * reach.imag) for s in _SIDES
        ]
        costs = [_covered(option, extent, obstacles[node.name] + beside) for option in options]
        costs[4:] = [cost + len(lines[node.name]) - 1 for cost in costs[4:]]  # corners are far
        centres[node.name] = options[costs.index(min(costs))]
    return centres


def _covered(centre: complex, own: complex, obstacles: list[_Obstacle]) -> float:
    return sum(
        cost
        for other, extent, cost in obstacles
        if abs((other - centre).real) < (own + extent).real / 2
        and abs((other - centre).imag) < (own + extent).imag / 2
    )
