"""This module turns a draft into a topology. It finds every mistake before anything starts."""

from collections import Counter
from itertools import count

from lab.common.errors import suggest
from lab.common.user_files import Location
from lab.topology import addresses, explicit_routes, ipv6, names
from lab.topology.draft import MAX_LINKS, MAX_NODES, Draft, EndDraft
from lab.topology.model import Interface, Link, Node, NodeKind, Segment, Topology

MAX_NAME = 64


def plan(draft: Draft) -> Topology:
    """Check the draft, and fill in host names, interface names, MACs, addresses and gateways."""
    if len(draft.nodes) > MAX_NODES or len(draft.links) > MAX_LINKS:
        raise draft.location.error(
            f"the topology is over the limit of {MAX_NODES:,} nodes and {MAX_LINKS:,} links"
        )
    if not draft.nodes:
        raise draft.location.error("the topology has no hosts or routers")
    topology = Topology(draft.name, nrp=draft.nrp, description=draft.description, notes=draft.notes)
    topology.strict = draft.strict
    topology.rip = draft.rip
    topology.main_file = draft.main_file
    by_key = _add_nodes(topology, draft)
    _add_links(topology, draft, by_key)
    locations = {
        link: given.location for link, given in zip(topology.links, draft.links, strict=True)
    }
    segments = topology.segments()
    for segment in segments:
        _check_segment(topology, segment, locations[segment.links[-1]], draft)
    ipv6.assign_addresses(topology, segments, draft)
    addresses.assign(topology, segments, draft)
    for node_draft in draft.nodes:
        if not (node_draft.node.interfaces or node_draft.node.machine or draft.main_file):
            raise node_draft.location.error(f"{node_draft.node.name} has no links")
    ipv6.add_routes(topology, segments, draft)
    explicit_routes.add(topology, segments, draft)
    return topology


def _add_nodes(topology: Topology, draft: Draft) -> dict[str, Node]:
    """Add the draft's nodes, give them host names, and return them by `names.lookup_key`."""
    by_key: dict[str, Node] = {}
    for node_draft in draft.nodes:
        node = node_draft.node
        if not 0 < len(node.name) <= MAX_NAME or not node.name.isprintable():
            raise node_draft.location.error(
                f"a name needs 1 to {MAX_NAME} printable characters: {node.name[:80]!r}"
            )
        key = names.lookup_key(node.name)
        if key in by_key:
            raise node_draft.location.error(f"the name {node.name!r} is used twice")
        by_key[key] = node
        topology.nodes[node.name] = node
    # Names that are already valid host names go first. So such a node keeps its name, even if
    # another name is shortened to the same host name.
    hostnames = names.HostnameAllocator()
    valid = [n for n in by_key.values() if names.to_hostname(n.name) == n.name.lower()]
    others = [n for n in by_key.values() if names.to_hostname(n.name) != n.name.lower()]
    for node in valid + others:
        node.hostname = hostnames.allocate(node.name)
    return by_key


def _add_links(topology: Topology, draft: Draft, by_key: dict[str, Node]) -> None:
    """Add the draft's links, with a new interface at each end."""
    node_numbers = {node: number for number, node in enumerate(topology.nodes.values(), 1)}
    taken_names: set[tuple[Node, str]] = set()
    given_macs: set[str] = set()

    def node_of(end: EndDraft) -> Node:
        if names.lookup_key(end.node) not in by_key:
            raise end.location.error(
                f"unknown node {end.node!r}; {suggest(end.node, topology.nodes)}"
            )
        return by_key[names.lookup_key(end.node)]

    def reserve_name_and_mac(end: EndDraft) -> None:
        node = node_of(end)
        if end.name:
            if (node, end.name) in taken_names:
                raise end.location.error(f"the interface name {end.name} is used twice")
            taken_names.add((node, end.name))
        if end.mac:
            if end.mac in given_macs:
                raise end.location.error(f"the MAC {end.mac} is used twice")
            given_macs.add(end.mac)

    def add_interface(end: EndDraft, mtu: int) -> Interface:
        node = node_of(end)
        if node.kind is NodeKind.SWITCH and (end.address or end.ipv6_addresses):
            raise end.location.error(f"{node.name} is a switch, and cannot have an address")
        index = len(node.interfaces)
        usual_names = (f"eth{number}" for number in count(index))
        name = end.name or next(name for name in usual_names if (node, name) not in taken_names)
        mac = end.mac or _free_mac(node_numbers[node], index, given_macs)
        taken_names.add((node, name))
        interface = Interface(node.name, name, mac, mtu, passive=end.passive)
        node.interfaces.append(interface)
        return interface

    # The author's names and MACs are reserved first, so that the generated ones can avoid them.
    for link in draft.links:
        for end in link.ends:
            reserve_name_and_mac(end)
    for link in draft.links:
        a, b = link.ends
        if node_of(a) is node_of(b):
            raise link.location.error(f"the link joins {a.node} to itself")
        if (a.impairment.loss == 1) != (b.impairment.loss == 1):
            raise link.location.error(
                "a link can have 100% loss in both directions, but not in one direction only"
            )
        ends = (add_interface(a, link.mtu), add_interface(b, link.mtu))
        topology.links.append(Link(ends, (a.impairment, b.impairment)))


def _free_mac(node_number: int, interface_index: int, given_macs: set[str]) -> str:
    """Return 02:00:NN:NN:II:II, where N is the node's number and I is the interface's index.

    The first byte means "locally administered". If the author has given this MAC to another
    interface, the second byte counts up.
    """
    suffix = node_number.to_bytes(2, "big") + interface_index.to_bytes(2, "big")
    macs = ((bytes([0x02, attempt]) + suffix).hex(":") for attempt in count())
    return next(mac for mac in macs if mac not in given_macs)


def _check_segment(topology: Topology, segment: Segment, location: Location, draft: Draft) -> None:
    """Report a node that has two links into the segment, and refuse a loop of switches."""
    for name, times in Counter(member.node for member in segment.members).items():
        if times > 1:
            draft.warn_or_fail(location, f"{name} has two links into one switched network")
    nodes = {end.node for link in segment.links for end in link.ends}
    switches = sorted(name for name in nodes if topology.nodes[name].kind is NodeKind.SWITCH)
    # A tree has one link fewer than it has switches and members. Any further link closes a loop.
    if len(segment.links) >= len(switches) + len(segment.members):
        raise location.error(
            f"the switches {', '.join(switches)} form a loop, "
            "in which broadcasts would circle for ever"
        )
