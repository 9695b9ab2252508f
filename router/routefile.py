"""Static routes from a file. Each line's form is told from its content, by `routeforms.py`.

A line may end in `distance N`, the distance at which NRP announces the route; at 255 it
does not. A line that cannot be understood is an error. One that is merely untidy is fixed or
left out, with one warning for each kind of untidiness.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from router import route_syntax
from router.port import Port
from router.table import Route, Source
from router.textfile import NOT_UTF8, UNDECODABLE, FileError, open_text
from router.wire.address import MASKS, Prefix, format_ip
from router.wire.nrp import UNREACHABLE

MAX_BYTES = 64 << 20
MAX_LINE = 1 << 16
"""The most characters in one route, with all the lines that continue it."""
STATIC_DISTANCE = 1

_HEADINGS = {"prefix", "destination", "dest", "network", "subnet"}
_TITLE = ["Kernel", "IP", "routing", "table"]

_TOO_LONG = f"is longer than {MAX_LINE:,} characters; each route needs a line of its own"
_HOST_BITS = "with host bits set in the prefix: the bits were cleared"
_CONFLICT = "in conflict with an earlier route for the same prefix: the earlier one is used"
_OFF_SUBNET = "with a next hop outside the interface's subnet: it is taken to be on the link"
_NO_INTERFACE = "through an interface that does not exist: left out"
_NO_SUBNET = "with no interface and a next hop on no connected subnet: left out"


def load(path: str | os.PathLike[str], ports: Sequence[Port]) -> tuple[list[Route], list[str]]:
    """The routes in a file, and the warnings about it."""
    file = open_text(path, MAX_BYTES)
    lines = iter(lambda: file.readline(MAX_LINE + 1), "")
    return parse(enumerate(lines, 1), ports, path)


def parse(
    lines: Iterable[tuple[int, str]], ports: Sequence[Port], path: object
) -> tuple[list[Route], list[str]]:
    reader = _RouteFileReader(ports)
    for number, words in _statements(lines, path):
        try:
            reader.add(number, words)
        except ValueError as error:
            undecodable = any(UNDECODABLE in word for word in words)
            raise FileError(path, number, NOT_UTF8 if undecodable else str(error)) from None
    return list(reader.routes.values()), reader.warnings(path)


def _statements(lines: Iterable[tuple[int, str]], path: object) -> Iterator[tuple[int, list[str]]]:
    """The words of each route. `ip route` prints several next hops on lines of their own."""
    first, statement, size = 0, list[str](), 0
    may_be_heading = True
    for number, line in lines:
        if len(line) > MAX_LINE:
            raise FileError(path, number, _TOO_LONG)
        text = line.partition("#")[0].replace(",", " ").replace(";", " ").replace('"', " ")
        words = text.split()
        if not words or words[0][0] == "!" or words == _TITLE:
            continue
        is_heading = may_be_heading and words[0].lower() in _HEADINGS and "." not in text
        may_be_heading = False
        if statement and (words[0] == "nexthop" or statement[-1] == "\\"):
            statement += words
            size += len(line)
            if size > MAX_LINE:
                raise FileError(path, first, _TOO_LONG)
        elif not is_heading:
            if statement:
                yield first, statement
            first, statement, size = number, words, len(line)
    if statement:
        yield first, statement


def format_columns(prefix: Prefix, gateway: int, interface: int) -> str:
    mask = MASKS[prefix.length]
    return f"{format_ip(prefix.network)} {format_ip(gateway)} {format_ip(mask)} {interface}"


class _RouteFileReader:
    def __init__(self, ports: Sequence[Port]) -> None:
        self.routes: dict[Prefix | tuple[Prefix, int], Route] = {}
        """By prefix, and by metric too if it has one."""
        self._subnets = {port: [address.subnet for address in port.addresses] for port in ports}
        self._ports = {str(index): port for index, port in enumerate(ports)}
        self._ports |= {port.name.lower(): port for port in ports}
        self._ports |= {port.name: port for port in ports}
        self._counts: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}

    def add(self, line: int, words: list[str]) -> None:
        distance = 0
        if len(words) > 2 and words[-2].lower() == "distance":
            words, distance = words[:-2], _distance(words[-1])
        try:
            address, length, gateway, interface, metric, refusal, left_out = (
                route_syntax.parse_route(words)
            )
        except route_syntax.UnsupportedRoute as kind:
            return self._warn(f"{kind}: left out", line)
        port = None if refusal else self._port(gateway, interface)
        if not (port or refusal):
            if interface and UNDECODABLE in interface:
                raise ValueError(NOT_UTF8)
            return self._warn(_NO_SUBNET if interface is None else _NO_INTERFACE, line)
        for part in left_out:
            self._warn(f"with more than the router can use: {part} is left out", line)
        prefix = Prefix(address & MASKS[length], length)
        if prefix.network != address:
            self._warn(_HOST_BITS, line)
        if not port or gateway == port.address:  # some tables say "on the link" this way
            gateway = 0
        distance = distance or (STATIC_DISTANCE if port else UNREACHABLE)
        route = Route(prefix, Source.STATIC, distance, port, gateway, None, metric, refusal)
        if self.routes.setdefault((prefix, metric) if metric else prefix, route) != route:
            self._warn(_CONFLICT, line)
        elif port and gateway and not self._is_at(port, gateway):
            self._warn(_OFF_SUBNET, line)

    def warnings(self, path: object) -> list[str]:
        return [
            f"{path}: {count:,} route{'s' * (count > 1)} "
            + (f"(first on line {line}) {kind}" if (line := self._first_lines[kind]) else kind)
            for kind, count in self._counts.items()
        ]

    def _port(self, gateway: int, interface: str | None) -> Port | None:
        if interface is None:
            return next((port for port in self._subnets if self._is_at(port, gateway)), None)
        return self._ports.get(interface) or self._ports.get(interface.lower())

    def _is_at(self, port: Port, address: int) -> bool:
        for subnet in self._subnets[port]:  # noqa: SIM110  (`any` is slower, and tables are long)
            if subnet.covers(address):
                return True
        return False

    def _warn(self, kind: str, line: int) -> None:
        self._counts[kind] += 1
        self._first_lines.setdefault(kind, line)


def _distance(text: str) -> int:
    if not (text.isdecimal() and len(text) <= 3 and 1 <= int(text) <= 255):
        raise ValueError(f"a route's distance is a number from 1 to 255, not {text!r}")
    return int(text)
