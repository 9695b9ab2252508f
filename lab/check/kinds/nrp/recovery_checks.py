"""These checks test what NRP adds to its four rules: long tables, withdrawal and recovery.

docs/nrp.md describes the four rules and these additions.
"""

from ipaddress import IPv4Network

from lab.check.definition import check
from lab.check.harness.failure import Failure
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.steps import expect_forwarded, is_copy_of
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.network import Network
from lab.check.kinds.nrp.checks import CONVERGE_SECONDS
from lab.check.kinds.nrp.layout import NRP_FLAG, NRP_MAX_RECORDS, NRP_NUM
from lab.check.kinds.nrp.steps import (
    NEW,
    OLD,
    UNREACHABLE,
    UPDATE_TIMEOUT,
    advertise_new_prefix,
    advertises,
    distances_in,
    introduce_neighbours,
    is_nrp,
    is_nrp_on,
    nrp_message,
)

_WITHDRAWAL = "docs/nrp.md, Withdrawal"
_NEIGHBOURS = "docs/nrp.md, Neighbours"
_FRAMES = "docs/nrp.md, Frames"
_MIN_HOLD_SECONDS = 0.03
"""This is much less than the hold of 100 ms, because a busy machine can delay the withdrawal."""


def _expect_withdrawal(
    bench: Bench,
    listener: Neighbour,
    prefix: IPv4Network,
    cause: str,
    within: float = UPDATE_TIMEOUT,
) -> Frame:
    """Wait for a frame that withdraws the prefix on the listener's link, and return it."""
    is_withdrawal = advertises(listener, prefix, reachable=False)
    return bench.expect(f"{prefix} with distance 255", is_withdrawal, within=within, cause=cause)


@check(_FRAMES)
def nrp_long_table(bench: Bench) -> None:
    """The router sends a table of 400 routes in several frames."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    prefixes = bench.random.sample(list(IPv4Network("10.128.0.0/14").subnets(new_prefix=24)), 400)
    for start in range(0, len(prefixes), NRP_MAX_RECORDS):
        offers = dict.fromkeys(prefixes[start : start + NRP_MAX_RECORDS], 1)
        bench.send(b, nrp_message(b, offers))
    bench.take(is_nrp)

    bench.send(a, nrp_message(a, {}, NEW, a.router_mac))
    missing = {str(prefix) for prefix in prefixes}
    while missing:
        answer = bench.expect(
            f"the other {len(missing)} routes",
            lambda frame: is_nrp(frame) and frame.field("Ether.dst") == a.mac,
            on=a,
            within=UPDATE_TIMEOUT,
            cause="a frame has room for 185 records, so send a longer table in several frames",
        )
        missing -= distances_in(answer).keys()


@check(_FRAMES)
def nrp_malformed(bench: Bench) -> None:
    """The router ignores malformed frames and records."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    ignored_prefix = bench.unused_network()
    wrong_num = nrp_message(b, {ignored_prefix: 1})
    wrong_num["NRP"].num = 150
    wrong_slash = nrp_message(b, {bench.unused_network(): 1})
    wrong_slash["NRP"].records[0].slash = 33

    bench.send(b, bytes(wrong_num)[: layout.ETH_HEADER_SIZE + 3], "truncated")
    bench.send(b, wrong_num, "num is 150")
    bench.send(b, wrong_slash, "slash is 33")
    advertise_new_prefix(bench, b, a, keep=True)
    bench.expect_nothing(
        "a route from the frame whose `num` is too large",
        advertises(a, ignored_prefix),
        "ignore a frame that is shorter than its `num` says",
    )
    bench.expect_nothing(
        "a record with a prefix length above 32",
        lambda frame: any(prefix.endswith("/33") for prefix in distances_in(frame)),
        "check that `num` records fit in the frame, and that each `slash` is at most 32",
    )


