"""A network as its author wrote it: much is left out, and each part knows its line."""

import re
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Interface, IPv4Network
from pathlib import Path

from lab.common.user_files import Location
from lab.topology.impairment import Impairment
from lab.topology.model import Node
from router.nrp.settings import NrpSettings
from router.rip.settings import RipSettings as RipSettings
from router.wire.address import is_unicast, is_unicast_mac

MAX_NODES = 10_000
MAX_LINKS = 30_000


@dataclass
class NodeDraft:
    node: Node
    location: Location
    route_lines: list[tuple[int, str]] = field(default_factory=list)
    route_file: Path | None = None
    wants_gateway: bool = True
    """Whether a host that names none gets the first router on its subnet."""


@dataclass
class EndDraft:
    node: str
    location: Location
    name: str | None = None
    address: IPv4Interface | IPv4Address | None = None
    mac: str | None = None
    passive: bool = False
    more_addresses: tuple[IPv4Interface, ...] = ()
    impairment: Impairment = field(default_factory=Impairment)
    """Of the frames that leave this end."""


@dataclass
class LinkDraft:
    ends: tuple[EndDraft, EndDraft]
    location: Location
    subnet: IPv4Network | None = None
    mtu: int = 1500


@dataclass
class Draft:
    name: str
    location: Location
    nodes: list[NodeDraft] = field(default_factory=list)
    links: list[LinkDraft] = field(default_factory=list)
    nrp: NrpSettings = field(default_factory=NrpSettings)
    description: str = ""
    notes: list[str] = field(default_factory=list)
    strict: bool = True
    rip: RipSettings = field(default_factory=RipSettings)

    def warn_or_fail(self, place: Location, oddity: str) -> None:
        """For what Linux allows, and is most likely a mistake."""
        if self.strict:
            raise place.error(oddity)
        if oddity not in self.notes:
            self.notes.append(oddity)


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
            f"{text} cannot be a link's subnet: it needs room for two ordinary addresses"
        )
    return subnet


def parse_ip(text: str) -> IPv4Address:
    try:
        return IPv4Address(text)
    except ValueError:
        raise ValueError(f"{text!r} is not an IPv4 address") from None


def parse_address(text: str) -> IPv4Interface | IPv4Address:
    """With a prefix length, or without if the link's subnet gives it."""
    if "/" not in text:
        return parse_ip(text)
    address = parse_any_address(text)
    parse_subnet(str(address.network))
    return address


def parse_any_address(text: str) -> IPv4Interface:
    """Whatever the size of its subnet. With no prefix length it is a /32."""
    try:
        address = IPv4Interface(text)
    except ValueError:
        raise ValueError(f"{text!r} is not an address such as 10.0.1.1/24") from None
    if not is_unicast(int(address.ip)):
        raise ValueError(f"no machine on a link can have the address {text}")
    return address


def parse_mac(text: str) -> str:
    digits = re.sub(r"[:.-]", "", text)
    if not re.fullmatch(r"[0-9a-fA-F]{12}", digits):
        raise ValueError(f"{text!r} is not a MAC address such as 02:00:00:00:00:01")
    if not is_unicast_mac(bytes.fromhex(digits)):
        raise ValueError(f"{text} is a multicast or all-zero MAC, which no interface can have")
    return bytes.fromhex(digits).hex(":")


def parse_interface_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,14}", text):
        raise ValueError(
            f"the interface name {text!r} must be a letter and up to 14 letters, digits, - or _"
        )
    if re.fullmatch(r"lo|all|default|bridge0|impair\d+", text):
        raise ValueError(f"the interface name {text!r} is reserved")
    return text
