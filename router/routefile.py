"""Static routes from a file. Each line's form is told from its content:

    192.168.1.0 192.168.1.2 255.255.255.0 2      prefix, next hop, mask, interface index
    10.0.1.0 0.0.0.0 255.255.255.0 eth1          the same with an interface name
    10.2.0.0/16 via 10.0.1.2 dev eth1            as `ip route` prints

Any of them may end in `distance N`, the distance at which NRP announces the route; at 255 it
does not. A line that cannot be understood is an error. One that is merely untidy is fixed or
left out, with one warning for each kind of untidiness.
"""

import os
from collections import Counter
from collections.abc import Iterable, Sequence

from router.port import Port
from router.table import Route, Source
from router.textfile import NOT_UTF8, UNDECODABLE, FileError, open_text
from router.wire.address import MASKS, Prefix, format_ip, parse_cidr, parse_ip

MAX_BYTES = 64 << 20
STATIC_DISTANCE = 1

_LENGTH_OF_MASK = {format_ip(mask): length for length, mask in enumerate(MASKS)}
_IGNORED_FLAGS = {"onlink", "linkdown"}
_IGNORED_PAIRS = {"proto", "scope", "src", "metric"}
_HEADINGS = {"prefix", "destination", "dest", "network", "subnet"}
_FORMS = "expected 'PREFIX NEXT-HOP MASK INTERFACE' or 'PREFIX/LEN via NEXT-HOP dev INTERFACE'"

_HOST_BITS = "with host bits set in the prefix: the bits were cleared"
_CONFLICT = "in conflict with an earlier route for the same prefix: the earlier one is used"
_OFF_SUBNET = "with a next hop outside the interface's subnet: it is taken to be on the link"
_NO_INTERFACE = "through an interface that does not exist: left out"
_UNREACHABLE = "with no interface and a next hop on no connected subnet: left out"


def load(path: str | os.PathLike[str], ports: Sequence[Port]) -> tuple[list[Route], list[str]]:
    """The routes in a file, and the warnings about it."""
    return parse(enumerate(open_text(path, MAX_BYTES), 1), ports, path)


def parse(
    lines: Iterable[tuple[int, str]], ports: Sequence[Port], path: object
) -> tuple[list[Route], list[str]]:
    reader = _Reader(ports)
    may_be_heading = True
    for number, line in lines:
        text = line.partition("#")[0].replace(",", " ").replace(";", " ").replace('"', " ")
        words = text.split()
        if not words:
            continue
        is_heading = may_be_heading and words[0].lower() in _HEADINGS and "." not in text
        may_be_heading = False
        try:
            if not is_heading:
                reader.add(number, words)
        except ValueError as error:
            raise FileError(path, number, NOT_UTF8 if UNDECODABLE in text else str(error)) from None
    return list(reader.routes.values()), reader.warnings(path)


def format_columns(prefix: Prefix, gateway: int, interface: int) -> str:
    mask = MASKS[prefix.length]
    return f"{format_ip(prefix.network)} {format_ip(gateway)} {format_ip(mask)} {interface}"


class _Reader:
    def __init__(self, ports: Sequence[Port]) -> None:
        self.routes: dict[Prefix, Route] = {}
        self._subnets = {port: port.subnet for port in ports}
        self._ports = {str(index): port for index, port in enumerate(ports)}
        self._ports |= {port.name.lower(): port for port in ports}
        self._ports |= {port.name: port for port in ports}
        self._counts: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}

    def add(self, line: int, words: list[str]) -> None:
        distance = STATIC_DISTANCE
        if len(words) > 2 and words[-2].lower() == "distance":
            words, distance = words[:-2], _distance(words[-1])
        in_columns = len(words) == 4 and words[1][0].isdigit()
        address, length, gateway, interface = _columns(words) if in_columns else _ip_route(words)
        if interface is None:
            port = next((p for p, net in self._subnets.items() if net.covers(gateway)), None)
        else:
            port = self._ports.get(interface) or self._ports.get(interface.lower())
        if port is None:
            if interface and UNDECODABLE in interface:
                raise ValueError(NOT_UTF8)
            return self._warn(_UNREACHABLE if interface is None else _NO_INTERFACE, line)
        prefix = Prefix(address & MASKS[length], length)
        if prefix.network != address:
            self._warn(_HOST_BITS, line)
        if gateway == port.address:  # some tables say "on the link" this way
            gateway = 0
        route = Route(prefix, Source.STATIC, distance, port, gateway)
        if self.routes.setdefault(prefix, route) != route:
            self._warn(_CONFLICT, line)
        elif gateway and not self._subnets[port].covers(gateway):
            self._warn(_OFF_SUBNET, line)

    def warnings(self, path: object) -> list[str]:
        return [
            (
                f"{path}: {count:,} route{'s' * (count > 1)} (first on line "
                f"{self._first_lines[kind]}) {kind}"
            )
            for kind, count in self._counts.items()
        ]

    def _warn(self, kind: str, line: int) -> None:
        self._counts[kind] += 1
        self._first_lines.setdefault(kind, line)


def _distance(text: str) -> int:
    if not (text.isdecimal() and len(text) <= 3 and 1 <= int(text) <= 255):
        raise ValueError(f"a route's distance is a number from 1 to 255, not {text!r}")
    return int(text)


def _columns(words: list[str]) -> tuple[int, int, int, str | None]:
    prefix, gateway, mask, interface = words
    if mask not in _LENGTH_OF_MASK:
        raise ValueError(
            f"{mask!r} is not a netmask; the columns are prefix, next hop, mask, interface"
        )
    if gateway.startswith("255."):
        raise ValueError(
            f"{gateway!r} is no next hop; the columns are prefix, next hop, mask, interface"
        )
    address = 0 if prefix.lower() == "default" else parse_ip(prefix)
    return address, _LENGTH_OF_MASK[mask], parse_ip(gateway), interface


def _ip_route(words: list[str]) -> tuple[int, int, int, str | None]:
    target, rest = words[0], [word for word in words[1:] if word.lower() not in _IGNORED_FLAGS]
    pairs = {key.lower(): value for key, value in zip(rest[::2], rest[1::2], strict=False)}
    given = pairs.keys() - _IGNORED_PAIRS
    if len(rest) != 2 * len(pairs) or not given or given - {"via", "dev"}:
        raise ValueError(_FORMS)
    address, length = (0, 0) if target.lower() == "default" else parse_cidr(target)
    return address, length, parse_ip(pairs.get("via", "0.0.0.0")), pairs.get("dev")
