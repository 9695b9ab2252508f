"""Longest prefix match."""

from dataclasses import replace
from ipaddress import IPv4Network

from lab.check.definition import check
from lab.check.harness.device import START_TIMEOUT
from lab.check.harness.failure import CannotRun, Failure
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.steps import expect_forwarded, is_arp_request_on
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.common.errors import LabError
from lab.common.machine_speed import has_precise_cpu_clock, slowdown_factor

_REFERENCE = "RFC 1812 5.2.4.3"
_BATCH = 40
_ROUNDS = 4
_SLOW_LOOKUP = 12e-6
"""Seconds. Even optimised C needs more than this to scan 64,000 routes."""


@check(_REFERENCE)
def longest_prefix(bench: Bench) -> None:
    """Of several routes that match, takes the longest, wherever it is in the table."""
    a, b, c = bench.three_neighbours()
    probes: list[tuple[str, tuple[str, Neighbour]]] = []
    seconds = bench.random.sample(range(100, 250), 3)
    for second, order in zip(seconds, ((0, 1, 2), (2, 1, 0), (0, 2, 1)), strict=True):
        third, last = bench.random.randint(2, 250), bench.random.randint(2, 250)
        nest = [
            (f"10.{second}.0.0/16", b),
            (f"10.{second}.{third}.0/24", c),
            (f"10.{second}.{third}.{last}/32", b),
        ]
        for index in order:
            bench.add_route(*nest[index])
        addresses = (
            f"10.{second}.{third + 1}.{last}",
            f"10.{second}.{third}.{last + 1}",
            f"10.{second}.{third}.{last}",
        )
        probes += zip(addresses, nest, strict=True)
    for address, (prefix, via) in probes:
        expect_forwarded(
            bench,
            a,
            via,
            bench.simple_packet(a, address),
            f"its longest match is {prefix}",
            "neither the first match nor the last wins, but the one with the longest mask, "
            "up to /32",
        )


@check(_REFERENCE)
def prefix_lengths(bench: Bench) -> None:
    """Handles masks that are not whole bytes, up to their edges."""
    a, b, c = bench.three_neighbours()
    probes = []
    for block, length in enumerate((13, 17, 20, 23, 25, 27, 30)):
        # Two halves of one block, so that no route is inside another.
        base = 10 << 24 | (block + 8) << 20 | bench.random.getrandbits(20)
        halves = list(IPv4Network((base, length - 1), strict=False).subnets())
        for network, via in zip(halves, (b, c), strict=True):
            bench.add_route(network, via)
            probes += [(str(network[edge]), network, via) for edge in (1, -2)]
    for address, network, via in probes:
        expect_forwarded(
            bench,
            a,
            via,
            bench.simple_packet(a, address),
            f"in {network}",
            "compare bit by bit, from the top: (destination & mask) == prefix, "
            "all in one byte order",
        )


@check(_REFERENCE)
def large_table(bench: Bench) -> None:
    """Loads 64,000 routes within 8 s, and finds the first, the last and any other."""
    a, b, _ = bench.three_neighbours()
    bench.workarounds = replace(bench.workarounds, spare_line=False)
    first = bench.unused_network(), b
    bench.add_route(*first)
    bench.table.move_last_to_front()
    for network, via in (*bench.fill_table(), first):
        source = b if via is a else a
        expect_forwarded(
            bench,
            source,
            via,
            bench.simple_packet(source, bench.address_in(network)),
            f"in {network}",
            "the table must have room for every line of the file",
        )


@check(_REFERENCE)
def default_route(bench: Bench) -> None:
    """Uses 0.0.0.0/0 when nothing else matches, and only then."""
    a, b, c = bench.three_neighbours()
    bench.add_route("0.0.0.0/0", c)
    cause = "a mask of length 0 matches everything, and is the shortest"
    expect_forwarded(
        bench, a, c, bench.simple_packet(a, bench.address_in(bench.unused_network())), cause=cause
    )
    expect_forwarded(bench, a, b, cause=cause)


