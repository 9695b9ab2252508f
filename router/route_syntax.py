"""This module parses one route, in any of the forms that people and programs write.

`parse_route` recognises the form from the words of the line, and calls the parser for that form:

    10.2.0.0 10.0.1.2 255.255.0.0 eth1               `_parse_columns`
    10.2.0.0 10.0.1.2 255.255.0.0 UG 0 0 0 eth1      `_parse_net_tools_row`
    route add -net 10.2.0.0/16 gw 10.0.1.2           `_parse_route_add`
    ip route 10.2.0.0 255.255.0.0 10.0.1.2           `_parse_cisco`
    ip route add 10.2.0.0/16 via 10.0.1.2 dev eth1   `_parse_ip_route`
    10.2.0.0/16 via 10.0.1.2 dev eth1                `_parse_ip_route`

This module does not know the router's interfaces. `routefile.py` checks a route against them.
"""

from typing import NamedTuple

from router.drops import REJECT_TYPES, Drop
from router.wire.address import MASKS, format_ip, is_unicast, parse_cidr, parse_ip

_LENGTH_OF_MASK = {format_ip(mask): length for length, mask in enumerate(MASKS)}
_SYNTAX_HINT = (
    "expected 'PREFIX NEXT-HOP MASK INTERFACE' or 'PREFIX/LEN via NEXT-HOP dev INTERFACE'"
)
_COLUMNS_HINT = "the columns are prefix, next hop, mask, interface"

# These are the words of ip-route(8). A flag stands alone, and a key is followed by its value.
# The ignored words do not change where a packet goes. The unsupported keys cause a warning.
_IGNORED_FLAGS = {"onlink", "linkdown", "dead", "pervasive", "notify", "offload", "trap", "lock"}
_IGNORED_FLAGS |= {"rt_offload", "rt_trap", "rt_offload_failed", "inet", "to", "unicast", "\\"}
_IGNORED_KEYS = {"proto", "protocol", "scope", "src", "weight", "nhid", "pref", "error"}
_UNSUPPORTED_KEYS = {"mtu", "advmss", "window", "rtt", "rttvar", "rto_min", "ssthresh", "cwnd"}
_UNSUPPORTED_KEYS |= {"initcwnd", "initrwnd", "hoplimit", "reordering", "features", "quickack"}
_UNSUPPORTED_KEYS |= {"congctl", "realm", "realms", "expires", "fastopen_no_cookie", "mss", "irtt"}
_SELECTOR_KEYS = {"table", "vrf", "tos", "dsfield"}  # these limit a route to some of the packets
_KNOWN_KEYS = {"via", "dev", "metric"} | _IGNORED_KEYS | _UNSUPPORTED_KEYS | _SELECTOR_KEYS
_SYNONYMS = {"gw": "via", "preference": "metric", "priority": "metric"}
_MAIN_TABLE = ("main", "254")
_UNSUPPORTED_TYPES = {"local", "broadcast", "multicast", "anycast", "throw", "nat"}
_TYPES = {*REJECT_TYPES, *_UNSUPPORTED_TYPES}

_NET_TOOLS_FLAGS = "UGHRDMAC!"
"""These letters can be in the column Flags of `route -n`, a command of the package net-tools."""
_NULL_INTERFACES = {
    "null0": Drop.BLACKHOLE,
    "blackhole": Drop.BLACKHOLE,
    "reject": Drop.UNREACHABLE,
}
"""On Cisco routers and in the routing software FRR, these words stand in place of the interface of
a route that drops packets."""

_OTHER_TABLE = "for another table, VRF or type of service"
"""A VRF (virtual routing and forwarding) is a separate routing table for some interfaces."""


class ParsedRoute(NamedTuple):
    """A ParsedRoute is a route as it was written. Its address may still have host bits set."""

    address: int
    length: int
    gateway: int = 0
    """This is the next hop, or 0 if the route names none."""
    interface: str | None = None
    """This is the name or the index of the egress interface."""
    metric: int = 0
    refusal: Drop | None = None
    """If this is set, the route drops packets for this reason."""
    left_out: tuple[str, ...] = ()
    """These are the parts of the route that the router does not support, such as "mtu"."""


class UnsupportedRoute(Exception):
    """This error means that a route is valid, but the router does not support its kind.

    Its text follows the word "route" in a warning, as in "1 route for IPv6".
    """


