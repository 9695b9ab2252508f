"""This module finds out what a Linux node did with a traced packet.

Linux does not report its decisions, as the lab's own router does. But a tap shows the packet as it
arrived and as it left, so a change of its addresses shows NAT. Afterwards, Linux can say which
route it uses for such a packet. If the packet went no further, the firewall's counters show the
rule that dropped it.
"""

import re
from typing import Any

from lab.net.channel.remote import LabConnection
from lab.net.observe.echo_packets import EchoPacket

FirewallCounters = dict[str, dict[str, int]]
"""This is how many packets each rule has matched, by node and then by rule."""
TOO_BIG_ERRORS = {"packet too big", "fragmentation needed"}
DROPPING_RULE = re.compile(r" -j (DROP|REJECT)\b|-P \S+ DROP$")


def describe_forwarding(
    remote: LabConnection, node: str, ingress: str, before: EchoPacket, sent: EchoPacket | None
) -> dict[str, Any]:
    """Return the fields of a hop that say which route the node used, and what NAT changed."""
    after = sent or before
    fields: dict[str, Any] = {}
    # Linux changes the destination before it chooses a route, and the source after that.
    route = remote.supervisor.kernel_matched_route(node, after.destination, before.source, ingress)
    if route:
        fields["prefix"], fields["source"] = route[0]["prefix"], route[0]["source"]
    elif not sent:
        fields["drop"] = "no_route"
        fields["why"] = "Linux has no route that it can use, or its forwarding is off"
    changes = [
        f"{name} {old} to {new}"
        for name, old, new in (
            ("source", before.source, after.source),
            ("destination", before.destination, after.destination),
        )
        if old != new
    ]
    if changes:
        fields["nat"] = " and ".join(changes)
    return fields


def describe_arrival(remote: LabConnection, node: str, request: EchoPacket) -> dict[str, Any]:
    """Return the fields of a hop at which a request has arrived, but has got no reply."""
    if remote.supervisor.kernel_matched_route(node, request.source, request.destination, None):
        return {}
    return {"drop": "no_route", "why": f"it has no route back to {request.source}"}


def ipv6_next_hop(
    remote: LabConnection, node: str, ingress: str | None, egress: str, packet: EchoPacket
) -> str | None:
    """Ask Linux for the next hop. Its MAC does not tell which of its addresses the route has."""
    route = remote.supervisor.kernel_matched_route(node, packet.destination, packet.source, ingress)
    next_hops = (row["via"] or packet.destination for row in route if row["interface"] == egress)
    return next(next_hops, None)


def dropping_rule(node: str, before: FirewallCounters, after: FirewallCounters) -> str | None:
    """Return a rule that has dropped a packet in a node between two readings of the counters."""
    for rule, count in after.get(node, {}).items():
        if count > before.get(node, {}).get(rule, 0) and DROPPING_RULE.search(rule):
            return rule
    return None