@check(_WITHDRAWAL)
def nrp_poison_reverse(bench: Bench) -> None:
    """The router advertises a route as unreachable on the interface where it learned it."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    prefix = advertise_new_prefix(bench, a, b)
    bench.send(a, nrp_message(a, {}, NEW, a.router_mac))
    cause = "on the interface where you learned a route, always advertise it with distance 255"
    _expect_withdrawal(bench, a, prefix, cause)
    what = "the route as reachable to the neighbour that advertised it"
    bench.expect_nothing(what, advertises(a, prefix), cause)


@check(_WITHDRAWAL)
def nrp_withdraw(bench: Bench) -> None:
    """After a withdrawal, the router stops using the route and tells its other neighbours."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    withdrawn = advertise_new_prefix(bench, b, a)
    kept = advertise_new_prefix(bench, b, a)
    bench.send(b, nrp_message(b, {withdrawn: UNREACHABLE}))
    cause = "remove a route when its own next hop advertises it with distance 255"
    _expect_withdrawal(bench, a, withdrawn, cause)

    has_no_route = bench.udp(a.ip, bench.address_in(withdrawn))
    bench.send(a, has_no_route)
    has_route = bench.udp(a.ip, bench.address_in(kept))
    expect_forwarded(bench, a, b, has_route, cause="keep the neighbour's other routes")
    bench.expect_nothing("a packet along the withdrawn route", is_copy_of(has_no_route), cause)


@check("docs/nrp.md, Feasibility and hold")
def nrp_feasibility(bench: Bench) -> None:
    """The router uses a worse offer only after it has withdrawn and held the prefix."""
    a, b, c = bench.three_neighbours()
    introduce_neighbours(bench, a, b, c)
    prefix = advertise_new_prefix(bench, b, a, distance=2)
    bench.send(c, nrp_message(c, {prefix: 3}))
    bench.settle()

    bench.send(b, nrp_message(b, {prefix: UNREACHABLE}))
    cause = (
        "an offer of 3 is not lower than the router's own distance of 3, "
        "so it might lead back through the router; withdraw the prefix first"
    )
    withdrawal = _expect_withdrawal(bench, a, prefix, cause)
    new_route = bench.expect(
        f"{prefix} with distance 4",
        lambda frame: is_nrp_on(a)(frame) and distances_in(frame).get(str(prefix)) == 4,
        within=UPDATE_TIMEOUT,
        cause="remember every neighbour's offer, and choose again when the hold ends",
    )
    hold_seconds = new_route.time - withdrawal.time
    if hold_seconds < _MIN_HOLD_SECONDS:
        raise Failure(
            "expected a hold of about 100 ms, but the router used the worse offer "
            f"{hold_seconds * 1000:.0f} ms after the withdrawal",
            "hold the prefix for 100 ms, so that every neighbour has received the withdrawal",
        )
    expect_forwarded(bench, a, c, bench.udp(a.ip, bench.address_in(prefix)))


@check(_NEIGHBOURS)
def nrp_keepalive(bench: Bench) -> None:
    """The router sends a keep-alive, which is an empty OLD frame, every second."""
    a = bench.neighbours[0]

    def is_keepalive(frame: Frame) -> bool:
        return is_nrp_on(a)(frame) and frame.data[NRP_NUM] == 0 and frame.data[NRP_FLAG] == OLD

    cause = "send a keep-alive every second, or the neighbours decide that the router is dead"
    for _ in range(2):
        bench.expect("a keep-alive", is_keepalive, within=UPDATE_TIMEOUT, cause=cause)


