"""These faults are mistakes in the route lookup."""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import combinations
from typing import Any

from lab.check.engine.model import Fault, Rule, make_faults
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.model.fields import to_int
from lab.check.kinds.ipv4.model.router import RouterModel
from lab.check.kinds.ipv4.model.routes import ALL_ONES, ModelRoute, mask_of, read_route

_MANY_LINES = 20
_INT_MAX = 2**31 - 1


def _with_masks(mask_for: Callable[[int], int | None]) -> Rule:
    """Return a rule that gives each route the mask `mask_for(length)`. None removes the route."""

    @lru_cache(maxsize=16)
    def change_masks(routes: tuple[ModelRoute, ...]) -> list[ModelRoute]:
        masks = ((route, mask_for(route.length)) for route in routes)
        return [route._replace(mask=mask) for route, mask in masks if mask is not None]

    return lambda model, correct, address: change_masks(tuple(correct(address)))


def _without_routes(is_lost: Callable[[RouterModel, ModelRoute], bool]) -> Rule:
    return lambda model, correct, address: [
        route for route in correct(address) if not is_lost(model, route)
    ]


def _matches_on_gateway(
    extra_mask: int, _model: RouterModel, correct: Rule, address: int
) -> list[ModelRoute]:
    """Use each route's next hop as its prefix, and add the bits of `extra_mask` to its mask."""
    return [
        route._replace(prefix=to_int(route.gateway or b""), mask=route.mask | extra_mask)
        for route in correct(address)
    ]


def _swap_bytes(value: int) -> int:
    return int.from_bytes(value.to_bytes(4, "big"), "little")


def _common_bits(address: int, route: ModelRoute) -> int:
    """Return how many leading bits the address and the route's prefix have in common."""
    return 32 - (address ^ route.prefix).bit_length()


def _match_with_lowest(key: Callable[[ModelRoute], int]) -> Rule:
    """Return a rule that chooses the matching route with the lowest key."""
    return lambda model, correct, routes, address: min(
        (route for route in routes if route.covers(address)), key=key, default=None
    )


def _uses_deepest_node(
    max_depth: int,
    route_of_empty_node: ModelRoute | None,
    _model: RouterModel,
    correct: Rule,
    routes: list[ModelRoute],
    address: int,
) -> Any:
    """Go down a trie as far as possible, and use that node even if it has no route.

    A node that has no route gives `route_of_empty_node`. The root gives None instead.
    """
    depths = (min(_common_bits(address, route), route.length, max_depth) for route in routes)
    depth = max(depths, default=0)
    if found := correct([route for route in routes if route.length == depth], address):
        return found
    return route_of_empty_node if depth else None


def _most_common_bytes(
    _model: RouterModel, _correct: Rule, routes: list[ModelRoute], address: int, *, last_wins: bool
) -> Any:
    """Choose the route that has the most leading bytes in common. `last_wins` decides a tie."""

    def common_bytes(route: ModelRoute) -> int:
        return _common_bits(address, route) // 8

    candidates = [route for route in routes if common_bytes(route) > 0]
    if last_wins:
        candidates.reverse()
    return max(candidates, key=common_bytes, default=None)


def _reuses_last_lookup(byte_count: int, model: RouterModel, correct: Rule, packet: bytes) -> Any:
    """Skip the lookup if the destination starts with the same bytes as the previous one."""
    network = packet[layout.DESTINATION_IN_IP][:byte_count]
    if model.fault_state.get("network") != network:
        model.fault_state.update(network=network, route=correct(packet))
    return model.fault_state["route"]


def _keeps_last_result(model: RouterModel, correct: Rule, packet: bytes) -> Any:
    if route := correct(packet):
        model.fault_state["found"] = route
    return model.fault_state.get("found")


def _zero_route(gateway: bytes | None) -> ModelRoute:
    """Return a route of zeros. Its next hop is either 0.0.0.0 itself, or None for "on the link"."""
    return ModelRoute(prefix=0, mask=0, port=0, gateway=gateway)


def _falls_back_to(route: ModelRoute) -> Rule:
    return lambda model, correct, packet: correct(packet) or route


def _falls_back_to_line(index: int, model: RouterModel, correct: Rule, packet: bytes) -> Any:
    if route := correct(packet):
        return route
    routes = model.route_file.candidates_for(0)
    return routes[index] if routes else None


