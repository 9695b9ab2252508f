"""What NRP adds to its four rules: long tables, withdrawal, and healing."""

from ipaddress import IPv4Network

from lab.check.definition import check
from lab.check.harness.failure import Failure
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.steps import expect_forwarded, is_copy_of
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.network import Network
from lab.check.kinds.nrp.checks import CONVERGE_SECONDS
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
_SHORTEST_HOLD = 0.03
"""Well below 100 ms, since a busy machine can make the withdrawal itself late."""


def _expect_withdrawal(
    bench: Bench,
    listener: Neighbour,
    prefix: IPv4Network,
    cause: str,
    within: float = UPDATE_TIMEOUT,
) -> float:
    return bench.expect(
        f"{prefix} with distance 255",
        advertises(listener, prefix, reachable=False),
        within=within,
        cause=cause,
    ).time


@check(_FRAMES)
def nrp_long_table(bench: Bench) -> None:
    """Sends a table of 400 routes in several frames."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    prefixes = bench.random.sample(list(IPv4Network("10.128.0.0/14").subnets(new_prefix=24)), 400)
    for start in range(0, 400, 185):
        bench.send(b, nrp_message(b, dict.fromkeys(prefixes[start : start + 185], 1)))
    bench.take(is_nrp)
    bench.send(a, nrp_message(a, {}, NEW, a.router_mac))
    missing = set(map(str, prefixes))
    while missing:
        frame = bench.expect(
            f"the other {len(missing)} routes",
            lambda f: is_nrp(f) and f.field("Ether.dst") == a.mac,
            on=a,
            within=UPDATE_TIMEOUT,
            cause="a frame holds 185 records; a longer table goes in several",
        )
        missing -= distances_in(frame).keys()


@check(_FRAMES)
def nrp_malformed(bench: Bench) -> None:
    """Ignores malformed frames and records."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    false_prefix = bench.unused_network()
    lying, long_mask = (
        nrp_message(b, {prefix: 1}) for prefix in (false_prefix, bench.unused_network())
    )
    lying["NRP"].num = 150
    long_mask["NRP"].records[0].slash = 33
    for frame, note in (
        (bytes(lying)[:17], "cut short"),
        (lying, "num is 150"),
        (long_mask, "slash is 33"),
    ):
        bench.send(b, frame, note)
    advertise_new_prefix(bench, b, a, keep=True)
    bench.expect_nothing(
        "a route from the frame whose num is too large",
        advertises(a, false_prefix),
        "ignore a frame that is shorter than its num says",
    )
    bench.expect_nothing(
        "a record with a mask longer than 32",
        lambda f: any(p.endswith("/33") for p in distances_in(f)),
        "check num against the frame's length, and each slash against 32",
    )


@check(_WITHDRAWAL)
def nrp_poison_reverse(bench: Bench) -> None:
    """Sends a route back as unreachable on the interface that it came by."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    prefix = advertise_new_prefix(bench, a, b)
    bench.send(a, nrp_message(a, {}, NEW, a.router_mac))
    cause = "a route learned on an interface has distance 255 in everything sent there"
    _expect_withdrawal(bench, a, prefix, cause)
    bench.expect_nothing("the route back as reachable", advertises(a, prefix), cause)


@check(_WITHDRAWAL)
def nrp_withdraw(bench: Bench) -> None:
    """On a withdrawal, stops using the route and tells the others."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    prefix, kept = advertise_new_prefix(bench, b, a), advertise_new_prefix(bench, b, a)
    bench.send(b, nrp_message(b, {prefix: UNREACHABLE}))
    cause = "distance 255 from the route's own next hop takes the route away"
    _expect_withdrawal(bench, a, prefix, cause)
    stray = bench.udp(a.ip, bench.address_in(prefix))
    bench.send(a, stray)
    expect_forwarded(
        bench,
        a,
        b,
        bench.udp(a.ip, bench.address_in(kept)),
        cause="the neighbour's other routes stay",
    )
    bench.expect_nothing("a packet by the withdrawn route", is_copy_of(stray), cause)


@check("docs/nrp.md, Feasibility and hold")
def nrp_feasibility(bench: Bench) -> None:
    """Takes a worse offer only after withdrawing and holding the prefix."""
    a, b, c = bench.three_neighbours()
    introduce_neighbours(bench, a, b, c)
    prefix = advertise_new_prefix(bench, b, a, distance=2)
    bench.send(c, nrp_message(c, {prefix: 3}))
    bench.settle()
    bench.send(b, nrp_message(b, {prefix: UNREACHABLE}))
    withdrawn = _expect_withdrawal(
        bench,
        a,
        prefix,
        "an offer of 3 is not below our distance of 3, so it might lead through us: withdraw first",
    )
    back = bench.expect(
        f"{prefix} with distance 4",
        lambda f: is_nrp_on(a)(f) and distances_in(f).get(str(prefix)) == 4,
        within=UPDATE_TIMEOUT,
        cause="remember every neighbour's offer, and choose again when the hold ends",
    )
    if back.time - withdrawn < _SHORTEST_HOLD:
        raise Failure(
            f"the worse offer was taken {(back.time - withdrawn) * 1000:.0f} ms after the "
            "withdrawal",
            "hold the prefix for 100 ms, so that every neighbour has heard",
        )
    expect_forwarded(bench, a, c, bench.udp(a.ip, bench.address_in(prefix)))


