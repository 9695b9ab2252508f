"""Ethernet II: destination MAC (6), source MAC (6), ethertype (2), payload."""

HEADER_SIZE = 14
BROADCAST = b"\xff" * 6

IPV4 = b"\x08\x00"
ARP = b"\x08\x06"
NRP = b"\x11\x06"
