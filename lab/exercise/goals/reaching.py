"""This module has the goals about which node reaches which: by ping, port, name or URL."""

import re
from dataclasses import dataclass, replace
from functools import partial
from ipaddress import ip_address
from typing import ClassVar, NamedTuple
from urllib.parse import SplitResult, urlsplit

from lab.exercise import clients
from lab.exercise.causes import firewall, tables
from lab.exercise.causes.cause import Cause
from lab.exercise.goals import names
from lab.exercise.goals.condition import (
    MAX_QUOTED,
    Explanation,
    GoalCondition,
    Options,
    Shortfall,
    node_named,
    whole_number,
)
from lab.exercise.observer import Observer
from lab.exercise.probes import ATTEMPTS
from lab.exercise.state import AnyIp
from lab.topology.model import Topology

_HTTP_PORT = 80


class WantedPage(NamedTuple):
    """A WantedPage is an HTTP request, and the response that it must get."""

    url: SplitResult
    status: int = 200
    pattern: re.Pattern[str] | None = None
    method: str = "GET"


@dataclass(frozen=True)
class Reaches(GoalCondition):
    """The node exchanges packets with another node, perhaps along a given path."""

    target: str | None
    """The packets must arrive in this node. None means whichever node has the address."""
    version: int = 4
    host: AnyIp | str | None = None
    """The packets go to this address or name. None means the target's own address."""
    port: int | None = None
    outer_port: int | None = None
    """The connection goes to this port, and NAT must change that to the target's `port`."""
    path: tuple[str, ...] | None = None
    page: WantedPage | None = None

    verb: ClassVar[str] = "can"

    @classmethod
    def read(cls, node: str, options: Options, topology: Topology) -> "Reaches":
        target = node_named(options.get("reaches") or options["does_not_reach"], topology)
        if target == node:
            raise options["node"].location.error("a node always reaches itself")
        _refuse_conflicts(options)
        goal = cls(node, target, 6 if "ipv6" in options and options["ipv6"].boolean() else 4)
        if "port" in options:
            goal = replace(goal, port=whole_number(options["port"], 1, 65535))
        if "path" in options:
            path = tuple(node_named(each, topology) for each in options["path"].elements())
            goal = replace(goal, path=path)
        if "name" in options:
            goal = replace(goal, host=options["name"].parse_with(clients.require_dns_question))
        if "at" in options:
            ip, outer_port = options["at"].parse_with(_parse_endpoint)
            goal = replace(goal, host=ip, version=ip.version, outer_port=outer_port)
        if "url" in options:
            page = WantedPage(options["url"].parse_with(parse_url))
            if "contains" in options:
                page = page._replace(pattern=options["contains"].parse_with(parse_wanted_text))
            goal = goal.with_page(page)
        return goal

    def with_page(self, page: WantedPage) -> "Reaches":
        host = parse_host(page.url.hostname or "")
        version = self.version if isinstance(host, str) else host.version
        port = page.url.port or _HTTP_PORT
        return replace(self, host=host, version=version, port=port, page=page)

    @property
    def description(self) -> str:
        text = f"{self.node} {self.verb} {self._action}"
        if self.path:
            text += f", through {', '.join(self.path)}"
        if self.page and self.page.pattern:
            text += f", and the page matches {_shown(self.page.pattern)}"
        return text

    @property
    def _action(self) -> str:
        if self.page:
            server = f" from {self.target}" if self.target else ""
            return f"fetch {self.page.url.geturl()}{server}"
        action = f"connect to port {self.port} of" if self.port else "ping"
        action += f" {self.target or self.host}"
        if self.host and self.target:
            action += (
                f" by the name {self.host}" if isinstance(self.host, str) else f" at {self.host}"
            )
            action += f" port {self.outer_port}" if self.outer_port else ""
        if self.version == 6 and isinstance(self.host, str | None):
            action += " by IPv6"
        return action

    def judge(self, observer: Observer) -> Shortfall | None:
        symptom = f"{self.node} cannot {self._action}"
        state = observer.state(self.version)
        ips = self._addresses(observer)
        if isinstance(ips, Shortfall):
            return ips
        target = self.target or state.owner_of(ips[0])
        if target is None:
            return Shortfall.caused_by(Cause(str(ips[0]), "", f"no node has {ips[0]}"), symptom)
        if not ips:
            return Shortfall(symptom, partial(self._explain_tables, observer, target, None))
        ip = ips[0]
        if self.page:
            return self._judge_page(observer, self.page, target, ip)
        if not self._probe(observer, target, ip, ATTEMPTS):
            return Shortfall(symptom, partial(self._explain_loss, observer, target, ip))
        if self.path is not None:
            taken = observer.prober.path(self.node, target, ip)
            if taken != list(self.path):
                cause = tables.why_off_path(state, [self.node, *self.path, target], taken)
                symptom = f"the pings go through {', '.join(taken) or 'no router'}"
                return Shortfall(symptom, lambda: Explanation(cause))
        return None

    def _addresses(self, observer: Observer) -> list[AnyIp] | Shortfall:
        """Return the addresses to which the probe may go, or why the name has none."""
        if isinstance(self.host, str):
            return names.addresses_for(observer, self.node, self.host, self.version, self.target)
        if self.host:
            return [self.host]
        return observer.state(self.version).ips_of(self.target or "")

    def _probe(self, observer: Observer, target: str, ip: AnyIp, attempts: int) -> bool:
        prober = observer.prober
        if not self.port:
            return prober.ping(self.node, target, ip, attempts)
        to = ip, self.outer_port or self.port
        with prober.listening(target, ip, self.port):
            try:
                prober.connect(self.node, to, target, self.port, attempts).close()
            except OSError:
                return False
        return True

    def _judge_page(
        self, observer: Observer, page: WantedPage, target: str, ip: AnyIp
    ) -> Shortfall | None:
        port, url = self.port or _HTTP_PORT, page.url.geturl()
        try:
            with observer.prober.port_lock(target, port):
                sock = observer.prober.connect(self.node, (ip, port), target, port, ATTEMPTS)
        except OSError:
            symptom = f"{self.node} cannot {self._action}"
            return Shortfall(symptom, partial(self._explain_closed_port, observer, target, ip))
        with sock:
            answer = clients.fetch(sock, page.url, page.method)
        if answer is None:
            text = f"the server in {target} gives no HTTP response for {url}"
        elif answer.status != page.status:
            text = f"{target} answers {url} with the status {answer.status}, not {page.status}"
        elif page.pattern and not page.pattern.search(answer.page):
            text = f"{target}'s page at {url} does not match {_shown(page.pattern)}"
            evidence = f"It begins with {answer.page[:MAX_QUOTED]!r}."
            return Shortfall.caused_by(Cause(target, url, text, evidence))
        else:
            return None
        return Shortfall.caused_by(Cause(target, url, text))

    def _explain_closed_port(self, observer: Observer, target: str, ip: AnyIp) -> Explanation:
        if not self._probe(observer, target, ip, 1):
            return self._explain_loss(observer, target, ip)
        text = f"{target} has no server that listens on port {self.port}"
        evidence = "A connection opens when the checker listens there."
        return Explanation(Cause(target, f"port {self.port}", text, evidence))

    def _explain_loss(self, observer: Observer, target: str, ip: AnyIp) -> Explanation:
        probe = partial(self._probe, observer, target, ip, 1)
        with observer.prober.watching(target, ip, self.port) as has_arrived:
            counts = observer.rules_matched_by(probe, self.version)
            if counts is None:
                return Explanation()
            if cause := firewall.dropping_rule(counts, (self.node, target), has_arrived()):
                return Explanation(cause)
        hints = firewall.nat_evidence(counts)
        if self.outer_port or firewall.was_translated(counts):
            return Explanation(None, hints)  # The tables would be read for the wrong addresses.
        cause = self._explain_tables(observer, target, ip).cause
        if cause and (rule := firewall.unused_nat_rule(counts)):
            return Explanation(cause, hints, replace(rule, evidence=f"Without NAT, {cause.text}."))
        return Explanation(cause, hints)

    def _explain_tables(self, observer: Observer, target: str, ip: AnyIp | None) -> Explanation:
        return Explanation(tables.why_lost(observer.state(self.version), self.node, target, ip))


