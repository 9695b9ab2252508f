"""Living beside a router that knows only the four original rules.

It has no poison reverse, and keeps the best offer that it has ever heard. So it offers us
our own routes back, long after we have lost them. Such an echo is always longer than the
shortest distance that we have told it, and that is how it is known.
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
    """What one more frame of `size` bytes shows. Only the newer rules send 255 or keep-alives."""
    padded = size >= nrp.MIN_PAYLOAD
    keep_alive = broadcast and padded and not message.new and not message.records
    if keep_alive or any(record[2] == nrp.UNREACHABLE for record in message.records):
        return False
    return True if neighbour.in_doubt or not padded else neighbour.original


class ReflectedRoutes:
    """For each neighbour that may be an original, the lowest distances that it has heard from us.

    Our distance rises only when we lose a route, so only lost routes are noted. The notes
    outlast the neighbour's silence, as its own memory does.
    """

    def __init__(self, settings: NrpSettings) -> None:
        self._settings = settings
        self._told: dict[Port, dict[bytes, dict[Prefix, int]]] = {}

    def add_neighbour(self, neighbour: NrpNeighbour) -> None:
        here = self._told.setdefault(neighbour.port, {})
        here[neighbour.mac] = here.pop(neighbour.mac, {})
        if len(here) > self._settings.max_neighbours:
            del here[next(iter(here))]

    def forget(self, neighbour: NrpNeighbour) -> None:
        self._told.get(neighbour.port, {}).pop(neighbour.mac, None)

    def macs_on(self, port: Port) -> list[bytes]:
        return list(self._told.get(port, ()))

    def record_lost_route(self, route: Route) -> None:
        for port, here in self._told.items():
            for told in here.values():
                has_room = len(told) * len(here) < self._settings.max_routes
                if not needs_poison_reverse(route, port) and (has_room or route.prefix in told):
                    told[route.prefix] = min(route.distance, told.get(route.prefix, route.distance))

    def may_be_reflected(self, neighbour: NrpNeighbour, prefix: Prefix, offered: int) -> bool:
        told = self._told[neighbour.port].get(neighbour.mac, {})
        return offered > told.get(prefix, offered)