FAULTS: list[Fault] = [
    *make_faults(
        RouterModel.candidate_routes,
        {
            "ignores the default route": _without_routes(lambda model, route: route.length == 0),
            "never matches a /32 route": _without_routes(lambda model, route: route.length == 32),
            "skips the first line of the route file": (
                _without_routes(lambda model, route: route.line == 0)
            ),
            "skips the last line of the route file": (
                _without_routes(lambda model, route: route.line == model.route_file.line_count - 1)
            ),
            "ignores the last bit of an address": (
                _with_masks(lambda length: mask_of(min(length, 31)))
            ),
            "makes each prefix one bit longer": (
                _with_masks(lambda length: mask_of(length + 1) if length < 32 else None),
                _with_masks(lambda length: mask_of(length + 1) if length < 31 else None),
                _with_masks(lambda length: mask_of(min(length + 1, 32))),
            ),
            "makes each prefix one bit shorter": (
                _with_masks(lambda length: mask_of(max(length - 1, 0)))
            ),
            "rounds each mask to whole bytes": (
                _with_masks(lambda length: mask_of(length // 8 * 8)),
                _with_masks(lambda length: mask_of((length + 7) // 8 * 8)),
            ),
            "ignores the mask, and uses a route only if the destination equals its prefix": (
                _with_masks(lambda _: ALL_ONES)
            ),
            "treats every mask as /24": _with_masks(lambda _: mask_of(24)),
            "reads the bits of an address in the wrong order": (
                _with_masks(lambda length: _swap_bytes(ALL_ONES >> (32 - length))),
                _with_masks(lambda length: ALL_ONES >> (32 - length)),
            ),
            "compares the destination with a route's next hop instead of its prefix": (
                partial(_matches_on_gateway, 0),
                partial(_matches_on_gateway, ALL_ONES),
            ),
        },
    ),
    *make_faults(
        RouterModel.longest_match,
        {
            "uses the first route in the file that matches": (
                _match_with_lowest(lambda route: route.line)
            ),
            "uses the last route in the file that matches": (
                _match_with_lowest(lambda route: -route.line)
            ),
            "uses the shortest prefix that matches": _match_with_lowest(lambda route: route.length),
            # A length of 0 counts as 33, which is longer than any prefix.
            "prefers the default route to all other routes, as if it compared masks as signed "
            "numbers": _match_with_lowest(lambda route: -(route.length or 33)),
            "ignores the mask, and uses the route whose prefix has the most leading bytes in "
            "common with the destination": (
                partial(_most_common_bytes, last_wins=False),
                partial(_most_common_bytes, last_wins=True),
            ),
        },
    ),
    *make_faults(
        RouterModel.longest_match,
        {
            "forgets the best match so far when it continues to search for a longer prefix": (
                partial(_uses_deepest_node, 32, None),
                partial(_uses_deepest_node, 31, None),
            ),
            "uses the last node that it reaches in its trie, even if that node's route is all "
            "zeros": partial(_uses_deepest_node, 32, _zero_route(bytes(4))),
        },
        "As you go down a trie, remember the last node that had a route, and use that route. "
        "A binary search must also try shorter prefixes when a longer prefix does not match.",
    ),
    *make_faults(
        RouterModel.lookup,
        {
            "uses different byte orders for the destination and for its routing table": (
                lambda model, correct, address: correct(address[::-1])
            )
        },
    ),
    *make_faults(
        RouterModel.route_for,
        {
            f"reuses the route of the last lookup for any address in the same /{8 * byte_count}": (
                partial(_reuses_last_lookup, byte_count)
            )
            for byte_count in (3, 2)
        },
        "Two similar addresses can have different longest matches. Do a new lookup for each "
        "address.",
    ),
    *make_faults(
        RouterModel.route_for,
        {
            "looks up a packet's source instead of its destination": (
                lambda model, correct, packet: model.lookup(packet[layout.SOURCE_IN_IP])
            ),
            "uses a route that is all zeros when no route matches": (
                _falls_back_to(_zero_route(bytes(4))),
                _falls_back_to(_zero_route(None)),
            ),
            "uses the route of an earlier packet when no route matches": _keeps_last_result,
            "uses the first or the last line of its table when no route matches": (
                partial(_falls_back_to_line, 0),
                partial(_falls_back_to_line, -1),
            ),
        },
    ),
]


def describe_table_failure(table: list[str]) -> tuple[str, str]:
    """Return a description and advice for a failure that happens only with these routes.

    The advice says what is special about the routes. That is only a hint, and may not be the cause.
    """
    does = "With some routing tables, your router uses a wrong route, or finds no route."
    if len(table) > _MANY_LINES:
        return does, (
            f"The failure needs {len(table):,} routes. Check that your table has room for them."
        )
    routes = (read_route(index, line) for index, line in enumerate(table))
    pairs = list(combinations(routes, 2))
    if any(a.covers(b.prefix) or b.covers(a.prefix) for a, b in pairs):
        return does, (
            "Here one prefix is inside another, and the router must use the longest match. A "
            "binary search over prefixes of different lengths can miss that match. A trie search "
            "that stops too early can also miss it."
        )
    should = (
        "These prefixes do not overlap, so no route should change the lookup of another. If you "
        "sort the table and then search it, use the same comparison for both."
    )
    if any(
        (a.prefix < b.prefix) != (_swap_bytes(a.prefix) < _swap_bytes(b.prefix)) for a, b in pairs
    ):
        should += (
            " These prefixes sort differently in network byte order, so apply ntohl() before "
            "every comparison."
        )
    if any(abs(a.prefix - b.prefix) > _INT_MAX for a, b in pairs):
        should += (
            " The difference between two of these prefixes overflows an int, so compare them "
            "with < and do not subtract."
        )
    return does, should
