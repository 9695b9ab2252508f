"""This module names the positions of the fields in a frame, and some of their values.

The checks and the model often read a frame's bytes directly. Scapy is slow, and one wrong type or
length makes it misread the rest of a frame.

The name of a position says where the counting starts:

- `IP_CHECKSUM` is for a *frame*, which starts with the Ethernet header.
- `CHECKSUM_IN_IP` is for a *packet*, which starts with the IP header.
- `CHECKSUM_IN_ICMP` is for a *message*, which starts with the ICMP header.
- `CHECKSUM_IN_UDP` is for a *datagram*, which starts with the UDP header.

A field of one byte has an index, and a longer field has a slice. A name that ends in `_START` is an
index too, and one that ends in `_SIZE` is a number of bytes. In a frame or a packet, the positions
after the IP header are correct only for a header with no options.
"""

# Sizes
MAC_SIZE = 6
ETH_HEADER_SIZE = 14
IP_HEADER_SIZE = 20
"""This is the size of an IP header with no options."""
ICMP_HEADER_SIZE = 8
UDP_HEADER_SIZE = 8
ARP_FRAME_SIZE = 42
MIN_FRAME_SIZE = 60
"""Ethernet pads a shorter frame to this size."""

# Ethernet, in a frame (RFC 894)
ETH_DESTINATION = slice(0, 6)
ETH_SOURCE = slice(6, 12)
ETH_TYPE = slice(12, 14)
ETH_PAYLOAD = slice(14, None)

# ARP, in a frame (RFC 826)
ARP_TYPES_AND_LENGTHS = slice(14, 20)
ARP_OPCODE = slice(20, 22)
ARP_SENDER_MAC = slice(22, 28)
ARP_SENDER_IP = slice(28, 32)
ARP_TARGET_IP = slice(38, 42)

# IPv4, in a frame (RFC 791 3.1)
IP_START = 14
IP_HEADER = slice(14, 34)
IP_VERSION_IHL = 14
IP_LENGTH = slice(16, 18)
IP_ID = slice(18, 20)
IP_FLAGS_AND_OFFSET = slice(20, 22)
IP_TTL = slice(22, 23)
"""This is a slice, because the model compares and replaces the TTL as bytes."""
IP_PROTOCOL = 23
IP_CHECKSUM = slice(24, 26)
IP_SOURCE = slice(26, 30)
IP_DESTINATION = slice(30, 34)
IP_BODY_START = 34
IP_BODY = slice(34, None)

# ICMP (RFC 792) and UDP (RFC 768), in a frame
ICMP_CHECKSUM = slice(36, 38)
ICMP_DATA = slice(42, None)
UDP_LENGTH = slice(38, 40)
UDP_CHECKSUM = slice(40, 42)
DATA_START = 42
"""The data of an ICMP message or of a UDP datagram starts here."""

# IPv4, and what follows its header, in a packet
VERSION_IHL_IN_IP = 0
TOS_IN_IP = 1
LENGTH_IN_IP = slice(2, 4)
ID_IN_IP = slice(4, 6)
FLAGS_AND_OFFSET_IN_IP = slice(6, 8)
TTL_IN_IP = 8
PROTOCOL_IN_IP = 9
CHECKSUM_IN_IP = slice(10, 12)
SOURCE_IN_IP = slice(12, 16)
DESTINATION_IN_IP = slice(16, 20)
ICMP_TYPE_IN_IP = slice(20, 21)
"""This is a slice, because a short packet may not have that byte."""
UDP_CHECKSUM_IN_IP = slice(26, 28)

# ICMP, in a message
TYPE_IN_ICMP = 0
CHECKSUM_IN_ICMP = slice(2, 4)
ID_AND_SEQUENCE_IN_ICMP = slice(4, 8)
UNUSED_IN_ICMP = slice(4, 8)
"""An error has these unused bytes where an echo has its identifier and sequence number."""
DATA_IN_ICMP = slice(8, None)

# UDP, in a datagram
LENGTH_IN_UDP = slice(4, 6)
CHECKSUM_IN_UDP = slice(6, 8)

# Values of fields
BROADCAST_MAC = b"\xff" * 6
TYPE_IPV4 = b"\x08\x00"
TYPE_ARP = b"\x08\x06"
ARP_REQUEST = b"\x00\x01"
ARP_REPLY = b"\x00\x02"
USUAL_VERSION_IHL = b"\x45"
"""This is the first byte of an IP header with version 4 and a length of 5 words."""
FRAGMENT_OFFSET_MASK = 0x1FFF
PROTOCOL_ICMP = 1
PROTOCOL_UDP = 17
PROTOCOL_EXPERIMENTAL = 253
"""RFC 3692 reserves this number for experiments, so no router implements the protocol."""
ICMP_ECHO_REPLY = 0
ICMP_ECHO_REQUEST = 8


def with_field(data: bytes, field: slice, value: bytes) -> bytes:
    """Return the data with a new value in one field."""
    return data[: field.start] + value + data[field.stop :]


def ip_header_length(first_byte: int) -> int:
    """Return the length in bytes that the first byte of an IP header gives for that header."""
    return (first_byte & 0x0F) * 4
