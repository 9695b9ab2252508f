"""Workarounds make the checker's input simple enough for a router that has a mistake.

A check uses the workarounds for everything except the thing that it tests. For example, a router
that drops all UDP fails the check about protocols, and is sent pings in the other checks. So one
mistake does not cost the points of unrelated checks. `calibrate.py` finds the workarounds that a
router needs.
"""

from dataclasses import dataclass
from typing import Literal

from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.layout import with_field

SYMMETRIC_CHECKSUM = 0x4242
"""This checksum is the same in both byte orders."""
ArpReplyForm = Literal["as usual", "padded", "broadcast", "opcode swapped", "sender as target"]


@dataclass(frozen=True)
class Workarounds:
    """A Workarounds object says how the checker adapts its input to one router.

    With the defaults, nothing is adapted. The names and the values of the fields are stored in
    `last-run.json`, so they must not change.
    """

    icmp: bool = False
    """Packets are pings and not UDP. This helps a router that forwards only ICMP."""
    small: bool = False
    """Packets have 84 bytes and a TTL of 64, like those of the `ping` program. This helps a router
    that works only with that size or that TTL."""
    low_addresses: bool = False
    """Addresses come from the first quarter of their network. This helps a router whose lookup
    also compares the first host bits."""
    to_neighbours: bool = False
    """Packets go to a neighbour itself, and not to the network behind it. This helps a router that
    can reach only its connected subnets."""
    alike_networks: bool = False
    """The networks of added routes begin with the same two bytes as the subnet of the router's
    last interface. This helps a router whose lookup fails when prefixes differ in more bytes."""
    spare_line: bool = False
    """The routing table ends with a copy of its first line, which no check needs. This helps a
    router that loses the last line of the file."""
    arp: Literal["asks", "is told", "is told of destinations"] = "asks"
    """This says how the router learns its neighbours' MACs before a check.

    - "asks": The router sends ARP requests, as it should.
    - "is told": Each neighbour sends an ARP reply without being asked.
    - "is told of destinations": In addition, before each IP packet the router gets such replies for
      the packet's destination and source. This helps a router that looks for the destination in
      its ARP cache, and not for the next hop.
    """
    arp_replies: ArpReplyForm = "as usual"
    """This says how the neighbours' ARP replies must look for the router to accept them.

    - "as usual": The reply is correct, and has 42 bytes.
    - "padded": The frame is padded to 60 bytes.
    - "broadcast": The frame goes to the broadcast MAC.
    - "opcode swapped": The opcode is in the wrong byte order.
    - "sender as target": The target address is a copy of the sender address.
    """
    checksum: int | None = None
    """If this is set, every packet gets an identification that gives it this IP checksum. This
    helps a router that rejects most valid checksums."""
    static_arp: bool = False
    """The router uses a static ARP table in place of ARP. So the hosts of a network are given the
    router's MACs too."""
    greeting: str = ""
    """A switch gets this frame, here in hexadecimal, on each trunk as it starts. This helps a
    switch that blocks its trunks until it has heard another switch."""

    def adapt_arp_reply(self, reply: bytes) -> bytes:
        """Return a correct ARP reply in the form that `arp_replies` names."""
        match self.arp_replies:
            case "as usual":
                return reply
            case "padded":
                return reply.ljust(layout.MIN_FRAME_SIZE, b"\0")
            case "broadcast":
                return with_field(reply, layout.ETH_DESTINATION, layout.BROADCAST_MAC)
            case "opcode swapped":
                return with_field(reply, layout.ARP_OPCODE, layout.ARP_REPLY[::-1])
            case "sender as target":
                return with_field(reply, layout.ARP_TARGET_IP, reply[layout.ARP_SENDER_IP])
