"""These checks test RIP as courses teach it: copies of one router find routes, and recover.

The checks accept any destination address and any TTL. They also accept 0 or 1 as the metric of a
connected subnet, entries of zeros, and a router with no split horizon. `standard_checks.py` has the
strict checks.
"""

from ipaddress import IPv4Network
from itertools import combinations

from lab.check.definition import check
from lab.check.kinds.ipv4.bench import Bench, max_update_interval
from lab.check.kinds.ipv4.checks.steps import expect_forwarded
from lab.check.kinds.ipv4.network import Network
from lab.check.kinds.rip.steps import RipPeer
from lab.common.errors import LabError

_LEARNING_REFERENCE = "RFC 2453 3.9.2"
_CONVERGENCE_CAUSE = (
    "each router must advertise all its routes, and forward along the routes that it has learned"
)


@check("RFC 2453 3.8")
def rip_announce(bench: Bench) -> None:
    """The router regularly advertises its subnets on every interface."""
    a, b, c = bench.three_neighbours()
    peer = RipPeer(bench)
    cause = f"send the whole table out of every interface every {peer.timers.update:g} s"
    for _ in range(2):
        for listener, subnet in ((a, b.subnet), (b, c.subnet), (c, a.subnet)):
            peer.expect_route(listener, str(subnet), cause, expected=(0, 1), within=peer.period)
        peer.skip_earlier_responses()


@check(_LEARNING_REFERENCE)
def rip_learn(bench: Bench) -> None:
    """The router learns a route, advertises it with the metric plus one, and uses it."""
    a, b, _ = bench.three_neighbours()
    peer = RipPeer(bench)
    prefix = peer.new_prefix()
    peer.advertise(b, {prefix: 3})
    cause = "the metric of a learned route is the neighbour's metric plus one"
    peer.expect_route(a, prefix, cause, expected=[4])

    cause = "the next hop of a learned route is the source address of the RIP response"
    packet = bench.simple_packet(a.ip, bench.address_in(IPv4Network(prefix)))
    frame = expect_forwarded(bench, a, b, packet, cause=cause)
    frame.compare({"Ether.dst": b.mac}, cause)


@check(_LEARNING_REFERENCE)
def rip_shortest(bench: Bench) -> None:
    """The router changes to a shorter route, but not to a longer one."""
    a, b, c = bench.three_neighbours()
    peer = RipPeer(bench)
    prefix = peer.new_prefix()
    cause = "change to another neighbour's route if its metric is lower, and only then"
    for sender, metric, best in ((b, 5, b), (c, 2, c), (b, 4, c)):
        peer.advertise(sender, {prefix: metric})
        if sender is best:
            peer.expect_route(a, prefix, cause, expected=[metric + 1])
        bench.settle()
        packet = bench.simple_packet(a.ip, bench.address_in(IPv4Network(prefix)))
        expect_forwarded(bench, a, best, packet, cause=cause)


def _expect_convergence(network: Network, shortest: bool = False) -> None:
    """Wait until ping works between every two hosts."""
    for source, target in combinations(network.hosts, 2):
        # Without triggered updates, a route needs one update period for each hop.
        timeout = len(network.path(source, target)) * max_update_interval(network.rip_timers)
        network.expect_ping(source, target, timeout, shortest, _CONVERGENCE_CAUSE)


@check(network=True)
def rip_pair(network: Network) -> None:
    """Two copies of the router learn the routes to each other's hosts."""
    _expect_convergence(network)


@check(network=True)
def rip_line(network: Network) -> None:
    """Routes travel along a line of routers."""
    _expect_convergence(network)


@check(network=True)
def rip_triangle(network: Network) -> None:
    """In a triangle of routers, packets take the shortest path."""
    _expect_convergence(network, shortest=True)


@check("RFC 2453 3.8", network=True)
def rip_heal(network: Network) -> None:
    """When a link of the triangle fails silently, packets take the other path."""
    source, target = network.hosts[:2]
    period = max_update_interval(network.rip_timers)
    routers = network.path(source, target)
    if len(routers) < 2:
        raise LabError("it needs a topology whose first two hosts are on different routers")
    network.expect_ping(source, target, 2 * period, shortest=True, cause=_CONVERGENCE_CAUSE)

    network.set_link(routers[0], routers[1], "cut")
    timeout = network.rip_timers.timeout
    cause = f"remove a route that has not been advertised again for {timeout:g} s"
    network.expect_ping(source, target, timeout + 3 * period, cause=cause)
