"""This module lists every reason for which the router or the switch drops a frame or a packet."""

from enum import Enum


class Drop(Enum):
    """A Drop is a reason. Its name labels a counter, and `lab trace` and the log show its text."""

    RUNT = "the frame is shorter than an Ethernet header"
    NOT_OUR_MAC = "the frame is for another MAC address"
    UNKNOWN_ETHERTYPE = "the frame is not IPv4, ARP or NRP"
    LINK_DOWN = "the interface has no carrier"
    RECEIVE_OVERRUN = "frames arrived faster than the router could read them"
    SEND_FAILED = "the interface refused to send the frame"
    # The router does not use the next two reasons. A lab counts them on its impaired links.
    LINK_LOSS = "the link is cut, or is set to lose frames"
    LINK_FULL = "the queue of the delayed link is full"

    BAD_VERSION = "the IP version is not 4"
    BAD_HEADER_LENGTH = "the IP header is shorter than 20 bytes, or longer than the packet"
    BAD_TOTAL_LENGTH = "the IP total length does not fit the frame"
    BAD_CHECKSUM = "the IP header checksum is wrong"
    BAD_OFFLOAD = "the kernel's offload header (vnet_hdr) does not match the packet"
    UNKNOWN_OFFLOAD = "the frame uses an offload that the kernel cannot pass to a raw socket"
    TUNNEL_OFFLOAD = "the router cannot forward segmentation offload inside a tunnel"
    # A martian is an address that is not valid in this place, such as a multicast source.
    MARTIAN_SOURCE = "no other host can have this source address"
    MARTIAN_DESTINATION = "no host can have this destination address"
    BROADCAST = "broadcasts and multicasts are not forwarded"
    NO_ROUTE = "no route matches the destination"
    ROUTE_HELD = "the route was just withdrawn, and is in hold-down"
    BLACKHOLE = "the route is a blackhole"
    UNREACHABLE = "the route marks this destination as unreachable"
    PROHIBIT = "the route prohibits this destination"
    HOLD_QUEUE_FULL = "the queue of packets for routes in hold-down is full"
    STRICT_SOURCE_ROUTE = "the packet's strict source route does not name this router"
    TTL_EXPIRED = "the TTL ran out"
    TOO_BIG = "the packet is larger than the next link's MTU and has DF set"

    BAD_ARP = "the ARP packet is malformed, or its sender address is not valid"
    ARP_QUEUE_FULL = "the queue of packets that wait for ARP replies is full"
    ARP_FAILED = "the next hop did not answer ARP"

    BAD_FRAGMENT = "the fragment is malformed or overlaps another"
    REASSEMBLY_FULL = "too many packets are waiting for reassembly"
    REASSEMBLY_TIMEOUT = "the other fragments of the packet did not arrive in time"
    BAD_ICMP = "the ICMP message is too short, or its checksum is wrong"
    BAD_UDP = "the UDP length or checksum is wrong"
    ICMP_IGNORED = "the router ignores this type of ICMP message"
    ICMP_RATE_LIMIT = "the router has reached its rate limit for ICMP errors"
    PORT_CLOSED = "the router does not listen on this UDP port"
    UNKNOWN_PROTOCOL = "the router does not support this IP protocol"

    BAD_ROUTING_MESSAGE = "the routing message is malformed, or its checksum is wrong"
    ROUTING_STRANGER = "the routing message is not from a neighbour, or the interface is passive"
    ROUTING_MISMATCH = "the sender of the routing message has other settings; the log names them"
    ROUTING_LIMIT = "the routing protocol has reached its limit of neighbours, or of its database"

    NRP_OFF = "NRP is off on this interface"
    BAD_NRP_FRAME = "the NRP frame is malformed"
    BAD_NRP_RECORD = "the prefix in the NRP record has host bits set, or a length above 32"
    NRP_NEIGHBOUR_LIMIT = "the interface has too many NRP neighbours"
    NRP_ROUTE_LIMIT = "the router has reached its limit of NRP routes"

    BAD_RIP_MESSAGE = "the RIP message is malformed"
    OTHER_RIP = "the router does not support RIP version 1 or RIP authentication"
    BAD_RIP_ENTRY = "the RIP entry has an invalid prefix, or a metric outside 1 to 16"
    RIP_STRANGER = "the RIP message is not from a neighbour's port 520, or the interface is passive"
    RIP_LIMIT = "the router has reached its limit of RIP routes, or of unanswered RIP requests"

    # Only the switch uses these reasons.
    BAD_SOURCE_MAC = "the source MAC is a group address, or is zero"
    BAD_BPDU = "the frame is not a BPDU of IEEE 802.1D's spanning tree"
    RESERVED_MAC = "a switch does not forward frames for 01:80:c2:00:00:01 to 0f"
    PORT_NOT_FORWARDING = "the spanning tree does not let the ingress port forward"
    EGRESS_NOT_FORWARDING = "the spanning tree does not let the destination's port forward"
    TAG_ON_ACCESS_PORT = "the frame has a VLAN tag, but arrived on an access port"
    NO_TAG_ON_TRUNK = "the frame has no VLAN tag, but arrived on a trunk"
    VLAN_NOT_ON_TRUNK = "the trunk does not carry the frame's VLAN"
    SAME_PORT = "the destination is on the port on which the frame arrived"
    NO_OTHER_PORT = "no other port forwards the frame's VLAN"
    STORM = "the same frame keeps coming back, so it is circling in a loop"


REJECT_TYPES = {
    drop.name.lower(): drop for drop in (Drop.BLACKHOLE, Drop.UNREACHABLE, Drop.PROHIBIT)
}
"""These types of route drop packets and have no next hop. The keys are the words of `ip route`."""


class Malformed(ValueError):
    """This error means that the router cannot accept a frame. `Router.receive` counts the drop."""

    def __init__(self, reason: Drop) -> None:
        super().__init__(reason.value)
        self.reason = reason
