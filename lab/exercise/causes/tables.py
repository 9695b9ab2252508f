"""This module follows a lost packet through the nodes' tables, there and back.

It stops at the first step that cannot work. If the packet has left the way to its target before
that, the route that led it away is the cause. It names no cause if every step works.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from lab.common.text import join_unique
from lab.exercise.causes import daemons
from lab.exercise.causes.cause import ADDRESS, Cause
from lab.exercise.causes.links import duplicate_on_link, fault_between, used_twice, why_reserved
from lab.exercise.state import AnyIp, NetworkState, NodeRoute
from lab.topology.model import Interface

_FORWARDING_SETTINGS = {4: "ip_forward", 6: "net.ipv6.conf.all.forwarding"}


class _TableHop(NamedTuple):
    node: str
    route: NodeRoute
    egress: Interface
    next_node: str


def why_lost(state: NetworkState, source: str, target: str, ip: AnyIp | None) -> Cause | None:
    """Explain why a packet to an address of the target gets no reply. None means its first."""
    for name in (source, target):
        if not state.ips_of(name):
            return Cause(name, ADDRESS, f"{name} has {state.no_address}")
        address = state.addresses_of(name)[0]
        if problem := why_reserved(address):
            return Cause(name, ADDRESS, f"{name} has {address}, but {problem}")
        if twin := duplicate_on_link(state, name):
            return twin
    if ip and ip not in state.ips_of(target):
        has = join_unique(map(str, state.addresses_of(target)))
        return Cause(target, ADDRESS, f"{target} has {has}, but it needs {ip}")
    there = _TableWalk(state, source, target, ip or state.ips_of(target)[0], is_reply=False)
    if (cause := there.explain()) or not there.hops or there.hops[-1].next_node != target:
        return cause
    # Linux takes the source address from the interface by which the packet leaves.
    sender = next(iter(state.addresses_on(there.hops[0].egress)), state.addresses_of(source)[0])
    return _TableWalk(state, target, source, sender.ip, is_reply=True).explain()


def why_off_path(state: NetworkState, wanted: Sequence[str], taken: Sequence[str]) -> Cause | None:
    """Name the first node that leaves the wanted path. That path includes both of its ends."""
    target = wanted[-1]
    for (node, expected), actual in zip(pairwise(wanted), [*taken, target], strict=False):
        if actual != expected:
            for pair in pairwise(wanted[wanted.index(node) :]):
                if cause := daemons.why_apart(state, *pair):
                    return cause
            route = state.route_for(node, state.ips_of(target)[0])
            text = f"{node} sends the packets for {target} to {actual}, not to {expected}"
            evidence = f"It uses its route `{route}`." if route else ""
            if node in state.daemons:
                way = [wanted[0], *taken, target]
                ways = (each[each.index(node) :] for each in (way, wanted))
                evidence = f"{evidence} {daemons.why_preferred(state, *ways)}".strip()
            if route and (reason := _why_route_wins(state, node, route, expected, target)):
                evidence += f" {reason}"
            return Cause(node, str(route), text, evidence)
    return None


def _why_route_wins(
    state: NetworkState, node: str, used: NodeRoute, neighbour: str, target: str
) -> str:
    """Compare the route that a node uses with its route through a neighbour, if it has one."""
    for route in state.routes[node]:
        if state.ips_of(target)[0] in route.prefix and route.gateway in state.ips_of(neighbour):
            if route.prefix != used.prefix:
                return f"That has a longer prefix than `{route}`."
            if route.metric != used.metric:
                metrics = f"That has the metric {used.metric}, and `{route}` has {route.metric}."
                return f"{metrics} The lower metric wins."
    return ""


class _TableWalk:
    """A _TableWalk is the way of one packet through the tables."""

    def __init__(
        self, state: NetworkState, source: str, target: str, address: AnyIp, is_reply: bool
    ) -> None:
        self._state, self._source, self._target, self._address = state, source, target, address
        self._is_reply = is_reply
        self._destination = f"{target} ({address})"
        self._distances = state.distances_to(target)
        self.hops: list[_TableHop] = []

    def explain(self) -> Cause | None:
        """Return why the packet does not arrive, or None if it does."""
        node = self._source
        while node != self._target:
            if any(hop.node == node for hop in self.hops):
                return self._with_way(self._link_fault(self._target) or self._loop(), node)
            step = self._step(node)
            if step is None:
                return None
            if isinstance(step, Cause):
                # A wrong link also takes routes away, so it is the deeper cause.
                cause = self._link_fault(self._target) or self._detour() or self._link_fault(node)
                return self._with_way(cause or step, node)
            self.hops.append(step)
            node = step.next_node
        return None

    def _step(self, node: str) -> _TableHop | Cause | None:
        """Return None if the packet leaves by a bridge or a tunnel, where the walk ends."""
        state = self._state
        if self._address in state.ips_of(node):
            return used_twice({node, self._target}, self._address)
        if self.hops and node not in state.forwarding:
            setting = _FORWARDING_SETTINGS[state.version]
            return Cause(node, "forwarding", f"{node} forwards nothing: its {setting} is 0")
        route = state.route_for(node, self._address)
        if route is None:
            return self._no_route(node)
        interfaces = state.topology.nodes[node].interfaces
        egress = next((each for each in interfaces if each.name == route.interface), None)
        if egress is None and route.interface not in (None, "lo"):
            return None
        if egress is None:
            text = f"{node}'s route for {route.prefix} drops the packets for {self._destination}"
            return Cause(node, str(route), text)
        next_hop = route.gateway or self._address
        owners = [far.node for far in state.neighbours[egress] if state.answers_for(far, next_hop)]
        if len(set(owners)) > 1:
            return used_twice(set(owners), next_hop)
        return (
            _TableHop(node, route, egress, owners[0])
            if owners
            else self._nobody_there(egress, route)
        )

    def _no_route(self, node: str) -> Cause:
        if self._state.is_host(node):
            return Cause(node, "gateway", f"{node} has no default gateway")
        if cause := daemons.why_no_route(self._state, node, self._target, self._address):
            return cause
        back = "back " if self._is_reply else ""
        address = next(a for a in self._state.addresses_of(self._target) if a.ip == self._address)
        text = f"{node} has no route {back}to {self._destination}"
        used = [ip for name in self._state.addresses for ip in self._state.ips_of(name)]
        unused = (r for r in self._state.routes[node] if not any(ip in r.prefix for ip in used))
        evidence = " ".join(f"Its route `{r}` covers no address of this network." for r in unused)
        if daemons.is_idle(self._state, node):
            evidence += " Its routing daemon has no interface and no neighbour."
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
        name = "gateway" if self._state.is_host(node) else "next hop"
        others = [
            f"{far.node} has {address.ip}"
            for far in self._state.neighbours[egress]
            if not self._state.is_host(far.node)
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
        if self._state.is_host(hop.next_node) and hop.next_node != self._target:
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
        distances = state.distances_to(goal)
        if node not in distances:  # No working link leads there.
            distances = state.distances_to(goal, if_all_links_worked=True)
        faults = [
            fault_between(state, near, far)
            for near in state.topology.nodes[node].interfaces
            for far in state.wired_neighbours[near]
            if distances.get(far.node, -2) == distances.get(node, 0) - 1
            and (far.node == goal or not self._state.is_host(far.node))
        ]
        return faults[0] if faults and all(faults) else None

    def _with_way(self, cause: Cause, last: str) -> Cause:
        packet = "reply" if self._is_reply else "packet"
        way = " > ".join([*(hop.node for hop in self.hops), last])
        story = f"goes {way}, and no further" if self.hops else f"cannot leave {last}"
        evidence = f"{cause.evidence} The {packet} for {self._target} {story}.".strip()
        return replace(cause, evidence=evidence)