@check(_REFERENCE)
def scattered_routes(bench: Bench) -> None:
    """Finds each of many separate routes, from all over the range of addresses."""
    a, b, c = bench.three_neighbours()
    firsts = [*bench.random.sample(range(11, 127), 12), *bench.random.sample(range(128, 169), 6)]
    firsts += bench.random.sample(range(200, 224), 6)
    bench.random.shuffle(firsts)
    networks = [IPv4Network((n << 24 | bench.random.getrandbits(16) << 8, 24)) for n in firsts]
    routes = [(network, bench.random.choice((b, c))) for network in networks]
    for route in routes:
        bench.add_route(*route)
    for network, via in routes:
        packet = bench.simple_packet(a, bench.address_in(network))
        expect_forwarded(
            bench, a, via, packet, f"in {network}", "every route of the table can be found"
        )


@check("docs/students.md, The assignments")
def lookup_speed(bench: Bench) -> None:
    """Takes about as long for a packet with 64,000 routes as with a few."""
    if not has_precise_cpu_clock():
        raise CannotRun("this machine counts processor time too coarsely")
    a, b, c = bench.three_neighbours()
    expect_forwarded(bench, a, b)
    bench.log.note("measured the router's processor time, with a few routes and with 64,000")
    # A shared processor can change its speed between two measurements, so a near miss must repeat.
    for _ in range(_ROUNDS):
        # As many destinations as with the large table, or a cache would help only here.
        targets = [bench.simple_packet(a, n).dst for n in (b, c) * (_BATCH // 2)]
        small = _cost_of_a_packet(bench, a, targets)
        bench.restart()
        routes = bench.fill_table(2 * _BATCH)
        targets = [bench.address_in(network) for network, via in routes if via is not a]
        enough = small + max(small, _SLOW_LOOKUP * slowdown_factor())
        large = _cost_of_a_packet(bench, a, targets, enough)
        if large <= enough:
            return
        if large > 4 * enough:
            break
        bench.restart()
        bench.table.remove_filler()
    raise Failure(
        f"a packet takes {large * 1e6:,.0f} µs of processor time with 64,000 routes, and "
        f"{small * 1e6:,.0f} µs with a few: it grows with the table, as in a linear scan",
        "a trie or a binary search needs only a few steps more for a large table",
    )


def _cost_of_a_packet(bench: Bench, a: Neighbour, targets: list[str], enough: float = 0) -> float:
    """The least of several batches: a busy machine only ever adds to one."""
    frames = [a.on_the_wire(bench.simple_packet(a, target)) for target in targets[:_BATCH]]
    costs: list[float] = []
    while len(costs) < (12 if enough else 4) and sum(costs) * _BATCH < 1:
        before = bench.settle()
        for frame in bench.random.choices(frames, k=_BATCH):
            bench.send(a, frame, quietly=True)
        cost = (bench.settle().cpu_seconds - before.cpu_seconds) / _BATCH
        bench.take(lambda _: True)
        if cost <= enough:
            return cost
        # It may still be at work on a large table, as a router that announces its routes is.
        if not (enough and before.busy and before.cpu_seconds < START_TIMEOUT * slowdown_factor()):
            costs.append(cost)
    return min(costs)


@check("RFC 1812 5.2.4.2")
def on_link(bench: Bench) -> None:
    """With next hop 0.0.0.0, resolves the destination itself."""
    a, b, _ = bench.three_neighbours()
    cause = "next hop 0.0.0.0 means that the destination is on the link"
    if bench.static_arp:
        host = bench.add_neighbour(b)
    else:
        bench.start()
        host = bench.add_neighbour(b)
        bench.send(a, bench.simple_packet(a, host.ip))
        request = bench.expect("an ARP request", is_arp_request_on(b), cause=cause)
        request.compare({"ARP.pdst": host.ip}, cause)
        bench.settle()
    expect_forwarded(bench, a, b, bench.simple_packet(a, host.ip), cause=cause).compare(
        {"Ether.dst": host.mac}, cause
    )


@check("RFC 3021")
def slash_31(bench: Bench) -> None:
    """Treats both addresses of a /31 as hosts."""
    far = next((n for n in bench.neighbours if n.subnet.prefixlen == 31), None)
    if far is None:
        raise LabError("it needs a link with a /31 subnet")
    a = next(n for n in bench.neighbours if n is not far)
    cause = "a /31 has no broadcast address and no network address"
    expect_forwarded(bench, a, far, bench.simple_packet(a, far.ip), cause=cause)
    expect_forwarded(bench, far, a, bench.simple_packet(far.ip, a), cause=cause)
