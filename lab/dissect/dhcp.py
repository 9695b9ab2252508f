"""This module describes DHCP messages (RFC 2131), by which a host gets its IPv4 address."""

from typing import Any

from lab.dissect.message import first_few, printable, require, with_facts

_NO_ADDRESS = "0.0.0.0"
_MAC_SIZE = 6
_INFINITE_LEASE = 0xFFFFFFFF
_MESSAGE_NAMES = {
    1: "Discover",
    2: "Offer",
    3: "Request",
    4: "Decline",
    5: "ACK",
    6: "NAK",
    7: "Release",
    8: "Inform",
}


def describe_dhcp(message: bytes) -> str:
    """Describe a DHCP message: the address that it is about, the client, and any settings."""
    from scapy.layers.dhcp import BOOTP, DHCP

    bootp = BOOTP(message)
    require(isinstance(bootp.payload, DHCP))  # Scapy finds DHCP by its "magic cookie".
    # An option is a tuple of its name and its values. Padding and the end mark are strings.
    options: dict[str, tuple[Any, ...]] = {
        option[0]: option[1:] for option in bootp.payload.options if isinstance(option, tuple)
    }
    name = _MESSAGE_NAMES[options["message-type"][0]]
    client = bootp.chaddr[:_MAC_SIZE].hex(":")
    candidates = [bootp.yiaddr, *options.get("requested_addr", ()), bootp.ciaddr]
    addresses = [address for address in candidates if address != _NO_ADDRESS]
    facts = [f"{addresses[0]} for {client}" if addresses else f"client {client}"]
    for option, label in (("subnet_mask", "mask"), ("router", "gateway"), ("name_server", "DNS")):
        if options.get(option):
            facts.append(" ".join([label, *first_few(options[option])]))
    for seconds in options.get("lease_time", ())[:1]:
        facts.append("lease for ever" if seconds == _INFINITE_LEASE else f"lease {seconds} s")
    if bootp.giaddr != _NO_ADDRESS:
        facts.append(f"relay {bootp.giaddr}")
    for text in options.get("error_message", ())[:1]:
        facts.append(f'"{printable(text)}"')
    return with_facts(f"DHCP {name}", facts)
