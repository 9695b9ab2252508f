"""This module looks names up as a node would, and says why a name has no address there.

It asks only the servers in the node's /etc/resolv.conf. A line in /etc/hosts earns nothing.
"""

from functools import partial
from ipaddress import ip_address

from lab.common.text import join_unique
from lab.exercise import clients
from lab.exercise.causes import firewall, tables
from lab.exercise.causes.cause import Cause
from lab.exercise.goals.condition import Explanation, Shortfall
from lab.exercise.observer import Observer
from lab.exercise.state import AnyIp

NAME_SERVER = "name server"
_DNS_PORT = 53
RECORD_TYPES = {4: "A", 6: "AAAA"}


def addresses_for(
    observer: Observer, node: str, name: str, version: int, target: str | None
) -> list[AnyIp] | Shortfall:
    """Return the addresses that a node gets for a name. The first must be the target's."""
    answer = look_up(observer, node, name, RECORD_TYPES[version])
    if isinstance(answer, Shortfall):
        return answer
    server, records = answer
    ips = [ip_address(record) for record in records]
    has = observer.state(version).ips_of(target) if target else []
    if has and ips[0] not in has:
        text = f"{name} has the address {ips[0]} in DNS, but {target} has "
        evidence = f"{node} asks the server {server}."
        owner = _owner(observer, server)
        cause = Cause(
            owner, f"record {ips[0]}", text + join_unique(map(str, has)), evidence, target or ""
        )
        return Shortfall.caused_by(cause)
    return ips


def look_up(
    observer: Observer, node: str, name: str, kind: str
) -> tuple[AnyIp, list[str]] | Shortfall:
    """Ask a node's servers in their order. Return the first that has records, and the records."""
    shortfalls = []
    for server in observer.name_servers(node):
        records = ask(observer, node, server, name, kind)
        if not isinstance(records, Shortfall):
            return server, records
        shortfalls.append(records)
    if shortfalls:
        return shortfalls[0]
    return Shortfall(f"{node} cannot look up {name}", partial(_explain_no_server, observer, node))


def ask(
    observer: Observer, node: str, server: AnyIp, name: str, kind: str
) -> list[str] | Shortfall:
    """Return the records that one server gives to a node. There is at least one."""
    send = partial(clients.ask_dns, observer.prober, node, server, name, kind)
    answer = observer.once((node, server, name, kind), send)
    if answer is None:
        symptom = f"{node} gets no answer about {name} from {server}"
        return Shortfall(symptom, partial(_explain_silence, observer, node, server, name))
    if answer.records:
        return answer.records
    owner = _owner(observer, server)
    if answer.canonical_name:
        text = f"{owner} makes {name} an alias of {answer.canonical_name}, but gives no {kind} "
        text += "record for that name"
    elif answer.code == "NOERROR":
        text = f"{owner} has no {kind} record of {name}"
    else:
        text = f"{owner} answers {answer.code} when it is asked for the {kind} record of {name}"
    evidence = f"{node} asks that server, at {server}."
    cause = Cause(owner, answer.canonical_name or name, text, evidence)
    return Shortfall.caused_by(cause, f"{node} cannot look up {name}")


def _owner(observer: Observer, server: AnyIp) -> str:
    return observer.state(server.version).owner_of(server) or str(server)


def _explain_no_server(observer: Observer, node: str) -> Explanation:
    state = observer.state_for(node)
    if not state.ips_of(node):
        return Explanation(tables.why_lost(state, node, node, None))
    return Explanation(Cause(node, NAME_SERVER, f"{node} has no name server in /etc/resolv.conf"))


def _explain_silence(observer: Observer, node: str, server: AnyIp, name: str) -> Explanation:
    state = observer.state(server.version)
    owner = node if server.is_loopback else state.owner_of(server)
    if owner is None:
        text = f"{node}'s name server, {server}, is nobody's address"
        return Explanation(Cause(node, NAME_SERVER, text))
    probe = partial(clients.ask_dns, observer.prober, node, server, name, "A")
    counts = observer.rules_matched_by(probe, server.version)
    if counts is None or firewall.was_translated(counts):
        return Explanation()
    cause = firewall.dropping_rule(counts, (node, owner))
    if owner != node:
        cause = cause or tables.why_lost(state, node, owner, server)
    if cause:
        return Explanation(cause)
    text = f"{owner} has no DNS server that answers {node} at {server}"
    evidence = "The routes to it and back are right."
    if _DNS_PORT not in state.udp_ports[owner]:
        wrong = f"{node}'s name server, {server}, is {owner}, which runs no DNS server"
        fallback = Cause(node, NAME_SERVER, wrong)
        return Explanation(Cause(owner, "DNS", text, evidence), fallback=fallback)
    if log := observer.log_end(owner):
        evidence += f" A program listens on port {_DNS_PORT}. The log of {owner} ends with {log}."
    return Explanation(Cause(owner, "DNS", text, evidence))
