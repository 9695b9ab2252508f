"""This module has the table of protocols whose messages a frame's summary describes.

To add a protocol, write a describer (see message.py) and give it a row. A describer imports any
extra Scapy layer inside its function, so that no command pays for a protocol that it never sees.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

from lab.dissect.bgp import describe_bgp
from lab.dissect.custom import CUSTOM_IP_PROTOCOL, describe_custom
from lab.dissect.dhcp import describe_dhcp
from lab.dissect.dns import describe_dns, describe_dns_over_tcp
from lab.dissect.icmpv6 import describe_icmpv6
from lab.dissect.ospf import describe_ospf
from lab.dissect.rip import RIP_PORT, describe_rip
from lab.dissect.stp import describe_stp

LowerLayer = Literal["LLC", "IPv4", "IPv6", "UDP", "TCP"]


class KnownProtocol(NamedTuple):
    """A KnownProtocol says how to recognise a protocol's messages, and how to describe them."""

    lower_layer: LowerLayer
    number: int
    """The lower layer knows the protocol by this port, protocol number or LLC address."""
    describe: Callable[[bytes], str]
    reads_parts: bool = False
    """If this is true, the describer is also given packets that are cut short or fragmented."""


# If both ports of a packet are here, the earlier row is tried first.
PROTOCOLS = (
    KnownProtocol("LLC", 0x42, describe_stp),
    KnownProtocol("IPv4", 89, describe_ospf),
    KnownProtocol("IPv4", CUSTOM_IP_PROTOCOL, describe_custom),
    KnownProtocol("IPv6", 89, describe_ospf),
    KnownProtocol("IPv6", 58, describe_icmpv6, reads_parts=True),
    KnownProtocol("UDP", RIP_PORT, describe_rip, reads_parts=True),
    KnownProtocol("UDP", 53, describe_dns),
    KnownProtocol("UDP", 67, describe_dhcp),
    KnownProtocol("TCP", 53, describe_dns_over_tcp),
    KnownProtocol("TCP", 179, describe_bgp),
)
