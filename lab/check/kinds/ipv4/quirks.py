"""This module lists the quirks of the starter code that courses give to their students.

A quirk is unusual or wrong behaviour that comes from the course and not from the student, so it
must cost no points. `courses/starter_code.yaml` says which course has which quirks.
"""

from enum import Enum


class Quirk(str, Enum):
    """A Quirk is one such behaviour. Its value is its name in `starter_code.yaml`."""

    ARP_FOR_EVERY_INTERFACE = "answers-arp-for-every-interface"
    """The router may answer ARP on one interface for the address of another interface."""
    BAD_ODD_LENGTH_CHECKSUM = "sums-odd-lengths-wrongly"
    """The course's checksum function gives a wrong result for an odd number of bytes."""
    REPLY_FROM_INGRESS = "replies-from-the-ingress-address"
    """An echo reply may come from the ingress interface's address, whichever address was pinged."""
    CUTS_LONG_FRAMES = "cuts-long-frames"
    """The course's library reads only the first `CUT_FRAME_BYTES` of a frame."""
    STATIC_ARP_ALLOWED = "may-have-a-static-arp-table"
    """Students may use a static ARP table, for fewer points. The hosts are then given the router's
    MACs too."""
    SWEEPS_ARP_REQUESTS = "sweeps-arp-requests"
    """A timer goes through the unanswered ARP requests once a second, which is called a sweep. Some
    routers send even the first request only at the next sweep."""
    SLOW_ARP_TIMEOUT = "gives-up-late"
    """The starter code's clock counts whole seconds, so its five ARP requests can be two seconds
    apart."""
    FORWARDS_TTL_0 = "forwards-ttl-0"
    """The handout says to lower the TTL and then compare it with 0, so a TTL of 0 becomes 255."""
    NO_CHECKSUM_0 = "never-gives-checksum-0"
    """The course's checksum function never returns 0, even where 0 is the correct checksum."""
    LOSES_CARRY = "loses-a-carry"
    """The course's checksum function adds the carry back only once, and loses a second carry."""
    KEEPS_PADDING = "takes-padding-for-data"
    """The course's library treats Ethernet padding as part of the packet's data."""
    STATIC_ARP_PROVIDED = "is-given-macs"
    """The router is given a static ARP table, except in the checks of ARP."""
    RIP_BROADCAST_MAC = "sends-rip-to-the-broadcast-mac"
    """RIP messages may go to the broadcast MAC, and not to the MAC of RIP's multicast group."""


CUT_FRAME_BYTES = 1400
ARP_SWEEP_SECONDS = 1.2
"""The checker waits this long for the next sweep: one second, and a margin."""