def parse_route(words: list[str]) -> ParsedRoute:
    """Parse the words of one route. Raise ValueError if they are not a route in any known form."""
    # This case is only for speed, because a table can be very long. `_parse_ip_route` would give
    # the same result.
    if _is_simple_route(words):
        address, length = parse_cidr(words[0])
        interface = words[4] if len(words) == 5 else None
        return ParsedRoute(address, length, parse_ip(words[2]), interface)
    # In four columns, the second word is an address. That is also true of a route that begins with
    # a type, such as `blackhole 10.2.0.0/16 metric 5`.
    if len(words) == 4 and words[1][0].isdigit() and words[0].lower() not in _TYPES:
        return _parse_columns(*words)
    # A row of `route -n` has a mask in its third column, and only flag letters in its fourth.
    if len(words) == 8 and words[2] in _LENGTH_OF_MASK and not words[3].strip(_NET_TOOLS_FLAGS):
        return _parse_net_tools_row(words)
    return _parse_command([word for word in words if word not in ("sudo", "-4")])


def _is_simple_route(words: list[str]) -> bool:
    """Return whether the words are `PREFIX via NEXT-HOP` for IPv4, perhaps with `dev INTERFACE`."""
    if len(words) == 3:
        has_keys = words[1] == "via"
    else:
        has_keys = len(words) == 5 and words[1] == "via" and words[3] == "dev"
    return has_keys and "." in words[0] and ":" not in words[0] and ":" not in words[2]


def _parse_command(words: list[str]) -> ParsedRoute:
    """Parse a command that adds a route. Any other line is parsed as the output of `ip route`."""
    program, noun, verb = (_command_word(words, index) for index in range(3))
    if (program, noun) == ("route", "add"):
        return _parse_route_add(words[2:])
    if program == "ipv6" or (program, noun) == ("ip", "-6"):
        raise UnsupportedRoute("for IPv6")
    # `ip` accepts the beginning of a word, so `ip r a` means `ip route add`.
    if program != "ip" or not "route".startswith(noun) or len(words) < 4:
        return _parse_ip_route(words)
    if words[2][0].isdigit() or verb == "vrf":  # Cisco's command has no verb such as `add`
        return _parse_cisco(words[2:])
    if not any(known.startswith(verb) for known in ("add", "append", "replace")):
        raise ValueError(f"a route file can add routes, but cannot do `ip route {words[2]}`")
    return _parse_ip_route(words[3:])


def _command_word(words: list[str], index: int) -> str:
    """Return a word in lower case and without a folder, such as /sbin/. A missing word is ""."""
    if index >= len(words):
        return ""
    _, _, name = words[index].lower().rpartition("/")
    return name


def _parse_columns(prefix: str, gateway: str, mask: str, interface: str) -> ParsedRoute:
    """Parse four columns. In Switchyard's files, the mask and the next hop are swapped."""
    address = _parse_network(prefix)
    is_usual_order = mask in _LENGTH_OF_MASK and not gateway.startswith("255.")
    if not is_usual_order and _is_mask(gateway, address):
        next_hop = parse_ip(mask)
        if not next_hop or is_unicast(next_hop):
            return ParsedRoute(address, _LENGTH_OF_MASK[gateway], next_hop, interface)
    if mask not in _LENGTH_OF_MASK:
        raise ValueError(f"{mask!r} is not a netmask; {_COLUMNS_HINT}")
    if gateway.startswith("255."):
        raise ValueError(f"{gateway!r} is not a valid next hop; {_COLUMNS_HINT}")
    return ParsedRoute(address, _LENGTH_OF_MASK[mask], parse_ip(gateway), interface)


def _is_mask(text: str, address: int) -> bool:
    """Return whether the second column is a mask, in a route to this network address."""
    if text == "0.0.0.0":  # this is usually a next hop, but it is the mask of the default route
        return address == 0
    return text in _LENGTH_OF_MASK


def _parse_net_tools_row(words: list[str]) -> ParsedRoute:
    """Parse a row that `route -n` or `netstat -rn` has printed.

    In the column of the metric, `netstat -rn` has the MSS. Reading that as a metric does no harm,
    because it is 0, or is the same in every row.
    """
    prefix, gateway, mask, flags, metric, _, _, interface = words
    route = ParsedRoute(_parse_network(prefix), _LENGTH_OF_MASK[mask], metric=_parse_metric(metric))
    if "!" in flags:  # this marks a route that rejects packets
        return route._replace(refusal=Drop.UNREACHABLE)
    if "G" not in flags:  # the route has no gateway
        return route._replace(interface=interface)
    if not gateway[0].isdigit():
        raise ValueError(f"the next hop {gateway!r} is a name; print the table with `route -n`")
    return route._replace(gateway=parse_ip(gateway), interface=interface)


