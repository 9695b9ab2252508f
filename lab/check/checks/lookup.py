"""Longest prefix match."""

from ipaddress import IPv4Network

from lab.check.bench import Bench, Neighbour
from lab.check.checks.steps import asks_on, cross
from lab.check.definition import check
from lab.errors import LabError

_RULE = "RFC 1812 5.2.4.3"


@check(_RULE)
def longest_prefix(bench: Bench) -> None:
    """Of several routes that match, takes the longest, wherever it is in the table."""
    a, b, c = bench.three()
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
        cross(
            bench,
            a,
            via,
            bench.udp(a, address),
            f"its longest match is {prefix}",
            "neither the first match nor the last wins, but the one with the longest mask, "
            "up to /32",
        )


@check(_RULE)
def prefix_lengths(bench: Bench) -> None:
    """Handles masks that are not whole bytes, up to their edges."""
    a, b, c = bench.three()
    probes = []
    for block, length in enumerate((13, 17, 20, 23, 25, 27, 30)):
        # Two halves of one block, so that no route is inside another.
        base = 10 << 24 | (block + 8) << 20 | bench.random.getrandbits(20)
        halves = list(IPv4Network((base, length - 1), strict=False).subnets())
        for network, via in zip(halves, (b, c), strict=True):
            bench.add_route(network, via)
            probes += [(str(network[edge]), network, via) for edge in (1, -2)]
    for address, network, via in probes:
        cross(
            bench,
            a,
            via,
            bench.udp(a, address),
            f"in {network}",
            "compare bit by bit, from the top: (destination & mask) == prefix, "
            "all in one byte order",
        )


@check(_RULE)
def large_table(bench: Bench) -> None:
    """Loads 64,000 routes within 8 s, and finds the first, the last and any other."""
    a, b, _ = bench.three()
    for network, via in bench.fill_table():
        source = b if via is a else a
        cross(
            bench,
            source,
            via,
            bench.udp(source, bench.address_in(network)),
            f"in {network}",
            "the table must have room for every line of the file",
        )


@check(_RULE)
def default_route(bench: Bench) -> None:
    """Uses 0.0.0.0/0 when nothing else matches, and only then."""
    a, b, c = bench.three()
    bench.add_route("0.0.0.0/0", c)
    cause = (
        "a mask of length 0 matches everything, and is the shortest; in C, "
        "a shift by 32 is undefined"
    )
    cross(bench, a, c, bench.udp(a, bench.address_in(bench.unused_network())), cause=cause)
    cross(bench, a, b, cause=cause)


@check("RFC 1812 5.2.4.2")
def on_link(bench: Bench) -> None:
    """With next hop 0.0.0.0, resolves the destination itself."""
    a, b, _ = bench.three()
    bench.start()
    host = bench.add_neighbour(b)
    bench.send(a, bench.udp(a, host.ip))
    cause = "next hop 0.0.0.0 means that the destination is on the link"
    bench.expect("an ARP request", asks_on(b), cause=cause).compare({"ARP.pdst": host.ip}, cause)
    bench.settle()
    cross(bench, a, b, bench.udp(a, host.ip), cause=cause).compare({"Ether.dst": host.mac}, cause)


@check("RFC 3021")
def slash_31(bench: Bench) -> None:
    """Treats both addresses of a /31 as hosts."""
    far = next((n for n in bench.neighbours if n.subnet.prefixlen == 31), None)
    if far is None:
        raise LabError("it needs a link with a /31 subnet")
    a = next(n for n in bench.neighbours if n is not far)
    cause = "a /31 has no broadcast address and no network address"
    cross(bench, a, far, bench.udp(a, far.ip), cause=cause)
    cross(bench, far, a, bench.udp(far.ip, a), cause=cause)
