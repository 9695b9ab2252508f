"""These checks test NRP's frame format and its four original rules (see docs/nrp.md)."""

from ipaddress import IPv4Network
from itertools import combinations

from lab.check.definition import check
from lab.check.harness.failure import Failure
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.steps import expect_forwarded, is_arp_request_on, is_copy_of
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import BROADCAST, Neighbour
from lab.check.kinds.ipv4.network import Network
from lab.check.kinds.nrp.layout import (
    NRP_HEADER_SIZE,
    NRP_MIN_PAYLOAD_SIZE,
    NRP_NUM,
    NRP_RECORD_SIZE,
)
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


def _compare_distances(frame: Frame, expected: dict[IPv4Network, int], cause: str) -> None:
    """Fail unless the frame advertises each of these prefixes with its expected distance."""
    sent = distances_in(frame)
    rows = [
        (str(prefix), str(distance), str(sent.get(str(prefix), "missing")))
        for prefix, distance in expected.items()
    ]
    if any(expected_text != sent_text for _, expected_text, sent_text in rows):
        raise Failure(f"the distances in the frame from {frame.interface} are wrong", cause, rows)


def _expect_route_used(
    bench: Bench, source: Neighbour, prefix: IPv4Network, next_hop: Neighbour, cause: str = ""
) -> Frame:
    """Send a packet to an address in the prefix, and return the copy that goes to `next_hop`."""
    bench.settle()
    packet = bench.udp(source.ip, bench.address_in(prefix))
    return expect_forwarded(bench, source, next_hop, packet, cause=cause)


def _expect_nrp_frame(bench: Bench, neighbour: Neighbour, cause: str = "") -> Frame:
    what = f"an NRP frame on {neighbour.interface}"
    return bench.expect(what, is_nrp_on(neighbour), within=UPDATE_TIMEOUT, cause=cause)


@check(_RULES)
def nrp_start(bench: Bench) -> None:
    """Rule 1: A starting router broadcasts its table, flagged NEW, on every interface."""
    connected = {neighbour.subnet: 0 for neighbour in bench.neighbours}
    for neighbour in bench.neighbours:
        cause = "when a router starts, it sends its table without being asked, as EtherType 0x1106"
        frame = _expect_nrp_frame(bench, neighbour, cause)
        frame.compare(
            {"Ether.dst": BROADCAST, "NRP.flag": NEW},
            "the first frame is a broadcast, and its flag is NEW (1)",
        )
        _compare_distances(
            frame,
            connected,
            "each connected subnet is one record with the masked prefix, its length and the "
            "distance 0, all in network byte order",
        )


def _needs_padding(frame: Frame) -> bool:
    return is_nrp(frame) and _unpadded_size(frame) < NRP_MIN_PAYLOAD_SIZE


def _unpadded_size(frame: Frame) -> int:
    """Return the size that the NRP header and its records have together."""
    return NRP_HEADER_SIZE + NRP_RECORD_SIZE * frame.data[NRP_NUM]


@check(_FORMAT)
def nrp_format(bench: Bench) -> None:
    """Each NRP frame has its egress interface's MAC, and a payload of at least 48 bytes."""
    frames = [_expect_nrp_frame(bench, neighbour) for neighbour in bench.neighbours]
    a = bench.neighbours[0]
    bench.send(a, nrp_message(a, {bench.unused_network(): 1}), "this should cause a short update")
    if short_frame := bench.poll(_needs_padding, within=UPDATE_TIMEOUT):
        frames.append(short_frame)

    router_macs = {neighbour.interface: neighbour.router_mac for neighbour in bench.neighbours}
    for frame in frames:
        mac = router_macs[frame.interface]
        frame.compare(
            {"Ether.src": mac, "NRP.mac": mac},
            "each interface sends its own MAC, because a receiver uses that MAC as the next hop",
        )
        size = len(frame.data) - layout.ETH_HEADER_SIZE
        min_size = max(NRP_MIN_PAYLOAD_SIZE, _unpadded_size(frame))
        if size < min_size or size % 8:
            raise Failure(
                f"expected a payload of at least {min_size} bytes and a multiple of 8, "
                f"but the router sent {size} bytes",
                "pad the payload with zeros",
            )


@check(_RULES)
def nrp_learn(bench: Bench) -> None:
    """Rule 2: The router learns routes, and forwards to the NRP header's MAC without ARP."""
    a, b, _ = bench.three_neighbours()
    next_hop = bench.add_neighbour(b)
    slash_24 = bench.unused_network()
    slash_27 = next(bench.unused_network().subnets(new_prefix=27))
    message = nrp_message(next_hop, {slash_24: 3, slash_27: 0})
    message.src = b.mac  # so the Ethernet source differs from the MAC in the NRP header
    bench.send(b, message, f"the MAC in its NRP header is {next_hop.mac}")
    cause = "each record is a route out of the ingress interface, to the MAC in the NRP header"
    for prefix in (slash_24, slash_27):
        frame = _expect_route_used(bench, a, prefix, b, cause)
        frame.compare({"Ether.dst": next_hop.mac}, cause)
    bench.expect_nothing("an ARP request", is_arp_request_on(b), cause)


