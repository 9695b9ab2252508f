"""This module reads the model's routing table from the route file that the router was given."""

from collections import defaultdict
from functools import lru_cache
from socket import inet_aton, inet_ntoa
from typing import NamedTuple

from lab.check.kinds.ipv4.model.fields import to_int

ALL_ONES = 0xFFFFFFFF
_LINES_ALWAYS_PARSED = 300


class ModelRoute(NamedTuple):
    """A ModelRoute is one entry of the model's routing table."""

    prefix: int
    mask: int
    port: int
    """This is the index of the egress interface."""
    gateway: bytes | None
    """This is the next hop's address, or None if the destination is on the link."""
    line: int = -1
    """This is the index of the route's line in the route file, or -1 if it has no line."""
    mac: bytes | None = None
    """NRP gives the next hop's MAC, so such a route needs no ARP."""

    @property
    def length(self) -> int:
        return self.mask.bit_count()

    def covers(self, address: int) -> bool:
        """Return whether the route matches the address."""
        return (address & self.mask) == (self.prefix & self.mask)


def mask_of(length: int) -> int:
    """Return the mask of a prefix length: 0xFFFFFF00 for 24."""
    return ALL_ONES ^ (ALL_ONES >> length)


def read_route(line: int, text: str) -> ModelRoute:
    """Parse one line of a route file. `line` is its index in the file."""
    prefix, gateway, mask, port = text.split()
    next_hop = None if gateway == "0.0.0.0" else inet_aton(gateway)
    return ModelRoute(to_int(inet_aton(prefix)), to_int(inet_aton(mask)), int(port), next_hop, line)


class RouteFile:
    """A RouteFile finds the routes that might match an address, and parses as few as it can.

    The first lines, and every prefix shorter than /24, are always candidates. In a very long file,
    any other line is parsed only for an address that has the same first two bytes.
    """

    def __init__(self, text: str) -> None:
        self._lines = text.splitlines()
        self.line_count = len(self._lines)
        self._parsed_routes: list[ModelRoute] = []
        self._unparsed_lines: dict[str, list[int]] = defaultdict(list)
        """These are the indexes of the other lines, by the first two bytes of their prefix."""
        for index, line in enumerate(self._lines):
            is_shorter_than_24 = " 255.255.255." not in line
            if index < _LINES_ALWAYS_PARSED or is_shorter_than_24:
                self._parsed_routes.append(read_route(index, line))
            else:
                self._unparsed_lines[_first_two_bytes(line)].append(index)

    def has_route(self, address: bytes) -> bool:
        value = to_int(address)
        return any(route.covers(value) for route in self.candidates_for(value))

    def candidates_for(self, address: int) -> list[ModelRoute]:
        """Return the routes that might match the address."""
        dotted = inet_ntoa(address.to_bytes(4, "big"))
        indexes = self._unparsed_lines.get(_first_two_bytes(dotted), ())
        return self._parsed_routes + [read_route(index, self._lines[index]) for index in indexes]


def _first_two_bytes(address: str) -> str:
    """Return the text before the second dot: "10.1" for "10.1.2.3"."""
    return address[: address.index(".", address.index(".") + 1)]


@lru_cache(maxsize=8)
def parse_route_file(text: str) -> RouteFile:
    """Return the `RouteFile` for a text. Models that are given the same text share it."""
    return RouteFile(text)
