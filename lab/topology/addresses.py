"""This module gives an address to every interface of a host or router that has none.

The result is the same on every run, and avoids the addresses that the topology's author chose.
A *segment* is one link, or several links joined by switches. Its *members* are the interfaces of
its hosts and routers. Segments get 10.0.1.0/24, 10.0.2.0/24 and so on, in the order of their links.
Within a segment, the routers get the first free addresses, and the hosts get the next ones.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from ipaddress import IPv4Address, IPv4Interface, IPv4Network, collapse_addresses
from itertools import islice, pairwise
from typing import NamedTuple

from lab.common.user_files import Location
from lab.topology.draft import Draft, EndDraft, LinkDraft
from lab.topology.model import Interface, Link, NodeKind, Segment, Topology

_PRIVATE_RANGES = ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16")  # RFC 1918


class _SubnetAt(NamedTuple):
    """This is a segment's subnet, with the location that an error about the subnet names."""

    subnet: IPv4Network
    location: Location


def is_host_address(address: IPv4Address, subnet: IPv4Network) -> bool:
    """Return whether the address is in the subnet, and is not its network or broadcast address."""
    if address not in subnet:
        return False
    if subnet.prefixlen >= 31:  # Such a subnet has no reserved addresses (RFC 3021).
        return True
    return address not in (subnet.network_address, subnet.broadcast_address)


def assign(topology: Topology, segments: list[Segment], draft: Draft) -> None:
    """Choose a subnet for each segment, and an address for each member of the segment."""
    link_drafts = dict(zip(topology.links, draft.links, strict=True))
    end_drafts = draft.ends_by_interface(topology)
    given = _given_subnets(segments, link_drafts, end_drafts, draft)
    _check_overlaps(given.values(), draft)
    free = _free_subnets(_taken_subnets(topology, given.values(), end_drafts.values()))
    for segment in segments:
        first_link = link_drafts[segment.links[0]]
        if segment in given:
            subnet, location = given[segment]
        else:
            subnet, location = _next_free_subnet(free, first_link.location)
        _sort_routers_first(topology, segment)
        members = [member for member in segment.members if end_drafts[member].wants_address]
        ends = {member: end_drafts[member] for member in members}
        gateways = _gateways_to_adopt(topology, ends, subnet)
        used = _set_given_addresses(ends, subnet, draft)
        _set_missing_addresses(members, used, gateways, subnet, location)


def _given_subnets(
    segments: list[Segment],
    link_drafts: dict[Link, LinkDraft],
    end_drafts: dict[Interface, EndDraft],
    draft: Draft,
) -> dict[Segment, _SubnetAt]:
    given = {}
    for segment in segments:
        links = [link_drafts[link] for link in segment.links]
        if subnet := _given_subnet(links, [end_drafts[m] for m in segment.members], draft):
            given[segment] = subnet
    return given


def _given_subnet(links: list[LinkDraft], ends: list[EndDraft], draft: Draft) -> _SubnetAt | None:
    """Return the subnet that the author gave one segment, on a link or as part of an address."""
    given = [_SubnetAt(link.subnet, link.location) for link in links if link.subnet]
    for end in ends:
        if isinstance(end.address, IPv4Interface):
            given.append(_SubnetAt(end.address.network, end.location))
    for subnet, location in given:
        if subnet != given[0].subnet:
            draft.warn_or_fail(
                location,
                f"{subnet} differs from {given[0].subnet}, but one link or switch has one subnet",
            )
    for end in ends:
        if end.address and not given:
            raise end.location.error(
                f"the address {end.address} needs a prefix length; add one, such as /24, "
                "or give its link a `subnet`"
            )
    # A /32 has no room for a neighbour, so it cannot be the segment's subnet.
    return next((entry for entry in given if entry.subnet.prefixlen < 32), None)


def _check_overlaps(given: Iterable[_SubnetAt], draft: Draft) -> None:
    """Report subnets of different segments that overlap, at the later of the two lines."""
    for pair in pairwise(sorted(given, key=lambda entry: entry.subnet)):
        earlier, later = sorted(pair, key=lambda entry: entry.location.line or 0)
        if earlier.subnet.overlaps(later.subnet):
            line = earlier.location.line
            where = f" of line {line}" if line else ", which is on another link"
            draft.warn_or_fail(
                later.location, f"the subnet {later.subnet} overlaps {earlier.subnet}{where}"
            )


def _taken_subnets(
    topology: Topology, given: Iterable[_SubnetAt], ends: Iterable[EndDraft]
) -> list[IPv4Network]:
    """Return all the address ranges that the author has used, merged and sorted."""
    taken = [entry.subnet for entry in given]
    taken += [address.network for end in ends for address in _addresses_with_length(end)]
    taken += [address.network for node in topology.nodes.values() for address in node.loopbacks]
    return list(collapse_addresses(taken))


