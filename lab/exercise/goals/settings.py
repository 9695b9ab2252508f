"""This module has the goals about a node's addresses, routes and neighbours, and its commands."""

import re
from dataclasses import dataclass
from ipaddress import ip_interface, ip_network

from lab.common.text import format_count, join_unique
from lab.convergence.daemons import BGP, OSPF, RIP
from lab.exercise.causes import daemons
from lab.exercise.causes.cause import ADDRESS, Cause
from lab.exercise.causes.links import duplicate_on_link, name_of, why_reserved
from lab.exercise.goals.condition import (
    MAX_QUOTED,
    Explanation,
    GoalCondition,
    Options,
    Shortfall,
    node_named,
    whole_number,
)
from lab.exercise.observer import COMMAND_SECONDS, Observer
from lab.exercise.state import AnyAddress, AnyPrefix, NetworkState, NodeRoute
from lab.topology.model import Interface, Topology

_ROUTE_SOURCES = ("static", "rip", "ospf", "bgp", "bird", "ra")


@dataclass(frozen=True)
class HasAddress(GoalCondition):
    """The node has exactly this address and prefix length, perhaps on a given interface."""

    address: AnyAddress
    interface: str | None = None

    @classmethod
    def read(cls, node: str, options: Options, _topology: Topology) -> "HasAddress":
        return cls(node, options["has_address"].parse_with(ip_interface))

    @property
    def description(self) -> str:
        return f"{self.node} has the address {self._wanted}"

    @property
    def _wanted(self) -> str:
        return f"{self.address} on {self.interface}" if self.interface else str(self.address)

    def judge(self, observer: Observer) -> Shortfall | None:
        state = observer.state(self.address.version)
        for name, addresses in state.addresses[self.node].items():
            if self.address in addresses and self.interface in (name, None):
                return None
        for name, addresses in state.addresses[self.node].items():
            if self.address in addresses:
                text = f"{self.node} has {self.address} on {name}, not on {self.interface}"
                return Shortfall.caused_by(Cause(self.node, ADDRESS, text))
        return _address_shortfall(state, self.node, f"it needs {self._wanted}")


@dataclass(frozen=True)
class HasSubnet(GoalCondition):
    """The node is in a subnet of its link's own, which is inside a block and is large enough."""

    block: AnyPrefix
    hosts: int

    @classmethod
    def read(cls, node: str, options: Options, _topology: Topology) -> "HasSubnet":
        hosts = whole_number(options["hosts"], 1, 1 << 24) if "hosts" in options else 1
        return cls(node, options["has_subnet_in"].parse_with(ip_network), hosts)

    @property
    def description(self) -> str:
        room = f", in a subnet with room for {self.hosts} hosts" if self.hosts > 1 else ""
        return f"{self.node} has an address in {self.block}{room}"

    def judge(self, observer: Observer) -> Shortfall | None:
        state = observer.state(self.block.version)
        problem = f"it needs an address in a subnet of {self.block}"
        for interface in state.topology.nodes[self.node].interfaces:
            for address in state.addresses_on(interface):
                subnet = address.network
                if address.ip not in self.block or subnet.prefixlen < self.block.prefixlen:
                    continue
                room = max(0, subnet.num_addresses - 2)
                if subnet.prefixlen == subnet.max_prefixlen:
                    problem = "that leaves no room for others, so add /LENGTH to the address"
                elif room < self.hosts:
                    problem = f"{subnet} has room for only {room} of {self.hosts} hosts"
                elif reserved := why_reserved(address):
                    problem = reserved
                elif twin := duplicate_on_link(state, self.node):
                    return Shortfall.caused_by(twin)
                elif overlap := state.overlapping(interface, subnet):
                    return _overlap_shortfall(state, [(interface, address), overlap])
                else:
                    return None
        return _address_shortfall(state, self.node, problem)


