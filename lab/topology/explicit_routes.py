"""This module sets the gateways and the routes that a topology's author wrote.

It also chooses a gateway for each host that names none. `computed_routes.py` adds the other routes.
"""

from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Interface

from lab.common.errors import LabError
from lab.common.text import format_count
from lab.topology import addresses, names
from lab.topology.draft import Draft, NodeDraft
from lab.topology.model import Interface, Node, NodeKind, Segment, StaticRoute, Topology
from router import routefile
from router.textfile import FileError
from router.wire.address import format_ip

_SegmentMembers = dict[Interface, list[Interface]]
"""This maps each interface to all the members of its segment, including the interface itself."""


def add(topology: Topology, segments: list[Segment], draft: Draft) -> None:
    """Set each node's routes and gateway, and add notes about next hops that cannot work."""
    segment_members = {
        member: segment.members for segment in segments for member in segment.members
    }
    for node_draft in draft.nodes:
        node = node_draft.node
        if node_draft.route_lines or node_draft.route_file:
            node.routes = _read_routes(node_draft, segment_members, draft)
        if node.kind is NodeKind.HOST:
            _set_gateway(topology, node_draft, segment_members, draft)
        if node.gateway or node.routes:
            topology.notes += _next_hop_notes(topology, node, segment_members)


def _set_gateway(
    topology: Topology, node_draft: NodeDraft, segment_members: _SegmentMembers, draft: Draft
) -> None:
    """Check the gateway that a host names, or choose one if the host has no default route."""
    host = node_draft.node
    if gateway := host.gateway:
        own = (address for interface in host.interfaces for address in interface.addresses)
        if not any(addresses.is_host_address(gateway, a.network) and gateway != a.ip for a in own):
            draft.warn_or_fail(
                node_draft.location,
                f"the gateway {gateway} is not a neighbour's address on any subnet of {host.name}",
            )
            host.gateway = None
    elif node_draft.wants_gateway and not any(route.prefix.length == 0 for route in host.routes):
        candidates = (
            _first_router_address(topology, interface, segment_members[interface])
            for interface in host.interfaces
        )
        if gateways := [address for address in candidates if address]:
            host.gateway = gateways[0]
            host.backup_gateways = tuple(gateways[1:])


def _first_router_address(
    topology: Topology, interface: Interface, members: list[Interface]
) -> IPv4Address | None:
    """Return the first address of a router among `members` that is in a subnet of the interface."""
    choices = (
        address.ip
        for member in members
        if topology.nodes[member.node].kind is NodeKind.ROUTER
        for address in member.addresses
        if any(address.ip in own.network for own in interface.addresses)
    )
    return next(choices, None)


def _read_routes(
    node_draft: NodeDraft, segment_members: _SegmentMembers, draft: Draft
) -> list[StaticRoute]:
    """Parse the node's route file or route lines, and add any warnings to the draft's notes."""
    node = node_draft.node
    ports = [interface.to_port() for interface in node.interfaces]
    # The order is reversed so that the first interface wins, if several lead to one neighbour.
    members = [member for i in reversed(node.interfaces) for member in segment_members[i]]
    neighbours = {
        names.lookup_key(member.node): str(member.ip)
        for member in members
        if member.node != node.name and member.address
    }

    def with_address(line: str) -> str:
        """Replace the name in `via r2` by r2's address on the segment that the two nodes share."""
        before, via, rest = line.partition(" via ")
        # A name may contain spaces. It ends at the end of the line, at `metric` or at `distance`.
        for name in (rest, rest.partition(" metric ")[0], rest.rpartition(" distance ")[0]):
            if address := neighbours.get(names.lookup_key(name.strip())):
                return before + via + address + rest[len(name) :]
        return line

    try:
        if node_draft.route_file:
            routes, warnings = routefile.load(node_draft.route_file, ports)
        else:
            lines = [(number, with_address(line)) for number, line in node_draft.route_lines]
            # A script's routes have no line numbers, so a message names the node, not the file.
            first_line_number, _ = lines[0]
            source = draft.location.path if first_line_number else node.name
            # A few routes that were typed by hand should be correct, so they are read strictly.
            routes, warnings = routefile.parse(lines, ports, source, draft.strict)
    except FileError as error:
        raise LabError(str(error)) from None
    draft.notes += warnings
    return StaticRoute.from_routes(routes, ports)


def _next_hop_notes(topology: Topology, node: Node, segment_members: _SegmentMembers) -> list[str]:
    """Return notes about next hops that no neighbour has, and about a gateway that is a host."""
    # If two members of a segment have the same address, `reversed` makes the first one the owner.
    owners = {
        int(address.ip): topology.nodes[member.node]
        for interface in node.interfaces
        for member in reversed(segment_members[interface])
        for address in _arp_addresses(topology.nodes[member.node], member)
    }
    notes = []
    if gateway := node.gateway:
        owner = owners.get(int(gateway))
        if owner is None:
            notes.append(f"no neighbour has the address {gateway}, which is {node.name}'s gateway")
        elif owner.kind is NodeKind.HOST:
            notes.append(f"{node.name}'s gateway is the host {owner.name}, which forwards nothing")
    if unowned := [r.gateway for r in node.routes if r.gateway and r.gateway not in owners]:
        notes.append(
            f"{node.name} has {format_count(len(unowned), 'route')} through a next hop that "
            f"no neighbour has, such as {format_ip(unowned[0])}"
        )
    return notes


def _arp_addresses(node: Node, interface: Interface) -> Sequence[IPv4Interface]:
    """Return the addresses for which the node answers ARP requests on this interface.

    A Linux host also answers for the addresses of its other interfaces.
    """
    return node.addresses if node.kind is NodeKind.HOST else interface.addresses
