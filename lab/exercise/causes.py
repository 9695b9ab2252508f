"""This module finds the setting that explains why two nodes cannot exchange packets.

It runs only after a real probe has failed. It follows a packet through the nodes' tables, there and
back, and stops at the first step that cannot work. If the packet has left the way to its target
before that, the route that led it away is the cause. It names no cause if every step works, or if
the packet has passed a firewall, because a firewall may drop or change it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from ipaddress import IPv4Address, IPv4Interface
from itertools import pairwise
from typing import NamedTuple

from lab.exercise.state import NetworkState, NodeRoute
from lab.topology.model import Interface, NodeKind

ADDRESS = "address"


@dataclass(frozen=True)
class Cause:
    """A Cause is one wrong setting. The goals that it makes fail all get the same `key`."""

    node: str
    setting: str
    """This tells the setting from the node's other settings."""
    text: str
    evidence: str = ""

    @property
    def key(self) -> str:
        return f"{self.node}: {self.setting}"


class _TableHop(NamedTuple):
    node: str
    route: NodeRoute
    egress: Interface
    next_node: str


def why_lost(state: NetworkState, source: str, target: str) -> Cause | None:
    for name in (source, target):
        if not state.ips_of(name):
            return Cause(name, ADDRESS, f"{name} has no address")
        address = state.addresses_of(name)[0]
        if problem := why_reserved(address):
            return Cause(name, ADDRESS, f"{name} has {address}, but {problem}")
    there = _TableWalk(state, source, target, state.ips_of(target)[0], is_reply=False)
    cause = there.explain()
    if any(hop.node in state.filtering for hop in there.hops):
        return None
    if cause or target in state.filtering:
        return cause
    # Linux takes the source address from the interface by which the packet leaves.
    sender = next(iter(state.addresses_on(there.hops[0].egress)), state.addresses_of(source)[0])
    return _TableWalk(state, target, source, sender.ip, is_reply=True).explain()


def why_reserved(address: IPv4Interface) -> str | None:
    subnet = address.network
    if subnet.prefixlen < 31 and address.ip in (subnet.network_address, subnet.broadcast_address):
        return "no node may have the first or the last address of its subnet"
    return None


def why_off_path(state: NetworkState, wanted: Sequence[str], taken: Sequence[str]) -> Cause | None:
    """Name the first node that leaves the wanted path. That path includes both of its ends."""
    target = wanted[-1]
    for (node, expected), actual in zip(pairwise(wanted), [*taken, target], strict=False):
        if actual != expected:
            route = state.route_for(node, state.ips_of(target)[0])
            text = f"{node} sends the packets for {target} to {actual}, not to {expected}"
            return Cause(node, str(route), text, f"It uses its route `{route}`." if route else "")
    return None


