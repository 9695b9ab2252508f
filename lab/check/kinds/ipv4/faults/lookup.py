"""Mistakes in finding the route."""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import combinations
from typing import Any

from lab.check.engine.model import Fault, Rule, make_faults
from lab.check.kinds.ipv4.model.fields import to_int
from lab.check.kinds.ipv4.model.router import RouterModel
from lab.check.kinds.ipv4.model.routes import ALL_ONES, ModelRoute, mask_of, read_route

_MANY_LINES = 20


def _masks(mask_for: Callable[[int], int | None]) -> Rule:
    """Each route gets another mask for its length, or is lost."""

    @lru_cache(maxsize=16)
    def changed(routes: tuple[ModelRoute, ...]) -> list[ModelRoute]:
        masks = ((route, mask_for(route.length)) for route in routes)
        return [route._replace(mask=mask) for route, mask in masks if mask is not None]

    return lambda m, right, address: changed(tuple(right(address)))


def _without(is_lost: Callable[[RouterModel, ModelRoute], bool]) -> Rule:
    return lambda m, right, address: [route for route in right(address) if not is_lost(m, route)]


def _swapped(value: int) -> int:
    return int.from_bytes(value.to_bytes(4, "big"), "little")


def _lowest(key: Callable[[ModelRoute], int]) -> Rule:
    return lambda m, right, routes, address: min(
        (route for route in routes if route.covers(address)), key=key, default=None
    )


def _deepest_node(
    most: int,
    empty: ModelRoute | None,
    _m: RouterModel,
    right: Rule,
    routes: list[ModelRoute],
    address: int,
) -> Any:
    """Walk down a trie as far as it goes, and take the route there. The node may be `empty`."""
    depths = (
        min(32 - (address ^ route.prefix).bit_length(), route.length, most) for route in routes
    )
    depth = max(depths, default=0)
    found = right([route for route in routes if route.length == depth], address)
    return found or (empty if depth else None)


def _most_bytes(
    order: Rule, _m: RouterModel, _right: Rule, routes: list[ModelRoute], address: int
) -> Any:
    def shared(route: ModelRoute) -> int:
        return (32 - (address ^ route.prefix).bit_length()) // 8

    return max(filter(shared, order(routes)), key=shared, default=None)


def _remembers(size: int, m: RouterModel, right: Rule, packet: bytes) -> Any:
    if m.fault_state.get("network") != packet[16 : 16 + size]:
        m.fault_state.update(network=packet[16 : 16 + size], route=right(packet))
    return m.fault_state["route"]


def _keeps_last_result(m: RouterModel, right: Rule, packet: bytes) -> Any:
    m.fault_state["found"] = right(packet) or m.fault_state.get("found")
    return m.fault_state["found"]


