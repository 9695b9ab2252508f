"""This module defines the goals of an exercise, and reads them.

Each kind of goal is one class. `KINDS` lists the classes by the key that chooses them. A goal
judges behaviour, so that any right configuration passes.
"""

import re
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Interface, IPv4Network
from typing import ClassVar, NamedTuple

from lab.common.errors import LabError
from lab.common.text import format_count, join_unique
from lab.common.yaml_reader import YamlValue
from lab.exercise import causes
from lab.exercise.causes import Cause
from lab.exercise.probes import Prober
from lab.exercise.state import NetworkState
from lab.topology.model import Interface, NodeKind, Topology

Options = Mapping[str, YamlValue]
_COMMAND_SECONDS = 10
_MAX_QUOTED = 200


class Shortfall(NamedTuple):
    """A Shortfall says how a network misses a goal."""

    symptom: str
    cause: Cause | None = None
    hint: str = ""
    """This says where to look if the cause is not known."""


class GoalCondition(ABC):
    """A GoalCondition is what one goal asks of one node."""

    keys: ClassVar[tuple[str, ...]]
    """These are its keys in the file. The first key chooses this kind of goal."""
    holds_on_a_dead_network: ClassVar[bool] = False
    description: str

    def __init__(self, options: Options, topology: Topology) -> None:
        self.node = node_named(options["node"], topology)

    @abstractmethod
    def judge(self, state: NetworkState, prober: Prober) -> Shortfall | None:
        """Return None if the network meets the condition."""


class Reaches(GoalCondition):
    """The node exchanges packets with another node, perhaps along a given path."""

    keys: ClassVar[tuple[str, ...]] = ("reaches", "port", "path", "at")

    def __init__(self, options: Options, topology: Topology) -> None:
        super().__init__(options, topology)
        self.target = node_named(options[self.keys[0]], topology)
        if self.target == self.node:
            raise options["node"].location.error("a node always reaches itself")
        self.port = _whole_number(options["port"], 1, 65535) if "port" in options else None
        self.path = None
        if "path" in options:
            if self.port:
                raise options["path"].location.error("`path` works only with ping, not with `port`")
            self.path = [node_named(each, topology) for each in options["path"].elements()]
        self.at = options["at"].parse_with(_parse_endpoint) if "at" in options else None
        """This is the address and the port that NAT should change to those of the target."""
        if self.at and not self.port:
            raise options["at"].location.error("`at` needs `port` too, for the target's own port")
        self.action = f"connect to port {self.port} of" if self.port else "ping"
        way = f", through {', '.join(self.path)}" if self.path else ""
        if self.at:
            way = f", at {options['at'].text()}"
        self.description = f"{self.node} can {self.action} {self.target}{way}"

    def judge(self, state: NetworkState, prober: Prober) -> Shortfall | None:
        if self.at and self.port:
            if prober.connects(self.node, self.at, self.target, self.port):
                return None
            return Shortfall(self.description.replace(" can ", " cannot ", 1))
        address = next(iter(state.ips_of(self.target)), None)
        if not address or not prober.reaches(self.node, self.target, address, self.port):
            symptom = f"{self.node} cannot {self.action} {self.target}"
            return Shortfall(
                symptom, causes.why_lost(state, self.node, self.target), _firewall_hint(state)
            )
        if self.path is not None:
            taken = prober.path(self.node, self.target, address)
            if taken != self.path:
                symptom = f"the pings go through {', '.join(taken) or 'no router'}"
                nodes = [self.node, *self.path, self.target]
                return Shortfall(symptom, causes.why_off_path(state, nodes, taken))
        return None


class DoesNotReach(Reaches):
    """The node cannot exchange packets with any address of another node."""

    keys = ("does_not_reach", "port")
    holds_on_a_dead_network = True

    def __init__(self, options: Options, topology: Topology) -> None:
        super().__init__(options, topology)
        self.description = f"{self.node} cannot {self.action} {self.target}"

    def judge(self, state: NetworkState, prober: Prober) -> Shortfall | None:
        for address in state.ips_of(self.target):
            if prober.reaches(self.node, self.target, address, self.port):
                return Shortfall(f"{self.node} can {self.action} {self.target}, at {address}")
        return None


class HasAddress(GoalCondition):
    """The node has exactly this address and prefix length."""

    keys = ("has_address",)

    def __init__(self, options: Options, topology: Topology) -> None:
        super().__init__(options, topology)
        self.address = options["has_address"].parse_with(IPv4Interface)
        self.description = f"{self.node} has the address {self.address}"

    def judge(self, state: NetworkState, prober: Prober) -> Shortfall | None:
        if self.address in state.addresses_of(self.node):
            return None
        return _address_shortfall(state, self.node, f"it needs {self.address}")


