"""This module computes digests of the routes that a router advertises and has received.

The lab compares the digests at the two ends of a link, to learn whether routing has converged.
They are not part of the protocol, and are never sent in an NRP frame.
"""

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
    """Return the digest of what each port advertises, and of each neighbour's offers.

    A digest is the sum of one hash for each prefix and its distance. Python gives an integer the
    same hash in every process, so the digests of two routers can be compared.
    """
    total = 0
    poisoned = dict.fromkeys(ports, 0)  # the part of the total that a port does not advertise
    for route in table:
        # A neighbour adds 1 to the distance, and keeps the offer only if it is still reachable.
        if route.distance + 1 < UNREACHABLE:
            digest = hash((route.prefix, route.distance))
            total += digest
            if route.port in poisoned and needs_poison_reverse(route, route.port):
                poisoned[route.port] += digest
    return Digests(
        offered={port.name: total - digest for port, digest in poisoned.items()},
        heard=[
            (neighbour.port.name, neighbour.mac.hex(":"), _digest_of_offers(neighbour))
            for neighbour in neighbours
            # If we have ignored some of a neighbour's offers, the two digests can never agree.
            if not neighbour.over_limit
        ],
    )


def _digest_of_offers(neighbour: NrpNeighbour) -> int:
    return sum(hash((prefix, distance)) for prefix, (distance, _) in neighbour.offers.items())
