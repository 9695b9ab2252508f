"""Every reason for which the router throws something away."""

from enum import Enum


class Drop(Enum):
    """The name labels a counter; the value is what `lab trace` and the log say."""

    RUNT = "the frame is shorter than an Ethernet header"
    NOT_OUR_MAC = "the frame is for another MAC address"
    UNKNOWN_ETHERTYPE = "the frame is not IPv4, ARP or NRP"
    LINK_DOWN = "the interface has no carrier"
    RECEIVE_OVERRUN = "frames came faster than they could be read"
    SEND_FAILED = "the interface did not take the frame"
    # A lab counts these two on its impaired links.
    LINK_LOSS = "the link is cut, or is set to lose frames"
    LINK_FULL = "too much is on its way over the delayed link"

    BAD_VERSION = "the IP version is not 4"
    BAD_HEADER_LENGTH = "the IP header length is impossible"
    BAD_TOTAL_LENGTH = "the IP total length does not fit the frame"
    BAD_CHECKSUM = "the IP header checksum is wrong"
    BAD_OFFLOAD = "the kernel's offload header does not fit the packet"
    UNKNOWN_OFFLOAD = "the kernel cannot hand this kind of super-frame to a program"
    TUNNEL_OFFLOAD = "a super-frame inside a tunnel cannot be passed on"
    # A martian is an address that cannot be real where it is seen.
    MARTIAN_SOURCE = "no other host can have this source address"
    MARTIAN_DESTINATION = "no host can have this destination address"
    BROADCAST = "broadcasts and multicasts are not forwarded"
    NO_ROUTE = "no route matches the destination"
    ROUTE_HELD = "the route was just withdrawn and is held unreachable"
    BLACKHOLE = "the route is a blackhole"
    UNREACHABLE = "the route says that nobody has this address"
    PROHIBIT = "the route prohibits this destination"
    HOLD_QUEUE_FULL = "too much is waiting for held routes"
    STRICT_SOURCE_ROUTE = "the packet's strict source route does not name this router"
    TTL_EXPIRED = "the TTL ran out"
    TOO_BIG = "the packet is larger than the next link's MTU and has DF set"

    BAD_ARP = "the ARP packet is malformed or has an impossible sender"
    ARP_QUEUE_FULL = "too much is waiting for ARP replies"
    ARP_FAILED = "the next hop did not answer ARP"

    BAD_FRAGMENT = "the fragment is malformed or overlaps another"
    REASSEMBLY_FULL = "too many fragments are waiting"
    REASSEMBLY_TIMEOUT = "the other fragments never came"
    BAD_ICMP = "the ICMP message is short or its checksum is wrong"
    BAD_UDP = "the UDP length or checksum is wrong"
    ICMP_IGNORED = "the router has no use for this ICMP message"
    ICMP_RATE_LIMIT = "too many ICMP errors were due"
    PORT_CLOSED = "the router listens on no UDP port"
    UNKNOWN_PROTOCOL = "the router does not speak this IP protocol"

    NRP_OFF = "NRP is off on this interface"
    BAD_NRP_FRAME = "the NRP frame is malformed"
    BAD_NRP_RECORD = "the NRP record is not a masked prefix"
    NRP_NEIGHBOUR_LIMIT = "the interface has too many NRP neighbours"
    NRP_ROUTE_LIMIT = "too many routes have been learned"

    BAD_RIP_MESSAGE = "the RIP message is malformed"
    OTHER_RIP = "the router speaks neither RIP version 1 nor authentication"
    BAD_RIP_ENTRY = "the RIP entry is not a masked prefix with a metric from 1 to 16"
    RIP_STRANGER = "the RIP message is not from a neighbour's port 520, or the interface is passive"
    RIP_LIMIT = "too many RIP routes have been learned, or too many requests wait"


REJECT_TYPES = {
    drop.name.lower(): drop for drop in (Drop.BLACKHOLE, Drop.UNREACHABLE, Drop.PROHIBIT)
}
"""What a route can say in place of a next hop, by the word that `ip route` has for it."""


class Malformed(ValueError):
    """Raised by a parser for bytes that it cannot accept."""

    def __init__(self, reason: Drop) -> None:
        super().__init__(reason.value)
        self.reason = reason
