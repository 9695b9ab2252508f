"""This module finds the setting of a routing daemon that explains a missing route or neighbour.

A route spreads from the router that has the subnet. So if a router lacks it, there is a link on the
way where one end has the route and the other does not. Either the daemons on that link do not talk
to each other, or the route is not announced there.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from lab.convergence.daemons import BGP, OSPF, RIP, ProtocolInterface
from lab.exercise.causes import bgp
from lab.exercise.causes.cause import Cause
from lab.exercise.causes.links import fault_between, name_of
from lab.exercise.state import AnyIp, NetworkState
from lab.topology.model import Interface


def why_no_route(state: NetworkState, node: str, target: str, ip: AnyIp) -> Cause | None:
    """Return None if no daemon should have given the node its route."""
    borders = [
        (near, far)
        for near, far in _borders(state, node, target, ip)
        if near.node in state.daemons or far.node in state.daemons
    ]
    for near, far in borders:
        if cause := fault_between(state, near, far) or _why_ends_apart(state, near, far):
            return cause
    talking = [(near, far) for near, far in borders if _protocols_between(state, near, far)]
    return _not_announced(state, *talking[0], ip) if talking else None


def why_apart(state: NetworkState, node: str, other: str) -> Cause | None:
    """Return why the daemons of two routers on one link exchange no routes, if they do not."""
    with_daemon = {node, other} & state.daemons.keys()
    if not with_daemon or any(state.is_host(name) for name in {node, other} - with_daemon):
        return None
    causes = [
        fault_between(state, near, far) or _why_ends_apart(state, near, far)
        for near, far in state.ends_between(node, other)
    ]
    return causes[0] if causes and all(causes) else None


def all_faults(state: NetworkState) -> list[Cause]:
    """Return why routers exchange no routes, for each working link between two daemons."""
    pairs = ((near, far) for near, others in state.neighbours.items() for far in others)
    causes = (
        _why_ends_apart(state, near, far)
        for near, far in pairs
        if near.node in state.daemons and far.node in state.daemons
    )
    return list({cause.key: cause for cause in causes if cause}.values())


def why_preferred(state: NetworkState, taken: Sequence[str], wanted: Sequence[str]) -> str:
    """Say why a daemon may prefer one way to another. Both ways begin at its node."""
    costs = [_ospf_costs(state, way) for way in (taken, wanted)]
    if all(costs):
        ours, theirs = (" + ".join(each) for each in costs)
        return f"In OSPF, that way costs {ours}. The wanted way costs {theirs}."
    if any(peer.protocol == BGP for peer in state.report_of(taken[0]).peers):
        return "BGP chooses by the local preference, and then by the length of the AS path."
    return ""


def _ospf_costs(state: NetworkState, way: Sequence[str]) -> list[str]:
    """Return the cost of each link between the routers of a way, or [] if one has no OSPF."""
    costs = []
    for node, other in pairwise(name for name in way if not state.is_host(name)):
        ends = (near for near, _ in state.ends_between(node, other))
        found = [
            (it.cost, name_of(end)) for end in ends if (it := _running_on(state, end).get(OSPF))
        ]
        if not found:
            return []
        cost, where = min(found)
        costs.append(f"{cost} ({where})")
    return costs


def is_idle(state: NetworkState, node: str) -> bool:
    """Return whether a node's daemon runs, but has no interface and no neighbour."""
    report = state.daemons.get(node)
    return bool(report and not (report.interfaces or report.peers or report.unknown))


def _has_next_hops(state: NetworkState, node: str) -> bool:
    return any(route.gateway for route in state.routes[node])


def _why_idle(state: NetworkState, node: str) -> Cause | None:
    """Blame an idle daemon if a neighbour offers it a protocol, and its node has no routes."""
    if not is_idle(state, node) or _has_next_hops(state, node):
        return None
    for near in state.topology.nodes[node].interfaces:
        for far in state.wired_neighbours[near]:
            for protocol in _protocols_between(state, near, far):
                text = f"{node}'s routing daemon has no interface and no neighbour"
                line = "neighbor" if protocol == BGP else "network"
                evidence = f"{far.node} runs {protocol}. In FRR, a `{line}` line turns that on."
                return Cause(node, "daemon", text, evidence)
    return None


def _borders(
    state: NetworkState, node: str, target: str, ip: AnyIp
) -> Iterator[tuple[Interface, Interface]]:
    """Yield the links, on the shortest ways to a target, where only the far end has a route."""
    distances, queue = state.distances_to(target), [node]
    for name in queue:
        for near in state.topology.nodes[name].interfaces:
            for far in state.neighbours[near]:
                is_nearer = distances.get(far.node, -1) == distances.get(name, -1) - 1
                if not is_nearer or state.is_host(far.node):
                    continue
                if far.node == target or state.route_for(far.node, ip):
                    yield near, far
                elif far.node not in queue:
                    queue.append(far.node)