class HasSubnet(GoalCondition):
    """The node is in a subnet of its link's own, which is inside a block and is large enough."""

    keys = ("has_subnet_in", "hosts")

    def __init__(self, options: Options, topology: Topology) -> None:
        super().__init__(options, topology)
        self.block = options["has_subnet_in"].parse_with(IPv4Network)
        self.hosts = _whole_number(options["hosts"], 1, 1 << 24) if "hosts" in options else 1
        room = format_count(self.hosts, "host")
        self.description = f"{self.node} is in a subnet of {self.block}, with room for {room}"

    def judge(self, state: NetworkState, prober: Prober) -> Shortfall | None:
        problem = f"it needs an address in a subnet of {self.block}"
        for interface in state.topology.nodes[self.node].interfaces:
            for address in state.addresses_on(interface):
                subnet = address.network
                if not subnet.subnet_of(self.block):
                    continue
                room = max(0, subnet.num_addresses - 2)
                if subnet.prefixlen == subnet.max_prefixlen:
                    problem = "that leaves no room for others; did you forget /LENGTH?"
                elif room < self.hosts:
                    problem = f"{subnet} has room for only {room} of {self.hosts} hosts"
                elif reserved := causes.why_reserved(address):
                    problem = reserved
                elif overlap := state.overlapping(interface, subnet):
                    return _overlap_shortfall(state, [(interface, address), overlap])
                else:
                    return None
        return _address_shortfall(state, self.node, problem)


class HasRoute(GoalCondition):
    """The node has a route to exactly this prefix, perhaps through a given neighbour."""

    keys = ("has_route", "via")

    def __init__(self, options: Options, topology: Topology) -> None:
        super().__init__(options, topology)
        self.prefix = options["has_route"].parse_with(_parse_prefix)
        self.via = node_named(options["via"], topology) if "via" in options else None
        self.route = f"route to {self.prefix}" + (f" via {self.via}" if self.via else "")
        self.description = f"{self.node} has a {self.route}"

    def judge(self, state: NetworkState, prober: Prober) -> Shortfall | None:
        for route in state.routes[self.node]:
            goes_there = not self.via or route.gateway in state.ips_of(self.via)
            if route.prefix == self.prefix and route.interface and goes_there:
                return None
        return Shortfall(f"{self.node} has no {self.route}")


class AtMostRoutes(GoalCondition):
    """The node has few routes, besides those to its own subnets."""

    keys = ("at_most_routes",)
    holds_on_a_dead_network = True

    def __init__(self, options: Options, topology: Topology) -> None:
        super().__init__(options, topology)
        self.limit = _whole_number(options["at_most_routes"], 0, 1_000_000)
        self.description = f"{self.node} has at most {format_count(self.limit, 'route')}"
        self.description += " besides its connected routes"

    def judge(self, state: NetworkState, prober: Prober) -> Shortfall | None:
        own = {address.network for address in state.addresses_of(self.node)}
        added = [r for r in state.routes[self.node] if r.gateway or r.prefix not in own]
        if len(added) <= self.limit:
            return None
        count = format_count(len(added), "route")
        return Shortfall(f"{self.node} has {count}: {join_unique(map(str, added))}")


class Prints(GoalCondition):
    """A command in the node prints a text that matches a regular expression."""

    keys = ("runs", "prints")

    def __init__(self, options: Options, topology: Topology) -> None:
        super().__init__(options, topology)
        self.command = options["runs"].text()
        if "prints" not in options:
            raise options["runs"].location.error("a goal with `runs` needs `prints` too")
        try:
            self.pattern = re.compile(options["prints"].text(), re.MULTILINE)
        except re.error as error:
            raise options["prints"].location.error(f"not a regular expression: {error}") from None
        self.description = f"`{self.command}` in {self.node} prints {self.pattern.pattern}"

    def judge(self, state: NetworkState, prober: Prober) -> Shortfall | None:
        try:
            output = prober.output_of(self.node, self.command, _COMMAND_SECONDS)
        except subprocess.TimeoutExpired:
            return Shortfall(f"`{self.command}` in {self.node} ran for {_COMMAND_SECONDS} s")
        if self.pattern.search(output):
            return None
        return Shortfall(f"`{self.command}` in {self.node} prints {output[:_MAX_QUOTED]!r}")


KINDS: dict[str, type[GoalCondition]] = {
    kind.keys[0]: kind
    for kind in (Reaches, DoesNotReach, HasAddress, HasSubnet, HasRoute, AtMostRoutes, Prints)
}


@dataclass(frozen=True)
class Goal:
    """A Goal is a condition that earns points."""

    name: str
    points: float
    condition: GoalCondition
    down: tuple[tuple[str, str], ...]
    """The links between these pairs of nodes are down while the goal is judged."""
    needs: tuple[str, ...]
    """It earns its points only if the goals with these names, which come earlier, are met too."""

    @property
    def description(self) -> str:
        failures = "".join(f", with the link {a} - {b} down" for a, b in self.down)
        return f"{self.condition.description}{failures}."


