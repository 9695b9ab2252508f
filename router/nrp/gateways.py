"""This module finds out whether the next hop of a static route is an NRP router.

Advertising a route to its own next hop could make a loop. So on the port of its next hop, a static
route is normally advertised as unreachable (poison reverse). But on a shared link, the next hop may
be a plain gateway, which does not run NRP. The NRP routers on that link should then get the route.

A static route gives the IP address of its next hop, and NRP knows only the MACs of its neighbours.
So this module uses ARP to compare the two. It puts the result into `Port.plain_gateways`.
"""

from collections.abc import Callable, Collection, Iterable

from router.arp import Arp
from router.nrp.neighbour import NrpNeighbour
from router.port import Port
from router.table import Route
from router.wire.address import Prefix


class Gateways:
    """Gateways classifies each next hop of a static route as a plain gateway or an NRP router."""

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
        # The key of both dicts is a next hop: its port and its IP address. Once a next hop is
        # known to be an NRP router, it leaves `_prefixes` and is not checked again.
        self._macs: dict[tuple[Port, int], bytes] = {}
        self._prefixes: dict[tuple[Port, int], set[Prefix]] = {}
        for route in static:
            self.add(route)
        arp.listeners.append(self._classify)

    def add(self, route: Route) -> bool:
        """Record the next hop of a route, if it has one. Return whether that next hop is new."""
        if not (route.port and route.gateway):
            return False
        next_hop = (route.port, route.gateway)
        is_new = next_hop not in self._prefixes
        self._prefixes.setdefault(next_hop, set()).add(route.prefix)
        return is_new

    def classify_on(self, port: Port, now: float) -> None:
        """Classify the next hops on a port, and start ARP for those whose MAC is not known.

        Call this when the port gains a neighbour, and regularly while it has any.
        """
        addresses = [address for other_port, address in self._prefixes if other_port is port]
        for address in addresses:
            if (port, address) in self._macs:
                self._classify(port, address, self._macs[port, address])
            else:
                self._arp.start_resolving(port, address, now)

    def _classify(self, port: Port, address: int, mac: bytes) -> None:
        """Classify a next hop by its MAC. If the result has changed, advertise its routes again."""
        prefixes = self._prefixes.get((port, address))
        if prefixes is None:
            return
        self._macs[port, address] = mac
        was_plain = address in port.plain_gateways
        is_plain = not any(n.port is port and n.mac == mac for n in self._neighbours)
        if is_plain:
            port.plain_gateways.add(address)
        else:
            port.plain_gateways.discard(address)
            del self._prefixes[port, address]
        if is_plain != was_plain:
            for prefix in sorted(prefixes):
                self._announce(prefix)
