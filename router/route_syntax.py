"""The ways in which people and programs write one route. docs/router.md has examples."""

from typing import NamedTuple

from router.drops import REJECT_TYPES, Drop
from router.wire.address import MASKS, format_ip, is_unicast, parse_cidr, parse_ip

_LENGTH_OF_MASK = {format_ip(mask): length for length, mask in enumerate(MASKS)}
_SYNTAX_HINT = (
    "expected 'PREFIX NEXT-HOP MASK INTERFACE' or 'PREFIX/LEN via NEXT-HOP dev INTERFACE'"
)
_COLUMNS_HINT = "the columns are prefix, next hop, mask, interface"

# The words of ip-route(8). Those that are harmless say nothing about where a packet goes.
_IGNORED_FLAGS = {"onlink", "linkdown", "dead", "pervasive", "notify", "offload", "trap", "lock"}
_IGNORED_FLAGS |= {"rt_offload", "rt_trap", "rt_offload_failed", "inet", "to", "unicast", "\\"}
_IGNORED_KEYS = {"proto", "protocol", "scope", "src", "weight", "nhid", "pref", "error"}
_UNSUPPORTED_KEYS = {"mtu", "advmss", "window", "rtt", "rttvar", "rto_min", "ssthresh", "cwnd"}
_UNSUPPORTED_KEYS |= {"initcwnd", "initrwnd", "hoplimit", "reordering", "features", "quickack"}
_UNSUPPORTED_KEYS |= {"congctl", "realm", "realms", "expires", "fastopen_no_cookie", "mss", "irtt"}
_SELECTORS = {"table", "vrf", "tos", "dsfield"}
_KNOWN_KEYS = {"via", "dev", "metric"} | _IGNORED_KEYS | _UNSUPPORTED_KEYS | _SELECTORS
_SYNONYMS = {"gw": "via", "preference": "metric", "priority": "metric"}
_UNSUPPORTED_TYPES = {"local", "broadcast", "multicast", "anycast", "throw", "nat"}
_TYPES = {*REJECT_TYPES, *_UNSUPPORTED_TYPES}
_NULL_INTERFACES = {
    "null0": Drop.BLACKHOLE,
    "blackhole": Drop.BLACKHOLE,
    "reject": Drop.UNREACHABLE,
}

_OTHER_TABLE = "for another table, VRF or type of service"


class ParsedRoute(NamedTuple):
    address: int
    length: int
    gateway: int = 0
    interface: str | None = None
    metric: int = 0
    refusal: Drop | None = None
    left_out: tuple[str, ...] = ()
    """The parts of it that mean nothing to the router."""


class UnsupportedRoute(Exception):
    """A valid route of a kind that the router does not have. The text says which."""


def parse_route(words: list[str]) -> ParsedRoute:
    if _is_plain(words):  # `_ip_route` would agree, but slowly, and such tables can be very long
        return ParsedRoute(
            *parse_cidr(words[0]), parse_ip(words[2]), words[4] if words[4:] else None
        )
    if len(words) == 4 and words[1][0].isdigit() and words[0].lower() not in _TYPES:
        return _columns(*words)
    if len(words) == 8 and words[2] in _LENGTH_OF_MASK and words[3].strip("UGHRDMAC!") == "":
        return _net_tools_row(words)
    words = [word for word in words if word not in ("sudo", "-4")]
    command = [word.lower().rpartition("/")[2] for word in words[:3]] + [""] * 3
    if command[:2] == ["route", "add"]:
        return _route_add(words[2:])
    if command[0] == "ipv6" or command[:2] == ["ip", "-6"]:
        raise UnsupportedRoute("for IPv6")
    if command[0] != "ip" or not "route".startswith(command[1]) or len(words) < 4:
        return _ip_route(words)
    if words[2][0].isdigit() or command[2] == "vrf":
        return _cisco(words[2:])
    if not any(verb.startswith(command[2]) for verb in ("add", "append", "replace")):
        raise ValueError(f"a route file can add routes, but cannot do `ip route {words[2]}`")
    return _ip_route(words[3:])


def _is_plain(words: list[str]) -> bool:
    """PREFIX via NEXT-HOP, with or without dev INTERFACE."""
    has_shape = (len(words), words[1::2]) in ((3, ["via"]), (5, ["via", "dev"]))
    return has_shape and "." in words[0] and ":" not in words[0] + words[2]


def _columns(prefix: str, gateway: str, mask: str, interface: str) -> ParsedRoute:
    address = _network(prefix)
    if (mask not in _LENGTH_OF_MASK or gateway.startswith("255.")) and _is_mask(gateway, address):
        hop = parse_ip(mask)
        if not hop or is_unicast(hop):  # Switchyard has the mask before the next hop
            return ParsedRoute(address, _LENGTH_OF_MASK[gateway], hop, interface)
    if mask not in _LENGTH_OF_MASK:
        raise ValueError(f"{mask!r} is not a netmask; {_COLUMNS_HINT}")
    if gateway.startswith("255."):
        raise ValueError(f"{gateway!r} is no next hop; {_COLUMNS_HINT}")
    return ParsedRoute(address, _LENGTH_OF_MASK[mask], parse_ip(gateway), interface)


