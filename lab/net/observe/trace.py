"""A packet's journey, told from the steps that were really taken: `lab trace`."""

from typing import Any

from lab.common.errors import LabError
from lab.net.channel.remote import LabConnection
from lab.net.observe import addresses
from lab.net.observe.trace_steps import ERROR, REPLY, REQUEST, PacketStep, send_and_collect_steps
from router.wire import icmp, ipv4
from router.wire.address import format_ip

HopRow = dict[str, Any]
_FIELDS = (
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
)
_ERROR_NAMES = {error.value: error.name.lower().replace("_", " ") for error in icmp.IcmpError}


def trace_packet(
    remote: LabConnection, source: str, target: str, ttl: int = 64, size: int = 56, df: bool = False
) -> dict[str, Any]:
    node, address = remote.topology.node(source), addresses.resolve(remote, target)
    node.require_can_send("a trace")
    if not (1 <= ttl <= 255 and 0 <= size <= 65507):
        raise LabError("a trace needs a TTL from 1 to 255, and a size from 0 to 65507")
    report: dict[str, Any] = {"from": node.name, "to": address, "answered": False, "hops": []}
    directory = addresses.AddressSnapshot(remote)
    if address.startswith("127.") or directory.node_has_address(node.name, address):
        return report | {
            "answered": True,
            "explanation": (
                f"{address} is {node.name}'s own address, so the packet never leaves it."
            ),
        }
    try:
        steps = send_and_collect_steps(remote, directory, node, address, ttl, size, df)
    except OSError as error:
        return report | {
            "explanation": f"{node.name}'s own kernel refused to send it: {error.strerror}."
        }
    hops = _hops(directory, steps)
    answered = any(
        hop["node"] == node.name and hop["in"] and hop["packet"] == REPLY for hop in hops
    )
    return report | {
        "answered": answered,
        "hops": hops,
        "explanation": _explain(remote, node.name, hops, answered),
    }


def _hops(directory: addresses.AddressSnapshot, steps: list[PacketStep]) -> list[HopRow]:
    hops: list[HopRow] = []
    latest: dict[tuple[str, str], HopRow] = {}
    for step in steps:
        key = (step.node, step.packet_type)
        if step.event in ("received", "created") or key not in latest:
            header = ipv4.header(step.packet)
            message = (step.packet[header.size], step.packet[header.size + 1])
            name = (
                _ERROR_NAMES.get(message, ERROR) if step.packet_type == ERROR else step.packet_type
            )
            latest[key] = {
                "node": step.node,
                "packet": name,
                "to": format_ip(header.destination),
                **dict.fromkeys(_FIELDS),
            }
            hops.append(latest[key])
        hop = latest[key]
        hop |= {
            {"port": "in", "reason": "drop"}.get(name, name): value
            for name, value in step.details.items()
        }
        hop["next_hop"] = directory.ip_by_mac.get(hop["next_hop"], hop["next_hop"])
        hop["next_node"] = directory.node_by_ip.get(hop["next_hop"])
    for hop in hops:
        hop["text"] = _describe(hop, arrived=directory.node_has_address(hop["node"], hop["to"]))
    return hops


def _describe(hop: HopRow, arrived: bool) -> str:
    parts = [
        f"in {hop['in']} with ttl {hop['ttl']}"
        if hop["in"]
        else f"sends {hop['packet']} to {hop['to']}"
    ]
    if hop["held"]:
        parts.append("waited while its route was held")
    if hop["prefix"]:
        parts.append(f"matched {hop['prefix']} ({hop['source']})")
    if hop["next_hop"]:
        parts.append(
            f"next hop {hop['next_hop']}" + (f" ({hop['next_node']})" if hop["next_node"] else "")
        )
    if hop["arp"]:
        parts.append(f"ARP {hop['arp']}")
    if hop["ttl_out"] is not None:
        parts.append(
            f"out {hop['out']} with ttl {hop['ttl_out']}"
            + (f", in {hop['fragments']} fragments" if (hop["fragments"] or 1) > 1 else "")
        )
    if hop["drop"]:
        parts.append(f"DROPPED: {hop['why']}")
    elif hop["ttl_out"] is None:
        parts.append("arrived" if arrived else "did not come out")
    if hop["icmp"]:
        parts.append(f"answers {hop['icmp']}" + (f" (MTU {hop['mtu']})" if hop["mtu"] else ""))
    return "; ".join(parts)


