"""The addresses that Mininet gave unasked.

It numbers every host's first interface from one subnet. That suits a single LAN, and gets in
the way in most networks with routers.
"""

from ipaddress import IPv4Interface

from lab.common.text import join_unique
from lab.mininet_import.record import PortRecord, ScriptRecord
from lab.topology.formats.script import wiring


def keep_or_drop(found: ScriptRecord, as_declared: bool) -> None:
    """Those that work become the script's own."""
    segments = wiring.segments(found)
    for segment in segments:
        for port in segment:
            _prefer_the_links(port, segment, found.notes)
    next_hops = {route.gateway for node in found.nodes for route in node.routes}
    kept, dropped = list[PortRecord](), list[PortRecord]()
    for segment in segments:
        for port in (port for port in segment if port.default_address):
            address = IPv4Interface(port.default_address)
            works = str(address.ip) in next_hops or _works(address, port, segment, segments)
            (kept if works and not as_declared else dropped).append(port)
    for port in kept:
        port.addresses.insert(0, str(port.default_address))
    if dropped:
        names = join_unique(f"{port.default_address} of {port.node}" for port in dropped)
        found.notes.append(f"left out addresses that Mininet made up: {names}")


def _works(
    address: IPv4Interface,
    port: PortRecord,
    segment: list[PortRecord],
    every: list[list[PortRecord]],
) -> bool:
    if written := _written(segment):
        return not port.addresses and any(address.ip in other.network for other in written)
    elsewhere = (
        claim
        for other in every
        if other is not segment
        for claim in _written(other)
        or [IPv4Interface(p.default_address) for p in other if p.default_address]
    )
    return not any(claim.network.overlaps(address.network) for claim in elsewhere)


def _prefer_the_links(port: PortRecord, segment: list[PortRecord], notes: list[str]) -> None:
    """In Mininet a node's `ip` replaces that of its first link, even if that cuts it off."""
    if (
        not port.link_option_address
        or port.link_option_address == port.node_option_address
        or port.addresses != [port.node_option_address]
    ):
        return
    others = _written([other for other in segment if other is not port])
    if not any(other.ip in IPv4Interface(port.node_option_address).network for other in others):
        notes.append(
            f"{port.name} has its link's address; Mininet would give it {port.node_option_address}"
        )
        port.addresses = [port.link_option_address]


def _written(ports: list[PortRecord]) -> list[IPv4Interface]:
    return [IPv4Interface(address) for port in ports for address in port.addresses]
