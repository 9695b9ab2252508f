"""NRP's wire format and its four original rules."""

from ipaddress import IPv4Network
from itertools import combinations

from lab.check.definition import check
from lab.check.harness.failure import Failure
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.steps import expect_forwarded, is_arp_request_on, is_copy_of
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import BROADCAST, Neighbour
from lab.check.kinds.ipv4.network import Network
from lab.check.kinds.nrp.steps import (
    NEW,
    OLD,
    UPDATE_TIMEOUT,
    advertises,
    distances_in,
    introduce_neighbours,
    is_nrp,
    is_nrp_on,
    nrp_message,
)

_RULES = "docs/nrp.md, The four rules"
_FORMAT = "docs/nrp.md, Frames"
CONVERGE_SECONDS = 5


def _compare_distances(frame: Frame, due: dict[IPv4Network, int], cause: str) -> None:
    rows = [
        (str(prefix), str(distance), str(distances_in(frame).get(str(prefix), "missing")))
        for prefix, distance in due.items()
    ]
    if any(expected != received for _, expected, received in rows):
        raise Failure(f"the distances in the frame from {frame.interface} are wrong", cause, rows)


def _probe(
    bench: Bench, source: Neighbour, prefix: IPv4Network, via: Neighbour, cause: str
) -> Frame:
    bench.settle()
    return expect_forwarded(
        bench, source, via, bench.udp(source.ip, bench.address_in(prefix)), cause=cause
    )


@check(_RULES)
def nrp_start(bench: Bench) -> None:
    """Rule 1: broadcasts its table, flagged NEW, on every interface."""
    for n in bench.neighbours:
        frame = bench.expect(
            f"an NRP frame on {n.interface}",
            is_nrp_on(n),
            within=UPDATE_TIMEOUT,
            cause="a starting router speaks first, with ethertype 0x1106",
        )
        frame.compare(
            {"Ether.dst": BROADCAST, "NRP.flag": NEW},
            "the first frame is a broadcast flagged NEW (1)",
        )
        _compare_distances(
            frame,
            {other.subnet: 0 for other in bench.neighbours},
            "each connected subnet is a record: masked prefix, length and distance 0, "
            "all big-endian",
        )


@check(_FORMAT)
def nrp_format(bench: Bench) -> None:
    """Its frames carry the sending interface's MAC, and are padded to 48 bytes."""
    frames = [
        bench.expect(f"an NRP frame on {n.interface}", is_nrp_on(n), within=UPDATE_TIMEOUT)
        for n in bench.neighbours
    ]
    a = bench.neighbours[0]
    bench.send(a, nrp_message(a, {bench.unused_network(): 1}), "which calls for a short frame")
    frames += filter(
        None, [bench.poll(lambda f: is_nrp(f) and f.data[14] < 5, within=UPDATE_TIMEOUT)]
    )
    for frame in frames:
        n = next(n for n in bench.neighbours if n.interface == frame.interface)
        frame.compare(
            {"Ether.src": n.router_mac, "NRP.mac": n.router_mac},
            "each interface sends its own MAC, since that is the next hop for whoever hears it",
        )
        size, least = len(frame.data) - 14, max(48, 8 + 8 * frame.data[14])
        if size < least or size % 8:
            raise Failure(
                f"the payload is {size} bytes long; it must be at least {least}, "
                "and a multiple of 8",
                "pad with zeros",
            )


@check(_RULES)
def nrp_learn(bench: Bench) -> None:
    """Rule 2: learns routes, and forwards to the header's MAC without ARP."""
    a, b, _ = bench.three_neighbours()
    next_hop = bench.add_neighbour(b)
    wide, narrow = bench.unused_network(), next(bench.unused_network().subnets(new_prefix=27))
    frame = nrp_message(next_hop, {wide: 3, narrow: 0})
    frame.src = b.mac
    bench.send(b, frame, f"its header's MAC is {next_hop.mac}")
    cause = "every record is a route through the receiving interface to the MAC in the NRP header"
    for prefix in (wide, narrow):
        _probe(bench, a, prefix, b, cause).compare({"Ether.dst": next_hop.mac}, cause)
    bench.expect_nothing("an ARP request", is_arp_request_on(b), cause)


