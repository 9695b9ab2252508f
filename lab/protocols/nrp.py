"""This module decides whether NRP has converged.

The lab's own routers report their neighbours and their digests (see `convergence/builtin.py`).

The lab cannot ask an external program for its routing table. But the topology gives the true
distance from the router to each subnet, and the router's frames give the distance that it has
computed. When the two agree and nothing new has been advertised for a moment, it has converged.

A program that advertises wrong distances also converges, if they stay the same for long enough.
The caller then reports its mistakes as notes. Here a *mistake* is a sentence that says what a
program does wrong, and *sniffed* means read from the frames on its links.
"""

import math
from collections.abc import Callable, Mapping

from lab.convergence import builtin
from lab.convergence.adjacency import Adjacency
from lab.protocols.support import (
    ProtocolSupport,
    ProtocolView,
    RouterReader,
    RoutingVerdict,
    SniffedRoutes,
)
from lab.topology.model import Interface, Node, Topology, to_router_address
from router.nrp.entry import NRP
from router.nrp.rate_limit import KEEPALIVE_SIZE, RateLimit
from router.routing import ConvergenceState
from router.wire import ethernet, nrp
from router.wire.address import Prefix
from router.wire.nrp import UNREACHABLE


class NrpSupport(ProtocolSupport):
    """NrpSupport judges the lab's own routers and external programs that speak NRP."""

    min_poll_seconds = 0.015
    timers = ("keepalive", "probe", "dead", "hold", "gather", "refresh")
    frame_pattern = ((ethernet.ETHERTYPE.start, ethernet.NRP),)

    def acceptor(self, topology: Topology) -> Callable[[Interface, Interface], bool]:
        return lambda _receiver, _sender: True  # NRP needs no IP address.

    def timeout(self, topology: Topology, states: Mapping[str, ConvergenceState]) -> float:
        return 4 * topology.settings_of(NRP).dead + 3 * _slowest_table_exchange(topology)

    def judge(self, view: ProtocolView) -> RoutingVerdict:
        adjacency, sniffed = view.adjacency, view.sniffed
        problems = builtin.problems(adjacency, view.states, view.builtin_macs)
        if not sniffed:
            return RoutingVerdict(problems)
        mistakes = {
            far.node: f"{near.node} receives no NRP messages from {far.node}"
            for near, far in builtin.missing_neighbours(adjacency, view.states)
            if far.node in sniffed
        }
        mistakes |= _wrong_advertisements(adjacency, sniffed)
        # A mistake may come from a failure that the supervisor has not seen. So if there is a
        # mistake, assume that such a failure happened when this wait began.
        seconds = min(view.seconds_waited if mistakes else math.inf, view.seconds_since_failure)
        problems |= _external_problems(adjacency, sniffed, mistakes, seconds)
        return RoutingVerdict(problems, list(mistakes.values()))

    def compare(self, view: ProtocolView, reader: RouterReader) -> dict[str, str]:
        return builtin.digest_mismatches(view.adjacency, reader.digests())

    def sniff(self, frame: bytes) -> list[tuple[Prefix, int]]:
        records = nrp.parse(frame[ethernet.PAYLOAD]).records
        return [(Prefix(network, length), distance) for network, length, distance in records]

    def keepalive_bytes(self, routers: int) -> int:
        return KEEPALIVE_SIZE


SUPPORT = NrpSupport(NRP)


def _slowest_table_exchange(topology: Topology) -> float:
    """Return the seconds in which the routers on the slowest segment can send their tables."""
    settings, segments = topology.settings_of(NRP), topology.segments()
    route_count = len(segments) + sum(len(r.routes) for r in topology.routers if r.speaks(NRP))
    slowest = 0.0
    for segment in segments:
        if not segment.slowest_rate:
            continue
        speaker_count = len([m for m in segment.members if topology.nodes[m.node].speaks(NRP)])
        if speaker_count > 1:
            rate_limit = RateLimit.for_link(segment.slowest_rate, speaker_count - 1, settings)
            slowest = max(slowest, speaker_count * rate_limit.seconds_for(route_count, settings))
    return slowest


