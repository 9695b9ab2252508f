"""This module decides what happens to the addresses that Mininet assigns by default.

Unless the script gives an address, Mininet numbers the first interface of every host from one
subnet. That suits a single LAN, but it is wrong for most networks with routers.
"""

from ipaddress import IPv4Interface

from lab.common.text import join_unique
from lab.mininet_import.record import PortRecord, ScriptRecord
from lab.topology.formats.script import wiring


def keep_or_drop(record: ScriptRecord, as_declared: bool) -> None:
    """Keep each default address that works, and write a note about those that are dropped.

    If a Topo alone declares the network (`as_declared`), all default addresses are dropped.
    """
    segments = wiring.segments(record)
    for segment in segments:
        for port in segment:
            _prefer_link_address(port, segment, record.notes)
    next_hops = {route.gateway for node in record.nodes for route in node.routes}
    kept = []
    dropped = []
    for segment in segments:
        for port in (port for port in segment if port.default_address):
            address = IPv4Interface(port.default_address)
            works = str(address.ip) in next_hops or _works(address, port, segment, segments)
            if works and not as_declared:
                kept.append(port)
            else:
                dropped.append(port)
    # The addresses are added only now, so that keeping one does not affect the test of another.
    for port in kept:
        port.addresses.insert(0, str(port.default_address))
    if dropped:
        names = join_unique(f"{port.default_address} of {port.node}" for port in dropped)
        record.notes.append(f"left out addresses that Mininet assigned by default: {names}")


def _works(
    address: IPv4Interface,
    port: PortRecord,
    segment: list[PortRecord],
    all_segments: list[list[PortRecord]],
) -> bool:
    """Return whether a port's default address can work on its segment.

    If the script gave the segment any addresses, the default address must be in one of their
    subnets, and the port must have no other address. Otherwise the subnet of the default address
    must not overlap the subnet of any other segment.
    """
    if explicit := _explicit_addresses(segment):
        return not port.addresses and any(address.ip in other.network for other in explicit)
    elsewhere = (
        other_address
        for other in all_segments
        if other is not segment
        for other_address in _explicit_or_default_addresses(other)
    )
    return not any(other.network.overlaps(address.network) for other in elsewhere)


def _prefer_link_address(port: PortRecord, segment: list[PortRecord], notes: list[str]) -> None:
    """Give a port the address from its link's options, if its node's address would isolate it.

    In Mininet, the option `ip` of a node replaces the address of the node's first link. That
    happens even if no neighbour is in the new subnet.
    """
    if (
        not port.link_option_address
        or port.link_option_address == port.node_option_address
        or port.addresses != [port.node_option_address]
    ):
        return
    others = _explicit_addresses([other for other in segment if other is not port])
    if not any(other.ip in IPv4Interface(port.node_option_address).network for other in others):
        notes.append(
            f"{port.name} has its link's address; Mininet would give it {port.node_option_address}"
        )
        port.addresses = [port.link_option_address]


def _explicit_addresses(ports: list[PortRecord]) -> list[IPv4Interface]:
    return [IPv4Interface(address) for port in ports for address in port.addresses]


def _explicit_or_default_addresses(ports: list[PortRecord]) -> list[IPv4Interface]:
    """Return the addresses that the script gave these ports, or Mininet's if it gave none."""
    if explicit := _explicit_addresses(ports):
        return explicit
    return [IPv4Interface(port.default_address) for port in ports if port.default_address]