def _addresses_with_length(end: EndDraft) -> list[IPv4Interface]:
    """Return the addresses of this end that the author wrote with a prefix length."""
    return [a for a in (end.address, *end.more_addresses) if isinstance(a, IPv4Interface)]


def _free_subnets(taken: list[IPv4Network]) -> Iterator[IPv4Network]:
    """Yield the private /24 subnets that overlap nothing in `taken`, which must be sorted."""
    starts = [subnet.network_address for subnet in taken]
    for private_range in _PRIVATE_RANGES:
        # The first /24 of each range is skipped, so that the numbers start at 1.
        for subnet in islice(IPv4Network(private_range).subnets(new_prefix=24), 1, None):
            # It is enough to check the last taken range that starts before this subnet ends.
            index = bisect_right(starts, subnet.broadcast_address) - 1
            if index < 0 or not taken[index].overlaps(subnet):
                yield subnet


def _next_free_subnet(free: Iterator[IPv4Network], location: Location) -> _SubnetAt:
    subnet = next(free, None)
    if subnet is None:
        raise location.error("no private /24 is left for this link; give it a subnet")
    return _SubnetAt(subnet, location)


def _sort_routers_first(topology: Topology, segment: Segment) -> None:
    """Sort the segment's members into the order in which they get addresses."""
    routers = [m for m in segment.members if topology.nodes[m.node].kind is NodeKind.ROUTER]
    hosts = [m for m in segment.members if topology.nodes[m.node].kind is not NodeKind.ROUTER]
    segment.members = routers + hosts


def _set_given_addresses(
    ends: dict[Interface, EndDraft], subnet: IPv4Network, draft: Draft
) -> set[IPv4Address]:
    """Give the members of one segment the addresses that the author wrote, and return those."""
    used = set()
    for member, end in ends.items():
        if end.address:
            has_length = isinstance(end.address, IPv4Interface)
            member.address = IPv4Interface(
                end.address if has_length else (end.address, subnet.prefixlen)
            )
            member.more_addresses = end.more_addresses
        for address in member.addresses:
            own_subnet = address.network if address in _addresses_with_length(end) else subnet
            if not is_host_address(address.ip, own_subnet):
                draft.warn_or_fail(
                    end.location, f"{address.ip} is not a host's address in {own_subnet}"
                )
            if address.ip in used:
                draft.warn_or_fail(end.location, f"the address {address.ip} is used twice")
            used.add(address.ip)
    return used


def _set_missing_addresses(
    members: list[Interface],
    used: set[IPv4Address],
    gateways: dict[Interface, IPv4Address],
    subnet: IPv4Network,
    location: Location,
) -> None:
    """Give each member that has no address the next free one, or its address in `gateways`."""
    free = (address for address in subnet.hosts() if address not in used)
    without_address = [member for member in members if not member.address]
    chosen = dict(zip(without_address, free, strict=False))
    if len(chosen) < len(without_address):
        raise location.error(
            f"{subnet} is too small for {len(members)} interfaces; give a larger subnet"
        )
    for router, gateway in gateways.items():
        # A member that would get the gateway's address swaps with the router. This way, no other
        # member's address changes.
        for member in [member for member, ip in chosen.items() if ip == gateway]:
            chosen[member] = chosen[router]
        chosen[router] = gateway
    for member, ip in chosen.items():
        member.address = IPv4Interface((int(ip), subnet.prefixlen))


def _gateways_to_adopt(
    topology: Topology, ends: dict[Interface, EndDraft], subnet: IPv4Network
) -> dict[Interface, IPv4Address]:
    """Match routers that have no address with gateway addresses that no interface has.

    A host may name a gateway although the author gave that address to no interface. A router on
    the same segment then takes the address.
    """
    nodes = {member: topology.nodes[member.node] for member in ends}
    given = {_ip(a) for end in ends.values() for a in (end.address, *end.more_addresses) if a}
    gateways = dict.fromkeys(node.gateway for node in nodes.values() if node.gateway)
    unowned = [ip for ip in gateways if ip not in given and is_host_address(ip, subnet)]
    routers = [
        member
        for member, node in nodes.items()
        if node.kind is NodeKind.ROUTER and not ends[member].address
    ]
    # A router keeps the address that it would get anyway, if that is one of the gateways.
    free = (ip for ip in subnet.hosts() if ip not in given)
    kept = {router: ip for router, ip in zip(routers, free, strict=False) if ip in unowned}
    other_routers = (router for router in routers if router not in kept)
    other_gateways = (ip for ip in unowned if ip not in kept.values())
    return kept | dict(zip(other_routers, other_gateways, strict=False))


def _ip(address: IPv4Interface | IPv4Address) -> IPv4Address:
    return address.ip if isinstance(address, IPv4Interface) else address
