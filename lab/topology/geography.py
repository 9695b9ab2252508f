"""This module gives links the delay that their length causes."""

import math
from dataclasses import replace

from lab.common.errors import LabError
from lab.common.text import format_count
from lab.topology.model import Topology

_EARTH_RADIUS_KM = 6371
_KM_PER_SECOND = 200_000
"""Light in a fibre has about two thirds of its speed in a vacuum."""


def add_delays(topology: Topology) -> None:
    """Give each link the delay of a straight fibre, unless the topology gives it a delay."""
    if not any(node.position for node in topology.nodes.values()):
        raise LabError(f"no node of {topology.name} has a position, so no link has a length")
    unknown = 0
    for link in topology.links:
        first, second = (topology.nodes[end.node] for end in link.ends)
        if link.impairment.delay:
            continue
        if first.position and second.position:
            delay = round(kilometres(first.position, second.position) / _KM_PER_SECOND, 6)
            forward, backward = (replace(each, delay=delay) for each in link.impairments)
            link.impairments = (forward, backward)
        elif first.kind is second.kind:  # A host is taken to be next to its router.
            unknown += 1
    if unknown:
        topology.notes.append(
            f"gave no delay to {format_count(unknown, 'link')}, because an end has no position"
        )


def kilometres(a: tuple[float, float], b: tuple[float, float]) -> float:
    """Return the great-circle distance between two positions, by the haversine formula."""
    longitude_a, latitude_a, longitude_b, latitude_b = map(math.radians, (*a, *b))
    north_south = math.sin((latitude_b - latitude_a) / 2) ** 2
    east_west = math.sin((longitude_b - longitude_a) / 2) ** 2
    haversine = north_south + math.cos(latitude_a) * math.cos(latitude_b) * east_west
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1, haversine)))
