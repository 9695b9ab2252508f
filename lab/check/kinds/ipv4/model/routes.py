"""The model's routing table, read from the text that the router was given."""

from collections import defaultdict
from functools import lru_cache
from socket import inet_aton, inet_ntoa
from typing import NamedTuple

from lab.check.kinds.ipv4.model.fields import to_int

ALL_ONES = 0xFFFFFFFF
_ALWAYS_READ = 300


class ModelRoute(NamedTuple):
    prefix: int
    mask: int
    port: int
    gateway: bytes | None
    """None if the destination is on the link."""
    line: int = -1
    mac: bytes | None = None
    """NRP gives the next hop's MAC, so such a route needs no ARP."""

    @property
    def length(self) -> int:
        return self.mask.bit_count()

    def covers(self, address: int) -> bool:
        return not (address ^ self.prefix) & self.mask


def mask_of(length: int) -> int:
    return ALL_ONES ^ (ALL_ONES >> length)


def read_route(line: int, text: str) -> ModelRoute:
    prefix, gateway, mask, port = text.split()
    hop = None if gateway == "0.0.0.0" else inet_aton(gateway)
    return ModelRoute(to_int(inet_aton(prefix)), to_int(inet_aton(mask)), int(port), hop, line)


class RouteFile:
    """In a very long file, only the first lines and the /24s near an address can matter."""

    def __init__(self, text: str) -> None:
        self._lines = text.splitlines()
        self.line_count = len(self._lines)
        self._first: list[ModelRoute] = []
        self._others: dict[str, list[int]] = defaultdict(list)
        for index, line in enumerate(self._lines):
            if index < _ALWAYS_READ or " 255.255.255." not in line:
                self._first.append(read_route(index, line))
            else:
                self._others[_first_two_bytes(line)].append(index)

    def has_route(self, address: bytes) -> bool:
        value = to_int(address)
        return any(route.covers(value) for route in self.candidates_for(value))

    def candidates_for(self, address: int) -> list[ModelRoute]:
        indexes = self._others.get(_first_two_bytes(inet_ntoa(address.to_bytes(4, "big"))), ())
        return self._first + [read_route(index, self._lines[index]) for index in indexes]


def _first_two_bytes(address: str) -> str:
    return address[: address.index(".", address.index(".") + 1)]


parse_route_file = lru_cache(maxsize=8)(RouteFile)
