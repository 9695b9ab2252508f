"""What a course's starter code may do by itself. `courses/starter_code.yaml` says whose does."""

from enum import Enum


class Quirk(str, Enum):
    ARP_FOR_EVERY_INTERFACE = "answers-arp-for-every-interface"
    BAD_ODD_LENGTH_CHECKSUM = "sums-odd-lengths-wrongly"
    REPLY_FROM_INGRESS = "replies-from-the-ingress-address"
    CUTS_LONG_FRAMES = "cuts-long-frames"
    """Its library reads only the first 1,400 bytes of a frame."""
    STATIC_ARP_ALLOWED = "may-have-a-static-arp-table"
    """Students may use one for fewer points. The hosts are then given the router's MACs too."""
    SWEEPS_ARP_REQUESTS = "sweeps-arp-requests"
    """It looks at its ARP requests once a second. Some routers send the first request only then."""
    SLOW_ARP_TIMEOUT = "gives-up-late"
    """Its clock has whole seconds, so its five ARP requests can be two seconds apart."""
    FORWARDS_TTL_0 = "forwards-ttl-0"
    """Its handout says to lower the TTL and then compare it with 0, so a TTL of 0 becomes 255."""
    NO_CHECKSUM_0 = "never-gives-checksum-0"
    LOSES_CARRY = "loses-a-carry"
    KEEPS_PADDING = "takes-padding-for-data"
    STATIC_ARP_PROVIDED = "is-given-macs"
    """It reads a static ARP table, except in the checks of ARP."""
    RIP_BROADCAST_MAC = "sends-rip-to-the-broadcast-mac"


CUT_FRAME_BYTES = 1400
ARP_SWEEP_SECONDS = 1.2