def read_goals(value: YamlValue, topology: Topology) -> list[Goal]:
    goals: dict[str, Goal] = {}
    for name, options in value.pairs():
        if name.text() in goals:
            raise name.location.error(f"the goal {name.text()} is given twice")
        goals[name.text()] = _read_goal(name, options, topology, goals)
    if not goals:
        raise value.location.error("`goals` is empty; list at least one goal")
    return list(goals.values())


def _read_goal(
    name: YamlValue, value: YamlValue, topology: Topology, earlier: Mapping[str, Goal]
) -> Goal:
    common = ("points", "node", "down", "needs")
    given = value.mapping([*common, *(key for kind in KINDS.values() for key in kind.keys)])
    kinds = [kind for key, kind in KINDS.items() if key in given]
    if len(kinds) != 1:
        raise name.location.error(f"a goal needs exactly one of the keys {', '.join(KINDS)}")
    options = value.mapping([*common, *kinds[0].keys])
    for required in ("points", "node"):
        if required not in options:
            raise name.location.error(f"the goal {name.text()} has no `{required}`")
    condition = kinds[0](options, topology)
    needs = []
    for needed in options["needs"].elements() if "needs" in options else ():
        if needed.text() not in earlier:
            raise needed.location.error(f"no goal {needed.text()!r} comes before this goal")
        needs.append(needed.text())
    if condition.holds_on_a_dead_network and not needs:
        needs = [g.name for g in earlier.values() if type(g.condition) is Reaches and not g.down]
        if not needs:
            raise name.location.error(
                "a dead network would meet this goal, so put a goal with `reaches` before it"
            )
    down = _read_links(options["down"], topology) if "down" in options else ()
    return Goal(name.text(), options["points"].number(0, 1e6), condition, down, tuple(needs))


def _read_links(value: YamlValue, topology: Topology) -> tuple[tuple[str, str], ...]:
    """Read [a, b], or a list of such pairs."""
    is_one_pair = all(element.is_text for element in value.elements())
    links = []
    for pair in [value] if is_one_pair else value.elements():
        try:
            a, b = (end.text() for end in pair.elements())
        except ValueError:
            raise pair.location.error("a link needs its two nodes, such as [r1, r2]") from None
        try:
            topology.links_between(a, b)
        except LabError as error:
            raise pair.location.error(str(error)) from None
        links.append((a, b))
    return tuple(links)


def node_named(value: YamlValue, topology: Topology) -> str:
    """Return the name of the host or router that a value of the file names."""
    name = value.text()
    try:
        node = topology.node(name)
    except LabError as error:
        raise value.location.error(str(error)) from None
    if node.kind is NodeKind.SWITCH:
        raise value.location.error(f"{node.name} is a switch; name a host or a router")
    return node.name


def _firewall_hint(state: NetworkState) -> str:
    if not state.filtering:
        return ""
    nodes = join_unique(sorted(state.filtering))
    return f"Look at the rules in {nodes}, and at their order. `iptables -S` lists them."


def _address_shortfall(state: NetworkState, node: str, problem: str) -> Shortfall:
    has = join_unique(map(str, state.addresses_of(node))) or "no address"
    text = f"{node} has {has}, but {problem}"
    return Shortfall(text, Cause(node, causes.ADDRESS, text))


def _overlap_shortfall(
    state: NetworkState, pair: list[tuple[Interface, IPv4Interface]]
) -> Shortfall:
    """Blame the larger subnet, so that it is one finding however many others it covers."""

    def order(each: tuple[Interface, IPv4Interface]) -> tuple[int, bool, str]:
        end, address = each
        is_host = state.topology.nodes[end.node].kind is NodeKind.HOST
        return address.network.prefixlen, is_host, end.node

    pair = sorted(pair, key=order)
    first, second = (f"{causes.name_of(end)} ({address})" for end, address in pair)
    same = pair[0][1].network == pair[1][1].network
    text = f"{first} and {second} are on different links, but "
    text += "in one subnet" if same else "the first one's subnet covers the other's"
    return Shortfall(text, Cause(pair[0][0].node, causes.ADDRESS, text))


def _whole_number(value: YamlValue, lowest: int, highest: int) -> int:
    number = value.number(lowest, highest)
    if not number.is_integer():
        raise value.location.error(f"expected a whole number, not {value.text()!r}")
    return int(number)


def _parse_endpoint(text: str) -> tuple[IPv4Address, int]:
    address, _, port = text.partition(":")
    if not (port.isdecimal() and 1 <= int(port) <= 65535):
        raise ValueError(f"expected ADDRESS:PORT, such as 198.51.100.2:8080, not {text!r}")
    return IPv4Address(address), int(port)


def _parse_prefix(text: str) -> IPv4Network:
    return IPv4Network("0.0.0.0/0" if text == "default" else text)
