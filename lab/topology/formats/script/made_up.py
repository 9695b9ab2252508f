"""The addresses that Mininet gave unasked.

It numbers every host's first interface from one subnet. That suits a single LAN, and gets in
the way in most networks with routers.
"""

from ipaddress import IPv4Interface

from lab.readback.record import Port, Record
from lab.text import listed
from lab.topology.formats.script import wiring


def decide(found: Record, as_declared: bool) -> None:
    """Those that work become the script's own."""
    segments = wiring.segments(found)
    for segment in segments:
        for port in segment:
            _prefer_the_links(port, segment, found.notes)
    next_hops = {route.gateway for node in found.nodes for route in node.routes}
    kept, dropped = list[Port](), list[Port]()
    for segment in segments:
        for port in (port for port in segment if port.made_up):
            address = IPv4Interface(port.made_up)
            works = str(address.ip) in next_hops or _works(address, port, segment, segments)
            (kept if works and not as_declared else dropped).append(port)
    for port in kept:
        port.addresses.insert(0, str(port.made_up))
    if dropped:
        names = listed(f"{port.made_up} of {port.node}" for port in dropped)
        found.notes.append(f"left out addresses that Mininet made up: {names}")


def _works(
    address: IPv4Interface, port: Port, segment: list[Port], every: list[list[Port]]
) -> bool:
    if written := _written(segment):
        return not port.addresses and any(address.ip in other.network for other in written)
    elsewhere = (
        claim
        for other in every
        if other is not segment
        for claim in _written(other) or [IPv4Interface(p.made_up) for p in other if p.made_up]
    )
    return not any(claim.network.overlaps(address.network) for claim in elsewhere)


def _prefer_the_links(port: Port, segment: list[Port], notes: list[str]) -> None:
    """In Mininet a node's `ip` replaces that of its first link, even if that cuts it off."""
    if not port.of_link or port.of_link == port.of_node or port.addresses != [port.of_node]:
        return
    others = _written([other for other in segment if other is not port])
    if not any(other.ip in IPv4Interface(port.of_node).network for other in others):
        notes.append(f"{port.name} has its link's address; Mininet would give it {port.of_node}")
        port.addresses = [port.of_link]


def _written(ports: list[Port]) -> list[IPv4Interface]:
    return [IPv4Interface(address) for port in ports for address in port.addresses]
