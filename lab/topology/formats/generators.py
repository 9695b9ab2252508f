"""Generated networks: `chain:5`, `ring:20`, `grid:4x4`."""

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
    match = re.fullmatch(
        r"(\d{1,6})x(\d{1,6})" if shape == "grid" else r"()(\d{1,6})", size.lower()
    )
    rows, columns = (int(match[1] or 1), int(match[2])) if match else (0, 0)
    total = rows * columns
    if not (3 if shape == "ring" else 2) <= total <= MAX_NODES:
        raise LabError(
            f"cannot make {shape}:{size}; write {USAGE[shape]}, up to {MAX_NODES:,} routers"
        )
    edges = [(i, i + 1) for i in range(total) if (i + 1) % columns]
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
