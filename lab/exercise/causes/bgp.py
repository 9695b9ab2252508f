"""This module finds the setting of BGP that stops a session, or a route on that session."""

from ipaddress import ip_network

from lab.convergence.daemons import BGP, DaemonPeer
from lab.exercise.causes.cause import Cause
from lab.exercise.state import NetworkState, NodeRoute

_CLEAR = "After such a change in a running FRR, run `vtysh -c 'clear ip bgp *'`."


def sessions(state: NetworkState, node: str, other: str) -> list[DaemonPeer]:
    return [peer for peer in state.peers_of(node, other) if peer.protocol == BGP]


def why_no_session(state: NetworkState, first: str, second: str) -> Cause | None:
    """Return why two neighbours exchange no routes at all, if they do not."""
    pairs = ((first, second), (second, first))
    for node, other in pairs:
        if not sessions(state, node, other):
            unknown = (p for p in state.report_of(node).peers if p.protocol == BGP and not p.is_up)
            evidence = "".join(f" Its neighbour {p.address} is not established." for p in unknown)
            text = f"{node} has no BGP neighbour with an address of {other}"
            return Cause(node, f"BGP {other}", text, f"{other} has one for {node}.{evidence}")
    for node, other in pairs:
        ours, theirs = sessions(state, node, other)[0], sessions(state, other, node)[0]
        if not ours.is_activated:
            text = (
                f"{node} does not activate its BGP neighbour {ours.address} in any address family"
            )
            return Cause(node, f"BGP {other}", text)
        if not ours.is_up and ours.remote_as not in (0, theirs.local_as):
            text = f"{node} expects AS {ours.remote_as} at {ours.address}, but {other} is"
            return Cause(node, f"BGP {other}", f"{text} AS {theirs.local_as}", other_node=other)
    for node, other in pairs:
        found = sessions(state, node, other)
        if not any(session.is_up for session in found):
            text = f"{node} has no established BGP session with {other}"
            return Cause(node, f"BGP {other}", text, f"Its state is {found[0].state}.", other)
        if all(session.lacks_policy for session in found):
            text = f"{node} lacks a policy for {other}, so FRR discards the routes"
            evidence = "Give it one for each direction, or write `no bgp ebgp-requires-policy`."
            return Cause(node, "BGP policy", text, f"{evidence} {_CLEAR}")
    return None


def why_not_sent(state: NetworkState, sender: str, receiver: str, route: NodeRoute) -> Cause | None:
    """Explain a route that does not cross a working session. Only FRR tells enough for that."""
    own = state.report_of(sender).own_bgp_prefixes
    if own is None or state.version == 6:
        return None
    if not route.gateway and not any(route.prefix.overlaps(ip_network(each)) for each in own):
        text = f"{sender} does not put its subnet {route.prefix} into BGP"
        evidence = f"The line `network {route.prefix}` does that. {receiver} gets no route to it."
        return Cause(sender, f"announces {route.prefix}", text, evidence)
    route_maps = [
        *((sender, peer.route_map_out) for peer in sessions(state, sender, receiver)),
        *((receiver, peer.route_map_in) for peer in sessions(state, receiver, sender)),
    ]
    for node, name in route_maps:
        if problem := state.report_of(node).broken_route_maps.get(name):
            evidence = f"So {route.prefix} does not get from {sender} to {receiver}."
            return Cause(node, name, f"{node}'s route map {name} {problem}", evidence)
    if route.gateway:
        return None  # The sender may not have this route in BGP.
    text = f"{sender} has {route.prefix} in BGP, but {receiver} does not get it"
    names = " and ".join(f"{node}'s route map {name}" for node, name in route_maps if name)
    evidence = f"Look at {names or 'the policies of both'}. {_CLEAR}"
    return Cause(sender, f"announces {route.prefix}", text, evidence, receiver)
