"""The routing tables that submissions are given, in an assignment's style.

on-link    a connected subnet has next hop 0.0.0.0
pcom       a connected subnet names its host as next hop
sr         no subnets, but a /32 for each neighbour, with itself as next hop
empty      no routes at all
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
_FILLER_BYTE = 192


class BenchTable:
    """The table of a router on the bench."""

    def __init__(self, style: str, interfaces: list[str]) -> None:
        self.style = style
        self._interfaces = interfaces
        self.routes: list[StaticRoute] = []
        self._next_hops: dict[Prefix, Neighbour] = {}
        self._filler: dict[int, Neighbour] = {}
        """The /24s that follow the other routes, by their middle two bytes."""

    def add(self, network: IPv4Network, via: Neighbour, on_link: bool = False) -> None:
        prefix = Prefix(int(network[0]), network.prefixlen)
        gateway = 0 if on_link else int(IPv4Address(via.ip))
        self._next_hops.setdefault(prefix, via)
        self.routes.append(StaticRoute(prefix, gateway, self._interfaces.index(via.interface)))

    def move_last_to_front(self) -> None:
        self.routes.insert(0, self.routes.pop())

    def add_connected_route(self, neighbour: Neighbour) -> None:
        if self.style in ("on-link", "pcom"):
            self.add(neighbour.subnet, neighbour, on_link=self.style == "on-link")

    def add_remote_route(self, neighbour: Neighbour) -> None:
        if self.style != "empty" and neighbour.beyond:
            self.add(neighbour.beyond, neighbour)

    def clear(self) -> None:
        self.routes, self._next_hops, self._filler = [], {}, {}

    def fill(
        self,
        neighbours: Sequence[Neighbour],
        taken: Sequence[IPv4Network],
        random: Random,
        samples: int,
    ) -> list[tuple[IPv4Network, Neighbour]]:
        """Add different /24s of 192.0.0.0/8 in no order, as in the course's tables."""
        avoided = {n[0].packed[1] for n in taken if n[0].packed[0] == _FILLER_BYTE}
        numbers = [number for number in range(1 << 16) if number >> 8 not in avoided]
        chosen = sorted(numbers, key=lambda _: random.random())[:LARGE_TABLE_ROUTES]
        self._filler = dict(zip(chosen, random.choices(neighbours, k=len(chosen)), strict=True))
        shown = [chosen[0], chosen[-1], *random.sample(chosen, samples - 2)]
        return [(_filler_network(number), self._filler[number]) for number in shown]

    def remove_filler(self) -> None:
        self._filler = {}

    def network_on_line(self, index: int) -> IPv4Network:
        if index < len(self.routes):
            return IPv4Network(tuple(self.routes[index].prefix))
        return _filler_network(list(self._filler)[index - len(self.routes)])

    @property
    def line_count(self) -> int:
        return len(self.routes) + len(self._filler)

    def lookup(self, address: str) -> Neighbour | None:
        """Who is the next hop by the longest match."""
        number = int(IPv4Address(address))
        for length in range(32, -1, -1):
            via = self._next_hops.get(Prefix.around(number, length))
            if not via and length == 24 and number >> 24 == _FILLER_BYTE:
                via = self._filler.get(number >> 8 & 0xFFFF)
            if via:
                return via
        return None

    def to_text(self, spare_line: bool) -> str:
        ends = {
            via: f"{via.ip} 255.255.255.0 {self._interfaces.index(via.interface)}\n"
            for via in set(self._filler.values())
        }
        filler = [
            f"{_FILLER_BYTE}.{n >> 8}.{n & 255}.0 {ends[via]}" for n, via in self._filler.items()
        ]
        return (
            format_routes(self.routes) + "".join(filler) + format_routes(self.routes[:spare_line])
        )


def format_routes(routes: Iterable[StaticRoute]) -> str:
    return "".join(f"{format_columns(r.prefix, r.gateway, r.interface)}\n" for r in routes)


def _filler_network(number: int) -> IPv4Network:
    return IPv4Network((_FILLER_BYTE << 24 | number << 8, 24))


def routes_in_style(router: Node, style: str) -> list[StaticRoute]:
    """A router's computed routes, which name each neighbour in a /32, put into a style."""
    if style == "empty":
        return []
    to_neighbours = [route for route in router.routes if route.prefix == (route.gateway, 32)]
    routes = [route for route in router.routes if route not in to_neighbours]
    if style == "on-link":
        return routes
    if style == "sr":
        return to_neighbours + [route for route in routes if route.gateway]
    for route in [route for route in routes if not route.gateway]:
        routes.remove(route)
        here = [host for host in to_neighbours if host.interface == route.interface]
        routes += [route._replace(gateway=here[0].gateway)] if len(here) == 1 else here
    return routes