@check(_NEIGHBOURS)
def nrp_silence(bench: Bench) -> None:
    """The router probes a neighbour after 2 s of silence, and drops its routes after 3.5 s."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    silent_since = bench.clock.time()
    prefix = advertise_new_prefix(bench, b, a)

    def is_probe(frame: Frame) -> bool:
        return (
            is_nrp(frame)
            and frame.data[NRP_FLAG] == NEW
            and frame.field("Ether.dst") == b.mac
            # A NEW that comes earlier is not caused by the silence.
            and frame.time > silent_since + 1
        )

    cause = "send a silent neighbour a NEW; a legacy router sends no keep-alives, but answers that"
    bench.expect("a unicast NEW", is_probe, within=3.5, cause=cause)
    cause = "withdraw the routes of a neighbour that is dead"
    withdrawal = _expect_withdrawal(bench, a, prefix, cause, within=3)
    silent_seconds = withdrawal.time - silent_since
    if silent_seconds < 3:
        raise Failure(
            "expected a timeout of 3.5 s, but the router withdrew a silent neighbour's route "
            f"after {silent_seconds:.1f} s",
            "wait for 3.5 s, so that a lost keep-alive does no harm",
        )


@check(_NEIGHBOURS)
def nrp_restart(bench: Bench) -> None:
    """When a neighbour broadcasts NEW, the router forgets that neighbour's older offers."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    prefix = advertise_new_prefix(bench, b, a)

    bench.send(b, nrp_message(b, {}, NEW, b.router_mac), "a unicast NEW, which is not a restart")
    advertise_new_prefix(bench, b, a, keep=True)
    cause = "a unicast NEW only asks for the table"
    bench.expect_nothing("a withdrawal", advertises(a, prefix, reachable=False), cause)

    bench.send(b, nrp_message(b, {b.subnet: 0}, NEW), "a broadcast NEW")
    cause = "a broadcast NEW means that its sender has restarted, and has only the listed routes"
    _expect_withdrawal(bench, a, prefix, cause)


@check(_NEIGHBOURS)
def nrp_carrier(bench: Bench) -> None:
    """When an interface loses its carrier, the router at once withdraws the routes over it."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    learned = advertise_new_prefix(bench, b, a)
    bench.set_carrier(b, up=False)
    missing = {learned, b.subnet}

    def withdrawn_by(frame: Frame) -> set[IPv4Network]:
        return {prefix for prefix in missing if advertises(a, prefix, reachable=False)(frame)}

    while missing:
        withdrawal = bench.expect(
            f"{' and '.join(sorted(map(str, missing)))} with distance 255",
            lambda frame: bool(withdrawn_by(frame)),
            within=UPDATE_TIMEOUT,
            cause="watch the carrier, with netlink or by polling IFF_RUNNING, "
            "and do not wait for the neighbour's timeout",
        )
        missing -= withdrawn_by(withdrawal)


@check(_NEIGHBOURS)
def nrp_goodbye(bench: Bench) -> None:
    """The router withdraws its routes when it is stopped with SIGTERM."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a)
    is_withdrawal = advertises(a, b.subnet, reachable=False)
    last_frames = bench.terminate()
    if not any(is_withdrawal(frame) for frame in last_frames):
        raise Failure(
            f"the router exited without withdrawing {b.subnet}",
            "on SIGTERM, send every route with distance 255, within half a second",
        )


def _expect_recovery(network: Network, link_state: str, within: float, cause: str) -> None:
    """Break a link between two hosts and repair it. Each time, expect the new shortest path."""
    source, target = network.hosts[:2]
    network.expect_ping(source, target, CONVERGE_SECONDS, shortest=True)
    a, b = network.path(source, target)[:2]
    network.set_link(a, b, link_state)
    network.expect_ping(source, target, within, shortest=True, cause=cause)
    network.set_link(a, b, "up")
    cause = "when a neighbour appears, send it your table and ask for its table"
    network.expect_ping(source, target, CONVERGE_SECONDS, shortest=True, cause=cause)


@check(_WITHDRAWAL, network=True)
def nrp_heal_down(network: Network) -> None:
    """A ring avoids a link that goes down, and uses it again when it comes up."""
    cause = "withdraw routes at once when the carrier is lost, and hold them for only about 100 ms"
    _expect_recovery(network, "down", within=2, cause=cause)


@check(_NEIGHBOURS, network=True)
def nrp_heal_cut(network: Network) -> None:
    """A ring avoids a link that silently loses every frame, and uses it again once fixed."""
    cause = "a cut link keeps its carrier, so only the missing keep-alives show that it has failed"
    _expect_recovery(network, "cut", within=7, cause=cause)
