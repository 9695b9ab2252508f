"""The plainest input that a router handles.

A check uses it for everything but the thing that it tests. So a router that drops all UDP
loses the check about protocols, and is given pings in the others.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Style:
    icmp: bool = False
    """Packets are pings, and not UDP."""
    small: bool = False
    """Packets have 84 bytes, and a TTL of 64."""
    low_addresses: bool = False
    """An address is near the start of its prefix."""
    to_neighbours: bool = False
    """Packets go to a neighbour itself, and not to a network beyond it."""
    alike_networks: bool = False
    """Routes differ from the first subnet in one byte only."""
    spare_line: bool = False
    """The table ends with a line that no check needs."""
    arp: Literal["asks", "is told", "is told of destinations"] = "asks"
    """How the router gets to know its neighbours before a check."""
    static_arp: bool = False
    """It has a table of MACs in place of ARP, so real hosts are given its MACs too."""
