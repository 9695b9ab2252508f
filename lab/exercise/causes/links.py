"""This module finds the mistakes in the addresses of one link."""

from lab.exercise.causes.cause import ADDRESS, Cause
from lab.exercise.state import AnyAddress, AnyIp, NetworkState
from lab.topology.model import Interface


def name_of(interface: Interface) -> str:
    return f"{interface.node}:{interface.name}"


def why_reserved(address: AnyAddress) -> str | None:
    subnet = address.network
    is_at_an_end = address.ip in (subnet.network_address, subnet.broadcast_address)
    if subnet.version == 4 and subnet.prefixlen < 31 and is_at_an_end:
        return "no node may have the first or the last address of its subnet"
    return None


def used_twice(nodes: set[str], ip: AnyIp) -> Cause:
    first, *others = sorted(nodes)
    text = f"{' and '.join([first, *others])} both have the address {ip}"
    return Cause(first, ADDRESS, text, other_node=others[0])


def duplicate_on_link(state: NetworkState, node: str) -> Cause | None:
    """Find an address that a node shares with a neighbour."""
    for near in state.topology.nodes[node].interfaces:
        own = {address.ip for address in state.addresses_on(near)}
        for far in state.neighbours[near]:
            for ip in (address.ip for address in state.addresses_on(far) if address.ip in own):
                return used_twice({node, far.node}, ip)
    return None


def fault_between(state: NetworkState, near: Interface, far: Interface) -> Cause | None:
    """Return why two interfaces on one link cannot exchange packets, if they cannot."""
    first, second = sorted((near, far), key=lambda end: _blame_order(state, end))
    if far not in state.neighbours[near]:
        text = f"the link between {name_of(first)} and {name_of(second)} is down"
        return Cause(first.node, f"{first.name} down", text, other_node=second.node)
    if any(_has_link_local_next_hop(state, end) for end in (first, second)):
        return None  # Such a link needs no subnet.
    for end in (first, second):
        if not state.addresses_on(end):
            return Cause(end.node, ADDRESS, f"{name_of(end)} has {state.no_address}")
        address = state.addresses_on(end)[0]
        if problem := why_reserved(address):
            return Cause(end.node, ADDRESS, f"{name_of(end)} has {address}, but {problem}")
    ours, theirs = state.addresses_on(first), state.addresses_on(second)
    if any(a.ip in b.network and b.ip in a.network for a in ours for b in theirs):
        return None
    for other in state.topology.nodes[second.node].interfaces:
        for address in state.addresses_on(other):
            if address.network == ours[0].network:
                text = f"{second.node} has {address} on {other.name}, "
                return Cause(second.node, ADDRESS, f"{text}but {first.node} is on {second.name}")
    text = (
        f"{name_of(first)} ({ours[0]}) and {name_of(second)} ({theirs[0]}) are on one link, "
        "but not in one subnet"
    )
    return Cause(first.node, ADDRESS, text, other_node=second.node)


def _has_link_local_next_hop(state: NetworkState, end: Interface) -> bool:
    routes = (route for route in state.routes[end.node] if route.interface == end.name)
    return any(route.gateway and route.gateway.is_link_local for route in routes)


def _blame_order(state: NetworkState, end: Interface) -> tuple[bool, str]:
    return not state.is_host(end.node), end.node
