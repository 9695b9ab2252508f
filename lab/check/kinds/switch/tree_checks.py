"""These checks test the spanning tree, by running several copies of the switch.

A tree needs time. So such a check waits for a few hellos, and then tests the network again and
again. It passes when the test succeeds twice, a hello apart, and fails when its time is over.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

from lab.check.definition import check
from lab.check.kinds.switch.network import MAX_CROSSINGS, Journey, SwitchNetwork, TreeProblem

_TRIANGLE = [(0, 1), (0, 2), (1, 2)]
_RETRY_SECONDS = 0.25
_REFERENCE = "IEEE 802.1D-1998, 8"
_NO_LOOP = "the switches must block one port of each loop, and send or accept no host's frame there"
_ONE_WAY = "a blocked port sends no host's frame, and it must also drop those that arrive on it"
_CONNECTED = "the switches must pass frames on, and block only the ports that would close a loop"


def _eventually(network: SwitchNetwork, test: Callable[[], object]) -> None:
    hello, clock = network.dialect.hello, network.clock
    # A standard switch may need its max age and two forward delays. Linux's are 6 s and 2 s.
    seconds = 14 if network.dialect.is_standard else 4 * hello + 2
    began = clock.monotonic()
    network.run(2 * hello + _RETRY_SECONDS)
    has_passed = False
    while True:
        try:
            test()
        except TreeProblem:
            has_passed = False
            if clock.monotonic() > began + seconds:
                network.log.note(f"tested the network again and again for {seconds:g} s")
                raise
        else:
            if has_passed:
                return
            has_passed = True
        network.run(hello if has_passed else _RETRY_SECONDS)


def _require_no_storm(journey: Journey, what: str) -> None:
    if not journey.is_storm:
        return
    last_rounds = set(journey.crossings[MAX_CROSSINGS // 2 :])
    is_one_way = not any((b, a) in last_rounds for a, b in last_rounds)
    switches = ", ".join(f"s{number}" for number in sorted({b for _, b in last_rounds}))
    raise TreeProblem(
        f"there is a storm: {what} circles through {switches}"
        f"{' in one direction' if is_one_way else ''}, "
        f"and the checker stopped it after it had crossed {MAX_CROSSINGS} links",
        _ONE_WAY if is_one_way else _NO_LOOP,
    )


def _require_one_copy(journey: Journey, what: str, receivers: Sequence[int]) -> None:
    _require_no_storm(journey, what)
    crossed = ", ".join(f"s{a} > s{b}" for a, b in journey.crossings) or "no link"
    for receiver in receivers:
        copies = journey.arrivals[receiver]
        if copies != 1:
            raise TreeProblem(
                f"expected {what} to reach h{receiver} once, but {copies} copies came; "
                f"it crossed {crossed}",
                _NO_LOOP if copies else _CONNECTED,
            )


def _all_hosts_can_talk(network: SwitchNetwork) -> dict[tuple[int, int], Journey]:
    """Send a broadcast from each host, and then a unicast between all of them. Return the unicasts.

    The hosts get new MACs each time, so what the switches have learned earlier does no harm.
    """
    hosts = range(network.size)
    macs = [network.probes.mac() for _ in hosts]
    for sender in hosts:
        journey = network.send(sender, network.probes.broadcast(macs[sender]))
        _require_one_copy(journey, f"h{sender}'s broadcast", [h for h in hosts if h != sender])
    unicasts = {}
    for a, b in ((a, b) for a in hosts for b in hosts if a != b):
        unicasts[a, b] = network.send(a, network.probes.udp(macs[a], macs[b]))
        _require_one_copy(unicasts[a, b], f"h{a}'s unicast", [b])
    return unicasts


def _path_is(network: SwitchNetwork, path: Sequence[int]) -> None:
    """Require that all hosts can talk, and that a unicast takes this path."""
    journey = _all_hosts_can_talk(network)[path[0], path[-1]]
    if not set(pairwise(path)) <= set(journey.crossings):
        expected = " > ".join(f"s{number}" for number in path)
        crossed = ", ".join(f"s{a} > s{b}" for a, b in journey.crossings)
        raise TreeProblem(
            f"expected h{path[0]}'s unicast to take the path {expected}, but it crossed {crossed}",
            "the root is the switch with the lowest priority, and each other switch keeps its "
            "shortest path to the root",
        )


def _start(network: SwitchNetwork, priorities: Sequence[int]) -> None:
    """Start the switches in the order that the course's own tests use."""
    if network.dialect.starts_together:
        network.start(*range(network.size))
        return
    # The result can depend on whose hello comes first, so the order must always be the same.
    *first, last = sorted(range(network.size), key=lambda n: (priorities[n] == max(priorities), n))
    for number in first:
        network.start(number)
    network.run(2 * network.dialect.hello + _RETRY_SECONDS)
    network.start(last)


def _test_all_at_once(
    network: SwitchNetwork, priorities: Sequence[int], links: Sequence[tuple[int, int]]
) -> None:
    network.connect(priorities, links)
    network.start(*range(network.size))
    _eventually(network, partial(_all_hosts_can_talk, network))


@check(_REFERENCE, network=True)
def tree_triangle(network: SwitchNetwork) -> None:
    """In a loop of three switches, every frame reaches its hosts exactly once."""
    priorities = (14, 10, 19)
    network.connect(priorities, _TRIANGLE)
    _start(network, priorities)
    _eventually(network, partial(_all_hosts_can_talk, network))


@check(_REFERENCE, network=True)
def tree_root(network: SwitchNetwork) -> None:
    """Makes the switch with the lowest priority the root, and keeps the links to it."""
    priorities = (19, 14, 10)
    network.connect(priorities, _TRIANGLE)
    _start(network, priorities)
    _eventually(network, partial(_path_is, network, (0, 2, 1)))


@check(_REFERENCE, network=True)
def tree_together(network: SwitchNetwork) -> None:
    """Makes a tree in a loop of three switches that start at the same time."""
    _test_all_at_once(network, (14, 10, 19), _TRIANGLE)


@check(_REFERENCE, network=True)
def line_of_switches(network: SwitchNetwork) -> None:
    """Joins all hosts in a line of three switches, which has no loop."""
    _test_all_at_once(network, (10, 14, 19), [(0, 1), (1, 2)])


@check(_REFERENCE, network=True)
def tree_ring(network: SwitchNetwork) -> None:
    """Makes a tree in a loop of four switches, where two paths to the root are equally long."""
    _test_all_at_once(network, (10, 14, 23, 19), [(0, 1), (1, 2), (2, 3), (0, 3)])


@check(_REFERENCE, network=True)
def tree_parallel(network: SwitchNetwork) -> None:
    """Uses only one of two links between the same two switches."""
    _test_all_at_once(network, (10, 14), [(0, 1), (0, 1)])


@check("IEEE 802.1D-1998, 8.7.4", network=True)
def tree_heals(network: SwitchNetwork) -> None:
    """Uses the blocked link when a link of the tree silently stops working."""
    _test_all_at_once(network, (14, 10, 19), _TRIANGLE)
    network.cut(1, 2)
    try:
        _eventually(network, partial(_path_is, network, (1, 0, 2)))
    except TreeProblem as problem:
        problem.cause = (
            "a port forgets a BPDU that has not been repeated for max_age seconds, and the switch "
            "then chooses its root port and its blocked ports again"
        )
        raise
