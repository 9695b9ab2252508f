"""This module names the positions of the fields in a frame, and some of their values.

The checker often reads a frame's bytes directly. Scapy is slow, and one wrong type or length makes
it misread the rest of a frame.

A position counts from the start of the Ethernet frame, unless its name ends in `_IN_IP` or
`_IN_ICMP`. A field of one byte has an index, and a longer field has a slice. The positions after
the IP header are correct only for a header with no options.
"""

# Ethernet
ETHERNET_HEADER_BYTES = 14
MIN_FRAME_BYTES = 60
"""Ethernet pads a shorter frame to this length."""
DESTINATION_MAC = slice(0, 6)
ETHERTYPE = slice(12, 14)
BROADCAST_MAC = b"\xff" * 6
TYPE_IPV4 = b"\x08\x00"
TYPE_ARP = b"\x08\x06"

# ARP (RFC 826)
ARP_FRAME_BYTES = 42
ARP_TYPES_AND_LENGTHS = slice(14, 20)
ARP_OPCODE = slice(20, 22)
ARP_SENDER_IP = slice(28, 32)
ARP_TARGET_IP = slice(38, 42)
ARP_REQUEST = b"\x00\x01"
ARP_REPLY = b"\x00\x02"

# IPv4 (RFC 791 3.1)
IP_HEADER_BYTES = 20
"""This is the length of a header with no options."""
IP_START = 14
IP_HEADER = slice(14, 34)
IP_LENGTH = slice(16, 18)
IP_IDENTIFICATION = slice(18, 20)
IP_FLAGS_AND_OFFSET = slice(20, 22)
IP_PROTOCOL = 23
IP_CHECKSUM = slice(24, 26)
IP_SOURCE = slice(26, 30)
IP_DESTINATION = slice(30, 34)
IP_BODY_START = 34
LENGTH_IN_IP = slice(2, 4)
IDENTIFICATION_IN_IP = slice(4, 6)
TTL_IN_IP = 8
CHECKSUM_IN_IP = slice(10, 12)
IPV4_NO_OPTIONS = b"\x45"
"""This is the first byte of an IP header with version 4 and a length of 5 words."""
FRAGMENT_OFFSET_MASK = 0x1FFF
PROTOCOL_ICMP = 1
PROTOCOL_UDP = 17
PROTOCOL_EXPERIMENTAL = 253
"""RFC 3692 reserves this number for experiments, so no router implements the protocol."""

# ICMP (RFC 792) and UDP (RFC 768)
ICMP_HEADER_BYTES = UDP_HEADER_BYTES = 8
ICMP_CHECKSUM = slice(36, 38)
UDP_LENGTH = slice(38, 40)
UDP_CHECKSUM = slice(40, 42)
DATA_START = 42
"""The data of an ICMP message or of a UDP datagram starts here."""
CHECKSUM_IN_ICMP = slice(2, 4)
UNUSED_IN_ICMP = slice(4, 8)
ICMP_ECHO_REPLY = 0
ICMP_ECHO_REQUEST = 8


def with_field(data: bytes, field: slice, value: bytes) -> bytes:
    """Return the data with a new value in one field."""
    return data[: field.start] + value + data[field.stop :]


def ip_header_length(first_byte: int) -> int:
    """Return the length in bytes that the first byte of an IP header gives for that header."""
    return (first_byte & 0x0F) * 4