@check(_RULES)
def nrp_shortest(bench: Bench) -> None:
    """Rule 2: prefers the lower distance, and a connected subnet to any offer."""
    a, b, c = bench.three_neighbours()
    prefix = bench.unused_network()
    cause = "replace a route only with a shorter one"
    for sender, distance, best in ((b, 7, b), (c, 3, c), (b, 5, c)):
        bench.send(sender, nrp_message(sender, {prefix: distance, a.subnet: 0}))
        _probe(bench, a, prefix, best, cause)
    expect_forwarded(
        bench,
        b,
        a,
        bench.udp(b.ip, a.ip),
        cause="a connected subnet has distance 0, which no offer beats",
    )


@check(_RULES)
def nrp_answer(bench: Bench) -> None:
    """Rule 3: answers NEW with its whole table, flagged OLD, to the sender alone."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    learned = bench.unused_network()
    bench.send(b, nrp_message(b, {learned: 4}))
    missing: set[str] = set()

    def is_answer(frame: Frame) -> bool:
        return frame.field("Ether.dst") == a.mac and not missing.isdisjoint(distances_in(frame))

    cause = "the answer goes to the MAC in the NEW's header, and holds learned routes too"
    for to in (BROADCAST, a.router_mac):
        bench.take(is_nrp)
        bench.send(a, nrp_message(a, {}, NEW, to))
        missing.update(map(str, [learned, *(n.subnet for n in bench.neighbours)]))
        while missing:
            what = f"a frame to {a.mac} with {', '.join(sorted(missing))}"
            frame = bench.expect(what, is_answer, on=a, within=UPDATE_TIMEOUT, cause=cause)
            missing.difference_update(distances_in(frame))
    frame.compare({"NRP.flag": OLD}, "an answer flagged NEW would be answered in turn, for ever")


@check(_RULES)
def nrp_relay(bench: Bench) -> None:
    """Rule 4: passes a changed route on, flagged OLD, out of every other interface."""
    a, b, c = bench.three_neighbours()
    bench.expect("the router's first NRP frame", is_nrp, within=UPDATE_TIMEOUT)
    prefix = bench.unused_network()
    bench.send(a, nrp_message(a, {prefix: 6}, NEW))
    for n in (b, c):
        frame = bench.expect(
            f"the route to {prefix} on {n.interface}",
            advertises(n, prefix),
            within=UPDATE_TIMEOUT,
            cause="a route that changed goes out of every interface but the one that it came by",
        )
        frame.compare({"NRP.flag": OLD}, "only a starting router flags its table NEW")


@check(_FORMAT)
def nrp_distance(bench: Bench) -> None:
    """Adds 1 to each distance that it receives, also beyond 16."""
    a, b, _ = bench.three_neighbours()
    for distance in (0, bench.random.randint(17, 250)):
        prefix = bench.unused_network()
        bench.send(a, nrp_message(a, {prefix: distance}))
        cause = "the receiver adds 1 and the sender nothing; only 255 and above mean unreachable"
        frame = bench.expect(
            f"the route to {prefix}, passed on",
            advertises(b, prefix),
            within=UPDATE_TIMEOUT,
            cause=cause,
        )
        _compare_distances(frame, {prefix: distance + 1}, cause)


@check(_FORMAT)
def nrp_count(bench: Bench) -> None:
    """Reads as many records as `num` says, not as many as fit in the frame."""
    a, b, _ = bench.three_neighbours()
    real, padding = bench.unused_network(), bench.unused_network()
    frame = nrp_message(b, {real: 1, padding: 1})
    frame["NRP"].num = 1
    bench.send(b, frame, f"followed by padding that looks like {padding}")
    bench.settle()
    stray = bench.udp(a.ip, bench.address_in(padding))
    bench.send(a, stray)
    _probe(bench, a, real, b, "")
    bench.expect_nothing(
        "a packet by a route that was only padding",
        is_copy_of(stray),
        "read `num` records, and ignore the rest of the frame",
    )


def _all_shortest(network: Network) -> None:
    for source, target in combinations(network.hosts, 2):
        network.expect_ping(
            source,
            target,
            CONVERGE_SECONDS,
            shortest=True,
            cause="every router must learn every subnet by its shortest path; "
            "fix the single-router checks first",
        )


@check(_RULES, network=True)
def nrp_chain(network: Network) -> None:
    """A chain of routers finds its routes."""
    _all_shortest(network)


@check(_RULES, network=True)
def nrp_ring(network: Network) -> None:
    """A ring of routers finds the shortest paths."""
    _all_shortest(network)
