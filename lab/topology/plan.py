"""This module turns a draft into a topology. It finds every mistake before anything starts."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from lab.common.errors import LabError, suggest
from lab.common.user_files import Location
from lab.topology import addresses, explicit_routes, ipv6, names, switches
from lab.topology.draft import MAX_LINKS, MAX_NODES, Draft, EndDraft, LinkDraft
from lab.topology.model import Interface, Link, Node, NodeKind, Segment, Topology

MAX_NAME = 64
MAX_INTERFACE_NAME = 15
_FIRST_SUBINTERFACE_INDEX = 0x8000
"""A subinterface's MAC is made as if its index were this or higher."""


def plan(draft: Draft) -> Topology:
    """Check the draft, and fill in host names, interface names, MACs, addresses and gateways."""
    if len(draft.nodes) > MAX_NODES or len(draft.links) > MAX_LINKS:
        raise draft.location.error(
            f"the topology is over the limit of {MAX_NODES:,} nodes and {MAX_LINKS:,} links"
        )
    if sum(len(end.vlans) for link in draft.links for end in link.ends) > MAX_LINKS:
        raise draft.location.error(f"the links' lists of VLANs have over {MAX_LINKS:,} entries")
    if not draft.nodes:
        raise draft.location.error("the topology has no hosts or routers")
    topology = Topology(draft.name, description=draft.description, notes=draft.notes)
    topology.strict = draft.strict
    topology.settings = draft.settings
    topology.switching = draft.switching
    topology.yaml_file, topology.main_file = draft.yaml_file, draft.main_file
    by_key = _add_nodes(topology, draft)
    _add_links(topology, draft, by_key)
    try:
        switches.choose_software(topology)
    except LabError as error:
        raise draft.location.error(str(error)) from None
    locations = {
        link: given.location for link, given in zip(topology.links, draft.links, strict=True)
    }
    segments = topology.segments()
    for segment in segments:
        _check_segment(segment, locations[segment.links[-1]], draft)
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
    link_counts: Counter[Node] = Counter()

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
        if node.kind is NodeKind.SWITCH and (end.address or end.ipv6_addresses or end.by_vlan):
            raise end.location.error(f"{node.name} is a switch, and cannot have an address")
        index = link_counts[node]
        link_counts[node] += 1
        usual_names = (f"eth{number}" for number in count(index))
        name = end.name or next(name for name in usual_names if (node, name) not in taken_names)
        mac = end.mac or _free_mac(node_numbers[node], index, given_macs)
        taken_names.add((node, name))
        interface = Interface(node.name, name, mac, mtu, passive=end.passive, options=end.options)
        interface.vlans, interface.is_trunk = end.vlans, end.is_trunk
        if node.kind is NodeKind.SWITCH or not end.vlans:
            node.interfaces.append(interface)
        elif end.is_trunk:
            indexes = count(_FIRST_SUBINTERFACE_INDEX + len(node.interfaces))
            macs = (_free_mac(node_numbers[node], number, given_macs) for number in indexes)
            interface.subinterfaces = tuple(_make_subinterfaces(interface, end, macs))
            node.interfaces += interface.subinterfaces
        else:
            raise end.location.error(f"{node.name} is no switch; put `vlan` on the switch's end")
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
        _complete_trunk(link)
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


def _check_segment(segment: Segment, location: Location, draft: Draft) -> None:
    """Report a node that has two links into the segment."""
    for name, times in Counter(member.node for member in segment.members).items():
        if times > 1:
            draft.warn_or_fail(location, f"{name} has two links into one switched network")


def _complete_trunk(link: LinkDraft) -> None:
    """If only one end of a link has a list of VLANs, give the other end the same list."""
    trunk = next((end for end in link.ends if end.is_trunk), None)
    for end in link.ends:
        if trunk and not end.vlans:
            end.vlans, end.is_trunk = trunk.vlans, True
        if trunk and not end.is_trunk:
            raise end.location.error(
                f"one end is a trunk, so the other needs a list too, such as [{end.vlans[0]}]"
            )
        if unknown := end.by_vlan.keys() - set(end.vlans if trunk else ()):
            raise end.location.error(f"the link is no trunk with the VLAN {min(unknown)}")
    if trunk and (link.subnet or link.ipv6_subnet):
        raise link.location.error("a trunk has a subnet for each VLAN, so it takes no `subnet`")


def _make_subinterfaces(trunk: Interface, end: EndDraft, macs: Iterator[str]) -> list[Interface]:
    """Return the interfaces of a host or a router on a trunk. Each VLAN has one."""
    if end.address or end.ipv6_addresses:
        raise end.location.error(
            f"a trunk needs an address for each VLAN, as in {{{end.vlans[0]}: 10.0.1.1/24}}"
        )
    found = []
    for number in end.vlans:
        name = f"{trunk.name}.{number}"
        if len(name) > MAX_INTERFACE_NAME:
            raise end.location.error(f"{name} is longer than {MAX_INTERFACE_NAME} characters")
        no_address_given = EndDraft(end.node, end.location, wants_address=end.wants_address)
        end.by_vlan.setdefault(number, no_address_given)
        found.append(replace(trunk, name=name, mac=next(macs), vlans=(number,), is_trunk=False))
    return found
