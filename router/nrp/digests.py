"""What a router offers and what it has heard, summed up so that two can be compared."""

from collections.abc import Iterable

from router.nrp.neighbour import NrpNeighbour
from router.nrp.send_queue import needs_poison_reverse
from router.port import Port
from router.routing import Digests
from router.table import RouteTable
from router.wire.nrp import UNREACHABLE


def digests(
    table: RouteTable, ports: Iterable[Port], neighbours: Iterable[NrpNeighbour]
) -> Digests:
    """A digest is a sum of hashes. Python hashes whole numbers alike in every process."""
    everything, poisoned = 0, dict.fromkeys(ports, 0)
    for route in table:
        if route.distance + 1 < UNREACHABLE:
            digest = hash((route.prefix, route.distance))
            everything += digest
            if route.port in poisoned and needs_poison_reverse(route, route.port):
                poisoned[route.port] += digest
    return Digests(
        offered={port.name: everything - digest for port, digest in poisoned.items()},
        heard=[
            (n.port.name, n.mac.hex(":"), sum(hash((p, o[0])) for p, o in n.offers.items()))
            for n in neighbours
            if not n.over_limit
        ],
    )
