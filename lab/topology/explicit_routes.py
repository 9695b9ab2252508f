"""The gateways and routes that a topology's author wrote. `computed_routes.py` adds the rest."""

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


def add(topology: Topology, segments: list[Segment], draft: Draft) -> None:
    around = {member: segment.members for segment in segments for member in segment.members}
    for given in draft.nodes:
        node = given.node
        if given.route_lines or given.route_file:
            node.routes = _read(given, around, draft)
        if node.kind is NodeKind.HOST:
            _set_gateway(topology, given, around, draft)
        if node.gateway or node.routes:
            topology.notes += _dead_ends(topology, node, around)


def _set_gateway(
    topology: Topology, given: NodeDraft, around: dict[Interface, list[Interface]], draft: Draft
) -> None:
    host = given.node
    if gateway := host.gateway:
        own = (address for interface in host.interfaces for address in interface.addresses)
        if not any(addresses.is_host_address(gateway, a.network) and gateway != a.ip for a in own):
            draft.warn_or_fail(
                given.location,
                f"the gateway {gateway} is not a neighbour's address on any subnet of {host.name}",
            )
            host.gateway = None
    elif given.wants_gateway and all(route.prefix.length for route in host.routes):
        firsts = (_first_router(topology, i, around[i]) for i in host.interfaces)
        if gateways := [gateway for gateway in firsts if gateway]:
            host.gateway, host.backup_gateways = gateways[0], tuple(gateways[1:])


def _first_router(
    topology: Topology, interface: Interface, members: list[Interface]
) -> IPv4Address | None:
    choices = (
        address.ip
        for member in members
        if topology.nodes[member.node].kind is NodeKind.ROUTER
        for address in member.addresses
        if any(address.ip in own.network for own in interface.addresses)
    )
    return next(choices, None)


def _read(
    given: NodeDraft, around: dict[Interface, list[Interface]], draft: Draft
) -> list[StaticRoute]:
    node = given.node
    ports = [interface.to_port() for interface in node.interfaces]
    members = [member for i in reversed(node.interfaces) for member in around[i]]
    neighbours = {
        names.lookup_key(member.node): str(member.ip)
        for member in members
        if member.node != node.name
    }

    def with_address(line: str) -> str:
        """`via r2` stands for r2's address on the subnet that the two share."""
        before, via, rest = line.partition(" via ")
        for name in (rest, rest.partition(" metric ")[0], rest.rpartition(" distance ")[0]):
            if address := neighbours.get(names.lookup_key(name.strip())):
                return before + via + address + rest[len(name) :]
        return line

    try:
        if given.route_file:
            routes, warnings = routefile.load(given.route_file, ports)
        else:
            lines = [(number, with_address(line)) for number, line in given.route_lines]
            source = draft.location.path if given.route_lines[0][0] else node.name
            routes, warnings = routefile.parse(lines, ports, source)
            if warnings and draft.strict:  # a few routes typed by hand should be right
                raise LabError(warnings[0].rpartition(": ")[0])
    except FileError as error:
        raise LabError(str(error)) from None
    draft.notes += warnings
    return StaticRoute.from_routes(routes, ports)


def _dead_ends(
    topology: Topology, node: Node, around: dict[Interface, list[Interface]]
) -> list[str]:
    owners = {
        int(address.ip): topology.nodes[member.node]
        for interface in node.interfaces
        for member in reversed(around[interface])
        for address in _answered_for(topology.nodes[member.node], member)
    }
    notes = []
    if node.gateway and not (owner := owners.get(int(node.gateway))):
        notes.append(f"no neighbour has the address {node.gateway}, which is {node.name}'s gateway")
    elif node.gateway and owner and owner.kind is NodeKind.HOST:
        notes.append(f"{node.name}'s gateway is the host {owner.name}, which forwards nothing")
    if dead := [r.gateway for r in node.routes if r.gateway and r.gateway not in owners]:
        notes.append(
            f"{node.name} has {format_count(len(dead), 'route')} through a next hop that "
            "no neighbour "
            f"has, such as {format_ip(dead[0])}"
        )
    return notes


def _answered_for(node: Node, interface: Interface) -> Sequence[IPv4Interface]:
    """By ARP. A Linux host answers for the addresses of its other interfaces too."""
    return node.addresses if node.kind is NodeKind.HOST else interface.addresses