@check(_NEIGHBOURS)
def nrp_keepalive(bench: Bench) -> None:
    """Sends an empty OLD frame each second."""
    a = bench.neighbours[0]
    for _ in range(2):
        bench.expect(
            "a keep-alive",
            lambda f: is_nrp_on(a)(f) and f.data[14:16] == bytes([0, OLD]),
            within=UPDATE_TIMEOUT,
            cause="without one each second, neighbours take the router for dead",
        )


@check(_NEIGHBOURS)
def nrp_silence(bench: Bench) -> None:
    """Asks a neighbour that is silent for 2 s, and gives it up at 3.5 s."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    last_word = bench.clock.time()
    prefix = advertise_new_prefix(bench, b, a)
    bench.expect(
        "a unicast NEW",
        lambda f: (
            is_nrp(f)
            and f.data[15] == NEW
            and f.field("Ether.dst") == b.mac
            and f.time > last_word + 1
        ),
        within=3.5,
        cause="an original router sends no keep-alives, but answers a NEW",
    )
    silence = (
        _expect_withdrawal(bench, a, prefix, "a dead neighbour's routes are withdrawn", within=3)
        - last_word
    )
    if silence < 3:
        raise Failure(
            f"the neighbour was given up after {silence:.1f} s",
            "wait for 3.5 s, so that a lost keep-alive does no harm",
        )


@check(_NEIGHBOURS)
def nrp_restart(bench: Bench) -> None:
    """Forgets a neighbour's older offers when it broadcasts NEW."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    prefix = advertise_new_prefix(bench, b, a)
    bench.send(b, nrp_message(b, {}, NEW, b.router_mac), "unicast, so no restart")
    advertise_new_prefix(bench, b, a, keep=True)
    bench.expect_nothing(
        "a withdrawal",
        advertises(a, prefix, reachable=False),
        "a unicast NEW only asks for the table",
    )
    bench.send(b, nrp_message(b, {b.subnet: 0}, NEW), "broadcast")
    _expect_withdrawal(
        bench,
        a,
        prefix,
        "a broadcast NEW means that its sender has restarted, and has only what it now lists",
    )


@check(_NEIGHBOURS)
def nrp_carrier(bench: Bench) -> None:
    """Withdraws at once what lay behind an interface that lost its carrier."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a, b)
    prefix = advertise_new_prefix(bench, b, a)
    bench.set_carrier(b, up=False)
    missing = {str(prefix), str(b.subnet)}
    while missing:
        frame = bench.expect(
            f"{' and '.join(sorted(missing))} with distance 255",
            lambda f: any(advertises(a, IPv4Network(p), reachable=False)(f) for p in missing),
            within=UPDATE_TIMEOUT,
            cause="watch the carrier, by netlink or by polling IFF_RUNNING, "
            "and do not wait for the dead timer",
        )
        missing.difference_update(p for p, d in distances_in(frame).items() if d >= UNREACHABLE)


@check(_NEIGHBOURS)
def nrp_goodbye(bench: Bench) -> None:
    """Withdraws its routes when it is stopped with SIGTERM."""
    a, b, _ = bench.three_neighbours()
    introduce_neighbours(bench, a)
    if not any(map(advertises(a, b.subnet, reachable=False), bench.terminate())):
        raise Failure(
            f"the router ended without withdrawing {b.subnet}",
            "on SIGTERM, send every route with distance 255, within half a second",
        )


def _heals(network: Network, fault: str, seconds: float, cause: str) -> None:
    source, target = network.hosts[:2]
    network.expect_ping(source, target, CONVERGE_SECONDS, shortest=True)
    a, b = network.path(source, target)[:2]
    network.set_link(a, b, fault)
    network.expect_ping(source, target, seconds, shortest=True, cause=cause)
    network.set_link(a, b, "up")
    network.expect_ping(
        source,
        target,
        CONVERGE_SECONDS,
        shortest=True,
        cause="a neighbour that appears gets our table and is asked for its own",
    )


@check(_WITHDRAWAL, network=True)
def nrp_heal_down(network: Network) -> None:
    """A ring routes round a link that goes down, and back when it returns."""
    _heals(
        network, "down", 2, "a lost carrier withdraws routes at once, and the hold is about 100 ms"
    )


@check(_NEIGHBOURS, network=True)
def nrp_heal_cut(network: Network) -> None:
    """A ring routes round a silent cut, and back when it is fixed."""
    _heals(network, "cut", 7, "only the missing keep-alives show a silent cut")
