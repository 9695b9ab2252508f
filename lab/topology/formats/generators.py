"""This module generates networks of a regular shape: `chain:5`, `ring:20` or `grid:4x4`."""

import re

from lab.common.errors import LabError
from lab.common.user_files import Location
from lab.topology.draft import MAX_NODES
from lab.topology.formats.backbone import Backbone

USAGE = {
    "chain": "chain:N, with N from 2",
    "ring": "ring:N, with N from 3",
    "grid": "grid:ROWSxCOLUMNS, with 2 routers or more",
}


def generate(shape: str, size: str) -> Backbone:
    """Generate a network. A chain is a grid with one row, and a ring is a closed chain."""
    dimensions = size.lower() if shape == "grid" else f"1x{size}"
    match = re.fullmatch(r"(\d{1,6})x(\d{1,6})", dimensions)
    rows, columns = (int(match[1]), int(match[2])) if match else (0, 0)
    total = rows * columns
    min_routers = 3 if shape == "ring" else 2
    if not min_routers <= total <= MAX_NODES:
        raise LabError(
            f"cannot make {shape}:{size}; write {USAGE[shape]}, up to {MAX_NODES:,} routers"
        )
    # Each router has a link to the next router in its row, and to the next one in its column.
    edges = [(i, i + 1) for i in range(total) if (i + 1) % columns != 0]
    edges += [(i, i + columns) for i in range(total - columns)]
    if shape == "ring":
        edges.append((total - 1, 0))
    numbers = range(1, total + 1)
    name = f"{shape}:{size}"
    return Backbone(
        name,
        Location(name),
        [f"r{n}" for n in numbers],
        edges,
        host_names=[f"h{n}" for n in numbers],
    )
