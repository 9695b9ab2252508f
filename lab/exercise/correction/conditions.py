"""This module has the conditions that only a correction file can ask of a running lab."""

import json
import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Any

from lab.common.text import join_unique
from lab.convergence.daemons import BGP, DaemonPeer
from lab.exercise.causes import daemons
from lab.exercise.causes.cause import Cause
from lab.exercise.goals import names
from lab.exercise.goals.condition import MAX_QUOTED, Explanation, GoalCondition, Shortfall
from lab.exercise.goals.settings import explain_missing_route
from lab.exercise.observer import Observer
from lab.exercise.state import AnyIp, AnyPrefix

_FRR_PROCESSES = ("watchfrr", "zebra", "ripd", "ripngd", "ospfd", "ospf6d", "bgpd", "isisd")


def _not_running(observer: Observer, node: str, process: str) -> Shortfall | None:
    """Return a shortfall if no name of a process in the node has this text, as for pgrep."""
    running = observer.once((node, "processes"), lambda: observer.supervisor.process_names(node))
    if any(process in name for name in running):
        return None
    if process in _FRR_PROCESSES and node not in observer.state(4).daemons:
        return Shortfall.caused_by(Cause(node, "daemon", f"{node} runs no routing daemon"))
    return Shortfall.caused_by(Cause(node, process, f"{node} does not run {process}"))


@dataclass(frozen=True)
class RunsProcess(GoalCondition):
    """The node runs a process, or it does not."""

    process: str
    is_wanted: bool

    @property
    def holds_on_a_dead_network(self) -> bool:
        return not self.is_wanted

    @property
    def description(self) -> str:
        return f"{self.node} {'runs' if self.is_wanted else 'does not run'} {self.process}"

    def judge(self, observer: Observer) -> Shortfall | None:
        shortfall = _not_running(observer, self.node, self.process)
        if self.is_wanted:
            return shortfall
        cause = Cause(self.node, self.process, f"{self.node} runs {self.process}, but must not")
        return None if shortfall else Shortfall.caused_by(cause)


@dataclass(frozen=True)
class HasExactRoutes(GoalCondition):
    """The node has these IPv4 routes, and no others except for its connected routes."""

    routes: Mapping[AnyPrefix, frozenset[str]]
    """Each prefix has its next hops or interfaces, or an empty set if any will do."""

    @property
    def description(self) -> str:
        routes = (
            f"{prefix} via {' and '.join(sorted(hops))}" if hops else str(prefix)
            for prefix, hops in self.routes.items()
        )
        listed = join_unique(routes, 4) or "none"
        return f"{self.node} has exactly these routes, besides any connected ones: {listed}"

    def judge(self, observer: Observer) -> Shortfall | None:
        state = observer.state(4)
        for prefix, wanted in self.routes.items():
            found = [route for route in state.routes[self.node] if route.prefix == prefix]
            if not found:
                return self._missing(observer, prefix)
            hops = {str(word) for route in found for word in (route.gateway, route.interface)}
            if wanted and (len(wanted) != len(found) or not wanted <= hops):
                has, needs = join_unique(map(str, found)), join_unique(sorted(wanted))
                text = f"{self.node} has the routes {has}, but they must lead to {needs}"
                return Shortfall.caused_by(Cause(self.node, str(prefix), text))
        added = state.added_routes(self.node)
        if extra := [str(r) for r in added if r.prefix not in self.routes]:
            text = f"{self.node} has routes that it must not have: {join_unique(extra)}"
            return Shortfall(text)
        return None

    def _missing(self, observer: Observer, prefix: AnyPrefix) -> Shortfall:
        text = f"{self.node} has no route to {prefix}"
        if prefix.prefixlen == 0:
            return Shortfall.caused_by(Cause(self.node, "gateway", text))
        return Shortfall(text, lambda: explain_missing_route(observer.state(4), self.node, prefix))


def _bgp_sessions(observer: Observer, node: str) -> dict[str, DaemonPeer]:
    report = observer.state(4).daemons.get(node)
    return {peer.address: peer for peer in (report.peers if report else ()) if peer.protocol == BGP}


@dataclass(frozen=True)
class HasBgpNeighbour(GoalCondition):
    """The node has a BGP neighbour with this address and AS. Perhaps the session must be up."""

    address: str
    number: int
    is_established: bool

    @property
    def description(self) -> str:
        session = "an established BGP session with" if self.is_established else "the BGP neighbour"
        return f"{self.node} has {session} {self.address}, of AS {self.number}"

    def judge(self, observer: Observer) -> Shortfall | None:
        peer = _bgp_sessions(observer, self.node).get(self.address)
        if peer is None:
            text = f"{self.node} has no BGP neighbour {self.address}"
        elif not self.is_established and peer.remote_as != self.number:
            text = f"{self.node} expects AS {peer.remote_as} at {self.address}, not {self.number}"
        elif self.is_established and not peer.is_up:
            text = f"{self.node}'s BGP session with {self.address} is in the state {peer.state}"
        else:
            return None
        not_running = _not_running(observer, self.node, "bgpd") if peer is None else None
        return not_running or Shortfall(text, lambda: self._explain(observer, text))

    def _explain(self, observer: Observer, text: str) -> Explanation:
        for state in map(observer.state, (4, 6)):
            for other in (n for n in state.addresses if self.address in map(str, state.ips_of(n))):
                cause = daemons.why_apart(state, self.node, other)
                return Explanation(cause or Cause(self.node, f"BGP {other}", text))
        return Explanation(None, [f"No node has the address {self.address}."])


