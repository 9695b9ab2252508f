"""This module lets the router work with a legacy router, which follows only NRP's four basic rules.

`protocol.py` lists those rules. A legacy router has no poison reverse, and it keeps the best offer
that it has ever received. So it advertises our own routes back to us, even long after we have lost
them. Such a route is called reflected, and using it would make a loop.

A reflected route is always longer than the lowest distance that we have advertised to that
neighbour. The router refuses every offer from a legacy router that is longer than this.
"""

from router.nrp.neighbour import NrpNeighbour
from router.nrp.send_queue import needs_poison_reverse
from router.nrp.settings import NrpSettings
from router.port import Port
from router.table import Route
from router.wire import nrp
from router.wire.address import Prefix


def is_legacy(
    neighbour: NrpNeighbour, message: nrp.NrpMessage, size: int, broadcast: bool
) -> bool | None:
    """Return whether the sender of a message is a legacy router, or None if that is not yet known.

    `size` is the length of the frame's payload. A legacy router never sends a keep-alive or a
    withdrawal. A neighbour counts as one if it had to be probed, or if it does not pad its frames.
    """
    is_padded = size >= nrp.MIN_PAYLOAD
    is_keep_alive = broadcast and is_padded and not message.new and not message.records
    if is_keep_alive or any(distance == nrp.UNREACHABLE for _, _, distance in message.records):
        return False
    if neighbour.in_doubt or not is_padded:
        return True
    return neighbour.original


class ReflectedRoutes:
    """ReflectedRoutes has the lowest distances that we advertised to each possible legacy router.

    Our distance for a prefix rises only when we lose its route, so only lost routes are recorded.
    They are kept when a neighbour times out, because that neighbour still remembers them too.
    """

    def __init__(self, settings: NrpSettings) -> None:
        self._settings = settings
        # These are the lowest distances: by port, then by a neighbour's MAC, and then by prefix.
        self._advertised: dict[Port, dict[bytes, dict[Prefix, int]]] = {}

    def add_neighbour(self, neighbour: NrpNeighbour) -> None:
        """Start or continue the record of a neighbour. At the limit, forget the oldest record."""
        by_mac = self._advertised.setdefault(neighbour.port, {})
        by_mac[neighbour.mac] = by_mac.pop(neighbour.mac, {})  # this moves it to the end
        if len(by_mac) > self._settings.max_neighbours:
            oldest_mac = next(iter(by_mac))
            del by_mac[oldest_mac]

    def forget(self, neighbour: NrpNeighbour) -> None:
        self._advertised.get(neighbour.port, {}).pop(neighbour.mac, None)

    def macs_on(self, port: Port) -> list[bytes]:
        """Return the MACs of the possible legacy routers on a port, even if they have timed out."""
        return list(self._advertised.get(port, ()))

    def record_lost_route(self, route: Route) -> None:
        """Record the distance of a lost route, for each neighbour to which it was advertised."""
        for port, by_mac in self._advertised.items():
            for lowest in by_mac.values():
                if needs_poison_reverse(route, port):
                    continue
                if route.prefix in lowest:
                    lowest[route.prefix] = min(lowest[route.prefix], route.distance)
                elif len(lowest) * len(by_mac) < self._settings.max_routes:
                    # The neighbours on a port each get an equal share of the limit.
                    lowest[route.prefix] = route.distance

    def may_be_reflected(self, neighbour: NrpNeighbour, prefix: Prefix, offered: int) -> bool:
        """Return whether an offer with the distance `offered` may be our own lost route."""
        lowest = self._advertised[neighbour.port].get(neighbour.mac, {})
        return prefix in lowest and offered > lowest[prefix]