def _is_mask(text: str, address: int) -> bool:
    """0.0.0.0 is more often a next hop, unless the route is the default."""
    return text in _LENGTH_OF_MASK and (text != "0.0.0.0" or not address)


def _net_tools_row(words: list[str]) -> ParsedRoute:
    """`route -n` has the metric where `netstat -rn` has the MSS, which is 0 or the same in all."""
    prefix, gateway, mask, flags, metric, _, _, interface = words
    written = ParsedRoute(_network(prefix), _LENGTH_OF_MASK[mask], metric=_metric(metric))
    if "!" in flags:
        return written._replace(refusal=Drop.UNREACHABLE)
    if "G" in flags and not gateway[0].isdigit():
        raise ValueError(f"the next hop {gateway!r} is a name; print the table with `route -n`")
    return written._replace(gateway=parse_ip(gateway) if "G" in flags else 0, interface=interface)


def _route_add(words: list[str]) -> ParsedRoute:
    """route(8) has `netmask`, `gw` and `reject`, and may leave out the word `dev`."""
    target, *rest = [word for word in words if word not in ("-net", "-host")] or [""]
    if "netmask" in rest[:-1]:
        at = rest.index("netmask")
        target, rest = f"{target}/{_length(rest[at + 1])}", rest[:at] + rest[at + 2 :]
    if "reject" in rest:
        return _ip_route(["unreachable", target, *(word for word in rest if word != "reject")])
    return _ip_route([target, *rest[:-1], *["dev"] * (len(rest) % 2), *rest[-1:]])


def _cisco(words: list[str]) -> ParsedRoute:
    """PREFIX MASK, or FRR's PREFIX/LEN; then a next hop, an interface or both, and a distance."""
    if "vrf" in words or "table" in words:
        raise UnsupportedRoute(_OTHER_TABLE)
    target, *rest = words
    if "/" not in target:
        target = f"{target}/{_length(rest.pop(0))}"
    written = ParsedRoute(*parse_cidr(target))
    while rest:
        word = rest.pop(0)
        if word in ("name", "tag", "track", "label") and rest:
            del rest[0]
            written = written._replace(left_out=(*written.left_out, word))
        elif word in ("permanent", "onlink"):
            continue
        elif word.isdecimal():
            written = written._replace(metric=_metric(word))
        elif word[0].isdigit() and not written.gateway:
            written = written._replace(gateway=parse_ip(word))
        elif word.lower() in _NULL_INTERFACES:
            written = written._replace(refusal=_NULL_INTERFACES[word.lower()])
        elif written.interface is None:
            written = written._replace(interface=word)
        else:
            raise ValueError(f"cannot tell what {word!r} means in this route")
    if not (written.gateway or written.interface or written.refusal):
        raise ValueError("the route names no next hop and no interface")
    return written


def _ip_route(words: list[str]) -> ParsedRoute:
    target, *rest = [word for word in words if word.lower() not in _IGNORED_FLAGS] or [""]
    if target.lower() in _UNSUPPORTED_TYPES:
        raise UnsupportedRoute(f"of the type {target.lower()}")
    if refusal := REJECT_TYPES.get(target.lower()):
        target, *rest = rest or [""]
    if "::" in "".join(words):
        raise UnsupportedRoute("for IPv6")
    left_out: tuple[str, ...] = ()
    if "nexthop" in rest:
        hops = [at for at, word in enumerate(rest) if word == "nexthop"] + [len(rest)]
        left_out = ("every next hop but the first",) * (len(hops) > 2)
        rest = rest[: hops[0]] + rest[hops[0] + 1 : hops[1]]
    keys = [_SYNONYMS.get(key.lower(), key.lower()) for key in rest[::2]]
    pairs = dict(zip(keys, rest[1::2], strict=False))
    has_way = refusal or pairs.keys() & {"via", "dev"}
    if len(rest) != 2 * len(pairs) or pairs.keys() - _KNOWN_KEYS or not has_way:
        raise ValueError(_SYNTAX_HINT)
    if any(pairs[key] not in ("main", "254") for key in pairs.keys() & _SELECTORS):
        raise UnsupportedRoute(_OTHER_TABLE)
    return ParsedRoute(
        *((0, 0) if target.lower() in ("default", "0/0") else parse_cidr(target)),
        parse_ip(pairs.get("via", "0.0.0.0")),
        pairs.get("dev"),
        _metric(pairs.get("metric", "0")),
        refusal,
        (*left_out, *sorted(pairs.keys() & _UNSUPPORTED_KEYS)),
    )


def _network(text: str) -> int:
    return 0 if text.lower() == "default" else parse_ip(text)


def _length(mask: str) -> int:
    if mask not in _LENGTH_OF_MASK:
        raise ValueError(f"{mask!r} is not a netmask")
    return _LENGTH_OF_MASK[mask]


def _metric(text: str) -> int:
    if text == "-":
        return 0
    if not (text.isdecimal() and len(text) <= 10 and int(text) < 1 << 32):
        raise ValueError(f"a route's metric is a whole number, not {text!r}")
    return int(text)