class DoesNotReach(Reaches):
    """The node cannot exchange packets with any address of another node."""

    verb = "cannot"

    @property
    def holds_on_a_dead_network(self) -> bool:
        return True

    def judge(self, observer: Observer) -> Shortfall | None:
        ips = self._addresses(observer)
        for ip in [] if isinstance(ips, Shortfall) else ips:
            target = self.target or observer.state(self.version).owner_of(ip)
            if target and self._succeeds(observer, target, ip):
                symptom = f"{self.node} can {self._action}" + ("" if self.host else f", at {ip}")
                return Shortfall(
                    symptom, partial(self._explain_success, observer, target, ip, symptom)
                )
        return None

    def _succeeds(self, observer: Observer, target: str, ip: AnyIp) -> bool:
        if self.page:
            return self._judge_page(observer, self.page, target, ip) is None
        return self._probe(observer, target, ip, ATTEMPTS)

    def _explain_success(
        self, observer: Observer, target: str, ip: AnyIp, symptom: str
    ) -> Explanation:
        probe = partial(self._probe, observer, target, ip, 1)
        counts = observer.rules_matched_by(probe, self.version)
        if cause := firewall.accepting_rule(counts or {}, (self.node, target)):
            return Explanation(cause)
        hints = []
        if not self.port and (way := observer.prober.path(self.node, target, ip)):
            hints.append(f"The pings go through {', '.join(way)}.")
        other_version = 4 if self.version == 6 else 6
        others = observer.supervisor.firewall_counters(other_version)
        if counts is not None:
            hints += firewall.missing_drop_evidence(counts, self.version, others)
        firewalls = {node for node, _ in counts or ()} or set(others)
        if len(firewalls) == 1:
            (node,) = firewalls
            return Explanation(
                Cause(node, "no rule", f"{node} has no rule that stops this: {symptom}"), hints
            )
        return Explanation(None, hints)