def _parse_route_add(words: list[str]) -> ParsedRoute:
    """Parse the arguments of `route add`, by translating them to those of `ip route add`."""
    target, rest = _split_first([word for word in words if word not in ("-net", "-host")])
    if "netmask" in rest[:-1]:
        at = rest.index("netmask")
        target = f"{target}/{_parse_mask(rest[at + 1])}"
        del rest[at : at + 2]
    if "reject" in rest:
        rest = [word for word in rest if word != "reject"]
        return _parse_ip_route(["unreachable", target, *rest])
    if len(rest) % 2:  # the interface may come last, without the key `dev`
        rest.insert(-1, "dev")
    return _parse_ip_route([target, *rest])


def _parse_cisco(words: list[str]) -> ParsedRoute:
    """Parse the arguments of Cisco's or FRR's `ip route`.

    They begin with PREFIX MASK, or in FRR with PREFIX/LEN. Then come a next hop, an interface or
    both. A number is the administrative distance, which this router uses as the metric.
    """
    if "vrf" in words or "table" in words:
        raise UnsupportedRoute(_OTHER_TABLE)
    target, *rest = words
    if "/" not in target:
        target = f"{target}/{_parse_mask(rest.pop(0))}"
    route = ParsedRoute(*parse_cidr(target))
    while rest:
        word = rest.pop(0)
        if word in ("name", "tag", "track", "label") and rest:
            del rest[0]  # this is the option's value
            route = route._replace(left_out=(*route.left_out, word))
        elif word in ("permanent", "onlink"):
            continue
        elif word.isdecimal():
            route = route._replace(metric=_parse_metric(word))
        elif word[0].isdigit() and not route.gateway:
            route = route._replace(gateway=parse_ip(word))
        elif word.lower() in _NULL_INTERFACES:
            route = route._replace(refusal=_NULL_INTERFACES[word.lower()])
        elif route.interface is None:
            route = route._replace(interface=word)
        else:
            raise ValueError(f"the word {word!r} is not expected in this route")
    if not (route.gateway or route.interface or route.refusal):
        raise ValueError("the route names no next hop and no interface")
    return route


def _parse_ip_route(words: list[str]) -> ParsedRoute:
    """Parse a route of ip-route(8): an optional type, a prefix, and then keys with their values."""
    target, rest = _split_first([word for word in words if word.lower() not in _IGNORED_FLAGS])
    if target.lower() in _UNSUPPORTED_TYPES:
        raise UnsupportedRoute(f"of the type {target.lower()}")
    refusal = REJECT_TYPES.get(target.lower())
    if refusal:
        target, rest = _split_first(rest)
    if "::" in "".join(words):
        raise UnsupportedRoute("for IPv6")

    left_out = []
    if "nexthop" in rest:
        rest.remove("nexthop")  # the keys of the first next hop now belong to the route itself
    if "nexthop" in rest:  # there is a second next hop
        del rest[rest.index("nexthop") :]
        left_out.append("every next hop but the first")

    values = _parse_keys(rest)
    if not (refusal or "via" in values or "dev" in values):
        raise ValueError(_SYNTAX_HINT)
    if any(values[key] not in _MAIN_TABLE for key in values.keys() & _SELECTOR_KEYS):
        raise UnsupportedRoute(_OTHER_TABLE)
    left_out += sorted(values.keys() & _UNSUPPORTED_KEYS)
    address, length = (0, 0) if target.lower() in ("default", "0/0") else parse_cidr(target)
    gateway = parse_ip(values.get("via", "0.0.0.0"))
    metric = _parse_metric(values.get("metric", "0"))
    interface = values.get("dev")
    return ParsedRoute(address, length, gateway, interface, metric, refusal, tuple(left_out))


def _parse_keys(words: list[str]) -> dict[str, str]:
    """Return the value of each key, from words such as `via 10.0.1.2 dev eth1`."""
    if len(words) % 2:
        raise ValueError(_SYNTAX_HINT)
    values = {}
    for word, value in zip(words[::2], words[1::2], strict=True):
        key = _SYNONYMS.get(word.lower(), word.lower())
        if key not in _KNOWN_KEYS or key in values:
            raise ValueError(_SYNTAX_HINT)
        values[key] = value
    return values


def _split_first(words: list[str]) -> tuple[str, list[str]]:
    """Return the first word, or "" if there is none, and the other words."""
    return (words[0], words[1:]) if words else ("", [])


def _parse_network(text: str) -> int:
    return 0 if text.lower() == "default" else parse_ip(text)


def _parse_mask(text: str) -> int:
    """Return the prefix length of a netmask."""
    if text not in _LENGTH_OF_MASK:
        raise ValueError(f"{text!r} is not a netmask")
    return _LENGTH_OF_MASK[text]


def _parse_metric(text: str) -> int:
    if text == "-":  # net-tools prints this in a column that has no value
        return 0
    if not (text.isdecimal() and len(text) <= 10 and int(text) < 2**32):
        raise ValueError(f"a route's metric must be a whole number below 2^32, not {text!r}")
    return int(text)
