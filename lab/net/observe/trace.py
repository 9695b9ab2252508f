"""This module implements `lab trace`, which explains the path that one real packet took.

`trace_steps.py` sends an echo request and collects the steps. This module merges the steps into
*hops*: a hop is all that one node did with the packet on one visit. It then describes each hop in
a line, and explains the outcome in a few sentences.
"""

from ipaddress import ip_address
from typing import Any

from lab.common.errors import LabError
from lab.common.text import escape_controls
from lab.net.channel.remote import LabConnection
from lab.net.observe import addresses, linux_hops, switch_hops
from lab.net.observe.echo_packets import REPLY, REQUEST, EchoPacket
from lab.net.observe.trace_steps import PacketStep, send_and_collect_steps
from lab.topology.ipv6 import is_ipv6

HopRow = dict[str, Any]
"""This is one hop, as `lab trace --json` prints it. A field that does not apply is None.

`in` and `out` are the ingress and egress interfaces. `ttl` and `ttl_out` are the packet's TTL when
it arrived and when it left. So `ttl_out` is None if the node did not send the packet on.
"""
_OPTIONAL_FIELDS = (
    "in",
    "ttl",
    "held",
    "prefix",
    "source",
    "next_hop",
    "next_node",
    "arp",
    "out",
    "ttl_out",
    "fragments",
    "drop",
    "why",
    "icmp",
    "mtu",
    "nat",
)
_FIELD_FOR_DETAIL = {"port": "in", "reason": "drop"}
"""These details of a step have another name in a hop."""
_MAX_DATA_SIZE = 65507
"""This is the size of the largest IP packet, minus the IP header and the ICMP header."""


def trace_packet(
    remote: LabConnection,
    source: str,
    target: str,
    ttl: int = 64,
    size: int = 56,
    df: bool = False,
    ipv6: bool = False,
) -> dict[str, Any]:
    """Send one echo request, and return the report that `lab trace --json` prints."""
    node = remote.topology.node(source)
    address = addresses.resolve(remote, target, node, ipv6)
    node.require_can_send("a trace")
    if not (1 <= ttl <= 255 and 0 <= size <= _MAX_DATA_SIZE):
        raise LabError(f"a trace needs a TTL from 1 to 255, and a size from 0 to {_MAX_DATA_SIZE}")
    report: dict[str, Any] = {"from": node.name, "to": address, "answered": False, "hops": []}
    snapshot = addresses.AddressSnapshot(remote)
    if ip_address(address).is_loopback or snapshot.node_has_address(node.name, address):
        explanation = f"{address} is {node.name}'s own address, so the packet never leaves it."
        return report | {"answered": True, "explanation": explanation}
    ip_version = ip_address(address).version
    firewalls = remote.supervisor.firewall_counters(ip_version)
    try:
        # NAT can send the packet to any host.
        steps = send_and_collect_steps(
            remote, snapshot, node, address, ttl, size, df, bool(firewalls)
        )
    except OSError as error:
        explanation = f"{node.name}'s own kernel refused to send the packet: {error.strerror}."
        return report | {"explanation": explanation}
    hops = _merge_into_hops(remote, snapshot, steps)
    if firewalls:
        _mark_firewall_drop(hops, firewalls, remote.supervisor.firewall_counters(ip_version))
    for hop in hops:
        hop["text"] = _describe_hop(hop, _has_arrived(snapshot, hop))
    answered = any(
        hop["node"] == node.name and hop["in"] and hop["packet"] == REPLY and not hop["drop"]
        for hop in hops
    )
    if answered:
        explanation = _explain_success(hops)
    else:
        explanation = _explain_failure(remote, snapshot, node.name, address, hops)
    return report | {"answered": answered, "hops": hops, "explanation": explanation}