FAULTS: list[Fault] = [
    *make_faults(
        RouterModel.candidate_routes,
        {
            "ignores the default route": _without(lambda m, route: route.length == 0),
            "never matches a /32 route": _without(lambda m, route: route.length == 32),
            "skips the first line of the route file": _without(lambda m, route: route.line == 0),
            "drops the last line of the route file": _without(
                lambda m, route: route.line == m.route_file.line_count - 1
            ),
            "ignores the last bit of an address": _masks(lambda n: mask_of(min(n, 31))),
            "makes each prefix one bit longer": (
                _masks(lambda n: mask_of(n + 1) if n < 32 else None),
                _masks(lambda n: mask_of(n + 1) if n < 31 else None),
                _masks(lambda n: mask_of(min(n + 1, 32))),
            ),
            "makes each prefix one bit shorter": _masks(lambda n: mask_of(max(n - 1, 0))),
            "matches by whole bytes of the mask": (
                _masks(lambda n: mask_of(n // 8 * 8)),
                _masks(lambda n: mask_of((n + 7) // 8 * 8)),
            ),
            "ignores the mask, and takes a route only for the very address on its line": _masks(
                lambda _: ALL_ONES
            ),
            "takes every mask for /24": _masks(lambda _: mask_of(24)),
            "walks the bits of an address in the wrong order": (
                _masks(lambda n: _swapped(ALL_ONES >> 32 - n)),
                _masks(lambda n: ALL_ONES >> 32 - n),
            ),
            "compares the destination with a route's gateway, and not with its prefix": tuple(
                lambda m, right, address, mask=mask: [
                    r._replace(prefix=to_int(r.gateway or b""), mask=r.mask | mask)
                    for r in right(address)
                ]
                for mask in (0, ALL_ONES)
            ),
        },
    ),
    *make_faults(
        RouterModel.longest_match,
        {
            "takes the first route in the file that matches": _lowest(lambda route: route.line),
            "takes the last route in the file that matches": _lowest(lambda route: -route.line),
            "takes the shortest prefix that matches": _lowest(lambda route: route.length),
            "prefers the default route to all others, as when masks are compared as signed "
            "numbers": _lowest(lambda route: -(route.length or 33)),
            "ignores the mask, and takes the route whose address begins with the most bytes of "
            "the destination": (partial(_most_bytes, iter), partial(_most_bytes, reversed)),
        },
    ),
    *make_faults(
        RouterModel.longest_match,
        {
            "forgets the best match so far when it walks past it towards a longer prefix": (
                partial(_deepest_node, 32, None),
                partial(_deepest_node, 31, None),
            ),
            "uses the last node that it reaches in its trie, also if that holds a route full of "
            "zeros": partial(_deepest_node, 32, ModelRoute(0, 0, 0, bytes(4))),
        },
        "On the way down a trie, remember the last node that had a route, and use that route. "
        "A binary search must also look at shorter prefixes when a longer one does not match.",
    ),
    *make_faults(
        RouterModel.lookup,
        {
            "looks up the destination in another byte order than its table has": (
                lambda m, right, address: right(address[::-1])
            )
        },
    ),
    *make_faults(
        RouterModel.route_for,
        {
            f"uses the route of the last lookup again for any address in the same /{8 * size}": (
                partial(_remembers, size)
            )
            for size in (3, 2)
        },
        "Two addresses that are close can have different longest matches. Look up each one anew.",
    ),
    *make_faults(
        RouterModel.route_for,
        {
            "looks up a packet's source, and not its destination": (
                lambda m, right, packet: m.lookup(packet[12:16])
            ),
            "uses a route full of zeros when no route matches": tuple(
                lambda m, right, packet, hop=hop: right(packet) or ModelRoute(0, 0, 0, hop)
                for hop in (bytes(4), None)
            ),
            "uses the route of an earlier packet when no route matches": _keeps_last_result,
            "uses the first or the last line of its table when no route matches": tuple(
                lambda m, right, packet, at=at: (
                    right(packet) or next(iter(m.route_file.candidates_for(0)[at:]), None)
                )
                for at in (0, -1)
            ),
        },
    ),
]


def describe_table_failure(table: list[str]) -> tuple[str, str]:
    """Say what is special about the few lines that a failure needs. It is a lead, not a cause."""
    does = "With some routing tables, your router takes a wrong route, or finds none."
    if len(table) > _MANY_LINES:
        return does, f"This needs {len(table):,} lines, so see if your table has room for them."
    pairs = list(combinations((read_route(*line) for line in enumerate(table)), 2))
    if any(a.covers(b.prefix) or b.covers(a.prefix) for a, b in pairs):
        return does, (
            "Here one prefix lies inside another, and the longest match must win. A binary search "
            "over prefixes of mixed lengths can step past it, and so can a trie that stops early."
        )
    should = (
        "These prefixes do not overlap, so no line may change the lookup of another. If you sort "
        "and search the table, both must compare in the same way."
    )
    if any((a.prefix < b.prefix) != (_swapped(a.prefix) < _swapped(b.prefix)) for a, b in pairs):
        should += " They have another order in network byte order, so apply ntohl() every time."
    if any(abs(a.prefix - b.prefix) >= 1 << 31 for a, b in pairs):
        should += " The difference of two of them overflows an int, so compare them with <."
    return does, should
