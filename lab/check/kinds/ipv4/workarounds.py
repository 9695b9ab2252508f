"""The plainest input that a router handles.

A check uses it for everything but the thing that it tests. So a router that drops all UDP
loses the check about protocols, and is given pings in the others.
"""

from dataclasses import dataclass
from typing import Literal

SYMMETRIC_CHECKSUM = 0x4242
ArpReplyForm = Literal["as usual", "padded", "broadcast", "opcode swapped", "sender as target"]


@dataclass(frozen=True)
class Workarounds:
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
    arp_replies: ArpReplyForm = "as usual"
    """What they must look like for it to take them in."""
    checksum: int | None = None
    """The IP checksum of every packet, for a router that takes most right ones for wrong."""
    static_arp: bool = False
    """It has a table of MACs in place of ARP, so real hosts are given its MACs too."""

    def adapt_arp_reply(self, reply: bytes) -> bytes:
        return {
            "as usual": reply,
            "padded": reply.ljust(60, b"\0"),
            "broadcast": b"\xff" * 6 + reply[6:],
            "opcode swapped": reply[:20] + b"\2\0" + reply[22:],
            "sender as target": reply[:38] + reply[28:32],
        }[self.arp_replies]
