"""This module has the steps that the routing checks share: they probe until routes are right.

A probe may be lost or late, so a wrong way is only a failure if it is still wrong when the wait is
over. A right way counts only if it is right twice, because a route may still change.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import networkx as nx

from lab.check.harness.failure import CannotRun, Failure
from lab.check.kinds.routing.network import MAX_FRAMES_PER_SECOND, RoutingNetwork
from lab.check.kinds.routing.probes import Fate, Way
from lab.topology.model import Interface, Link, NodeKind

ROUND_SECONDS = 0.5
"""The checker sends a new round of probes this often."""
_ROUNDS_TO_CONFIRM = 6
"""A lost probe is sent again this many times, before its route counts as wrong again."""
_CONFIRM_SECONDS = _ROUNDS_TO_CONFIRM * ROUND_SECONDS
_WAYS_SHOWN = 6

Pair = tuple[str, Interface]
"""A Pair is a router, and the interface whose address its probes are for."""
_ADVICE = {
    Fate.NOT_FORWARDED: "a router must learn a route to every address that can be reached, and "
    "forward TCP by it",
    Fate.LOOPED: "the next hops of the routers must lead to the address, and not in a circle",
    Fate.COPIED: "a router must send a packet to one next hop only",
    Fate.DEAD_END: "a router must notice that a next hop is gone, and stop using it",
    Fate.WRONG_MAC: "a frame must have the MAC of the next hop as its destination",
    Fate.ARRIVED: "a router must use the route with the fewest hops",
}


class RoutingFailure(Failure):
    """Probes still went wrong when the wait was over. `evidence` describes some of their ways."""

    evidence: Sequence[str] = ()


def targets(network: RoutingNetwork) -> list[Interface]:
    kinds = {"hosts": [NodeKind.HOST], "routers": [NodeKind.ROUTER]}.get(network.rules.targets)
    nodes = network.topology.nodes
    return [i for i in network.topology.interfaces() if not kinds or nodes[i.node].kind in kinds]


def reachable_pairs(network: RoutingNetwork) -> list[Pair]:
    """Return each running router with each target that it can surely reach.

    An address on a failed link is left out, because protocols differ in what they do with it.
    """
    graph = network.graph()

    def is_alive(end: Interface) -> bool:
        return end.node in graph or network.topology.nodes[end.node].kind is NodeKind.HOST

    return [
        (router, target)
        for target in targets(network)
        if network.works(target) and is_alive(target) and is_alive(network.peer(target))
        for router in graph
        if router != target.node
    ]


def most_hops(network: RoutingNetwork, graph: nx.Graph, pair: Pair) -> int:
    """Return how many links a shortest way may have.

    A protocol that routes to subnets cannot tell the two ends of a link apart. So if both ends are
    equally far, the way may lead through the other end.
    """
    router, target = pair
    distances: dict[str, int] = nx.single_source_shortest_path_length(graph, router)
    to_other_end = distances.get(network.peer(target).node)
    if target.node not in graph:  # It is a host.
        assert to_other_end is not None
        return to_other_end + 1
    return distances[target.node] + (to_other_end == distances[target.node])


def start_and_find_paths(network: RoutingNetwork) -> None:
    network.start()
    await_paths(network, network.rules.start, "the start")


def await_paths(network: RoutingNetwork, wait: float, event: str, shortest: bool = False) -> None:
    """Probe until every router reaches every target. `event` names what the wait is after."""
    graph, pairs = network.graph(), reachable_pairs(network)
    limits = {pair: most_hops(network, graph, pair) for pair in pairs}

    def is_right(way: Way) -> bool:
        is_short = len(way.path) - 1 <= limits[way.path[0], way.target]
        return way.fate is Fate.ARRIVED and (is_short or not shortest)

    wrong = _probe_until(network, pairs, wait, is_right)
    if not wrong:
        network.note(f"all {len(pairs)} probes arrived{' by shortest paths' if shortest else ''}")
        return
    for way in wrong:
        if way.fate is Fate.ARRIVED:
            fewest = limits[way.path[0], way.target]
            way.remark = f"which is {len(way.path) - 1} hops, but {fewest} are enough"
    all_arrive = all(way.fate is Fate.ARRIVED for way in wrong)
    what = "took a longer path than needed" if all_arrive else "did not arrive"
    text = f"{wait:g} s after {event}, {len(wrong)} of {len(pairs)} probes still {what}"
    raise _failure(network, text, [w for w in wrong if all_arrive or w.fate is not Fate.ARRIVED])


def await_withdrawal(network: RoutingNetwork, gone: list[Interface], event: str) -> None:
    """Probe until no router forwards a packet for these targets."""
    pairs = [(router, target) for router in network.running for target in gone]
    wait = network.rules.withdraw
    deadline = network.clock.monotonic() + wait
    # A probe that is lost or late looks like one that was refused. So the routers must be silent
    # for several rounds, and each probe is watched until the last of those.
    ways: list[Way] = []
    while len(ways) < _ROUNDS_TO_CONFIRM * len(pairs):
        is_late = network.clock.monotonic() > deadline
        ways += [network.probe(*pair) for pair in pairs]
        network.run(ROUND_SECONDS)
        if forwarded := [way for way in ways if way.left]:
            if is_late:
                address = forwarded[0].target.ip
                text = f"{wait:g} s after {event}, routers still forward packets for {address}"
                advice = "a router must forget a route when its destination is gone"
                raise _failure(network, text, forwarded, advice)
            ways = []
    network.note("no router forwards those packets any more")


def require_short_loops(network: RoutingNetwork, lost: list[Interface], event: str) -> None:
    """Probe these targets until the routers have given them up. Fail if a loop lasts too long."""
    rules, clock = network.rules, network.clock
    deadline = clock.monotonic() + rules.withdraw
    looping_since: dict[Interface, float] = {}
    last_loop: dict[Interface, float] = {}
    quiet_rounds = 0
    while quiet_rounds < _ROUNDS_TO_CONFIRM and (clock.monotonic() < deadline or looping_since):
        ways = [network.probe(router, target) for router in network.running for target in lost]
        network.run(ROUND_SECONDS)
        loops = [way for way in ways if way.fate is Fate.LOOPED]
        for way in loops:
            last_loop[way.target] = way.sent_at
            if way.sent_at - looping_since.setdefault(way.target, way.sent_at) > rules.loop:
                text = (
                    f"after {event}, packets for {way.target.ip} looped for over {rules.loop:g} s"
                )
                advice = "routers must not keep a lost route alive by learning it from each other"
                raise _failure(network, text, loops, advice)
        # A loop may pause for a moment, while the routers change their next hops.
        recent = clock.monotonic() - _CONFIRM_SECONDS
        looping_since = {t: since for t, since in looping_since.items() if last_loop[t] > recent}
        quiet_rounds = 0 if any(way.left for way in ways) else quiet_rounds + 1


def busiest_spare_link(network: RoutingNetwork) -> Link:
    """Return the link that most probes have crossed, of those that the network can do without."""
    return max(spare_links(network), key=lambda link: network.link_use[link])


def spare_links(network: RoutingNetwork) -> list[Link]:
    graph = nx.Graph()
    for link in network.topology.links:
        graph.add_edge(*(end.node for end in link.ends), link=link)
    graph.remove_edges_from(list(nx.bridges(graph)))
    if not graph.edges:
        raise CannotRun("the topology has no second path")
    return [link for _, _, link in graph.edges(data="link")]


def routers_to_lose(network: RoutingNetwork, needs_gone_target: bool) -> list[str]:
    """Return one router, or else two neighbours, without which the others still reach each other.

    Most loops need a circle of links, so as many links as possible should remain.
    """
    graph = network.graph()
    singles, doubles = [[name] for name in graph], [list(edge) for edge in graph.edges]
    for groups in (singles, doubles):
        usable = [
            group
            for group in groups
            if len(group) < len(graph) and nx.is_connected(network.graph(without=group))
            if gone_targets(network, group) or not needs_gone_target
        ]
        if usable:
            return max(usable, key=lambda group: len(network.graph(without=group).edges))
    raise CannotRun("in this topology, no subnet disappears when a router or two stop")


def gone_targets(network: RoutingNetwork, routers: Iterable[str]) -> list[Interface]:
    """Return the targets whose subnet has no router left, if these routers stop."""
    remaining = set(network.running).difference(routers)
    return [t for t in targets(network) if not {t.node, network.peer(t).node} & remaining]


def _probe_until(
    network: RoutingNetwork,
    pairs: list[Pair],
    wait: float,
    is_right: Callable[[Way], bool],
) -> list[Way]:
    """Probe until each pair has had a right way twice. Return the ways that stay wrong."""
    clock = network.clock
    deadline = clock.monotonic() + wait
    while True:
        wrong = _rounds(network, pairs, is_right, deadline)
        if not wrong:  # All have been right once. Now all must be right again, at about one time.
            wrong = _rounds(network, pairs, is_right, clock.monotonic() + _CONFIRM_SECONDS)
        if not wrong or clock.monotonic() >= deadline:
            return wrong


def _rounds(
    network: RoutingNetwork, pairs: list[Pair], is_right: Callable[[Way], bool], deadline: float
) -> list[Way]:
    """Send rounds of probes, until each pair has had a right way or the time is over."""
    ways: dict[Pair, list[Way]] = {pair: [] for pair in pairs}
    while ways:
        is_last = network.clock.monotonic() >= deadline
        for pair, sent in ways.items():
            sent.append(network.probe(*pair))
        network.run(ROUND_SECONDS)
        # A slow router may forward a probe only during a later round.
        ways = {
            pair: sent[-_ROUNDS_TO_CONFIRM:]
            for pair, sent in ways.items()
            if not any(map(is_right, sent))
        }
        if is_last:
            break
    return [max(reversed(sent), key=lambda way: len(way.path)) for sent in ways.values()]


def _failure(network: RoutingNetwork, text: str, ways: list[Way], advice: str = "") -> Failure:
    """Return a failure that shows some ways. The most common fate comes first, with short paths."""
    fates = Counter(way.fate for way in ways)
    ways = sorted(ways, key=lambda way: (-fates[way.fate], len(way.path)))
    # Each different ending is shown once, because many probes fail at the same place.
    distinct = {(way.fate, way.path[-1]): way for way in reversed(ways)}
    evidence = [str(way) for way in ways if way in distinct.values()][:_WAYS_SHOWN]
    if network.flooders:
        evidence.append(
            f"{' and '.join(sorted(network.flooders))} sent over {MAX_FRAMES_PER_SECOND:,} frames "
            "in a second, and the links dropped the rest."
        )
    for line in evidence:
        network.log.note(line)
    network.suspect = ways[0].last_router
    failure = RoutingFailure(text, advice or _ADVICE[ways[0].fate])
    failure.evidence = evidence
    return failure
