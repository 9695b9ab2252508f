"""Experiments with the routing table: which way does the router send which address?"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from lab.check.diagnosis import lookup_models
from lab.check.diagnosis.lookup_models import Line
from lab.check.diagnosis.trials import Trials
from lab.check.kinds.ipv4.checks.steps import copy_of
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.results import HOSTS, Finding
from router.wire.address import MASKS

Routes = Sequence[tuple[str, int]]
"""Prefixes, each with the number of the neighbour that it goes through."""

# Nests in three orders; halves whose masks are not whole bytes; and a last line.
_ROUTES = (
    *(("10.1.0.0/16", 1), ("10.1.70.0/24", 2), ("10.1.70.70/32", 1)),
    *(("10.2.70.71/32", 1), ("10.2.70.0/24", 2), ("10.2.0.0/16", 1)),
    *(("10.3.0.0/16", 1), ("10.3.70.70/32", 1), ("10.3.70.0/24", 2)),
    *(("10.16.0.0/13", 1), ("10.24.0.0/13", 2), ("10.40.96.0/20", 1), ("10.40.112.0/20", 2)),
    *(("10.50.7.192/27", 1), ("10.50.7.224/27", 2), ("10.60.7.4/31", 1), ("10.60.7.6/31", 2)),
    ("10.70.7.0/24", 2),
)
_ADDRESSES = (
    *(
        f"10.{n}.{rest}"
        for n in (1, 2, 3)
        for rest in ("3.3", "71.3", "200.3", "70.3", "70.70", "70.71", "70.200")
    ),
    *("10.16.0.1", "10.23.255.1", "10.24.0.1", "10.31.255.1"),
    *("10.40.96.1", "10.40.111.1", "10.40.112.1", "10.40.127.1"),
    *(
        "10.50.7.193",
        "10.50.7.222",
        "10.50.7.225",
        "10.50.7.254",
        "10.60.7.4",
        "10.60.7.5",
        "10.60.7.6",
    ),
    *("10.70.7.1", "10.70.7.200", "10.70.6.1"),
    "11.70.7.0",  # only its last bits are those of a route
)
_ANY_ROUTE = ("first-line", "last-line", "bit-order", "shorter", "no-mask")
"""These faults can hit even the /24s of an ordinary network."""


class _Answer(NamedTuple):
    address: str
    due: str | None
    given: str | None
    route: str

    def __str__(self) -> str:
        went = f"goes out of {self.given}" if self.given else "is not forwarded"
        due = f"{self.route} on {self.due}" if self.due else "none"
        return f"A packet for {self.address} {went}; its best route is {due}."


def matching(trials: Trials) -> list[Finding]:
    table, answers = _ask(trials, _ROUTES, _ADDRESSES)
    wrong = [answer for answer in answers if answer.given != answer.due]
    if not wrong or not any(answer.given for answer in answers):
        return []
    given = {int(IPv4Address(answer.address)): answer.given for answer in answers}
    if faults := lookup_models.fitting(table, given):
        evidence = [
            str(wrong[0]),
            f"That fault predicts all {len(answers)} lookups that were tried.",
        ]
        return [
            Finding(
                f"lookup/{f.key}",
                f"Your router {f.does}.",
                evidence,
                f.should,
                list(HOSTS) * (f.key in _ANY_ROUTE),
            )
            for f in faults
        ]
    missed = next((answer for answer in wrong if answer.due), wrong[0])
    if not missed.due or not _finds(trials, [(missed.route, 1)], [missed.address]):
        does = f"Your router mistakes what a /{missed.route.partition('/')[2] or 24} route covers."
        evidence = [str(missed), "That is so even if the table has no other route near it."]
        return [
            Finding(
                "lookup/alone",
                does,
                evidence,
                "A route covers an address if (address & mask) == prefix, all in one byte order.",
            )
        ]
    overlapping = [r for r in _ROUTES if IPv4Network(r[0]).overlaps(IPv4Network(missed.route))]
    apart = [r for r in _ROUTES if r not in overlapping or r[0] == missed.route]
    nested = [
        a
        for a in wrong
        if any(IPv4Address(a.address) in IPv4Network(f"10.{n}.0.0/16") for n in (1, 2, 3))
    ]
    if nested == wrong and _finds(trials, apart, [missed.address]):
        return [
            Finding(
                "lookup/nested",
                "Your router misses a route when another prefix lies inside it or around it.",
                [
                    str(missed),
                    "It finds that route once the prefixes that overlap it are taken away.",
                ],
                "A search must not pass over a shorter prefix because a longer one did not match. "
                "A trie must remember the best match so far; "
                "a binary search needs one for each mask length.",
            )
        ]
    return trials.once(_by_order) or [
        Finding(
            "lookup/depends",
            "Your router misses routes, depending on what else is in the table.",
            [str(missed), "It finds that route when it is the only one."],
            "Whatever order a search relies on must hold for all routes and all mask lengths.",
        )
    ]


def any_fault(trials: Trials) -> list[Finding]:
    return trials.once(matching) or trials.once(_by_order)


def searching(trials: Trials) -> list[Finding]:
    return trials.once(_by_order) or trials.once(matching)


def default_route(trials: Trials) -> list[Finding]:
    """Routes on both sides of each address, so that no search finds the default by luck."""
    addresses = ("10.1.1.1", "100.1.1.1", "200.1.1.1")
    if _finds(trials, [("0.0.0.0/0", 1), ("50.0.0.0/24", 2)], [*addresses, "50.0.0.1"]):
        return any_fault(trials)
    _, answers = _ask(trials, [("0.0.0.0/0", 1)], addresses)
    found = trials.once(matching)
    if not found and all(answer.given == answer.due for answer in answers):
        return _default_wins(trials)
    if (
        any(answer.given for answer in answers)
        or any(f.key.endswith(("forgets", "all-24", "no-mask")) for f in found)
        or not _finds(trials, [("50.0.0.0/24", 2)], ["50.0.0.1"])
    ):
        return found
    return [
        Finding(
            "lookup/default",
            "Your router ignores the default route.",
            [str(answers[0]), "That is so even if it is the only route."],
            "0.0.0.0/0 matches every address. In a trie it is the route of the root; "
            "in C, a shift by 32 is undefined.",
        )
    ]


def _default_wins(trials: Trials) -> list[Finding]:
    """The default route works by itself, and so do all others."""
    routes = [("0.0.0.0/0", 1), ("50.0.0.0/24", 2)]
    answers = [_ask(trials, order, ["50.0.0.1"])[1][0] for order in (routes, routes[::-1])]
    if any(answer.given in (None, answer.due) for answer in answers):
        return []
    return [
        Finding(
            "lookup/default-wins",
            "Your router prefers the default route to a longer one that matches.",
            [str(answers[0]), "That is so whichever is first in the file."],
            "A mask of 0 is the shortest. Compare masks as unsigned numbers: "
            "as an int, every other mask is negative.",
        )
    ]


def large_table(trials: Trials) -> list[Finding]:
    if found := searching(trials):
        fits = [f for f in found if not f.key.endswith(("no-32", "last-bit", "nested", "forgets"))]
        if fits:
            return fits
    bench = trials.bench(workarounds=replace(trials.workarounds, spare_line=False))
    a, b, _ = bench.three()
    bench.fill_table()

    def finds(line: int) -> bool:
        network = bench.table.network_on_line(line)
        via = bench.table.lookup(str(network[1]))
        source = b if via is a else a
        packet = bench.plain(source, str(network[1]))
        frame = trials.react(bench, source, packet, enough=copy_of(packet)).first(copy_of(packet))
        return bool(frame and via and frame.interface == via.interface)

    good, bad = 10, bench.table.lines - 1
    if not finds(good) or finds(bad):
        return []
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if finds(middle) else (good, middle)
    if any(map(finds, range(bad, bench.table.lines, 4000))):
        return []
    return [
        Finding(
            "lookup/too-large",
            f"Your router keeps only the first {bad:,} lines of the route file.",
            [f"It finds the route of line {bad:,}, and none that was tried after it."],
            f"It should have room for all {bench.table.lines:,}.",
        )
    ]


def _by_order(trials: Trials) -> list[Finding]:
    """Tables of separate /24s, whose order is the same or not in the ways that go wrong."""

    def finds(networks: Iterable[str]) -> bool:
        routes = [(f"{network}.0/24", 1 + n % 2) for n, network in enumerate(networks)]
        return _finds(trials, routes, [prefix.replace(".0/24", ".1") for prefix, _ in routes])

    shuffled = (5, 9, 2, 12, 7, 0, 10, 3, 8, 1, 11, 6, 4)
    if not finds(f"10.0.{n}" for n in shuffled):
        return []
    if not finds(f"10.{n}.{20 - n}" for n in shuffled):
        return [
            Finding(
                "lookup/byte-order",
                "Your router's search compares addresses in network byte order.",
                [
                    "It finds all of 13 routes that differ in one byte. It misses some of 13 whose "
                    "order changes when their bytes are reversed."
                ],
                "Sort and search in the same order: apply ntohl() to both sides of every < and >.",
                list(HOSTS),
            )
        ]
    if finds(f"{11 + 8 * n}.0.0" for n in shuffled) and not finds(
        f"{11 + 17 * n}.0.0" for n in shuffled
    ):
        return [
            Finding(
                "lookup/overflow",
                "Your router's comparison of two addresses overflows.",
                [
                    "It finds all of 13 routes below 128.0.0.0. "
                    "It misses some of 13 that lie on both "
                    "sides of that, up to 2^31 and more apart."
                ],
                "Neither an address nor the difference of two fits in an int. "
                "Compare with < and >.",
            )
        ]
    return []


def _finds(trials: Trials, routes: Routes, addresses: Sequence[str]) -> bool:
    return all(answer.given == answer.due for answer in _ask(trials, routes, addresses, True)[1])


def _ask(
    trials: Trials, routes: Routes, addresses: Sequence[str], spare_line: bool = False
) -> tuple[list[Line], list[_Answer]]:
    """Give the router these routes and no others, and a packet for each address."""
    arp = "is told" if trials.workarounds.arp == "asks" else trials.workarounds.arp
    bench = trials.bench(
        workarounds=replace(
            trials.workarounds, arp=arp, spare_line=spare_line and trials.workarounds.spare_line
        )
    )
    neighbours = bench.three()
    if not bench.follows_sr:  # there a router may need the routes to its neighbours, for ARP
        bench.table.clear()
    for prefix, number in routes:
        bench.add_route(prefix, neighbours[number])
    table = [
        Line(r.prefix.network, MASKS[r.prefix.length], neighbours[number].interface)
        for r, (_, number) in zip(bench.table.routes[-len(routes) :], routes, strict=True)
    ]
    answers = []
    for address in addresses:
        packet = bench.plain(neighbours[0].ip, address)
        reaction = trials.react(bench, neighbours[0], packet, enough=lambda frame: frame.is_ip)
        frame = reaction.first(copy_of(packet))
        given = frame.interface if frame else _asked_for(reaction.frames, neighbours[1:])
        best = lookup_models.RIGHT_CHOICE.choose(table, int(IPv4Address(address)))
        route = f"{IPv4Address(best.network)}/{best.length}" if best else ""
        answers.append(_Answer(address, best.way if best else None, given, route))
    return table, answers


def _asked_for(frames: list[Frame], neighbours: list[Neighbour]) -> str | None:
    """A router that then loses the packet has still shown its choice."""
    asked = {frame.field("ARP.pdst") for frame in frames if frame.is_arp}
    return next((n.interface for n in neighbours if n.ip in asked), None)