def _explain(remote: LabConnection, source: str, hops: list[HopRow], answered: bool) -> str:
    if not hops:
        return (
            f"The packet never left {source}: its next hop did not answer ARP, or its link is cut."
        )
    there, back = ([hop for hop in hops if hop["packet"] == kind] for kind in (REQUEST, REPLY))
    if answered:
        cutters = [hop["node"] for hop in hops if (hop["fragments"] or 1) > 1]
        note = f" {' and '.join(dict.fromkeys(cutters))} had to fragment." if cutters else ""
        return f"{there[-1]['node']} answered: {' > '.join(hop['node'] for hop in there)}.{note}"
    leg = back or there
    sentences = ["The request arrived, but the way back is broken."] if back else []
    nodes = [hop["node"] for hop in leg]
    if again := next((name for index, name in enumerate(nodes) if name in nodes[:index]), None):
        start = nodes.index(again)
        circle = leg[start : nodes.index(again, start + 1) + 1]
        kinds = " and ".join(sorted({hop["source"] for hop in circle if hop["source"]}))
        sentences.append(
            f"The {kinds + ' ' if kinds else ''}routes to {leg[0]['to']} form a loop: "
            f"{' > '.join(hop['node'] for hop in circle)}."
        )
    sentences.append(_fate(remote, leg[-1]))
    if errors := [hop for hop in hops if hop["packet"] not in (REQUEST, REPLY)]:
        first, last = errors[0], errors[-1]
        outcome = (
            f"and {last['node']} got it"
            if last["text"].endswith("arrived")
            else f"but that got no further than {last['node']}"
        )
        sentences.append(f"{first['node']} sent {first['packet']}, {outcome}.")
    return " ".join(sentences)


def _fate(remote: LabConnection, hop: HopRow) -> str:
    """What became of the packet at the last node that had it."""
    node, what = hop["node"], f"the {hop['packet']} for {hop['to']}"
    beyond = _faults(remote, hop) if hop["out"] else ""
    if hop["drop"]:
        detail = f" The MTU there is {hop['mtu']}." if hop["mtu"] else ""
        return f"{node} dropped {what}: {hop['why']}.{detail}{beyond}"
    if hop["ttl_out"] is not None:
        return (
            f"{node} sent {what} out of {hop['out']}, "
            f"and it never reached {hop['next_node'] or hop['next_hop']}.{beyond}"
        )
    if ending := remote.supervisor.exit_reasons().get(node):
        return f"{node} got {what}, but its router {ending}."
    # A tap does not see a frame that its own link loses, so any of the node's links may have.
    return f"{node} got {what}, and nothing was seen to leave it.{_faults(remote, hop)}"


def _faults(remote: LabConnection, hop: HopRow) -> str:
    """What is wrong beyond the hop's way out, or beyond any of them if that is not known."""
    topology = remote.topology
    exits = {i for i in topology.nodes[hop["node"]].interfaces if hop["out"] in (i.name, None)}
    links = {link for s in topology.segments() if exits.intersection(s.members) for link in s.links}
    faults = ""
    for link, state in zip(topology.links, remote.supervisor.link_states(), strict=True):
        if link in links and (state.state != "up" or state.impairment.loss):
            how = {
                "up": f"loses {state.impairment.loss:.0%} of frames",
                "cut": "is silently cut",
                "down": "is down",
                "deleted": "has been deleted",
            }
            faults += (
                f" The link between {link.ends[0].node} and {link.ends[1].node} {how[state.state]}."
            )
    if ending := remote.supervisor.exit_reasons().get(hop["next_node"]):
        faults += f" The router of {hop['next_node']} {ending}."
    return faults
