"""These checks test the route lookup: longest prefix match, large tables and speed."""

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
_BATCH_PACKETS = 40
_MAX_ROUNDS = 4
_LINEAR_SCAN_SECONDS = 12e-6
"""Even optimised C needs more time than this to scan 64,000 routes."""


@check(_REFERENCE)
def longest_prefix(bench: Bench) -> None:
    """The router uses the longest prefix that matches, wherever it is in the table."""
    a, b, c = bench.three_neighbours()
    probes: list[tuple[str, Neighbour, str]] = []
    # Three sets of nested routes are added, and each set is in a different order in the table.
    second_bytes = bench.random.sample(range(100, 250), 3)
    for second, order in zip(second_bytes, ((0, 1, 2), (2, 1, 0), (0, 2, 1)), strict=True):
        third, fourth = bench.random.randint(2, 250), bench.random.randint(2, 250)
        # Each row has a prefix, its next hop, and an address for which it is the longest match.
        nested = [
            (f"10.{second}.0.0/16", b, f"10.{second}.{third + 1}.{fourth}"),
            (f"10.{second}.{third}.0/24", c, f"10.{second}.{third}.{fourth + 1}"),
            (f"10.{second}.{third}.{fourth}/32", b, f"10.{second}.{third}.{fourth}"),
        ]
        for index in order:
            prefix, next_hop, _ = nested[index]
            bench.add_route(prefix, next_hop)
        probes += nested

    cause = (
        "of the routes that match, use the one with the longest mask, up to /32, "
        "and not the first or the last"
    )
    for prefix, next_hop, address in probes:
        packet = bench.simple_packet(a, address)
        expect_forwarded(bench, a, next_hop, packet, f"its longest match is {prefix}", cause)


@check(_REFERENCE)
def prefix_lengths(bench: Bench) -> None:
    """The router handles prefixes that are not whole bytes, from first host to last."""
    a, b, c = bench.three_neighbours()
    probes = []
    for block, length in enumerate((13, 17, 20, 23, 25, 27, 30), start=8):
        # Each length has its own /12 in 10.0.0.0/8. Its two routes are the halves of one network
        # there. So no route is inside another.
        base = (10 << 24) | (block << 20) | bench.random.getrandbits(20)
        halves = IPv4Network((base, length - 1), strict=False).subnets()
        for network, next_hop in zip(halves, (b, c), strict=True):
            bench.add_route(network, next_hop)
            first_host, last_host = network[1], network[-2]
            probes += [(str(first_host), network, next_hop), (str(last_host), network, next_hop)]

    cause = (
        "compare bits and not bytes: a route matches if (destination & mask) == prefix, "
        "with all three in the same byte order"
    )
    for address, network, next_hop in probes:
        packet = bench.simple_packet(a, address)
        expect_forwarded(bench, a, next_hop, packet, f"in {network}", cause)


@check(_REFERENCE)
def large_table(bench: Bench) -> None:
    """The router loads 64,000 routes within 8 s, and finds the first, the last and others."""
    a, b, _ = bench.three_neighbours()
    # This check tests the last line of the file, so no spare line may follow that line.
    bench.workarounds = replace(bench.workarounds, spare_line=False)
    first_network = bench.unused_network()
    bench.add_route(first_network, b)
    bench.table.move_last_to_front()
    cause = "the routing table must have room for every line of the route file"
    for network, next_hop in (*bench.fill_table(), (first_network, b)):
        source = b if next_hop is a else a
        packet = bench.simple_packet(source, bench.address_in(network))
        expect_forwarded(bench, source, next_hop, packet, f"in {network}", cause)


@check(_REFERENCE)
def default_route(bench: Bench) -> None:
    """The router uses the route 0.0.0.0/0 when no other route matches, and only then."""
    a, b, c = bench.three_neighbours()
    bench.add_route("0.0.0.0/0", c)
    cause = "a prefix of length 0 matches every address, but any longer match is better"
    packet = bench.simple_packet(a, bench.address_in(bench.unused_network()))
    expect_forwarded(bench, a, c, packet, cause=cause)
    expect_forwarded(bench, a, b, cause=cause)


@check(_REFERENCE)
def scattered_routes(bench: Bench) -> None:
    """The router finds each of many separate routes, from all over the address space."""
    a, b, c = bench.three_neighbours()
    # These ranges leave out loopback, multicast, and the private networks that the bench uses.
    first_bytes = bench.random.sample(range(11, 127), 12)
    first_bytes += bench.random.sample(range(128, 169), 6)
    first_bytes += bench.random.sample(range(200, 224), 6)
    bench.random.shuffle(first_bytes)
    networks = []
    for first_byte in first_bytes:
        address = (first_byte << 24) | (bench.random.getrandbits(16) << 8)
        networks.append(IPv4Network((address, 24)))
    routes = [(network, bench.random.choice((b, c))) for network in networks]
    for network, next_hop in routes:
        bench.add_route(network, next_hop)

    cause = "the lookup must be able to find every route in the table"
    for network, next_hop in routes:
        packet = bench.simple_packet(a, bench.address_in(network))
        expect_forwarded(bench, a, next_hop, packet, f"in {network}", cause)