def _merge_into_hops(
    remote: LabConnection, snapshot: addresses.AddressSnapshot, steps: list[PacketStep]
) -> list[HopRow]:
    """Return the hops. A new hop begins whenever a node receives or creates a packet."""
    hops: list[HopRow] = []
    latest_hops: dict[tuple[str, str], HopRow] = {}  # by node and type of packet
    packets: list[dict[str, EchoPacket]] = []  # for each hop, the packet at each event
    latest_packets: dict[tuple[str, str], dict[str, EchoPacket]] = {}
    last_sender: dict[str, HopRow] = {}  # by type of packet
    for step in steps:
        if step.event == "switched":
            if sender := last_sender.get(step.packet.type):
                switch_hops.add_row(sender["switches"], step)
            continue
        key = (step.node, step.packet.type)
        if step.event in ("received", "created") or key not in latest_hops:
            latest_hops[key] = _new_hop(step)
            hops.append(latest_hops[key])
            latest_packets[key] = {}
            packets.append(latest_packets[key])
        latest_packets[key][step.event] = step.packet
        hop = latest_hops[key]
        if step.event == "sent":
            last_sender[step.packet.type] = hop
        for name, value in step.details.items():
            hop[_FIELD_FOR_DETAIL.get(name, name)] = value
    for hop, at_event in zip(hops, packets, strict=True):
        # NRP and captured frames give a next hop as a MAC, so turn that into an IP address.
        mac = hop["next_hop"]
        if mac and is_ipv6(hop["to"]):
            ends = hop["node"], hop["in"], hop["out"]
            hop["next_hop"] = linux_hops.ipv6_next_hop(remote, *ends, at_event["sent"]) or mac
        else:
            hop["next_hop"] = snapshot.ip_by_mac.get(mac, mac)
        hop["next_node"] = snapshot.node_by_mac.get(mac) or snapshot.node_by_ip.get(hop["next_hop"])
        is_linux = remote.topology.nodes[hop["node"]].uses_kernel_tables
        if is_linux and hop["in"] and not _has_arrived(snapshot, hop):
            received, sent = at_event["received"], at_event.get("sent")
            hop |= linux_hops.describe_forwarding(remote, hop["node"], hop["in"], received, sent)
            errors = {each["packet"] for each in hops if each["node"] == hop["node"]}
            if not sent and errors & linux_hops.TOO_BIG_ERRORS:
                hop |= {"drop": "too_big", "why": "the packet is larger than the next link's MTU"}
        elif is_linux and hop["in"] and hop is hops[-1] and hop["packet"] == REQUEST:
            hop |= linux_hops.describe_arrival(remote, hop["node"], at_event["received"])
    return hops


def _mark_firewall_drop(
    hops: list[HopRow], before: linux_hops.FirewallCounters, after: linux_hops.FirewallCounters
) -> None:
    """If the request or the reply ended in a node whose firewall dropped a packet, say so."""
    echo_hops = [hop for hop in hops if hop["packet"] in (REQUEST, REPLY)]
    if not echo_hops or echo_hops[-1]["ttl_out"] is not None:
        return
    last = echo_hops[-1]
    if rule := linux_hops.dropping_rule(last["node"], before, after):
        last["drop"] = "firewall"
        last["why"] = f"the firewall rule `{escape_controls(rule)}` matched"


def _new_hop(step: PacketStep) -> HopRow:
    return {
        "node": step.node,
        "packet": step.packet.name,
        "to": step.packet.destination,
        **dict.fromkeys(_OPTIONAL_FIELDS),
        "switches": [],
    }


def _has_arrived(snapshot: addresses.AddressSnapshot, hop: HopRow) -> bool:
    """Return whether this node is the packet's destination, and neither dropped nor sent it on."""
    stayed = not hop["drop"] and hop["ttl_out"] is None
    return stayed and snapshot.node_has_address(hop["node"], hop["to"])


def _was_fragmented(hop: HopRow) -> bool:
    return hop["fragments"] is not None and hop["fragments"] > 1


def _describe_hop(hop: HopRow, arrived: bool) -> str:
    """Return one line that says what a node did with the packet."""
    ttl_name = "hop limit" if is_ipv6(hop["to"]) else "ttl"
    parts = []
    if hop["in"]:
        parts.append(f"in {hop['in']} with {ttl_name} {hop['ttl']}")
    else:
        parts.append(f"sends {hop['packet']} to {hop['to']}")
    if hop["held"]:
        parts.append("waited while its route was in hold-down")
    if hop["prefix"]:
        parts.append(f"matched {hop['prefix']} ({hop['source']})")
    if hop["nat"]:
        parts.append(f"NAT changed the {hop['nat']}")
    if hop["next_hop"]:
        next_node = f" ({hop['next_node']})" if hop["next_node"] else ""
        parts.append(f"next hop {hop['next_hop']}{next_node}")
    if hop["arp"]:
        parts.append(f"ARP {hop['arp']}")
    if hop["ttl_out"] is not None:
        fragments = f", in {hop['fragments']} fragments" if _was_fragmented(hop) else ""
        parts.append(f"out {hop['out']} with {ttl_name} {hop['ttl_out']}{fragments}")
    if hop["drop"]:
        parts.append(f"DROPPED: {hop['why']}")
    elif hop["ttl_out"] is None:
        parts.append("arrived" if arrived else "did not come out")
    if hop["icmp"]:
        mtu = f" (MTU {hop['mtu']})" if hop["mtu"] else ""
        parts.append(f"answers {hop['icmp']}{mtu}")
    return "; ".join(parts)


def _format_path(hops: list[HopRow]) -> str:
    return " > ".join(hop["node"] for hop in hops)


def _explain_success(hops: list[HopRow]) -> str:
    request_hops = [hop for hop in hops if hop["packet"] == REQUEST]
    explanation = f"{request_hops[-1]['node']} answered: {_format_path(request_hops)}."
    # A dict keeps the order of the nodes, and leaves out repeats.
    if fragmenting_nodes := dict.fromkeys(hop["node"] for hop in hops if _was_fragmented(hop)):
        explanation += f" {' and '.join(fragmenting_nodes)} had to fragment."
    return explanation


