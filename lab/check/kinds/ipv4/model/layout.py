"""This module names the places of header fields, for code that reads or changes raw bytes.

A field of several bytes is a slice, and a field of one byte is an index. A *frame* starts with the
Ethernet header, a *packet* with the IP header, and a *message* with the ICMP header.
"""

ETH_HEADER_SIZE = 14
IP_HEADER_SIZE = 20
"""This is the size of an IP header with no options."""
ICMP_HEADER_SIZE = 8
UDP_HEADER_SIZE = 8
ARP_FRAME_SIZE = 42
PADDED_FRAME_SIZE = 60
MAC_SIZE = 6

# Ethernet, in a frame (RFC 894)
ETH_DESTINATION = slice(0, 6)
ETH_SOURCE = slice(6, 12)
ETH_TYPE = slice(12, 14)
ETH_PAYLOAD = slice(14, None)

# ARP, in a frame (RFC 826)
ARP_OPCODE = slice(20, 22)
ARP_SENDER_MAC = slice(22, 28)
ARP_SENDER_IP = slice(28, 32)
ARP_TARGET_IP = slice(38, 42)

# IPv4, in a packet (RFC 791)
IP_VERSION_IHL = 0
IP_TOS = 1
IP_LENGTH = slice(2, 4)
IP_ID = slice(4, 6)
IP_FRAGMENT = slice(6, 8)
"""This field holds the flags and the fragment offset."""
IP_TTL = 8
IP_PROTOCOL = 9
IP_CHECKSUM = slice(10, 12)
IP_SOURCE = slice(12, 16)
IP_DESTINATION = slice(16, 20)

# What follows the IP header, in a packet with no options
PACKET_ICMP_TYPE = slice(20, 21)
"""This is a slice, because a short packet may not have that byte."""
PACKET_UDP_CHECKSUM = slice(26, 28)

# ICMP, in a message (RFC 792)
ICMP_TYPE = 0
ICMP_CHECKSUM = slice(2, 4)
ICMP_ID_AND_SEQUENCE = slice(4, 8)
ICMP_DATA = slice(8, None)

# IPv4 with no options, and ICMP, in a frame
FRAME_IP_HEADER = slice(14, 34)
FRAME_IP_VERSION_IHL = 14
FRAME_IP_LENGTH = slice(16, 18)
FRAME_IP_FRAGMENT = slice(20, 22)
FRAME_IP_TTL = slice(22, 23)
"""This is a slice, because the model compares and replaces the TTL as bytes."""
FRAME_IP_PROTOCOL = 23
FRAME_IP_CHECKSUM = slice(24, 26)
FRAME_IP_SOURCE = slice(26, 30)
FRAME_IP_DESTINATION = slice(30, 34)
FRAME_IP_PAYLOAD = slice(34, None)
FRAME_ICMP_DATA = slice(42, None)