@dataclass(frozen=True)
class HasNoOtherBgpNeighbour(GoalCondition):
    """The node has no BGP neighbour besides these."""

    addresses: frozenset[str]

    @property
    def holds_on_a_dead_network(self) -> bool:
        return True

    @property
    def description(self) -> str:
        return f"{self.node} has no other BGP neighbour"

    def judge(self, observer: Observer) -> Shortfall | None:
        extra = sorted(_bgp_sessions(observer, self.node).keys() - self.addresses)
        text = f"{self.node} must not have the BGP neighbours {join_unique(extra)}"
        return Shortfall.caused_by(Cause(self.node, "BGP neighbours", text)) if extra else None


@dataclass(frozen=True)
class HasConfigLine(GoalCondition):
    """The running configuration of one of FRR's daemons has a line, or it does not."""

    daemon: str
    line: str
    """This is the start of the line."""
    is_wanted: bool = True

    @property
    def holds_on_a_dead_network(self) -> bool:
        return not self.is_wanted

    @property
    def description(self) -> str:
        has = "has the" if self.is_wanted else "has no"
        return f"{self.daemon} in {self.node} {has} line `{self.line}`"

    def judge(self, observer: Observer) -> Shortfall | None:
        command = shlex.join(["vtysh", "-c", f"show running-config {self.daemon}"])
        _, config = observer.output_of(self.node, command)
        has_line = re.search(rf"(?m)^\s*{re.escape(self.line)}(\s|$)", config)
        if bool(has_line) == self.is_wanted:
            return None
        has = "lacks" if self.is_wanted else "must not have"
        text = f"{self.daemon} in {self.node} {has} the line `{self.line}`"
        cause = Cause(self.node, f"{self.daemon} {self.line}", text)
        return _not_running(observer, self.node, self.daemon) or Shortfall.caused_by(cause)


@dataclass(frozen=True)
class Shows(GoalCondition):
    """One of FRR's daemons shows a value in the JSON of a `show` command."""

    daemon: str
    command: str
    subject: str
    """This names the value, as in "the cost of eth0"."""
    select: Callable[[Any], str]
    """This picks the value from the JSON. It may raise LookupError if there is none."""
    wanted: str

    @property
    def description(self) -> str:
        return f"in {self.node}, {self.subject} is {self.wanted}"

    def judge(self, observer: Observer) -> Shortfall | None:
        command = shlex.join(["vtysh", "-c", f"show {self.command} json"])
        _, output = observer.output_of(self.node, f"{command} 2>/dev/null")
        try:
            value = self.select(json.loads(output))
        except (ValueError, LookupError, TypeError, AttributeError):
            value = "missing"
        if value.lower() == self.wanted.lower():
            return None
        text = f"in {self.node}, {self.subject} is {value[:MAX_QUOTED]}, not {self.wanted}"
        return _not_running(observer, self.node, self.daemon) or Shortfall(text)


def as_paths(paths: list[str]) -> str:
    """Return several AS paths as one text, which does not depend on their order."""
    return " and ".join(f"[{path}]" for path in sorted(paths))


@dataclass(frozen=True)
class UsesNameServer(GoalCondition):
    """The node's /etc/resolv.conf has this server."""

    server: AnyIp

    @property
    def description(self) -> str:
        return f"{self.node} has the name server {self.server}"

    def judge(self, observer: Observer) -> Shortfall | None:
        if self.server in observer.name_servers(self.node):
            return None
        text = f"{self.node} does not have the name server {self.server} in /etc/resolv.conf"
        return Shortfall.caused_by(Cause(self.node, names.NAME_SERVER, text))


@dataclass(frozen=True)
class KnowsAuthority(GoalCondition):
    """A server in the node says that a name server of a zone has this address."""

    server: AnyIp
    zone: str
    authority: AnyIp

    @property
    def description(self) -> str:
        return f"{self.node} knows {self.authority} as a name server of the zone {self.zone}"

    def judge(self, observer: Observer) -> Shortfall | None:
        hosts = names.ask(observer, self.node, self.server, self.zone, "NS")
        if isinstance(hosts, Shortfall):
            return hosts
        found: list[AnyIp] = []
        for host in hosts:
            kind = names.RECORD_TYPES[self.authority.version]
            records = names.ask(observer, self.node, self.server, host, kind)
            found += [] if isinstance(records, Shortfall) else map(ip_address, records)
        if self.authority in found:
            return None
        has = join_unique(map(str, found)) or "no address"
        text = f"{self.node} gives {has} for the name servers of {self.zone}, not {self.authority}"
        return Shortfall.caused_by(Cause(self.node, f"zone {self.zone}", text))


@dataclass(frozen=True)
class GetsRecord(GoalCondition):
    """The node's name server gives only the allowed records for a name."""

    name: str
    kind: str
    allowed: tuple[str, ...]

    @property
    def description(self) -> str:
        return f"{self.node} gets {' or '.join(self.allowed)} as the {self.kind} of {self.name}"

    def judge(self, observer: Observer) -> Shortfall | None:
        answer = names.look_up(observer, self.node, self.name, self.kind)
        if isinstance(answer, Shortfall):
            return answer
        server, records = answer
        if set(records) <= set(self.allowed):
            return None
        text = f"the {self.kind} record of {self.name} is {join_unique(records)}"
        return Shortfall.caused_by(Cause(str(server), f"{self.kind} {self.name}", text))


@dataclass(frozen=True)
class Exits(GoalCondition):
    """A command in the node ends with this exit status."""

    command: str
    status: int

    @property
    def description(self) -> str:
        return f"`{self.command}` in {self.node} has the exit status {self.status}"

    def judge(self, observer: Observer) -> Shortfall | None:
        status, _ = observer.output_of(self.node, self.command)
        if status == self.status:
            return None
        end = "did not finish" if status is None else f"has the exit status {status}"
        return Shortfall(f"`{self.command}` in {self.node} {end}")