def _explain_failure(
    remote: LabConnection,
    snapshot: addresses.AddressSnapshot,
    source: str,
    address: str,
    hops: list[HopRow],
) -> str:
    """Say where and why the request or the reply was lost, and what became of any ICMP error."""
    if not hops:
        question = "neighbour discovery" if is_ipv6(address) else "ARP"
        return (
            f"The packet never left {source}: its next hop did not answer {question}, "
            "or its link is cut."
        )
    request_hops = [hop for hop in hops if hop["packet"] == REQUEST]
    reply_hops = [hop for hop in hops if hop["packet"] == REPLY]
    error_hops = [hop for hop in hops if hop["packet"] not in (REQUEST, REPLY)]
    sentences = []
    if reply_hops:
        sentences.append("The request arrived, but the way back is broken.")
    lost_packet_hops = reply_hops or request_hops
    if loop := _find_loop(lost_packet_hops):
        sentences.append(_explain_loop(loop, lost_packet_hops[0]["to"]))
    sentences.append(_explain_last_hop(remote, lost_packet_hops[-1]))
    if error_hops:
        sentences.append(_explain_icmp_error(snapshot, error_hops))
    return " ".join(sentences)


def _find_loop(hops: list[HopRow]) -> list[HopRow]:
    """Return the hops of the first loop, which begins and ends at the same node, or else []."""
    first_visits: dict[str, int] = {}
    for index, hop in enumerate(hops):
        if hop["node"] in first_visits:
            return hops[first_visits[hop["node"]] : index + 1]
        first_visits[hop["node"]] = index
    return []


def _explain_loop(loop: list[HopRow], destination: str) -> str:
    route_sources = sorted({hop["source"] for hop in loop if hop["source"]})
    routes = f"{' and '.join(route_sources)} routes" if route_sources else "routes"
    return f"The {routes} to {destination} form a loop: {_format_path(loop)}."


def _explain_icmp_error(snapshot: addresses.AddressSnapshot, error_hops: list[HopRow]) -> str:
    first, last = error_hops[0], error_hops[-1]
    if _has_arrived(snapshot, last) and not last["icmp"]:
        outcome = f"and {last['node']} received it"
    else:
        outcome = f"but that went no further than {last['node']}"
    return f"{first['node']} sent {first['packet']}, {outcome}."


def _explain_last_hop(remote: LabConnection, hop: HopRow) -> str:
    """Say what happened to the packet at the last node that had it."""
    node = hop["node"]
    packet = f"the {hop['packet']} for {hop['to']}"
    failures = _failures_after(remote, hop) if hop["out"] else ""
    if hop["drop"]:
        mtu = f" The MTU there is {hop['mtu']}." if hop["mtu"] else ""
        return f"{node} dropped {packet}: {hop['why']}.{mtu}{failures}"
    if hop["ttl_out"] is not None:
        return (
            f"{node} sent {packet} out of {hop['out']}, "
            f"and it never reached {hop['next_node'] or hop['next_hop']}."
            f"{switch_hops.explain_drops(hop['switches'])}{failures}"
        )
    if exit_reason := remote.supervisor.exit_reasons().get(node):
        return f"{node} received {packet}, but its router {exit_reason}."
    # A tap does not see a frame that its own link loses. So the node may have sent the packet on
    # any of its links.
    failures = _failures_after(remote, hop)
    return f"{node} received {packet}, and the lab did not see it leave.{failures}"


def _failures_after(remote: LabConnection, hop: HopRow) -> str:
    """Describe the failed or lossy links behind a hop's egress interface, and a stopped next hop.

    If the egress interface is unknown, describe the links behind all of the node's interfaces.
    Each sentence of the result starts with a space.
    """
    topology = remote.topology
    egress = {i for i in topology.nodes[hop["node"]].interfaces if hop["out"] in (i.name, None)}
    segments = [segment for segment in topology.segments() if egress.intersection(segment.members)]
    links = {link for segment in segments for link in segment.links}
    text = ""
    for link, state in zip(topology.links, remote.supervisor.link_states(), strict=True):
        if link in links and (state.state != "up" or state.impairment.loss):
            descriptions = {
                "up": f"loses {state.impairment.loss:.0%} of frames",
                "cut": "is silently cut",
                "down": "is down",
                "deleted": "has been deleted",
            }
            a, b = link.ends
            text += f" The link between {a.node} and {b.node} {descriptions[state.state]}."
    exit_reasons = remote.supervisor.exit_reasons()
    on_the_way = {end.node for link in links for end in link.ends}
    for switch in topology.switches:
        if switch.name in on_the_way and exit_reasons.get(switch.name):
            text += f" The switch {switch.name} {exit_reasons[switch.name]}."
    if exit_reason := exit_reasons.get(hop["next_node"]):
        text += f" The router of {hop['next_node']} {exit_reason}."
    return text
