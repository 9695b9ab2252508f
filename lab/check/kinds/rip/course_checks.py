"""RIP as courses ask for it: copies of one router find each other, and heal.

These checks take any destination and TTL, 0 or 1 as the metric of a connected subnet, entries
of zeros, and no split horizon. `standard_checks.py` is strict.
"""

from ipaddress import IPv4Network
from itertools import combinations

from lab.check.definition import check
from lab.check.kinds.ipv4.bench import Bench, max_update_interval
from lab.check.kinds.ipv4.checks.steps import expect_forwarded
from lab.check.kinds.ipv4.network import Network
from lab.check.kinds.rip.steps import RipPeer
from lab.common.errors import LabError

_LEARNING = "RFC 2453 3.9.2"
_TO_CONVERGE = "each router must announce all its routes, and forward by those that it has learned"


@check("RFC 2453 3.8")
def rip_announce(bench: Bench) -> None:
    """Announces its subnets on every interface, again and again."""
    a, b, c = bench.three_neighbours()
    talk = RipPeer(bench)
    cause = f"the whole table goes out of every interface every {talk.timers.update:g} s"
    for _ in range(2):
        for on, about in ((a, b), (b, c), (c, a)):
            talk.expect_route(on, str(about.subnet), cause, (0, 1), talk.period)
        talk.skip_earlier_responses()


@check(_LEARNING)
def rip_learn(bench: Bench) -> None:
    """Learns a neighbour's route, passes it on one longer, and forwards by it."""
    a, b, _ = bench.three_neighbours()
    talk = RipPeer(bench)
    prefix = talk.new_prefix()
    talk.advertise(b, {prefix: 3})
    talk.expect_route(a, prefix, "a route's metric is the neighbour's, plus one", [4])
    cause = "the next hop of a learned route is the address that the response came from"
    packet = bench.simple_packet(a.ip, bench.address_in(IPv4Network(prefix)))
    expect_forwarded(bench, a, b, packet, cause=cause).compare({"Ether.dst": b.mac}, cause)


@check(_LEARNING)
def rip_shortest(bench: Bench) -> None:
    """Changes to a shorter route, and not to a longer one."""
    a, b, c = bench.three_neighbours()
    talk = RipPeer(bench)
    prefix = talk.new_prefix()
    cause = "another neighbour's route is taken if its metric is lower, and only then"
    for neighbour, metric, best in ((b, 5, b), (c, 2, c), (b, 4, c)):
        talk.advertise(neighbour, {prefix: metric})
        if neighbour is best:
            talk.expect_route(a, prefix, cause, [metric + 1])
        bench.settle()
        expect_forwarded(
            bench,
            a,
            best,
            bench.simple_packet(a.ip, bench.address_in(IPv4Network(prefix))),
            cause=cause,
        )


def _converge(network: Network, shortest: bool = False) -> None:
    """A router with no triggered updates needs a period for each hop."""
    for source, target in combinations(network.hosts, 2):
        within = len(network.path(source, target)) * max_update_interval(network.rip_timers)
        network.expect_ping(source, target, within, shortest, _TO_CONVERGE)


@check(network=True)
def rip_pair(network: Network) -> None:
    """Two copies of the router find each other's hosts."""
    _converge(network)


@check(network=True)
def rip_line(network: Network) -> None:
    """Routes travel along a line of routers."""
    _converge(network)


@check(network=True)
def rip_triangle(network: Network) -> None:
    """In a triangle, packets take the shortest way."""
    _converge(network, shortest=True)


@check("RFC 2453 3.8", network=True)
def rip_heal(network: Network) -> None:
    """When a link of the triangle fails silently, packets go the other way round."""
    source, target = network.hosts[:2]
    period, way = max_update_interval(network.rip_timers), network.path(source, target)
    if len(way) < 2:
        raise LabError("it needs its first two hosts on different routers")
    network.expect_ping(source, target, 2 * period, True, _TO_CONVERGE)
    network.set_link(way[0], way[1], "cut")
    cause = (
        f"a route that is not announced again for {network.rip_timers.timeout:g} s must be dropped"
    )
    network.expect_ping(source, target, network.rip_timers.timeout + 3 * period, cause=cause)
