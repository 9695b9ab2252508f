"""The address plan: the same on every run, and around whatever the author chose.

Segments get 10.0.1.0/24, 10.0.2.0/24 and so on in the order of their links. Within one,
routers take the first free addresses and hosts the next.
"""

from bisect import bisect_right
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv4Interface, IPv4Network
from itertools import islice, pairwise

from lab.document import Place
from lab.topology.draft import EndDraft, LinkDraft
from lab.topology.model import Interface, Kind, Link, Segment, Topology

_POOLS = ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16")


def is_usable(address: IPv4Address, subnet: IPv4Network) -> bool:
    return address in subnet and (subnet.prefixlen == 31 or address not in (subnet[0], subnet[-1]))


def assign(topology: Topology, segments: list[Segment], drafts: dict[Link, LinkDraft]) -> None:
    given = {s: found for s in segments if (found := _given_subnet([drafts[k] for k in s.links]))}
    taken = sorted(given.values(), key=lambda found: found[0])
    for pair in pairwise(taken):
        (earlier, where), (later, place) = sorted(pair, key=lambda found: found[1].line or 0)
        if earlier.overlaps(later):
            raise place.error(
                f"the subnet {later} overlaps {earlier}"
                + (f" of line {where.line}" if where.line else "")
            )
    free = _free_subnets([subnet for subnet, _ in taken])
    ends = {
        i: end
        for link, draft in drafts.items()
        for i, end in zip(link.ends, draft.ends, strict=True)
    }
    for segment in segments:
        subnet, place = given.get(segment) or (next(free, None), drafts[segment.links[0]].place)
        if subnet is None:
            raise place.error("no private /24 is left for this link; give it a subnet")
        segment.members.sort(key=lambda member: topology.nodes[member.node].kind is not Kind.ROUTER)
        _number(segment.members, subnet, ends, place)


def _given_subnet(links: list[LinkDraft]) -> tuple[IPv4Network, Place] | None:
    claims = [(link.subnet, link.place) for link in links if link.subnet]
    ends = [end for link in links for end in link.ends]
    claims += [
        (end.address.network, end.place) for end in ends if isinstance(end.address, IPv4Interface)
    ]
    for subnet, place in claims:
        if subnet != claims[0][0]:
            raise place.error(
                f"{subnet} differs from {claims[0][0]}, but one link or switch has one subnet"
            )
    for end in ends:
        if end.address and not claims:
            raise end.place.error(
                f"the address {end.address} needs a prefix length, or its link a subnet"
            )
    return claims[0] if claims else None


def _free_subnets(taken: list[IPv4Network]) -> Iterator[IPv4Network]:
    starts = [subnet[0] for subnet in taken]
    for pool in _POOLS:
        for subnet in islice(IPv4Network(pool).subnets(new_prefix=24), 1, None):
            before = bisect_right(starts, subnet[-1])
            if not before or not taken[before - 1].overlaps(subnet):
                yield subnet


def _number(
    members: list[Interface], subnet: IPv4Network, ends: dict[Interface, EndDraft], place: Place
) -> None:
    chosen: dict[Interface, IPv4Address] = {}
    used = set()
    for member in members:
        end = ends[member]
        if end.address:
            address = chosen[member] = IPv4Address(int(end.address))
            if not is_usable(address, subnet):
                raise end.place.error(f"{address} is not a host's address in {subnet}")
            if address in used:
                raise end.place.error(f"the address {address} is used twice")
            used.add(address)
    free = (address for address in subnet.hosts() if address not in used)
    for member in members:
        ip = chosen.get(member) or next(free, None)
        if ip is None:
            raise place.error(
                f"{subnet} is too small for {len(members)} interfaces; give a larger subnet"
            )
        member.address = IPv4Interface((int(ip), subnet.prefixlen))
