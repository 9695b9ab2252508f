"""This module chooses the position of each node in a picture.

A leaf is a host that has only one neighbour, which is a router or a switch. The other nodes are
placed first. If most of them have a geographic position, they are placed as on a map. Otherwise
they are placed so that distances in the picture are similar to hop counts in the network. Each leaf
then goes beside its neighbour, and nodes that are too close are pushed apart.

One unit is about the length of a link. The random numbers have a fixed seed, so a network always
gets the same picture.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise, product
from random import Random

import networkx as nx

from lab.topology import paths
from lab.topology.model import NodeKind, Topology

Points = dict[str, complex]
"""This is the position of each node, by name, as x + yj."""

_MIN_NODE_DISTANCE = 0.62
_LEAF_DISTANCE = 0.55
_DISTANCE_PER_LEAF = 0.13
"""If a node has many leaves, they stand this far away for each leaf, so that all have room."""
_COMPONENT_GAP = 1.5
_PIVOTS = 60
"""In a large network, only the hop counts from this many random nodes are used, to save time."""
_ROUNDS = 40
_LAST_STEP_SIZE = 0.02


def place_nodes(topology: Topology) -> Points:
    """Return the position of every node."""
    graph = paths.node_graph(topology)
    leaves = _find_leaves(topology, graph)
    core = graph.copy()
    core.remove_nodes_from(leaves)
    positions = {name: position for name in core if (position := topology.nodes[name].position)}
    # `core` is the network without its leaves. Nodes at the same position count as one here.
    if len(set(positions.values())) > max(1, len(core) // 2):
        points = _place_by_geography(core, positions)
    else:
        points = _place_by_hop_count(core)
    _push_apart(points, _MIN_NODE_DISTANCE * (1.5 if leaves else 1))  # Leaves need extra room.
    for leaf, parent in leaves.items():
        taken = [points[other] - points[parent] for other in graph[parent] if other in points]
        leaf_count = sum(other in leaves for other in graph[parent])
        distance = max(_LEAF_DISTANCE, leaf_count * _DISTANCE_PER_LEAF)
        points[leaf] = points[parent] + distance * widest_gap_direction(taken)
    _push_apart(points, _LEAF_DISTANCE * 0.9)
    return points


def widest_gap_direction(directions: list[complex]) -> complex:
    """Return the direction that is furthest from all of these, as a vector of length 1."""
    angles = sorted(cmath.phase(direction) for direction in directions)
    if not angles:
        return -1
    angles.append(angles[0] + math.tau)  # The last gap ends at the first angle, one turn later.
    width, start = max((end - start, start) for start, end in pairwise(angles))
    return cmath.rect(1, start + width / 2)


def nearby_pairs(points: Points, distance: float) -> Iterator[tuple[str, str]]:
    """Yield each pair of nodes that are within `distance` of each other, and some that are not.

    Trying every pair would be slow. So the plane is divided into square cells, and a node is paired
    only with the nodes in its own cell and in the eight cells around it.
    """
    cells: dict[tuple[int, int], list[str]] = defaultdict(list)
    for name, point in list(points.items()):  # This is a copy, as the caller may move the points.
        column, row = int(point.real // distance), int(point.imag // distance)
        for cell in product((column - 1, column, column + 1), (row - 1, row, row + 1)):
            for other in cells.get(cell, ()):
                yield name, other
        cells[column, row].append(name)


def _find_leaves(topology: Topology, graph: nx.Graph) -> dict[str, str]:
    """Return the neighbour of each leaf, by the leaf's name."""
    leaves = {}
    for host in topology.hosts:
        neighbours = list(graph[host.name])
        if len(neighbours) == 1 and topology.nodes[neighbours[0]].kind is not NodeKind.HOST:
            leaves[host.name] = neighbours[0]
    return leaves


