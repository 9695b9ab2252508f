"""From a draft to a topology: every mistake is found here, before anything starts."""

from collections import Counter
from itertools import count

from lab.common.errors import suggest
from lab.common.user_files import Location
from lab.topology import addresses, explicit_routes, names
from lab.topology.draft import MAX_LINKS, MAX_NODES, Draft, EndDraft
from lab.topology.model import Interface, Link, Node, NodeKind, Segment, Topology

MAX_NAME = 64


def plan(draft: Draft) -> Topology:
    if len(draft.nodes) > MAX_NODES or len(draft.links) > MAX_LINKS:
        raise draft.location.error(
            f"is past the limit of {MAX_NODES:,} nodes and {MAX_LINKS:,} links"
        )
    if not draft.nodes:
        raise draft.location.error("has no hosts or routers")
    topology = Topology(draft.name, nrp=draft.nrp, description=draft.description, notes=draft.notes)
    topology.strict, topology.rip = draft.strict, draft.rip
    by_key = _add_nodes(topology, draft)
    _add_links(topology, draft, by_key)
    places = {link: given.location for link, given in zip(topology.links, draft.links, strict=True)}
    segments = topology.segments()
    for segment in segments:
        _check_segment(topology, segment, places[segment.links[-1]], draft)
    addresses.assign(topology, segments, draft)
    for node_draft in draft.nodes:
        if not node_draft.node.interfaces:
            raise node_draft.location.error(f"{node_draft.node.name} has no links")
    explicit_routes.add(topology, segments, draft)
    return topology


def _add_nodes(topology: Topology, draft: Draft) -> dict[str, Node]:
    by_key: dict[str, Node] = {}
    for node_draft in draft.nodes:
        node = node_draft.node
        if not 0 < len(node.name) <= MAX_NAME or not node.name.isprintable():
            raise node_draft.location.error(
                f"a name needs 1 to {MAX_NAME} printable characters: {node.name[:80]!r}"
            )
        if by_key.setdefault(names.lookup_key(node.name), node) is not node:
            raise node_draft.location.error(f"the name {node.name!r} is used twice")
        topology.nodes[node.name] = node
    # A name that is safe as it stands keeps it, whatever else is shortened to the same.
    hostnames = names.HostnameAllocator()
    for node in sorted(
        by_key.values(), key=lambda node: names.to_hostname(node.name) != node.name.lower()
    ):
        node.hostname = hostnames.allocate(node.name)
    return by_key


def _add_links(topology: Topology, draft: Draft, by_key: dict[str, Node]) -> None:
    def owner(end: EndDraft) -> Node:
        if names.lookup_key(end.node) not in by_key:
            raise end.location.error(
                f"unknown node {end.node!r}; {suggest(end.node, topology.nodes)}"
            )
        return by_key[names.lookup_key(end.node)]

    given: set[object] = set()
    for end in (end for link in draft.links for end in link.ends):
        for what, value, claim in (
            ("interface name", end.name, (owner(end), end.name)),
            ("MAC", end.mac, end.mac),
        ):
            if value and claim in given:
                raise end.location.error(f"the {what} {value} is used twice")
            given.add(claim)
    numbers = {node: number for number, node in enumerate(topology.nodes.values(), 1)}

    def interface(end: EndDraft, mtu: int) -> Interface:
        node = owner(end)
        if node.kind is NodeKind.SWITCH and end.address:
            raise end.location.error(f"{node.name} is a switch, and takes no address")
        index = len(node.interfaces)
        free_names = (n for i in count(index) if (node, n := f"eth{i}") not in given)
        macs = (
            bytes([2, i, *divmod(numbers[node], 256), *divmod(index, 256)]).hex(":")
            for i in count()
        )
        name, mac = end.name or next(free_names), end.mac or next(m for m in macs if m not in given)
        given.add((node, name))
        node.interfaces.append(Interface(node.name, name, mac, mtu, passive=end.passive))
        return node.interfaces[-1]

    for link in draft.links:
        a, b = link.ends
        if owner(a) is owner(b):
            raise link.location.error(f"the link joins {a.node} to itself")
        if (a.impairment.loss == 1) != (b.impairment.loss == 1):
            raise link.location.error("a link can lose every frame both ways, but not one way only")
        ends = (interface(a, link.mtu), interface(b, link.mtu))
        topology.links.append(Link(ends, (a.impairment, b.impairment)))


def _check_segment(topology: Topology, segment: Segment, place: Location, draft: Draft) -> None:
    for name, times in Counter(member.node for member in segment.members).items():
        if times > 1:
            draft.warn_or_fail(place, f"{name} has two links into one switched network")
    nodes = {end.node for link in segment.links for end in link.ends}
    switches = sorted(name for name in nodes if topology.nodes[name].kind is NodeKind.SWITCH)
    if len(segment.links) >= len(switches) + len(segment.members):
        raise place.error(
            f"the switches {', '.join(switches)} form a loop, "
            "in which broadcasts would circle for ever"
        )
