"""From a draft to a topology: every mistake is found here, before anything starts."""

from collections import Counter
from itertools import count

from lab.document import Place
from lab.errors import LabError, suggest
from lab.topology import addresses, names
from lab.topology.draft import MAX_LINKS, MAX_NODES, Draft, EndDraft, NodeDraft
from lab.topology.model import Interface, Kind, Link, Node, Segment, StaticRoute, Topology
from router import routefile
from router.textfile import FileError

MAX_NAME = 64


def plan(draft: Draft) -> Topology:
    if len(draft.nodes) > MAX_NODES or len(draft.links) > MAX_LINKS:
        raise draft.place.error(f"is past the limit of {MAX_NODES:,} nodes and {MAX_LINKS:,} links")
    if not draft.nodes:
        raise draft.place.error("has no hosts or routers")
    topology = Topology(draft.name, nrp=draft.nrp, description=draft.description, notes=draft.notes)
    by_key = _add_nodes(topology, draft)
    _add_links(topology, draft, by_key)
    drafts = dict(zip(topology.links, draft.links, strict=True))
    segments = topology.segments()
    for segment in segments:
        _check_segment(topology, segment, drafts[segment.links[-1]].place)
    addresses.assign(topology, segments, drafts)
    segment_of = {member: segment for segment in segments for member in segment.members}
    for node_draft in draft.nodes:
        node = node_draft.node
        if not node.interfaces:
            raise node_draft.place.error(f"{node.name} has no links")
        if node.kind is Kind.HOST:
            _set_gateway(topology, node, segment_of, node_draft.place)
        elif node_draft.route_lines or node_draft.route_file:
            _read_routes(topology, node_draft, segment_of)
    return topology


def _add_nodes(topology: Topology, draft: Draft) -> dict[str, Node]:
    by_key: dict[str, Node] = {}
    for node_draft in draft.nodes:
        node = node_draft.node
        if not 0 < len(node.name) <= MAX_NAME or not node.name.isprintable():
            raise node_draft.place.error(
                f"a name needs 1 to {MAX_NAME} printable characters: {node.name[:80]!r}"
            )
        if by_key.setdefault(names.key(node.name), node) is not node:
            raise node_draft.place.error(f"the name {node.name!r} is used twice")
        topology.nodes[node.name] = node
    # A name that is safe as it stands keeps it, whatever else is shortened to the same.
    hostnames = names.Unique()
    for node in sorted(
        by_key.values(), key=lambda node: names.safe(node.name) != node.name.lower()
    ):
        node.hostname = hostnames.name(node.name)
    return by_key


def _add_links(topology: Topology, draft: Draft, by_key: dict[str, Node]) -> None:
    def owner(end: EndDraft) -> Node:
        if names.key(end.node) not in by_key:
            raise end.place.error(f"unknown node {end.node!r}; {suggest(end.node, topology.nodes)}")
        return by_key[names.key(end.node)]

    given: set[object] = set()
    for end in (end for link in draft.links for end in link.ends):
        for what, value, claim in (
            ("interface name", end.name, (owner(end), end.name)),
            ("MAC", end.mac, end.mac),
        ):
            if value and claim in given:
                raise end.place.error(f"the {what} {value} is used twice")
            given.add(claim)
    numbers = {node: number for number, node in enumerate(topology.nodes.values(), 1)}

    def interface(end: EndDraft, mtu: int) -> Interface:
        node = owner(end)
        if node.kind is Kind.SWITCH and end.address:
            raise end.place.error(f"{node.name} is a switch, and takes no address")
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
            raise link.place.error(f"the link joins {a.node} to itself")
        topology.links.append(
            Link((interface(a, link.mtu), interface(b, link.mtu)), link.impairment)
        )


def _check_segment(topology: Topology, segment: Segment, place: Place) -> None:
    for name, times in Counter(member.node for member in segment.members).items():
        if times > 1:
            raise place.error(f"{name} has two links into one switched network; it may have one")
    nodes = {end.node for link in segment.links for end in link.ends}
    if len(segment.links) >= len(nodes):
        switches = ", ".join(sorted(n for n in nodes if topology.nodes[n].kind is Kind.SWITCH))
        raise place.error(
            f"the switches {switches} form a loop, in which broadcasts would circle for ever"
        )


def _set_gateway(
    topology: Topology, host: Node, segment_of: dict[Interface, Segment], place: Place
) -> None:
    if host.gateway is None:
        # Routers come first among a segment's members.
        firsts = (segment_of[interface].members[0] for interface in host.interfaces)
        host.gateway = next(
            (m.ip for m in firsts if topology.nodes[m.node].kind is Kind.ROUTER), None
        )
    elif not any(
        i.address and addresses.is_usable(host.gateway, i.address.network) and host.gateway != i.ip
        for i in host.interfaces
    ):
        raise place.error(
            f"the gateway {host.gateway} is not a neighbour's address on any subnet of {host.name}"
        )


def _read_routes(
    topology: Topology, draft: NodeDraft, segment_of: dict[Interface, Segment]
) -> None:
    node = draft.node
    ports = [interface.port() for interface in node.interfaces]
    members = [member for i in reversed(node.interfaces) for member in segment_of[i].members]
    neighbours = {
        names.key(member.node): str(member.ip) for member in members if member.node != node.name
    }

    def with_address(line: str) -> str:
        """`via r2` stands for r2's address on the subnet that the two share."""
        before, via, rest = line.partition(" via ")
        for name in (rest, rest.rpartition(" distance ")[0]):
            if address := neighbours.get(names.key(name.strip())):
                return before + via + address + rest[len(name) :]
        return line

    try:
        if draft.route_file:
            routes, warnings = routefile.load(draft.route_file, ports)
            topology.notes += warnings
        else:
            lines = [(number, with_address(line)) for number, line in draft.route_lines]
            routes, warnings = routefile.parse(lines, ports, draft.place.path)
            if warnings:  # a few routes typed by hand should be right
                raise LabError(warnings[0].rpartition(": ")[0])
    except FileError as error:
        raise LabError(str(error)) from None
    indexes = {port: index for index, port in enumerate(ports)}
    node.routes = [
        StaticRoute(r.prefix, r.gateway, indexes[r.port], r.distance) for r in routes if r.port
    ]
