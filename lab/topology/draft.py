"""A Draft is a network as its author wrote it, before `plan.py` checks and completes it.

Most names and addresses may still be missing. Each part of a draft knows its location in the file,
so that an error can name the line. The `parse_` functions read single values. They raise a
ValueError whose text is for the user.
"""

import re
from dataclasses import dataclass, field
from ipaddress import (
    IPv4Address,
    IPv4Interface,
    IPv4Network,
    IPv6Address,
    IPv6Interface,
    IPv6Network,
)
from pathlib import Path
from typing import Any

from lab.common.user_files import Location
from lab.topology.impairment import Impairment
from lab.topology.model import Interface, Node, QuickBridgeSettings, Topology
from lab.topology.routing import PortOptions
from router.bridge.settings import BridgeSettings
from router.wire.address import is_unicast, is_unicast_mac

MAX_NODES = 10_000
MAX_LINKS = 30_000
DEFAULT_MTU = 1500


@dataclass
class NodeDraft:
    """A NodeDraft is a node that has no interfaces yet, and whose routes are still text."""

    node: Node
    location: Location
    route_lines: list[tuple[int, str]] = field(default_factory=list)
    """Each entry is a line number (0 if there is none) and a route, written as in a route file."""
    route_file: Path | None = None
    wants_gateway: bool = True
    """If this is true, a host that names no gateway gets the first router on its subnet."""
    ipv6_gateway: IPv6Address | None = None


@dataclass
class EndDraft:
    """An EndDraft is one end of a link. It becomes an interface of the node that it names."""

    node: str
    location: Location
    name: str | None = None
    address: IPv4Interface | IPv4Address | None = None
    mac: str | None = None
    passive: bool = False
    more_addresses: tuple[IPv4Interface, ...] = ()
    impairment: Impairment = field(default_factory=Impairment)
    """This impairment applies to the frames that this end sends."""
    wants_address: bool = True
    """If this is true, an end that has no address gets the next free one of its subnet."""
    ipv6_addresses: tuple[IPv6Interface, ...] = ()
    vlans: tuple[int, ...] = ()
    is_trunk: bool = False
    by_vlan: dict[int, "EndDraft"] = field(default_factory=dict)
    """If a host or a router is on a trunk, these have the addresses of its subinterfaces."""
    options: PortOptions = field(default_factory=PortOptions)


@dataclass
class LinkDraft:
    """A LinkDraft is a link as its author wrote it."""

    ends: tuple[EndDraft, EndDraft]
    location: Location
    subnet: IPv4Network | None = None
    mtu: int = DEFAULT_MTU
    ipv6_subnet: IPv6Network | None = None


@dataclass
class Draft:
    """A Draft holds all that a reader in `formats/` has found in one file."""

    name: str
    location: Location
    nodes: list[NodeDraft] = field(default_factory=list)
    links: list[LinkDraft] = field(default_factory=list)
    description: str = ""
    notes: list[str] = field(default_factory=list)
    strict: bool = True
    settings: dict[str, Any] = field(default_factory=dict)
    switching: BridgeSettings = field(default_factory=QuickBridgeSettings)
    yaml_file: str | None = None
    main_file: str | None = None
    """These two are as in a Topology."""

    def ends_by_interface(self, topology: Topology) -> dict[Interface, EndDraft]:
        """Map each interface of the topology from this draft to what the author wrote about it."""
        ends = {}
        for link, link_draft in zip(topology.links, self.links, strict=True):
            for interface, end in zip(link.ends, link_draft.ends, strict=True):
                ends[interface] = end
                ends |= {sub: end.by_vlan[sub.vlans[0]] for sub in interface.subinterfaces}
        return ends

    def warn_or_fail(self, location: Location, problem: str) -> None:
        """Report something that Linux allows, but that is probably a mistake.

        In a strict topology the problem is an error. Otherwise it becomes a note.
        """
        if self.strict:
            raise location.error(problem)
        if problem not in self.notes:
            self.notes.append(problem)


def parse_subnet(text: str) -> IPv4Network:
    try:
        address = IPv4Interface(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a subnet such as 10.0.1.0/24") from None
    subnet = address.network
    if address.ip != subnet.network_address:
        raise ValueError(f"the subnet {text} has host bits set; did you mean {subnet}?")
    if subnet.prefixlen == 32 or not (is_unicast(int(subnet[0])) and is_unicast(int(subnet[-1]))):
        raise ValueError(
            f"{text} cannot be a link's subnet: it needs at least two unicast addresses"
        )
    return subnet


def parse_ip(text: str) -> IPv4Address:
    try:
        return IPv4Address(text)
    except ValueError:
        raise ValueError(f"{text!r} is not an IPv4 address") from None


def parse_address(text: str) -> IPv4Interface | IPv4Address:
    """Parse the address of a link's end.

    The prefix length may be missing, because the link's subnet can give it. If there is a length,
    the subnet must be valid for a link.
    """
    if "/" not in text:
        return parse_ip(text)
    address = parse_any_address(text)
    parse_subnet(str(address.network))
    return address


def parse_any_address(text: str) -> IPv4Interface:
    """Parse a unicast address with any prefix length. The default length is 32."""
    try:
        address = IPv4Interface(text)
    except ValueError:
        raise ValueError(f"{text!r} is not an address such as 10.0.1.1/24") from None
    if not is_unicast(int(address.ip)):
        raise ValueError(f"{text} is not a unicast address that an interface can have")
    return address


def parse_mac(text: str) -> str:
    """Parse a unicast MAC address, and return it in lower case with colons."""
    digits = re.sub(r"[:.-]", "", text)
    if not re.fullmatch(r"[0-9a-fA-F]{12}", digits):
        raise ValueError(f"{text!r} is not a MAC address such as 02:00:00:00:00:01")
    if not is_unicast_mac(bytes.fromhex(digits)):
        raise ValueError(f"{text} is a multicast or all-zero MAC, which no interface can have")
    return bytes.fromhex(digits).hex(":")


def parse_interface_name(text: str) -> str:
    """Check the name of an interface. Linux allows at most 15 characters."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,14}", text):
        raise ValueError(
            f"the interface name {text!r} must be a letter and up to 14 letters, digits, - or _"
        )
    # Linux uses the first three names. The lab uses the others for interfaces that it adds.
    if re.fullmatch(r"lo|all|default|bridge0|(impair|vlanmux)\d+", text):
        raise ValueError(f"the interface name {text!r} is reserved")
    return text
