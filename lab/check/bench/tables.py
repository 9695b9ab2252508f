"""The routing tables that submissions are given, in an assignment's style.

on-link    a connected subnet has next hop 0.0.0.0
pcom       a connected subnet names its host as next hop
empty      no routes at all
"""

from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Network
from random import Random

from lab.check.bench.neighbour import Neighbour
from lab.topology.model import Node, StaticRoute
from router.wire.address import Prefix

STYLES = ("on-link", "pcom", "empty")
LARGE = 64_000


class Table:
    """The table of a router on the bench."""

    def __init__(self, style: str, interfaces: list[str]) -> None:
        self.routes: list[StaticRoute] = []
        self._style = style
        self._interfaces = interfaces

    def add(self, network: IPv4Network, via: Neighbour, on_link: bool = False) -> None:
        gateway = 0 if on_link else int(IPv4Address(via.ip))
        self.routes.append(
            StaticRoute(
                Prefix(int(network[0]), network.prefixlen),
                gateway,
                self._interfaces.index(via.interface),
            )
        )

    def add_link(self, neighbour: Neighbour) -> None:
        if self._style != "empty":
            self.add(neighbour.subnet, neighbour, on_link=self._style == "on-link")

    def add_behind(self, neighbour: Neighbour) -> None:
        if self._style != "empty" and neighbour.beyond:
            self.add(neighbour.beyond, neighbour)

    def fill(
        self, neighbours: Sequence[Neighbour], taken: Sequence[IPv4Network], random: Random
    ) -> list[tuple[IPv4Network, Neighbour]]:
        by_hop = {
            (int(IPv4Address(n.ip)), self._interfaces.index(n.interface)): n for n in neighbours
        }
        filler = _filler(list(by_hop), taken, random)
        self.routes += filler
        samples = [filler[0], filler[-1], *random.sample(filler, 20)]
        return [
            (IPv4Network(tuple(route.prefix)), by_hop[route.gateway, route.interface])
            for route in samples
        ]


def for_network(router: Node, style: str) -> list[StaticRoute]:
    """A router's computed routes, which name each neighbour in a /32, put into a style."""
    if style == "empty":
        return []
    to_neighbours = [route for route in router.routes if route.prefix == (route.gateway, 32)]
    routes = [route for route in router.routes if route not in to_neighbours]
    if style == "on-link":
        return routes
    for route in [route for route in routes if not route.gateway]:
        routes.remove(route)
        here = [host for host in to_neighbours if host.interface == route.interface]
        routes += [route._replace(gateway=here[0].gateway)] if len(here) == 1 else here
    return routes


def _filler(
    hops: list[tuple[int, int]], taken: Sequence[IPv4Network], random: Random
) -> list[StaticRoute]:
    """Different /24s of 192.0.0.0/8 in no order, as in the course's tables."""
    avoided = {network[0].packed[1] for network in taken if network[0].packed[0] == 192}
    numbers = [number for number in range(1 << 16) if number >> 8 not in avoided]
    chosen = random.sample(numbers, min(LARGE, len(numbers)))
    return [
        StaticRoute(Prefix(192 << 24 | n << 8, 24), *hop)
        for n, hop in zip(chosen, random.choices(hops, k=len(chosen)), strict=True)
    ]
