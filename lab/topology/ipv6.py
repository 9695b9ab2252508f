"""This module reads and completes the IPv6 addresses and routes of a topology.

Only Linux nodes have IPv6, and a segment has it only if its author wrote an IPv6 subnet or address.
An end that has the key `address` gets exactly those addresses. Any other end gets the next free
address of each version of IP that its segment has.

The `parse_` functions raise a ValueError whose text is for the user.
"""

import re
from ipaddress import IPv6Address, IPv6Interface, IPv6Network

from lab.common.user_files import Location
from lab.topology import names
from lab.topology.draft import Draft, EndDraft, LinkDraft, NodeDraft
from lab.topology.model import Interface, Ipv6Route, Node, NodeKind, Segment, Topology
from router.drops import Drop

DEFAULT_PREFIX = IPv6Network("::/0")
_MIN_MTU = 1280  # RFC 8200, section 5
_MAX_METRIC = 0xFFFFFFFF
_ROUTE = re.compile(
    r"(?:(?P<refusal>blackhole|unreachable|prohibit) )?(?P<prefix>\S+)"
    r"(?: via (?P<via>.+?))?(?: dev (?P<dev>\S+))?(?: metric (?P<metric>[0-9]{1,10}))?"
)
_IPV6_ROUTE_START = re.compile(r"\s*([a-z]+\s+|default\s+via\s+)?[0-9a-f]*:[0-9a-f]*:", re.I)

_Neighbours = dict[Interface, list[Interface]]
"""This maps each interface to the other members of its segment."""


def is_ipv6(address: str) -> bool:
    return ":" in address


def parse_address(text: str) -> IPv6Interface:
    """Parse a unicast address with its prefix length."""
    try:
        address = IPv6Interface(text)
    except ValueError:
        raise ValueError(f"{text!r} is not an address such as 2001:db8:1::1/64") from None
    if address.is_multicast or address.ip.is_unspecified or address.ip.is_loopback or "%" in text:
        raise ValueError(f"{text} is not a unicast address that an interface can have")
    return address


def parse_link_address(text: str) -> IPv6Interface:
    address = parse_address(text)
    if "/" not in text:
        raise ValueError(f"the address {text} needs a prefix length, such as /64")
    return address


def parse_ip(text: str) -> IPv6Address:
    if "/" in text:
        raise ValueError(f"a next hop has no prefix length, but {text} has one")
    return parse_address(text).ip


def parse_prefix(text: str) -> IPv6Network:
    try:
        address = IPv6Interface(text.replace("%", " "))  # A zone, as in %eth0, is refused.
    except ValueError:
        raise ValueError(f"{text!r} is not a prefix such as 2001:db8:1::/64") from None
    if address.ip != address.network.network_address:
        raise ValueError(f"the prefix {text} has host bits set; did you mean {address.network}?")
    return address.network


def parse_subnet(text: str) -> IPv6Network:
    subnet = parse_prefix(text)
    if "/" not in text:
        raise ValueError(f"the subnet {text} needs a prefix length, such as /64")
    if subnet.prefixlen == 128 or subnet.is_multicast or subnet[0].is_unspecified:
        raise ValueError(f"{text} cannot be a link's subnet: it needs two unicast addresses")
    return subnet


def assign_addresses(topology: Topology, segments: list[Segment], draft: Draft) -> None:
    """Give the interfaces their IPv6 addresses, and mark the ends that get no IPv4 address."""
    link_drafts = dict(zip(topology.links, draft.links, strict=True))
    end_drafts = draft.ends_by_interface(topology)
    used_subnets: list[IPv6Network] = []
    for segment in segments:
        links = [link_drafts[link] for link in segment.links]
        ends = {member: end_drafts[member] for member in segment.members}
        has_address = any(end.ipv6_addresses for end in ends.values())
        if not (has_address or any(link.ipv6_subnet for link in links)):
            continue
        for link in links:
            if link.mtu < _MIN_MTU:
                raise link.location.error(f"IPv6 needs an MTU of at least {_MIN_MTU}")
        subnet = _segment_subnet(links, list(ends.values()), draft)
        if subnet and not subnet.is_link_local:
            for other in filter(subnet.overlaps, used_subnets):
                draft.warn_or_fail(links[0].location, f"the subnet {subnet} overlaps {other}")
            used_subnets.append(subnet)
        _assign_in_segment(topology, ends, subnet, draft)
        has_ipv4 = any(link.subnet for link in links) or any(e.address for e in ends.values())
        for end in ends.values():
            if not has_ipv4 or (end.ipv6_addresses and not end.address):
                end.wants_address = False


def _segment_subnet(
    links: list[LinkDraft], ends: list[EndDraft], draft: Draft
) -> IPv6Network | None:
    """Return the subnet that the author gave a segment, on a link or as part of an address."""
    given = [(link.ipv6_subnet, link.location) for link in links if link.ipv6_subnet]
    for end in ends:
        subnets = [address.network for address in end.ipv6_addresses if not address.is_link_local]
        if subnets and subnets[0].prefixlen < 128:
            given.append((subnets[0], end.location))
    if not given:
        return None
    first, _ = given[0]
    for subnet, location in given:
        if subnet != first:
            problem = f"{subnet} differs from {first}, but one link or switch has one subnet"
            draft.warn_or_fail(location, problem)
    return first