def _place_by_geography(graph: nx.Graph, positions: dict[str, tuple[float, float]]) -> Points:
    """Place the nodes as on a map. `positions` has a longitude and a latitude for most of them."""
    # A degree of longitude gets shorter with the distance from the equator.
    mean_latitude = sum(latitude for _, latitude in positions.values()) / len(positions)
    x_per_degree = math.cos(math.radians(mean_latitude))
    points = {
        name: complex(longitude * x_per_degree, -latitude)
        for name, (longitude, latitude) in positions.items()
    }
    # A node with no position starts in the middle, and moves to the mean of its neighbours.
    unknown = [name for name in graph if name not in positions]
    points |= dict.fromkeys(unknown, sum(points.values()) / len(points))
    for _ in range(_ROUNDS):
        for name in unknown:
            if neighbours := graph[name]:
                points[name] = sum((points[other] for other in neighbours), 0j) / len(neighbours)
    xs = [point.real for point in points.values()]
    ys = [point.imag for point in points.values()]
    longest_side = max(max(xs) - min(xs), max(ys) - min(ys))
    scale = (3.5 + math.sqrt(len(points))) / longest_side  # More nodes get a larger map.
    return {name: point * scale for name, point in points.items()}


def _place_by_hop_count(graph: nx.Graph) -> Points:
    """Place each connected component of the graph by itself, below the one before it."""
    random = Random(0)
    points: Points = {}
    top = 0.0
    order = {name: number for number, name in enumerate(graph)}
    for members in nx.connected_components(graph):
        names = sorted(members, key=lambda name: order[name])
        component = _centre_and_rotate(_minimize_stress(graph, names, random))
        shift = top - min(point.imag for point in component.values())
        points |= {name: point + shift * 1j for name, point in component.items()}
        top = max(point.imag for point in points.values()) + _COMPONENT_GAP
    return points


def _minimize_stress(graph: nx.Graph, names: list[str], random: Random) -> Points:
    """Place connected nodes so that the distance between two of them is close to their hop count.

    This method is stress minimization by stochastic gradient descent. The nodes start at random
    points. Each round takes the pairs in random order, and moves the two nodes of a pair towards
    their ideal distance. The steps get smaller in each round.
    """
    pairs = [(a, b, 1) for a, b in graph.edges(names)]
    for pivot in random.sample(names, min(_PIVOTS, len(names))):
        hop_counts = paths.distances(graph, pivot)
        pairs += [(pivot, other, hops) for other, hops in hop_counts.items() if hops > 1]
    points = {name: complex(random.random(), random.random()) for name in names}
    first_step_size = max((hops for _, _, hops in pairs), default=1) ** 2
    for number in range(_ROUNDS):
        progress = number / (_ROUNDS - 1)
        step_size = first_step_size * (_LAST_STEP_SIZE / first_step_size) ** progress
        random.shuffle(pairs)
        for a, b, hops in pairs:
            gap = (points[a] - points[b]) or 1e-6  # This avoids a division by zero.
            # Each node makes half of the move that would give the ideal distance, or less.
            move = min(1.0, step_size / hops**2) * (1 - hops / abs(gap)) / 2 * gap
            points[a] -= move
            points[b] += move
    return points


def _centre_and_rotate(points: Points) -> Points:
    """Centre the points. Rotate them so that the shape lies flat, with the first on the left."""
    centre = sum(points.values()) / len(points)
    offsets = [point - centre for point in points.values()]
    # Squaring doubles an angle, so points on opposite sides of the centre add up and do not cancel.
    # The angle of the sum is twice the angle of the long axis. A round shape has a small sum.
    axis = sum(offset**2 for offset in offsets)
    is_round = abs(axis) < 0.1 * sum(abs(offset) ** 2 for offset in offsets)
    angle = cmath.phase(offsets[0]) if is_round else cmath.phase(axis) / 2
    rotation = cmath.rect(1, -angle)
    if (offsets[0] * rotation).real > 0:
        rotation = -rotation
    return {name: offset * rotation for name, offset in zip(points, offsets, strict=True)}


def _push_apart(points: Points, min_distance: float) -> None:
    """Move nodes away from each other, until no two are much closer than `min_distance`."""
    # Two nodes at the same point have no direction to move in, so each first moves a tiny way.
    random = Random(0)
    for name in points:
        points[name] += complex(random.random(), random.random()) * 1e-3
    for _ in range(2 * _ROUNDS):
        moved = False
        for a, b in nearby_pairs(points, min_distance):
            gap = points[a] - points[b]
            if 0 < abs(gap) < min_distance * 0.97:
                move = (min_distance / abs(gap) - 1) / 2 * gap
                points[a] += move
                points[b] -= move
                moved = True
        if not moved:
            return
