"""This module builds the routing tables that the routers under test are given.

An assignment chooses one of these styles of table:

on-link    The route to a connected subnet has the next hop 0.0.0.0.
pcom       The route to a connected subnet has the host on that subnet as its next hop.
sr         There are no routes to connected subnets. Each neighbour has a /32 route, with the
           neighbour itself as the next hop.
empty      There are no routes at all, so the router must learn them from a routing protocol.

`pcom` is named after the course PCom in Bucharest, and `sr` after Stanford's router assignment.
"""

from collections.abc import Iterable, Sequence
from ipaddress import IPv4Address, IPv4Network
from random import Random

from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.topology.model import Node, StaticRoute
from router.routefile import format_columns
from router.wire.address import Prefix

STYLES = ("on-link", "pcom", "empty", "sr")
LARGE_TABLE_ROUTES = 64_000
_FILLER_FIRST_BYTE = 192


class BenchTable:
    """A BenchTable is the routing table of a router on the bench.

    It writes the route file, and it knows which neighbour is the correct next hop for an address.
    A large table has the ordinary routes first, and then "filler" routes. These are /24s in
    192.0.0.0/8. There are so many that each is stored only as a number: its middle two bytes.
    """

    def __init__(self, style: str, interfaces: list[str]) -> None:
        self.style = style
        self._interfaces = interfaces
        self.routes: list[StaticRoute] = []
        """These are the ordinary routes, in the order of the file."""
        self._next_hops: dict[Prefix, Neighbour] = {}
        self._filler: dict[int, Neighbour] = {}
        """This has the next hop of each filler route, in the order of the file."""

    def add(self, network: IPv4Network, next_hop: Neighbour, on_link: bool = False) -> None:
        """Add a route. With `on_link`, the file gives its next hop as 0.0.0.0."""
        prefix = Prefix(int(network.network_address), network.prefixlen)
        gateway = 0 if on_link else int(IPv4Address(next_hop.ip))
        self._next_hops.setdefault(prefix, next_hop)
        self.routes.append(StaticRoute(prefix, gateway, self._interfaces.index(next_hop.interface)))

    def move_last_to_front(self) -> None:
        """Make the route that was added last the first line of the file."""
        self.routes.insert(0, self.routes.pop())

    def add_connected_route(self, neighbour: Neighbour) -> None:
        """Add the route to the neighbour's subnet, if this style of table has such routes."""
        if self.style in ("on-link", "pcom"):
            self.add(neighbour.subnet, neighbour, on_link=self.style == "on-link")

    def add_remote_route(self, neighbour: Neighbour) -> None:
        """Add the route to the network behind the neighbour, unless the table must be empty."""
        if self.style != "empty" and neighbour.beyond:
            self.add(neighbour.beyond, neighbour)

    def clear(self) -> None:
        self.routes = []
        self._next_hops = {}
        self._filler = {}

    def fill(
        self,
        neighbours: Sequence[Neighbour],
        used_networks: Sequence[IPv4Network],
        random: Random,
        samples: int,
    ) -> list[tuple[IPv4Network, Neighbour]]:
        """Add the filler routes, and return a sample of them that includes the first and the last.

        The routes are all different and in random order, as in the tables of the course PCom. They
        stay out of each /16 in which one of `used_networks` starts.
        """
        starts = [network.network_address.packed for network in used_networks]
        used_second_bytes = {start[1] for start in starts if start[0] == _FILLER_FIRST_BYTE}
        numbers = [number for number in range(1 << 16) if number >> 8 not in used_second_bytes]
        # Sorting by a random key shuffles the numbers.
        chosen = sorted(numbers, key=lambda _: random.random())[:LARGE_TABLE_ROUTES]
        self._filler = dict(zip(chosen, random.choices(neighbours, k=len(chosen)), strict=True))
        sample = [chosen[0], chosen[-1], *random.sample(chosen, samples - 2)]
        return [(_filler_network(number), self._filler[number]) for number in sample]

    def remove_filler(self) -> None:
        self._filler = {}

    def network_on_line(self, index: int) -> IPv4Network:
        """Return the network on one line of the file. The first line has the index 0."""
        if index < len(self.routes):
            return IPv4Network(tuple(self.routes[index].prefix))
        return _filler_network(list(self._filler)[index - len(self.routes)])

    @property
    def line_count(self) -> int:
        return len(self.routes) + len(self._filler)

    def lookup(self, address: str) -> Neighbour | None:
        """Return the next hop of the longest prefix that matches, or None if no route matches."""
        number = int(IPv4Address(address))
        for length in range(32, -1, -1):
            next_hop = self._next_hops.get(Prefix.around(number, length))
            if not next_hop and length == 24 and number >> 24 == _FILLER_FIRST_BYTE:
                next_hop = self._filler.get((number >> 8) & 0xFFFF)
            if next_hop:
                return next_hop
        return None

    def to_text(self, spare_line: bool) -> str:
        """Return the text of the route file. `spare_line` repeats the first line at the end."""
        # For speed, the columns after the prefix are formatted only once for each next hop.
        other_columns = {
            next_hop: f"{next_hop.ip} 255.255.255.0 {self._interfaces.index(next_hop.interface)}\n"
            for next_hop in set(self._filler.values())
        }
        filler_lines = [
            f"{_FILLER_FIRST_BYTE}.{number >> 8}.{number & 0xFF}.0 {other_columns[next_hop]}"
            for number, next_hop in self._filler.items()
        ]
        text = format_routes(self.routes) + "".join(filler_lines)
        if spare_line:
            text += format_routes(self.routes[:1])
        return text


def format_routes(routes: Iterable[StaticRoute]) -> str:
    """Return the routes as the lines of a route file."""
    return "".join(f"{format_columns(r.prefix, r.gateway, r.interface)}\n" for r in routes)


def _filler_network(number: int) -> IPv4Network:
    return IPv4Network(((_FILLER_FIRST_BYTE << 24) | (number << 8), 24))


def routes_in_style(router: Node, style: str) -> list[StaticRoute]:
    """Return the routes that the lab has computed for a router, converted to a style of table.

    The computed routes include a /32 for each neighbour, and a route with no gateway for each
    connected subnet.
    """
    if style == "empty":
        return []
    to_neighbours = [route for route in router.routes if route.prefix == Prefix(route.gateway, 32)]
    routes = [route for route in router.routes if route not in to_neighbours]
    if style == "on-link":
        return routes
    remote = [route for route in routes if route.gateway]
    if style == "sr":
        return to_neighbours + remote
    # In the style `pcom`, every route needs a next hop. A subnet with one neighbour gets that
    # neighbour as its next hop. Any other subnet is replaced by the /32s of its neighbours.
    connected = []
    for route in routes:
        if not route.gateway:
            on_link = [host for host in to_neighbours if host.interface == route.interface]
            if len(on_link) == 1:
                connected.append(route._replace(gateway=on_link[0].gateway))
            else:
                connected += on_link
    return remote + connected