def parse_host(text: str) -> AnyIp | str:
    """Return an address, or else a name that DNS can ask for."""
    try:
        return ip_address(text)
    except ValueError:
        if re.fullmatch(r"[0-9./]*|.*:.*", text):
            raise ValueError(f"{text!r} is neither an address nor a name") from None
        return clients.require_dns_question(text)


def parse_wanted_text(text: str) -> re.Pattern[str]:
    if not text:
        raise ValueError("every page contains an empty text")
    return re.compile(re.escape(text))


def parse_url(text: str) -> SplitResult:
    url = urlsplit(text if "://" in text else f"http://{text}")
    if url.scheme != "http" or url.username or not re.fullmatch(r"[!-~]+", text) or url.port == 0:
        raise ValueError(f"expected a URL such as http://www.school.test/a.html, not {text!r}")
    parse_host(url.hostname or "")
    return url


def _parse_endpoint(text: str) -> tuple[AnyIp, int]:
    address, _, port = text.rpartition(":")
    if not (port.isdecimal() and 1 <= int(port) <= 65535):
        raise ValueError(f"expected ADDRESS:PORT, such as 198.51.100.2:8080, not {text!r}")
    return ip_address(address.strip("[]")), int(port)


def _refuse_conflicts(options: Options) -> None:
    for key, needed in (("at", "port"), ("contains", "url")):
        if key in options and needed not in options:
            raise options[key].location.error(f"`{key}` needs `{needed}` too")
    for group in (("name", "at", "url"), ("path", "port", "url")):
        if len(given := [key for key in group if key in options]) > 1:
            raise options[given[1]].location.error(f"`{given[1]}` does not work with `{given[0]}`")


def _shown(pattern: re.Pattern[str]) -> str:
    """Return a pattern as its author wrote it. That may have been a plain text."""
    plain = re.sub(r"\\(.)", r"\1", pattern.pattern)
    return repr(plain if re.escape(plain) == pattern.pattern else pattern.pattern)
