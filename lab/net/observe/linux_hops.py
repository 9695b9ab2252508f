"""This module finds out what a Linux node did with a traced packet.

Linux does not report its decisions, as the lab's own router does. But a tap shows the packet as it
arrived and as it left, so a change of its addresses shows NAT. Afterwards, Linux can say which
route it uses for such a packet. If the packet went no further, the firewall's counters show the
rule that dropped it.
"""

import re
from typing import Any

from lab.net.channel.remote import LabConnection
from router.wire import ipv4
from router.wire.address import format_ip

FirewallCounters = dict[str, dict[str, int]]
"""This is how many packets each rule has matched, by node and then by rule."""
_DROPPING_RULE = re.compile(r"-P \S+ DROP|.* -j (DROP|REJECT)\b.*")


def describe_forwarding(
    remote: LabConnection, node: str, ingress: str, received: bytes, sent: bytes | None
) -> dict[str, Any]:
    """Return the fields of a hop that say which route the node used, and what NAT changed."""
    before = ipv4.header(received)
    after = ipv4.header(sent) if sent else before
    fields: dict[str, Any] = {}
    # Linux changes the destination before it chooses a route, and the source after that.
    addresses = format_ip(after.destination), format_ip(before.source)
    if route := remote.supervisor.kernel_matched_route(node, *addresses, ingress):
        fields["prefix"], fields["source"] = route
    changes = [
        f"{name} {format_ip(old)} to {format_ip(new)}"
        for name, old, new in (
            ("source", before.source, after.source),
            ("destination", before.destination, after.destination),
        )
        if old != new
    ]
    if changes:
        fields["nat"] = " and ".join(changes)
    return fields


def dropping_rule(node: str, before: FirewallCounters, after: FirewallCounters) -> str | None:
    """Return a rule that has dropped a packet in a node between two readings of the counters."""
    for rule, count in after.get(node, {}).items():
        if count > before.get(node, {}).get(rule, 0) and _DROPPING_RULE.fullmatch(rule):
            return rule
    return None
