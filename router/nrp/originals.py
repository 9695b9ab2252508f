"""Living beside a router that knows only the four original rules.

It has no poison reverse, and keeps the best offer that it has ever heard. So it offers us
our own routes back, long after we have lost them. Such an echo is always longer than the
shortest distance that we have told it, and that is how it is known.
"""

from router.nrp.neighbour import Neighbour
from router.nrp.outbox import leads_back
from router.nrp.settings import Settings
from router.port import Port
from router.table import Route
from router.wire import nrp
from router.wire.address import Prefix


def is_original(
    neighbour: Neighbour, message: nrp.Message, size: int, broadcast: bool
) -> bool | None:
    """What one more frame of `size` bytes shows. Only the newer rules send 255 or keep-alives."""
    padded = size >= nrp.MIN_PAYLOAD
    keep_alive = broadcast and padded and not message.new and not message.records
    if keep_alive or any(record[2] == nrp.UNREACHABLE for record in message.records):
        return False
    return True if neighbour.in_doubt or not padded else neighbour.original


class Echoes:
    """For each neighbour that may be an original, the lowest distances that it has heard from us.

    Our distance rises only when we lose a route, so only lost routes are noted. The notes
    outlast the neighbour's silence, as its own memory does.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._told: dict[Port, dict[bytes, dict[Prefix, int]]] = {}

    def meet(self, neighbour: Neighbour) -> None:
        here = self._told.setdefault(neighbour.port, {})
        here[neighbour.mac] = here.pop(neighbour.mac, {})
        if len(here) > self._settings.max_neighbours:
            del here[next(iter(here))]

    def forget(self, neighbour: Neighbour) -> None:
        self._told.get(neighbour.port, {}).pop(neighbour.mac, None)

    def remembered(self, port: Port) -> list[bytes]:
        return list(self._told.get(port, ()))

    def note_lost(self, route: Route) -> None:
        for port, here in self._told.items():
            for told in here.values():
                has_room = len(told) * len(here) < self._settings.max_routes
                if not leads_back(route, port) and (has_room or route.prefix in told):
                    told[route.prefix] = min(route.distance, told.get(route.prefix, route.distance))

    def may_be_echo(self, neighbour: Neighbour, prefix: Prefix, offered: int) -> bool:
        told = self._told[neighbour.port].get(neighbour.mac, {})
        return offered > told.get(prefix, offered)