def _external_problems(
    adjacency: Adjacency,
    sniffed: Mapping[str, SniffedRoutes],
    mistakes: Mapping[str, str],
    seconds_since_failure: float,
) -> dict[str, str]:
    """Return, by external router, why it does not count as converged yet.

    `seconds_since_failure` is the time since the last event that a router can detect only by its
    dead timer. While any router makes a mistake, that timer may still correct the mistake. So then
    all the routers must advertise nothing new for as long as the timer needs.
    """
    settings = adjacency.topology.settings_of(NRP)
    _, dead_timeout = settings.neighbour_timeouts(adjacency.longest_delay)
    detection_seconds = dead_timeout + settings.keepalive
    reaction_seconds = 3 * settings.hold + 2 * adjacency.longest_delay
    required_quiet_seconds = detection_seconds if mistakes else reaction_seconds
    found = {}
    for name, routes in sniffed.items():
        if routes.seconds_since_change < required_quiet_seconds:
            found[name] = f"{name} is still advertising new distances"
        elif seconds_since_failure < detection_seconds:
            found[name] = mistakes.get(
                name, f"{name} may not have noticed yet that a link or a neighbour has failed"
            )
    return found


def _wrong_advertisements(
    adjacency: Adjacency, sniffed: Mapping[str, SniffedRoutes]
) -> dict[str, str]:
    """Return the first mistake of each router that does not advertise the shortest distances."""
    from lab.topology import paths  # It imports networkx, which is slow to import.

    topology = adjacency.topology
    hops = (paths.Hop(near, far) for near, ends in adjacency.neighbours.items() for far in ends)
    graph = paths.router_graph(topology, hops)
    origins = _origins_by_subnet(adjacency)
    # The distance of a static route depends on the program, so its prefix cannot be checked.
    static = {route.prefix for r in topology.routers if r.speaks(NRP) for route in r.routes}
    found = {
        name: f"{name} has sent no NRP route"
        for name, routes in sniffed.items()
        if not any(routes.advertised.values())
    }
    for subnet in sorted(origins.keys() - static):
        distances = paths.distances_from_any(graph, origins[subnet])
        for name in sniffed.keys() - found.keys():
            node = topology.nodes[name]
            if mistake := _first_mistake(adjacency, node, sniffed[name], subnet, distances):
                found[name] = mistake
    return {name: found[name] for name in sniffed if name in found}


def _origins_by_subnet(adjacency: Adjacency) -> dict[Prefix, list[str]]:
    """Return the routers that should advertise each subnet as directly connected.

    The list is empty for a subnet that should be unreachable. Only the first address of an
    interface counts.
    """
    origins: dict[Prefix, list[str]] = {}
    for router in adjacency.topology.routers:
        for interface in router.interfaces:
            if not interface.address:
                continue
            routers = origins.setdefault(to_router_address(interface.address).subnet, [])
            if interface in adjacency.up_interfaces and interface.node in adjacency.speakers:
                routers.append(interface.node)
    return origins


def _first_mistake(
    adjacency: Adjacency,
    node: Node,
    routes: SniffedRoutes,
    subnet: Prefix,
    distances: dict[str, int],
) -> str | None:
    """Return what is wrong with a router's advertisements of one subnet, or None.

    `distances` has the true distance from each router to the subnet.
    """
    expected = min(distances.get(node.name, UNREACHABLE), UNREACHABLE)

    def leads_to_next_hop(interface: Interface) -> bool:
        return any(
            distances.get(far.node) == expected - 1 for far in adjacency.neighbours[interface]
        )

    active = [interface for interface in node.interfaces if interface in adjacency.neighbours]
    for interface in active:
        # Towards its next hop a router may send "unreachable" (poisoned reverse). It may also send
        # nothing (split horizon), and then the last distance that we sniffed is out of date.
        if leads_to_next_hop(interface):
            continue
        last_sent = routes.advertised.get(interface.name, {}).get(subnet, UNREACHABLE)
        actual = min(last_sent, UNREACHABLE)
        if actual != expected:
            return (
                f"{node.name} should advertise {subnet} on {interface.name} "
                f"{_describe_distance(expected)}, but it advertises it {_describe_distance(actual)}"
            )
    was_advertised = any(subnet in routes.advertised.get(i.name, ()) for i in active)
    if active and expected < UNREACHABLE and not was_advertised:
        return f"{node.name} has not advertised {subnet}, so it may have no route to that subnet"
    return None


def _describe_distance(distance: int) -> str:
    return "as unreachable or not at all" if distance == UNREACHABLE else f"at distance {distance}"