@dataclass(frozen=True)
class HasRoute(GoalCondition):
    """The node has a route to exactly this prefix, perhaps through a given neighbour."""

    prefix: AnyPrefix
    via: str | None
    source: str | None
    """This is who must have made the route, such as "ospf" or "static"."""

    @classmethod
    def read(cls, node: str, options: Options, topology: Topology) -> "HasRoute":
        via = node_named(options["via"], topology) if "via" in options else None
        source = options["from"].parse_with(_parse_source) if "from" in options else None
        return cls(node, options["has_route"].parse_with(parse_prefix), via, source)

    @property
    def description(self) -> str:
        return f"{self.node} has a {self._route}"

    @property
    def _route(self) -> str:
        via = f" via {self.via}" if self.via else ""
        return f"route to {self.prefix}{via}" + (f" from {self.source}" if self.source else "")

    def judge(self, observer: Observer) -> Shortfall | None:
        state = observer.state(self.prefix.version)
        ends = state.ends_between(self.node, self.via) if self.via else []
        for route in state.routes[self.node]:
            goes_there = not self.via or any(
                route.gateway and state.answers_for(far, route.gateway) for _, far in ends
            )
            is_from_there = self.source in (None, route.source) and self._runs_source(state)
            if route.prefix == self.prefix and route.interface and goes_there and is_from_there:
                return None
        symptom = f"{self.node} has no {self._route}"
        return Shortfall(symptom, lambda: self._explain(state))

    def _runs_source(self, state: NetworkState) -> bool:
        """`ip route add` can give a route any protocol's mark, so the daemon must run too."""
        protocol = (self.source or "").upper()
        if protocol not in (RIP, OSPF, BGP) or state.version == 6:
            return True
        report = state.report_of(self.node)
        return any(each.protocol == protocol for each in report.interfaces) or any(
            peer.protocol == protocol and peer.is_up for peer in report.peers
        )

    def _explain(self, state: NetworkState) -> Explanation:
        if self.via and (cause := daemons.why_apart(state, self.node, self.via)):
            return Explanation(cause)
        others = [f"`{r}` ({r.source})" for r in state.routes[self.node] if r.prefix == self.prefix]
        if others:
            return Explanation(None, [f"It has {join_unique(others)}."])
        return explain_missing_route(state, self.node, self.prefix)


@dataclass(frozen=True)
class HasNoRoute(GoalCondition):
    """The node has no route that leads to any address of this prefix."""

    prefix: AnyPrefix

    @classmethod
    def read(cls, node: str, options: Options, _topology: Topology) -> "HasNoRoute":
        return cls(node, options["has_no_route"].parse_with(parse_prefix))

    @property
    def holds_on_a_dead_network(self) -> bool:
        return True

    @property
    def description(self) -> str:
        return f"{self.node} has no route to {self.prefix}"

    def judge(self, observer: Observer) -> Shortfall | None:
        state = observer.state(self.prefix.version)
        for route in self._deciding_routes(state):
            if route.interface:
                symptom = f"{self.node} has the route `{route}`"
                sender = state.owner_of(route.gateway) if route.gateway else None
                if sender and route.source == "bgp":
                    text = f"{sender} advertises {route.prefix} to {self.node}"
                    evidence = f"A route map for what {sender} sends there can stop that."
                    return Shortfall.caused_by(Cause(sender, "BGP filter", text, evidence), symptom)
                return Shortfall(symptom)
        return None

    def _deciding_routes(self, state: NetworkState) -> list[NodeRoute]:
        """Return the routes inside the prefix, and the longest match of those that cover it."""
        routes = [route for route in state.routes[self.node] if route.prefix.overlaps(self.prefix)]
        length = self.prefix.prefixlen
        inside = [route for route in routes if route.prefix.prefixlen > length > 0]
        covering = [route for route in routes if route.prefix.prefixlen <= length]
        return inside + sorted(covering, key=lambda r: (-r.prefix.prefixlen, r.metric))[:1]


@dataclass(frozen=True)
class AtMostRoutes(GoalCondition):
    """The node has few routes, besides those to its own subnets."""

    limit: int

    @property
    def holds_on_a_dead_network(self) -> bool:
        return True

    @classmethod
    def read(cls, node: str, options: Options, _topology: Topology) -> "AtMostRoutes":
        return cls(node, whole_number(options["at_most_routes"], 0, 1_000_000))

    @property
    def description(self) -> str:
        count = format_count(self.limit, "route")
        return f"{self.node} has at most {count} besides its connected routes"

    def judge(self, observer: Observer) -> Shortfall | None:
        added = [r for version in (4, 6) for r in observer.state(version).added_routes(self.node)]
        if len(added) <= self.limit:
            return None
        count = format_count(len(added), "route")
        return Shortfall(f"{self.node} has {count}: {join_unique(map(str, added))}")