def _running_on(state: NetworkState, end: Interface) -> dict[str, ProtocolInterface]:
    interfaces = state.report_of(end.node).interfaces
    is_ipv4 = state.version == 4  # The reports have nothing about OSPFv3 and RIPng.
    return {each.protocol: each for each in interfaces if each.name == end.name and is_ipv4}


def _protocols_between(state: NetworkState, near: Interface, far: Interface) -> list[str]:
    """Return the protocols in which at least one end tries to talk to the other."""
    protocols = []
    for end, other in ((near, far), (far, near)):
        protocols += [name for name, it in _running_on(state, end).items() if not it.is_passive]
        protocols += [BGP] if bgp.sessions(state, end.node, other.node) else []
    return sorted(set(protocols), reverse=True)  # BGP may need the routes of the others.


def _why_ends_apart(state: NetworkState, near: Interface, far: Interface) -> Cause | None:
    first, second = sorted((near, far), key=lambda end: end.node)
    protocols = _protocols_between(state, near, far)
    if cause := _why_idle(state, first.node) or _why_idle(state, second.node):
        return cause
    for end, other in ((first, second), (second, first)):
        # A router with static routes may have no daemon on purpose.
        has_no_routes = not _has_next_hops(state, end.node)
        report = state.report_of(end.node)
        if protocols and not (report.interfaces or report.peers):
            text = f"{end.node} runs no routing protocol, but {other.node} runs {protocols[0]}"
            return Cause(end.node, "daemon", text) if has_no_routes else None
    causes = [
        bgp.why_no_session(state, first.node, second.node)
        if name == BGP
        else _igp_fault(state, name, first, second)
        for name in protocols
    ]
    return next(filter(None, causes), None)


def _igp_fault(state: NetworkState, name: str, first: Interface, second: Interface) -> Cause | None:
    """Compare the two ends of a link in OSPF or in RIP."""
    for end, other in ((first, second), (second, first)):
        running = _running_on(state, end).get(name)
        if running is None or running.is_passive:
            has_session = bgp.sessions(state, end.node, other.node)
            if has_session and name not in _running_on(state, end):
                return None  # The link joins two autonomous systems.
            text = f"{name} is passive" if running else f"{name} does not run"
            evidence = f"Its neighbour {name_of(other)} runs {name}."
            return Cause(end.node, f"{name} {end.name}", f"{text} on {name_of(end)}", evidence)
    ours, theirs = (_running_on(state, end)[name].settings for end in (first, second))
    both = f"{first.node} and {second.node}"

    def disagreement(text: str, evidence: str) -> Cause:
        return Cause(first.node, f"{name} {first.name}", f"{both} {text}", evidence, second.node)

    for setting, value in ours.items():
        if value != theirs[setting]:
            evidence = f"{name_of(first)} has {value}, and {name_of(second)} has {theirs[setting]}."
            return disagreement(f"differ in their {setting}", evidence)
    for sender, receiver in ((first.node, second.node), (second.node, first.node)):
        update, timeout = state.report_of(sender).rip_update, state.report_of(receiver).rip_timeout
        if name == RIP and update >= timeout:
            text = f"{sender} sends RIP's updates only every {update} s"
            evidence = f"But {receiver} drops a route after {timeout} s without an update."
            return Cause(sender, "RIP timers", text, evidence, receiver)
    peers = [peer for peer in state.peers_of(first.node, second.node) if peer.protocol == OSPF]
    if name != OSPF or any(peer.is_up for peer in peers):
        return None
    if first.mtu != second.mtu:
        evidence = f"{name_of(first)} has {first.mtu}, and {name_of(second)} has {second.mtu}."
        return disagreement("differ in their MTU", evidence)
    router_id = state.report_of(first.node).ospf_id
    if router_id and router_id == state.report_of(second.node).ospf_id:
        return disagreement(f"have the same router ID, {router_id}", "")
    evidence = "Their areas and timers agree. Look at authentication and at firewalls."
    return disagreement("are no OSPF neighbours", evidence)


def _not_announced(state: NetworkState, near: Interface, far: Interface, ip: AnyIp) -> Cause:
    """Explain a route that does not cross a link, although the daemons there talk."""
    route = state.route_for(far.node, ip)
    prefix = route.prefix if route else ip
    protocols = _protocols_between(state, near, far)
    is_bgp = protocols == [BGP]
    if is_bgp and route and (cause := bgp.why_not_sent(state, far.node, near.node, route)):
        return cause
    evidence = f"They exchange routes by {' and '.join(protocols)}."
    if route and route.gateway:
        text = f"{far.node} has a route to {prefix}, but {near.node} does not get it"
        evidence += " Look at the filters of both, and at redistribution."
        return Cause(far.node, f"passes no route to {near.node}", text, evidence, near.node)
    text = f"{far.node} has the subnet {prefix}, but {near.node} gets no route to it"
    evidence += f" Look at the `network` lines of {far.node}, and at the filters of both."
    return Cause(far.node, f"announces {prefix}", text, evidence, near.node)
