"""Where each node goes. One unit is about the length of a link."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from random import Random

import networkx as nx

from lab.topology import paths
from lab.topology.model import NodeKind, Topology

Points = dict[str, complex]
"""x + yj, with y growing downwards."""

_MIN_NODE_DISTANCE = 0.62
_HOST_DISTANCE = 0.55
_PIVOTS = 60
_ROUNDS = 40


def place_nodes(topology: Topology) -> Points:
    graph = paths.node_graph(topology)
    leaves = {
        host.name: other
        for host in topology.hosts
        if len(graph[host.name]) == 1
        and topology.nodes[other := next(iter(graph[host.name]))].kind is not NodeKind.HOST
    }
    core = graph.copy()
    core.remove_nodes_from(leaves)
    known = {name: position for name in core if (position := topology.nodes[name].position)}
    points = (
        _on_map(core, known)
        if len(set(known.values())) > max(1, len(core) // 2)
        else _by_distance(core)
    )
    _push_apart(points, _MIN_NODE_DISTANCE * (1.5 if leaves else 1))
    for host, parent in leaves.items():
        taken = [points[other] - points[parent] for other in graph[parent] if other in points]
        siblings = sum(other in leaves for other in graph[parent])
        points[host] = points[parent] + max(_HOST_DISTANCE, siblings * 0.13) * widest_gap_direction(
            taken
        )
    _push_apart(points, _HOST_DISTANCE * 0.9)
    return points


def widest_gap_direction(directions: list[complex]) -> complex:
    """The direction that is furthest from all of these."""
    angles = sorted(cmath.phase(direction) for direction in directions)
    if not angles:
        return -1
    width, start = max(
        (b - a, a) for a, b in zip(angles, [*angles[1:], angles[0] + math.tau], strict=True)
    )
    return cmath.rect(1, start + width / 2)


def nearby_pairs(points: Points, reach: float) -> Iterator[tuple[str, str]]:
    """Pairs that may be within `reach` of each other, found without trying every pair."""
    cells: dict[tuple[int, int], list[str]] = defaultdict(list)
    for name, point in list(points.items()):
        x, y = int(point.real // reach), int(point.imag // reach)
        for cell in ((x + dx, y + dy) for dx in (-1, 0, 1) for dy in (-1, 0, 1)):
            yield from ((name, other) for other in cells.get(cell, ()))
        cells[x, y].append(name)


def _on_map(graph: nx.Graph, known: dict[str, tuple[float, float]]) -> Points:
    squeeze = math.cos(math.radians(sum(latitude for _, latitude in known.values()) / len(known)))
    points = {
        name: complex(longitude * squeeze, -latitude)
        for name, (longitude, latitude) in known.items()
    }
    unknown = [name for name in graph if name not in known]
    points |= dict.fromkeys(unknown, sum(points.values()) / len(points))
    for name in unknown * _ROUNDS:  # a node with no position sits among its neighbours
        points[name] = (
            sum((points[other] for other in graph[name]), 0j) / len(graph[name])
            if graph[name]
            else points[name]
        )
    span = max(
        max(axis) - min(axis)
        for axis in zip(*((p.real, p.imag) for p in points.values()), strict=True)
    )
    scale = (3.5 + math.sqrt(len(points))) / span
    return {name: point * scale for name, point in points.items()}


def _by_distance(graph: nx.Graph) -> Points:
    """Make distances on the page like distances in the graph (stress, by gradient descent)."""
    random = Random(0)
    points: Points = {}
    top = 0.0
    order = {name: number for number, name in enumerate(graph)}
    for members in nx.connected_components(graph):
        names = sorted(members, key=order.__getitem__)
        pairs = [(a, b, 1) for a, b in graph.edges(names)]
        for pivot in random.sample(names, min(_PIVOTS, len(names))):
            pairs += [(pivot, b, d) for b, d in paths.distances(graph, pivot).items() if d > 1]
        part = {name: complex(random.random(), random.random()) for name in names}
        widest = max((d for _, _, d in pairs), default=1)
        for round_ in range(_ROUNDS):
            step = widest**2 * (0.02 / widest**2) ** (round_ / (_ROUNDS - 1))
            random.shuffle(pairs)
            for a, b, distance in pairs:
                gap = part[a] - part[b] or 1e-6
                move = min(1.0, step / distance**2) * (1 - distance / abs(gap)) / 2 * gap
                part[a], part[b] = part[a] - move, part[b] + move
        part = _level(part)
        highest = min(point.imag for point in part.values())
        points |= {name: point + (top - highest) * 1j for name, point in part.items()}
        top = max(point.imag for point in points.values()) + 1.5
    return points


def _level(points: Points) -> Points:
    """Centre the points, and turn them so that the long side lies flat and the first is left."""
    centre = sum(points.values()) / len(points)
    offsets = [point - centre for point in points.values()]
    axis = sum(offset**2 for offset in offsets)
    is_round = abs(axis) < 0.1 * sum(abs(offset) ** 2 for offset in offsets)
    turn = cmath.rect(1, -cmath.phase(offsets[0]) if is_round else -cmath.phase(axis) / 2)
    turn *= -1 if (offsets[0] * turn).real > 0 else 1
    return {name: offset * turn for name, offset in zip(points, offsets, strict=True)}


def _push_apart(points: Points, closest: float) -> None:
    random = Random(0)
    for name in points:
        points[name] += complex(random.random(), random.random()) * 1e-3
    for _ in range(2 * _ROUNDS):
        moved = False
        for a, b in nearby_pairs(points, closest):
            gap = points[a] - points[b]
            if 0 < abs(gap) < closest * 0.97:
                move = (closest / abs(gap) - 1) / 2 * gap
                points[a], points[b], moved = points[a] + move, points[b] - move, True
        if not moved:
            return
