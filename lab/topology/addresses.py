"""The address plan: the same on every run, and around whatever the author chose.

Segments get 10.0.1.0/24, 10.0.2.0/24 and so on in the order of their links. Within one,
routers take the first free addresses and hosts the next.
"""

from bisect import bisect_right
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv4Interface, IPv4Network, collapse_addresses
from itertools import islice, pairwise

from lab.common.user_files import Location
from lab.topology.draft import Draft, EndDraft, LinkDraft
from lab.topology.model import Interface, NodeKind, Segment, Topology

_POOLS = ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16")


def is_host_address(address: IPv4Address, subnet: IPv4Network) -> bool:
    return address in subnet and (subnet.prefixlen >= 31 or address not in (subnet[0], subnet[-1]))


def assign(topology: Topology, segments: list[Segment], draft: Draft) -> None:
    drafts = dict(zip(topology.links, draft.links, strict=True))
    ends = {i: e for k, link in drafts.items() for i, e in zip(k.ends, link.ends, strict=True)}
    given = {
        s: found for s in segments if (found := _given_subnet([drafts[k] for k in s.links], draft))
    }
    for pair in pairwise(sorted(given.values(), key=lambda found: found[0])):
        (earlier, where), (later, place) = sorted(pair, key=lambda found: found[1].line or 0)
        if earlier.overlaps(later):
            line = f" of line {where.line}" if where.line else ", which is on another link"
            draft.warn_or_fail(place, f"the subnet {later} overlaps {earlier}{line}")
    taken = [subnet for subnet, _ in given.values()]
    taken += [a.network for end in ends.values() for a in _with_length(end)]
    taken += [a.network for node in topology.nodes.values() for a in node.loopbacks]
    free = _free_subnets(list(collapse_addresses(taken)))
    for segment in segments:
        subnet, place = given.get(segment) or (next(free, None), drafts[segment.links[0]].location)
        if subnet is None:
            raise place.error("no private /24 is left for this link; give it a subnet")
        segment.members.sort(
            key=lambda member: topology.nodes[member.node].kind is not NodeKind.ROUTER
        )
        own_ends = {member: ends[member] for member in segment.members}
        _number(own_ends, _gateways_to_adopt(topology, own_ends, subnet), subnet, place, draft)


def _with_length(end: EndDraft) -> list[IPv4Interface]:
    return [a for a in (end.address, *end.more_addresses) if isinstance(a, IPv4Interface)]


def _given_subnet(links: list[LinkDraft], draft: Draft) -> tuple[IPv4Network, Location] | None:
    claims = [(link.subnet, link.location) for link in links if link.subnet]
    ends = [end for link in links for end in link.ends]
    claims += [
        (end.address.network, end.location)
        for end in ends
        if isinstance(end.address, IPv4Interface)
    ]
    for subnet, place in claims:
        if subnet != claims[0][0]:
            draft.warn_or_fail(
                place,
                f"{subnet} differs from {claims[0][0]}, but one link or switch has one subnet",
            )
    for end in ends:
        if end.address and not claims:
            raise end.location.error(
                f"the address {end.address} needs a prefix length, or its link a subnet"
            )
    return next((claim for claim in claims if claim[0].prefixlen < 32), None)


def _free_subnets(taken: list[IPv4Network]) -> Iterator[IPv4Network]:
    starts = [subnet[0] for subnet in taken]
    for pool in _POOLS:
        for subnet in islice(IPv4Network(pool).subnets(new_prefix=24), 1, None):
            before = bisect_right(starts, subnet[-1])
            if not before or not taken[before - 1].overlaps(subnet):
                yield subnet


def _number(
    ends: dict[Interface, EndDraft],
    gateways: dict[Interface, IPv4Address],
    subnet: IPv4Network,
    place: Location,
    draft: Draft,
) -> None:
    used = set()
    for member, end in ends.items():
        if end.address:
            has_length = isinstance(end.address, IPv4Interface)
            member.address = IPv4Interface(
                end.address if has_length else (end.address, subnet.prefixlen)
            )
            member.more_addresses = end.more_addresses
        for address in member.addresses:
            within = address.network if address in _with_length(end) else subnet
            if not is_host_address(address.ip, within):
                draft.warn_or_fail(
                    end.location, f"{address.ip} is not a host's address in {within}"
                )
            if address.ip in used:
                draft.warn_or_fail(end.location, f"the address {address.ip} is used twice")
            used.add(address.ip)
    free = (address for address in subnet.hosts() if address not in used)
    open_ends = [member for member in ends if not member.address]
    chosen = dict(zip(open_ends, free, strict=False))
    if len(chosen) < len(open_ends):
        raise place.error(f"{subnet} is too small for {len(ends)} interfaces; give a larger subnet")
    for router, gateway in gateways.items():
        # Whoever would have had the gateway's address gets the router's, so no other one moves.
        for member in [member for member, ip in chosen.items() if ip == gateway]:
            chosen[member] = chosen[router]
        chosen[router] = gateway
    for member, ip in chosen.items():
        member.address = IPv4Interface((int(ip), subnet.prefixlen))


def _gateways_to_adopt(
    topology: Topology, ends: dict[Interface, EndDraft], subnet: IPv4Network
) -> dict[Interface, IPv4Address]:
    """A gateway that hosts name, and that nobody was given, goes to a router with no address."""
    nodes = {member: topology.nodes[member.node] for member in ends}
    given = {_ip(a) for end in ends.values() for a in (end.address, *end.more_addresses) if a}
    named = dict.fromkeys(node.gateway for node in nodes.values() if node.gateway)
    wanted = [
        gateway for gateway in named if gateway not in given and is_host_address(gateway, subnet)
    ]
    routers = [
        m for m, node in nodes.items() if node.kind is NodeKind.ROUTER and not ends[m].address
    ]
    # A router keeps its usual address if that is one of the gateways.
    usual = zip(routers, (ip for ip in subnet.hosts() if ip not in given), strict=False)
    kept = {router: ip for router, ip in usual if ip in wanted}
    others = (router for router in routers if router not in kept)
    return kept | dict(zip(others, (ip for ip in wanted if ip not in kept.values()), strict=False))


def _ip(address: IPv4Interface | IPv4Address) -> IPv4Address:
    return address.ip if isinstance(address, IPv4Interface) else address