def _assign_in_segment(
    topology: Topology, ends: dict[Interface, EndDraft], subnet: IPv6Network | None, draft: Draft
) -> None:
    used = set()
    for interface, end in ends.items():
        interface.ipv6_addresses = end.ipv6_addresses
        for address in end.ipv6_addresses:
            if address.ip in used:
                draft.warn_or_fail(end.location, f"the address {address.ip} is used twice")
            used.add(address.ip)
    if subnet is None:
        return
    free = (ip for ip in subnet.hosts() if ip not in used)
    routers_first = sorted(ends, key=lambda i: topology.nodes[i.node].kind is not NodeKind.ROUTER)
    for interface in routers_first:
        end = ends[interface]
        if end.wants_address and not (end.address or end.ipv6_addresses):
            if (ip := next(free, None)) is None:
                raise end.location.error(f"{subnet} is too small for {len(ends)} interfaces")
            interface.ipv6_addresses = (IPv6Interface((ip, subnet.prefixlen)),)


def add_routes(topology: Topology, segments: list[Segment], draft: Draft) -> None:
    """Take the IPv6 routes out of the nodes' route lines, and give each host a default route."""
    if not (topology.has_ipv6 or any(node.ipv6_gateway for node in draft.nodes)):
        return
    neighbours = {
        member: [other for other in segment.members if other is not member]
        for segment in segments
        for member in segment.members
    }
    for node_draft in draft.nodes:
        node = node_draft.node
        for number, line in list(node_draft.route_lines):
            if _IPV6_ROUTE_START.match(line):
                node_draft.route_lines.remove((number, line))
                try:
                    node.ipv6_routes.append(_parse_route(line, node, neighbours))
                except ValueError as error:
                    raise Location(draft.location.path, number).error(str(error)) from None
        if node.kind is NodeKind.HOST:
            _add_default_route(topology, node_draft, neighbours)
        for route in node.ipv6_routes:
            if route.gateway and not route.gateway.is_link_local:
                on_link = neighbours[node.interfaces[route.interface]]
                if not any(a.ip == route.gateway for i in on_link for a in i.ipv6_addresses):
                    draft.notes.append(f"no neighbour has {node.name}'s next hop {route.gateway}")


def _add_default_route(topology: Topology, host: NodeDraft, neighbours: _Neighbours) -> None:
    """Use the gateway that the host names, or else the first router on one of its subnets."""
    node = host.node
    if host.ipv6_gateway:
        try:
            node.ipv6_routes.append(_parse_route(f"::/0 via {host.ipv6_gateway}", node, neighbours))
        except ValueError as error:
            raise host.location.error(str(error)) from None
    elif host.wants_gateway and all(r.prefix != DEFAULT_PREFIX for r in node.ipv6_routes):
        for index, interface in enumerate(node.interfaces):
            for other in neighbours[interface]:
                gateway = next_hop(interface, other)
                if gateway and topology.nodes[other.node].kind is NodeKind.ROUTER:
                    node.ipv6_routes.append(Ipv6Route(DEFAULT_PREFIX, gateway, index))
                    return


def next_hop(near: Interface, far: Interface) -> IPv6Address | None:
    """Return the first address of `far` that is in a subnet of `near`."""
    return next((a.ip for a in far.ipv6_addresses if _is_on_link(a.ip, near)), None)


def _is_on_link(ip: IPv6Address, interface: Interface) -> bool:
    return any(ip in own.network and ip != own.ip for own in interface.ipv6_addresses)


def _parse_route(line: str, node: Node, neighbours: _Neighbours) -> Ipv6Route:
    match = _ROUTE.fullmatch(" ".join(line.split()))
    if not match or bool(match["refusal"]) == bool(match["via"] or match["dev"]):
        raise ValueError(f"expected PREFIX [via NEXT-HOP] [dev INTERFACE] [metric N], not {line!r}")
    prefix = DEFAULT_PREFIX if match["prefix"] == "default" else parse_prefix(match["prefix"])
    metric = int(match["metric"] or 0)
    if metric > _MAX_METRIC:
        raise ValueError(f"the metric {metric} is larger than {_MAX_METRIC}")
    if match["refusal"]:
        return Ipv6Route(prefix, None, 0, metric, Drop[match["refusal"].upper()])
    interfaces = [i for i in node.interfaces if match["dev"] in (None, i.name)]
    if not interfaces:
        raise ValueError(f"{node.name} has no interface {match['dev']!r}")
    gateway, interface = None, interfaces[0]
    if match["via"]:
        gateway, interface = _find_next_hop(match["via"], interfaces, neighbours)
    return Ipv6Route(prefix, gateway, node.interfaces.index(interface), metric)


def _find_next_hop(
    via: str, interfaces: list[Interface], neighbours: _Neighbours
) -> tuple[IPv6Address, Interface]:
    """Return the address that `via` stands for, and the interface that leads to it."""
    for interface in interfaces:
        for other in neighbours[interface]:
            is_named = names.lookup_key(other.node) == names.lookup_key(via)
            if is_named and (gateway := next_hop(interface, other)):
                return gateway, interface
    if not is_ipv6(via):
        raise ValueError(f"{via!r} is no neighbour with an IPv6 address, and is no such address")
    gateway = parse_ip(via)
    if gateway.is_link_local:
        if len(interfaces) > 1:
            raise ValueError(f"{via} can be on any link, so its route needs `dev INTERFACE`")
        return gateway, interfaces[0]
    for interface in interfaces:
        if _is_on_link(gateway, interface):
            return gateway, interface
    raise ValueError(f"{via} is not a neighbour's address on any subnet of {interfaces[0].node}")