@check("docs/students.md, The assignments")
def lookup_speed(bench: Bench) -> None:
    """The router forwards a packet about as fast with 64,000 routes as with a few."""
    if not has_precise_cpu_clock():
        raise CannotRun("this machine does not measure CPU time precisely enough")
    a, b, c = bench.three_neighbours()
    expect_forwarded(bench, a, b)
    bench.log.note("measured the router's CPU time, with a few routes and with 64,000")
    # A shared CPU can change its speed between two measurements. So a router that is only a little
    # too slow is measured again, and fails only if it is too slow in every round.
    for _ in range(_MAX_ROUNDS):
        # Both tables get many destinations. Otherwise a cache would help only with the small table.
        next_hops = [b, c] * (_BATCH_PACKETS // 2)
        targets = [bench.simple_packet(a, next_hop).dst for next_hop in next_hops]
        small_table_seconds = _cpu_time_per_packet(bench, a, targets)

        bench.restart()
        routes = bench.fill_table(2 * _BATCH_PACKETS)
        targets = [bench.address_in(network) for network, next_hop in routes if next_hop is not a]
        allowed_increase = max(small_table_seconds, _LINEAR_SCAN_SECONDS * slowdown_factor())
        limit = small_table_seconds + allowed_increase
        large_table_seconds = _cpu_time_per_packet(bench, a, targets, limit)
        if large_table_seconds <= limit:
            return
        if large_table_seconds > 4 * limit:
            break
        bench.restart()
        bench.table.remove_filler()
    raise Failure(
        f"a packet takes {large_table_seconds * 1e6:,.0f} µs of CPU time with 64,000 routes, and "
        f"{small_table_seconds * 1e6:,.0f} µs with a few; the time grows with the table, as in a "
        "linear scan",
        "use a trie or a binary search, which needs only a few more steps for a large table",
    )


def _cpu_time_per_packet(
    bench: Bench, sender: Neighbour, targets: list[str], limit: float = 0
) -> float:
    """Return the seconds of CPU time that the router needs to forward one packet.

    The result is the minimum of several batches, because a busy machine can only make a batch
    slower. With a `limit`, this tries more batches, and stops as soon as one is within the limit.
    """
    packets = [bench.simple_packet(sender, target) for target in targets[:_BATCH_PACKETS]]
    frames = [sender.on_the_wire(packet) for packet in packets]
    max_batches = 12 if limit else 4
    max_total_seconds = 1
    times: list[float] = []
    while len(times) < max_batches and sum(times) * _BATCH_PACKETS < max_total_seconds:
        before = bench.settle()
        for frame in bench.random.choices(frames, k=_BATCH_PACKETS):
            bench.send(sender, frame, quietly=True)
        seconds = (bench.settle().cpu_seconds - before.cpu_seconds) / _BATCH_PACKETS
        bench.take(lambda _: True)
        if seconds <= limit:
            return seconds
        # A batch does not count while the router is still busy with its large table. For example,
        # it may be advertising all those routes.
        is_starting = before.busy and before.cpu_seconds < START_TIMEOUT * slowdown_factor()
        if not (limit and is_starting):
            times.append(seconds)
    return min(times)


@check("RFC 1812 5.2.4.2")
def on_link(bench: Bench) -> None:
    """If a route's next hop is 0.0.0.0, the router sends straight to the destination."""
    a, b, _ = bench.three_neighbours()
    cause = "the next hop 0.0.0.0 means that the destination itself is on the link"
    if bench.static_arp:
        host = bench.add_neighbour(b)  # before the start, so the static ARP table has this host
    else:
        bench.start()
        host = bench.add_neighbour(b)  # after the start, so the router does not know its MAC
        bench.send(a, bench.simple_packet(a, host.ip))
        request = bench.expect("an ARP request", is_arp_request_on(b), cause=cause)
        request.compare({"ARP.pdst": host.ip}, cause)
        bench.settle()
    frame = expect_forwarded(bench, a, b, bench.simple_packet(a, host.ip), cause=cause)
    frame.compare({"Ether.dst": host.mac}, cause)


@check("RFC 3021")
def slash_31(bench: Bench) -> None:
    """The router treats both addresses of a /31 subnet as hosts."""
    peer = next((n for n in bench.neighbours if n.subnet.prefixlen == 31), None)
    if peer is None:
        raise LabError("it needs a link with a /31 subnet")
    other = next(neighbour for neighbour in bench.neighbours if neighbour is not peer)
    cause = "a /31 has no broadcast address and no network address"
    expect_forwarded(bench, other, peer, bench.simple_packet(other, peer.ip), cause=cause)
    expect_forwarded(bench, peer, other, bench.simple_packet(peer.ip, other), cause=cause)
