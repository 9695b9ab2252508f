"""This module tells the lab whether OSPF has converged. It is not a part of the protocol.

OSPF has converged when no router has work left, and all neighbours have the same database.
"""

import math
from collections.abc import Iterator

from router.ospf.area import Area
from router.ospf.interface import InterfaceState, OspfInterface
from router.ospf.neighbour import NeighbourState
from router.routing import ConvergenceState, Digests


def convergence_state(area: Area, lsa_is_delayed: bool) -> ConvergenceState:
    work = [text for interface in area.interfaces for text in _work_on(interface)]
    if area.router_id and (lsa_is_delayed or area.originate_at == -math.inf):
        work.append("is about to send a new LSA")
    if area.router_id and area.routes_stale_since < math.inf:
        work.append("is about to compute its routes again")
    return ConvergenceState(
        busy=bool(work),
        doing=next(iter(work), ""),
        sending_tables=False,
        repeating=False,
        neighbours=[
            [interface.port.name, neighbour.mac.hex(":")]
            for interface in area.interfaces
            for neighbour in interface.neighbours_from(NeighbourState.TWO_WAY)
        ],
    )


def digests(area: Area) -> Digests:
    """Return one hash of the database, as what the router both offers to and has from everybody."""
    if area.database.has_overflowed:  # Its database can never be the same as its neighbours'.
        return Digests(offered={}, heard=[])
    digest = sum(hash((header.key, header.sequence)) for header, _, _ in area.database.in_use())
    return Digests(
        offered={interface.port.name: digest for interface in area.interfaces},
        heard=[
            (interface.port.name, neighbour.mac.hex(":"), digest)
            for interface in area.interfaces
            for neighbour in interface.neighbours_from(NeighbourState.FULL)
        ],
    )


def _work_on(interface: OspfInterface) -> Iterator[str]:
    """Yield a phrase for each thing that the router has still to do on an interface."""
    name = interface.port.name
    # Alone on its link, a router changes no route when it becomes the designated router.
    if interface.state is InterfaceState.WAITING and interface.neighbours:
        yield f"waits before it elects a designated router on {name}"
    for neighbour in interface.neighbours_from(NeighbourState.TWO_WAY):
        if neighbour.trouble:
            yield f"cannot become adjacent to {neighbour} on {name}, which {neighbour.trouble}"
        elif neighbour.state not in (NeighbourState.TWO_WAY, NeighbourState.FULL):
            yield f"has the neighbour {neighbour} on {name} in the state {neighbour.state}"
        elif neighbour.retransmission_list:
            yield f"waits until {neighbour} on {name} acknowledges an LSA"
        elif (neighbour.designated, neighbour.backup) != (interface.designated, interface.backup):
            yield f"and {neighbour} do not yet agree on the designated router of {name}"