@check(_RULES)
def nrp_shortest(bench: Bench) -> None:
    """Rule 2: The router prefers the lower distance, and a connected subnet to any offer."""
    a, b, c = bench.three_neighbours()
    prefix = bench.unused_network()
    for sender, distance, best in ((b, 7, b), (c, 3, c), (b, 5, c)):
        bench.send(sender, nrp_message(sender, {prefix: distance, a.subnet: 0}))
        _expect_route_used(bench, a, prefix, best, "replace a route only with a shorter one")
    cause = "a connected subnet has distance 0, so no offer is better"
    expect_forwarded(bench, b, a, bench.udp(b.ip, a.ip), cause=cause)


@check(_RULES)
def nrp_answer(bench: Bench) -> None:
    """Rule 3: The router answers NEW with its whole table, flagged OLD, to the sender only."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    learned = bench.unused_network()
    bench.send(b, nrp_message(b, {learned: 4}))
    whole_table = {str(learned), *(str(neighbour.subnet) for neighbour in bench.neighbours)}
    missing: set[str] = set()

    def is_answer(frame: Frame) -> bool:
        return frame.field("Ether.dst") == a.mac and not missing.isdisjoint(distances_in(frame))

    cause = "send the answer to the MAC in the header of the NEW, and include the learned routes"
    for destination in (BROADCAST, a.router_mac):
        bench.take(is_nrp)
        bench.send(a, nrp_message(a, {}, NEW, destination))
        missing.update(whole_table)
        while missing:
            what = f"a frame to {a.mac} with {', '.join(sorted(missing))}"
            frame = bench.expect(what, is_answer, on=a, within=UPDATE_TIMEOUT, cause=cause)
            missing.difference_update(distances_in(frame))
    cause = "flag the answer OLD, or two routers would answer each other for ever"
    frame.compare({"NRP.flag": OLD}, cause)


@check(_RULES)
def nrp_relay(bench: Bench) -> None:
    """Rule 4: The router advertises a changed route, flagged OLD, on every other interface."""
    a, b, c = bench.three_neighbours()
    bench.expect("the router's first NRP frame", is_nrp, within=UPDATE_TIMEOUT)
    prefix = bench.unused_network()
    bench.send(a, nrp_message(a, {prefix: 6}, NEW))
    for listener in (b, c):
        frame = bench.expect(
            f"an advertisement of {prefix} on {listener.interface}",
            advertises(listener, prefix),
            within=UPDATE_TIMEOUT,
            cause="advertise a changed route on every interface except the one that received it",
        )
        frame.compare({"NRP.flag": OLD}, "only a starting router flags its table NEW")


@check(_FORMAT)
def nrp_distance(bench: Bench) -> None:
    """The router adds 1 to each distance that it receives, even to one above 16."""
    a, b, _ = bench.three_neighbours()
    cause = (
        "the receiver adds 1 to a distance, and the sender adds nothing; "
        "only 255 and above mean unreachable"
    )
    for distance in (0, bench.random.randint(17, 250)):
        prefix = bench.unused_network()
        bench.send(a, nrp_message(a, {prefix: distance}))
        what = f"an advertisement of {prefix}"
        frame = bench.expect(what, advertises(b, prefix), within=UPDATE_TIMEOUT, cause=cause)
        _compare_distances(frame, {prefix: distance + 1}, cause)


@check(_FORMAT)
def nrp_count(bench: Bench) -> None:
    """The router reads as many records as `num` says, not as many as fit in the frame."""
    a, b, _ = bench.three_neighbours()
    real, padding = bench.unused_network(), bench.unused_network()
    message = nrp_message(b, {real: 1, padding: 1})
    message["NRP"].num = 1
    bench.send(b, message, f"followed by padding that looks like {padding}")
    bench.settle()
    has_no_route = bench.udp(a.ip, bench.address_in(padding))
    bench.send(a, has_no_route)
    _expect_route_used(bench, a, real, b)
    bench.expect_nothing(
        "a packet along a route that was only padding",
        is_copy_of(has_no_route),
        "read `num` records, and ignore the rest of the frame",
    )


def _expect_shortest_paths(network: Network) -> None:
    """Wait until ping works between every two hosts, along a shortest path."""
    cause = (
        "every router must learn the shortest path to every subnet; "
        "first fix the checks that test a single router"
    )
    for source, target in combinations(network.hosts, 2):
        network.expect_ping(source, target, CONVERGE_SECONDS, shortest=True, cause=cause)


@check(_RULES, network=True)
def nrp_chain(network: Network) -> None:
    """A chain of routers finds its routes."""
    _expect_shortest_paths(network)


@check(_RULES, network=True)
def nrp_ring(network: Network) -> None:
    """A ring of routers finds the shortest paths."""
    _expect_shortest_paths(network)