@dataclass(frozen=True)
class HasNeighbour(GoalCondition):
    """The daemons of two nodes both say that they are neighbours in OSPF or in BGP."""

    other: str

    @classmethod
    def read(cls, node: str, options: Options, topology: Topology) -> "HasNeighbour":
        return cls(node, node_named(options["has_neighbour"], topology))

    @property
    def description(self) -> str:
        return f"{self.node} and {self.other} are neighbours in a routing protocol"

    def judge(self, observer: Observer) -> Shortfall | None:
        pairs = ((self.node, self.other), (self.other, self.node))
        for state in map(observer.state, (4, 6)):
            if all(any(peer.is_up for peer in state.peers_of(*pair)) for pair in pairs):
                return None
        cause = daemons.why_apart(observer.state_for(self.node), self.node, self.other)
        symptom = f"{self.node} and {self.other} are not neighbours in a routing protocol"
        return Shortfall(symptom, lambda: Explanation(cause))


@dataclass(frozen=True)
class Prints(GoalCondition):
    """A command in the node prints a text that matches a regular expression."""

    command: str
    pattern: re.Pattern[str]

    @classmethod
    def read(cls, node: str, options: Options, _topology: Topology) -> "Prints":
        if "prints" not in options:
            raise options["runs"].location.error("a goal with `runs` needs `prints` too")
        return cls(node, options["runs"].text(), options["prints"].parse_with(parse_pattern))

    @property
    def description(self) -> str:
        return f"`{self.command}` in {self.node} prints {self.pattern.pattern}"

    def judge(self, observer: Observer) -> Shortfall | None:
        status, output = observer.output_of(self.node, self.command)
        if status is None:
            return Shortfall(
                f"`{self.command}` in {self.node} did not finish in {COMMAND_SECONDS} s"
            )
        if self.pattern.search(output.strip()):
            return None
        return Shortfall(f"`{self.command}` in {self.node} prints {output[:MAX_QUOTED]!r}")


def explain_missing_route(state: NetworkState, node: str, prefix: AnyPrefix) -> Explanation:
    """Ask the daemons about an address in the prefix, to which the node has no route at all."""
    for target in state.addresses:
        for ip in state.ips_of(target):
            if ip in prefix and not state.route_for(node, ip) and not state.is_host(node):
                return Explanation(daemons.why_no_route(state, node, target, ip))
    return Explanation()


def parse_prefix(text: str) -> AnyPrefix:
    return ip_network("0.0.0.0/0" if text == "default" else text)


def _parse_source(text: str) -> str:
    if text.lower() not in _ROUTE_SOURCES:
        raise ValueError(f"a route can come from {', '.join(_ROUTE_SOURCES)}, not from {text!r}")
    return text.lower()


def parse_pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text, re.MULTILINE)
    except re.error as error:
        raise ValueError(f"not a regular expression: {error}") from None


def _address_shortfall(state: NetworkState, node: str, problem: str) -> Shortfall:
    has = join_unique(map(str, state.addresses_of(node))) or state.no_address
    text = f"{node} has {has}, but {problem}"
    return Shortfall.caused_by(Cause(node, ADDRESS, text))


def _overlap_shortfall(state: NetworkState, pair: list[tuple[Interface, AnyAddress]]) -> Shortfall:
    """Blame the larger subnet, so that it is one finding however many others it covers."""

    def order(each: tuple[Interface, AnyAddress]) -> tuple[int, bool, str]:
        end, address = each
        return address.network.prefixlen, state.is_host(end.node), end.node

    pair = sorted(pair, key=order)
    first, second = (f"{name_of(end)} ({address})" for end, address in pair)
    same = pair[0][1].network == pair[1][1].network
    text = f"{first} and {second} are on different links, but "
    text += "in one subnet" if same else "the first one's subnet covers the other's"
    return Shortfall.caused_by(Cause(pair[0][0].node, ADDRESS, text, "", pair[1][0].node))
