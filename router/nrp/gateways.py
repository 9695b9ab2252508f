"""Finding out whether a static route's next hop is an NRP router.

Announced to its own next hop, a route would make a loop, so on that port it is poisoned.
But the next hop may be a plain gateway on a shared link, and then the NRP routers there
should hear of it. NRP knows its neighbours by MAC alone, so ARP has to tell which it is.
"""

from collections.abc import Callable, Collection, Iterable

from router.arp import Arp
from router.nrp.neighbour import NrpNeighbour
from router.port import Port
from router.table import Route
from router.wire.address import Prefix


class Gateways:
    def __init__(
        self,
        static: Iterable[Route],
        arp: Arp,
        neighbours: Collection[NrpNeighbour],
        announce: Callable[[Prefix], None],
    ) -> None:
        self._arp = arp
        self._neighbours = neighbours
        self._announce = announce
        self._macs: dict[tuple[Port, int], bytes] = {}
        # A next hop leaves this for good once it has been heard to speak NRP.
        self._prefixes: dict[tuple[Port, int], set[Prefix]] = {}
        for route in static:
            self.add(route)
        arp.listeners.append(self._resolved)

    def add(self, route: Route) -> bool:
        """Return whether the route has a next hop that is new here."""
        if not (route.port and route.gateway):
            return False
        key = (route.port, route.gateway)
        is_new = key not in self._prefixes
        self._prefixes.setdefault(key, set()).add(route.prefix)
        return is_new

    def classify_on(self, port: Port, now: float) -> None:
        """Call it when a port gains a neighbour, and now and then while it has any."""
        for key in [key for key in self._prefixes if key[0] is port]:
            if key in self._macs:
                self._resolved(*key, self._macs[key])
            else:
                self._arp.start_resolving(*key, now)

    def _resolved(self, port: Port, address: int, mac: bytes) -> None:
        prefixes = self._prefixes.get((port, address))
        if prefixes is None:
            return
        self._macs[port, address] = mac
        plain = not any(n.port is port and n.mac == mac for n in self._neighbours)
        if not plain:
            del self._prefixes[port, address]
        if plain != (address in port.plain_gateways):
            port.plain_gateways ^= {address}
            for prefix in sorted(prefixes):
                self._announce(prefix)