class _TableWalk:
    """A _TableWalk is the way of one packet through the tables."""

    def __init__(
        self, state: NetworkState, source: str, target: str, address: IPv4Address, is_reply: bool
    ) -> None:
        self._state, self._source, self._target, self._address = state, source, target, address
        self._is_reply = is_reply
        self._destination = f"{target} ({address})"
        self._distances = _distances_to(state, target, state.neighbours)
        self.hops: list[_TableHop] = []

    def explain(self) -> Cause | None:
        """Return why the packet does not arrive, or None if it does."""
        node = self._source
        while node != self._target:
            if any(hop.node == node for hop in self.hops):
                return self._with_way(self._link_fault(self._target) or self._loop(), node)
            step = self._step(node)
            if isinstance(step, Cause):
                # A wrong link also takes routes away, so it is the deeper cause.
                cause = self._link_fault(self._target) or self._detour() or self._link_fault(node)
                return self._with_way(cause or step, node)
            self.hops.append(step)
            node = step.next_node
        return None

    def _step(self, node: str) -> _TableHop | Cause:
        state = self._state
        if self._address in state.ips_of(node):
            return _used_twice({node, self._target}, self._address)
        if self.hops and node not in state.forwarding:
            return Cause(node, "forwarding", f"{node} forwards nothing: its ip_forward is 0")
        route = state.route_for(node, self._address)
        if route is None:
            return self._no_route(node)
        interfaces = state.topology.nodes[node].interfaces
        egress = next((each for each in interfaces if each.name == route.interface), None)
        if egress is None:
            text = f"{node}'s route for {route.prefix} drops the packets for {self._destination}"
            return Cause(node, str(route), text)
        next_hop = route.gateway or self._address
        owners = [
            far.node for far in state.neighbours[egress] if next_hop in state.ips_of(far.node)
        ]
        if len(set(owners)) > 1:
            return _used_twice(set(owners), next_hop)
        return (
            _TableHop(node, route, egress, owners[0])
            if owners
            else self._nobody_there(egress, route)
        )

    def _no_route(self, node: str) -> Cause:
        if self._is_host(node):
            return Cause(node, "gateway", f"{node} has no default gateway")
        back = "back " if self._is_reply else ""
        address = next(a for a in self._state.addresses_of(self._target) if a.ip == self._address)
        text = f"{node} has no route {back}to {self._destination}"
        used = [ip for name in self._state.addresses for ip in self._state.ips_of(name)]
        unused = (r for r in self._state.routes[node] if not any(ip in r.prefix for ip in used))
        evidence = " ".join(f"Its route `{r}` covers no address of this network." for r in unused)
        return Cause(node, f"no route to {address.network}", text, evidence)

    def _nobody_there(self, egress: Interface, route: NodeRoute) -> Cause:
        node, gateway = egress.node, route.gateway
        if gateway is None:
            text = f"{node} looks for {self._destination} on its own link {egress.name}, because"
            for address in self._state.addresses_on(egress):
                if self._address in address.network:
                    return Cause(node, ADDRESS, f"{text} its address there is {address}")
            return Cause(node, str(route), f"{text} its route `{route}` has no `via`")
        owner = "its own" if gateway in self._state.ips_of(node) else "nobody's"
        name = "gateway" if self._is_host(node) else "next hop"
        others = [
            f"{far.node} has {address.ip}"
            for far in self._state.neighbours[egress]
            if not self._is_host(far.node)
            for address in self._state.addresses_on(far)
        ]
        evidence = f"It uses its route `{route}`."
        if others:
            evidence += f" On that link, {' and '.join(others)}."
        return Cause(
            node, str(gateway), f"{node}'s {name}, {gateway}, is {owner} address", evidence
        )

    def _detour(self) -> Cause | None:
        """Blame the first route that led the packet further from its target, if one did."""
        return next((self._wrong_way(hop) for hop in self.hops if self._progress(hop) < 0), None)

    def _loop(self) -> Cause:
        hop = min(self.hops, key=self._progress)
        return self._link_fault(hop.node) or self._wrong_way(hop)

    def _progress(self, hop: _TableHop) -> int:
        """Return how much nearer to the target a hop leads. A hop to a wrong host leads away."""
        if self._is_host(hop.next_node) and hop.next_node != self._target:
            return -1
        return self._distances.get(hop.node, 0) - self._distances.get(hop.next_node, 0)

    def _wrong_way(self, hop: _TableHop) -> Cause:
        text = f"{hop.node} sends the packets for {self._destination} the wrong way"
        text += f", to {hop.next_node}"
        evidence = f"Its best route for them is `{hop.route}`."
        return Cause(hop.node, f"{hop.route} for {self._target}", text, evidence)

    def _link_fault(self, node: str) -> Cause | None:
        """Return a fault on the links by which a node should pass the packet on, or receive it."""
        state = self._state
        goal = self._source if node == self._target else self._target
        distances = _distances_to(state, goal, state.neighbours)
        if node not in distances:  # No working link leads there.
            distances = _distances_to(state, goal, state.wired_neighbours)
        faults = [
            _fault_between(state, near, far)
            for near in state.topology.nodes[node].interfaces
            for far in state.wired_neighbours[near]
            if distances.get(far.node, -2) == distances.get(node, 0) - 1
            and (far.node == goal or not self._is_host(far.node))
        ]
        return faults[0] if faults and all(faults) else None

    def _with_way(self, cause: Cause, last: str) -> Cause:
        packet = "reply" if self._is_reply else "packet"
        way = " > ".join([*(hop.node for hop in self.hops), last])
        story = f"goes {way}, and no further" if self.hops else f"cannot leave {last}"
        evidence = f"{cause.evidence} The {packet} for {self._target} {story}.".strip()
        return replace(cause, evidence=evidence)

    def _is_host(self, node: str) -> bool:
        return self._state.topology.nodes[node].kind is NodeKind.HOST


def _fault_between(state: NetworkState, near: Interface, far: Interface) -> Cause | None:
    """Return why two interfaces on one link cannot exchange packets, if they cannot."""
    first, second = sorted((near, far), key=lambda end: _blame_order(state, end))
    if far not in state.neighbours[near]:
        text = f"the link between {name_of(first)} and {name_of(second)} is down"
        return Cause(first.node, f"{first.name} down", text)
    for end in (first, second):
        if not state.addresses_on(end):
            return Cause(end.node, ADDRESS, f"{name_of(end)} has no address")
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
    return Cause(first.node, ADDRESS, text)


def _used_twice(nodes: set[str], ip: IPv4Address) -> Cause:
    return Cause(min(nodes), ADDRESS, f"{' and '.join(sorted(nodes))} both have the address {ip}")


def _blame_order(state: NetworkState, end: Interface) -> tuple[bool, str]:
    return state.topology.nodes[end.node].kind is not NodeKind.HOST, end.node


def name_of(interface: Interface) -> str:
    return f"{interface.node}:{interface.name}"


def _distances_to(
    state: NetworkState, target: str, neighbours: Mapping[Interface, list[Interface]]
) -> dict[str, int]:
    """Return the fewest hops from each node to a target. No way leads through a host."""

    def next_to(node: str) -> Iterator[str]:
        for interface in state.topology.nodes[node].interfaces:
            yield from (far.node for far in neighbours[interface])

    distances, queue = {target: 0}, [target]
    for node in queue:
        for other in next_to(node):
            if other not in distances:
                distances[other] = distances[node] + 1
                if state.topology.nodes[other].kind is not NodeKind.HOST:
                    queue.append(other)
    return distances
