"""This module describes an Ethernet II frame.

A frame has a destination MAC (6 bytes), a source MAC (6), an ethertype (2), and then the payload.
"""

HEADER_SIZE = 14
BROADCAST = b"\xff" * 6

# Each slice selects one part of a frame, as in `frame[ETHERTYPE]`.
DESTINATION = slice(0, 6)
SOURCE = slice(6, 12)
ETHERTYPE = slice(12, 14)
PAYLOAD = slice(HEADER_SIZE, None)

# These are the ethertypes that the router handles.
IPV4 = b"\x08\x00"
ARP = b"\x08\x06"
NRP = b"\x11\x06"
