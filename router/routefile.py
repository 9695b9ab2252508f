"""This module reads static routes from a route file. docs/router.md describes the format.

It splits the file into routes, and `route_syntax.py` parses each of them. Then this module finds
the port of each route. Any route may end in `distance N`. NRP advertises the route with that
distance, or not at all if it is 255.

A line that cannot be parsed is an error. A route with a smaller problem, such as host bits in its
prefix, is corrected or left out. There is one warning for each kind of problem.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from router import route_syntax
from router.port import Port
from router.table import NOT_ADVERTISED, Route, Source
from router.textfile import NOT_UTF8, UNDECODABLE, FileError, open_text
from router.wire.address import MASKS, Prefix, format_ip

MAX_BYTES = 64 << 20
MAX_LINE = 1 << 16
"""One route may have this many characters, including all the lines that continue it."""
STATIC_DISTANCE = 1
"""This is the distance of a static route, unless the file gives another."""

_HEADINGS = {"prefix", "destination", "dest", "network", "subnet"}
"""A line of column headings begins with one of these words."""
_NET_TOOLS_TITLE = ["Kernel", "IP", "routing", "table"]

_TOO_LONG = f"is longer than {MAX_LINE:,} characters; each route needs a line of its own"


class _Problem(NamedTuple):
    """A _Problem is something wrong with a route that the reader can repair."""

    description: str
    """This follows words such as "2 routes" in a warning."""
    repair: str = "such a route is left out"


_HOST_BITS = _Problem("with host bits set in the prefix", "the bits were cleared")
_CONFLICT = _Problem(
    "in conflict with an earlier route for the same prefix", "the earlier one is used"
)
_OFF_SUBNET = _Problem(
    "with a next hop outside the interface's subnet", "it is assumed to be on the link"
)
_NO_INTERFACE = _Problem("through an interface that does not exist")
_NO_SUBNET = _Problem("with no interface and a next hop on no connected subnet")


def load(path: str | os.PathLike[str], ports: Sequence[Port]) -> tuple[list[Route], list[str]]:
    """Return the routes in a file, and the warnings about them. Raise FileError for a bad line."""
    file = open_text(path, MAX_BYTES)
    # This calls `readline` until it returns "". With its limit, a huge line is never read whole.
    lines = iter(lambda: file.readline(MAX_LINE + 1), "")
    return parse(enumerate(lines, 1), ports, path)


def parse(
    lines: Iterable[tuple[int, str]], ports: Sequence[Port], path: object, strict: bool = False
) -> tuple[list[Route], list[str]]:
    """Return the routes in these numbered lines, and the warnings.

    `path` is used in messages. If `strict` is true, nothing is repaired: the first kind of problem
    raises FileError.
    """
    reader = _RouteFileReader(ports)
    for number, words in _split_into_routes(lines, path):
        try:
            reader.add(number, words)
        except ValueError as error:
            undecodable = any(UNDECODABLE in word for word in words)
            raise FileError(path, number, NOT_UTF8 if undecodable else str(error)) from None
    warnings = []
    for routes, problem in reader.problems():
        if strict:
            raise FileError(path, 0, f"{routes} {problem.description}")
        warnings.append(f"{path}: {routes} {problem.description}: {problem.repair}")
    return list(reader.routes.values()), warnings


def _split_into_routes(
    lines: Iterable[tuple[int, str]], path: object
) -> Iterator[tuple[int, list[str]]]:
    """Yield the first line number and the words of each route. Skip comments and headings.

    A route continues on the next line after a backslash. It also continues if that line begins
    with `nexthop`, which is how `ip route` prints a route with several next hops.
    """
    route_words: list[str] = []
    first_line = size = 0
    may_be_heading = True
    for number, line in lines:
        if len(line) > MAX_LINE:
            raise FileError(path, number, _TOO_LONG)
        text, _, _ = line.partition("#")
        # Commas, semicolons and quotes count as spaces, so that a CSV file can be read too.
        words = text.replace(",", " ").replace(";", " ").replace('"', " ").split()
        if not words or words[0][0] == "!" or words == _NET_TOOLS_TITLE:  # "!" is Cisco's comment
            continue
        # Only the first line can be a heading, and a heading has no address and so no dot.
        is_heading = may_be_heading and words[0].lower() in _HEADINGS and "." not in text
        may_be_heading = False
        if route_words and (words[0] == "nexthop" or route_words[-1] == "\\"):
            route_words += words
            size += len(line)
            if size > MAX_LINE:
                raise FileError(path, first_line, _TOO_LONG)
        elif not is_heading:
            if route_words:
                yield first_line, route_words
            first_line, route_words, size = number, words, len(line)
    if route_words:
        yield first_line, route_words


def format_columns(prefix: Prefix, gateway: int, interface: int) -> str:
    """Return a route as four columns: the prefix, next hop, mask and interface index."""
    mask = MASKS[prefix.length]
    return f"{format_ip(prefix.network)} {format_ip(gateway)} {format_ip(mask)} {interface}"


class _RouteFileReader:
    """A _RouteFileReader collects the routes of one file, and counts the problems in them."""

    def __init__(self, ports: Sequence[Port]) -> None:
        self.routes: dict[Prefix | tuple[Prefix, int], Route] = {}
        """The key is a route's prefix, together with its metric if that is not 0."""
        self._subnets = {port: [address.subnet for address in port.addresses] for port in ports}
        # A file names a port by its index or by its name. An exact name has the highest priority.
        self._ports = {str(index): port for index, port in enumerate(ports)}
        self._ports |= {port.name.lower(): port for port in ports}
        self._ports |= {port.name: port for port in ports}
        self._counts: Counter[_Problem] = Counter()
        self._first_lines: dict[_Problem, int] = {}

    def add(self, line: int, words: list[str]) -> None:
        """Add the route that these words describe. Raise ValueError if they cannot be parsed."""
        distance = None
        if len(words) > 2 and words[-2].lower() == "distance":
            distance = _parse_distance(words[-1])
            words = words[:-2]
        try:
            parsed = route_syntax.parse_route(words)
        except route_syntax.UnsupportedRoute as kind:
            self._warn(_Problem(str(kind)), line)
            return
        address, length, gateway, interface, metric, refusal, left_out = parsed

        port = None if refusal else self._find_port(gateway, interface)
        if not (port or refusal):
            if interface and UNDECODABLE in interface:
                raise ValueError(NOT_UTF8)
            self._warn(_NO_SUBNET if interface is None else _NO_INTERFACE, line)
            return
        for part in left_out:
            problem = _Problem(
                "with a part that the router does not support", f"{part} is left out"
            )
            self._warn(problem, line)
        prefix = Prefix(address & MASKS[length], length)
        if prefix.network != address:
            self._warn(_HOST_BITS, line)
        # Some tables give the router's own address as the next hop, to mean "on the link".
        if not port or gateway == port.address:
            gateway = 0
        if distance is None:
            distance = STATIC_DISTANCE if port else NOT_ADVERTISED

        route = Route(prefix, Source.STATIC, distance, port, gateway, None, metric, refusal)
        key = (prefix, metric) if metric else prefix
        first_route = self.routes.setdefault(key, route)
        if first_route != route:
            self._warn(_CONFLICT, line)
        elif port and gateway and not self._is_on_link(port, gateway):
            self._warn(_OFF_SUBNET, line)

    def problems(self) -> Iterator[tuple[str, _Problem]]:
        """Yield text such as "2 routes (first on line 7)" and the problem, for each problem."""
        for problem, count in self._counts.items():
            routes = "1 route" if count == 1 else f"{count:,} routes"
            if line := self._first_lines[problem]:  # it is 0 if the routes have no line numbers
                routes += f" (first on line {line})"
            yield routes, problem

    def _find_port(self, gateway: int, interface: str | None) -> Port | None:
        """Return the port that a route names, or else the port on whose link its next hop is."""
        if interface is None:
            return next((port for port in self._subnets if self._is_on_link(port, gateway)), None)
        return self._ports.get(interface) or self._ports.get(interface.lower())

    def _is_on_link(self, port: Port, address: int) -> bool:
        """Do the same as `Port.is_on_link`, but faster, because a table can be very long."""
        for subnet in self._subnets[port]:  # noqa: SIM110  (`any` is slower)
            if subnet.covers(address):
                return True
        return False

    def _warn(self, problem: _Problem, line: int) -> None:
        self._counts[problem] += 1
        self._first_lines.setdefault(problem, line)


def _parse_distance(text: str) -> int:
    if not (text.isdecimal() and len(text) <= 3 and 1 <= int(text) <= 255):
        raise ValueError(f"a route's distance must be a number from 1 to 255, not {text!r}")
    return int(text)
