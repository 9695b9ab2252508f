"""This module lists the fields that the engine compares in Ethernet, ARP, IPv4 and ICMP frames.

Each `Field` has its name in findings, its start and end in the frame, and often advice for a router
that gets it wrong. The module also has the protocols' constants, and functions for raw bytes.
"""

from socket import inet_ntoa

from lab.check.engine.model import Field
from lab.check.kinds.ipv4.layout import IP_HEADER_SIZE, VERSION_IHL_IN_IP

BROADCAST = b"\xff" * 6
ARP_TYPE, IP_TYPE = b"\x08\x06", b"\x08\x00"
ARP_START = bytes.fromhex("0001 0800 06 04")
"""These are the hardware type, the protocol type and the two address lengths."""
OPCODE_REQUEST, OPCODE_REPLY = 1, 2
ICMP, IGMP, TCP, UDP = 1, 2, 6, 17
TYPE_ECHO_REPLY, TYPE_UNREACHABLE, TYPE_REDIRECT, TYPE_ECHO_REQUEST = 0, 3, 5, 8
IPV4_NO_OPTIONS, IPV4_MAX_OPTIONS = 0x45, 0x4F
"""The first byte of a valid IP header is in this range: version 4, and an IHL from 5 to 15."""
IHL_MASK = 0x0F
DONT_FRAGMENT, MORE_FRAGMENTS, OFFSET_MASK = 0x4000, 0x2000, 0x1FFF
LOOPBACK_FIRST_BYTE, MULTICAST_FIRST_BYTE = 127, 224
GROUP_BIT = 1
"""This bit is set in the first byte of a multicast or broadcast MAC."""


def to_int(data: bytes) -> int:
    return int.from_bytes(data, "big")


def pack_u16(value: int) -> bytes:
    return (value & 0xFFFF).to_bytes(2, "big")


def overwrite(data: bytes, at: int, part: bytes) -> bytes:
    """Return a copy of the data that has `part` in place of the bytes at offset `at`."""
    return data[:at] + part + data[at + len(part) :]


def internet_checksum(data: bytes) -> bytes:
    """Return the Internet checksum of the data (RFC 1071).

    This reads the data as one large number, and divides it by 0xffff. The remainder equals the sum
    of the 16-bit words with their carries added back. The one difference is that the sum is 0xffff
    where the remainder is 0, unless every word is 0.
    """
    number = to_int(data + bytes(len(data) % 2))
    total = number % 0xFFFF
    if number and not total:
        total = 0xFFFF
    return pack_u16(~total)


def header_size(packet: bytes) -> int:
    """Return the size of the IP header in bytes, or 20 if its first byte is not valid."""
    first = packet[VERSION_IHL_IN_IP]
    if IPV4_NO_OPTIONS <= first <= IPV4_MAX_OPTIONS:
        return (first & IHL_MASK) * 4
    return IP_HEADER_SIZE


def _format_mac(value: bytes) -> str:
    return value.hex(":")


def _format_hex(value: bytes) -> str:
    return f"0x{value.hex()}"


_ETHER_TYPE_ADVICE = "The EtherType is 0x0800 for IP and 0x0806 for ARP, in network byte order."
_ARP_ADVICE = (
    "An ARP message starts with hardware type 1, protocol type 0x0800, hardware address length 6 "
    "and protocol address length 4. The types are in network byte order, and each length is one "
    "byte."
)
_OPCODE_ADVICE = "A request has opcode 1, and a reply has opcode 2, in network byte order."
_LENGTH_ADVICE = (
    "The IP length counts the IP header and all that follows it, in network byte order. "
    "The frame is 14 bytes longer."
)
_IP_CHECKSUM_ADVICE = (
    "First set all the other fields, and set the checksum field to zero. Then sum only the IP "
    "header. Add each carry back, and store the complement in network byte order (RFC 791 3.1)."
)
_ICMP_CHECKSUM_ADVICE = (
    "Set the checksum field to zero, and sum the whole ICMP message with its data. Store the "
    "complement in network byte order (RFC 792)."
)
_QUOTE_ADVICE = (
    "After the 8 bytes of ICMP header, an ICMP error quotes (copies) the IP packet as it arrived. "
    "Copy its IP header and at least 8 more bytes, but not its Ethernet header (RFC 792)."
)
_NEW_HEADER_ADVICE = (
    "Set every field of a new IP header. The first byte is 0x45, and the fragment offset is 0."
)

DESTINATION_MAC = Field("the destination MAC", 0, 6, _format_mac)
SOURCE_MAC = Field("the source MAC", 6, 12, _format_mac)
ETHERNET = (
    DESTINATION_MAC,
    SOURCE_MAC,
    Field("the EtherType", 12, 14, _format_hex, _ETHER_TYPE_ADVICE),
)

ADDRESS_LENGTHS = (
    Field("the hardware address length", 18, 19, should=_ARP_ADVICE),
    Field("the protocol address length", 19, 20, should=_ARP_ADVICE),
)
SENDER_MAC = Field("the sender MAC", 22, 28, _format_mac)
TARGET_MAC = Field("the target MAC", 32, 38, _format_mac)
SENDER = Field("the sender address", 28, 32, inet_ntoa)
TARGET = Field("the target address", 38, 42, inet_ntoa)
ARP_REQUEST = (
    *ETHERNET,
    Field("the hardware type", 14, 16, _format_hex, _ARP_ADVICE),
    Field("the protocol type", 16, 18, _format_hex, _ARP_ADVICE),
    *ADDRESS_LENGTHS,
    Field("the opcode", 20, 22, should=_OPCODE_ADVICE),
    SENDER_MAC,
    SENDER,
    TARGET,
)
"""The target MAC is not compared, because it has no meaning in a request."""
ARP_REPLY = (*ARP_REQUEST, TARGET_MAC)

TOS = Field("the type of service", 15, 16)
IDENTIFICATION = Field("the identification", 18, 20)
LENGTH = Field("the IP length", 16, 18, should=_LENGTH_ADVICE)
FLAGS = Field("the flags/fragment offset field", 20, 22, _format_hex)
TTL = Field("the TTL", 22, 23)
PROTOCOL = Field("the protocol", 23, 24)
IP_CHECKSUM = Field("the IP checksum", 24, 26, _format_hex, _IP_CHECKSUM_ADVICE, is_checksum=True)
SOURCE = Field("the source address", 26, 30, inet_ntoa)
DESTINATION = Field("the destination address", 30, 34, inet_ntoa)
_VERSION = Field("the version/header length byte", 14, 15, _format_hex, _NEW_HEADER_ADVICE)
_IP = (*ETHERNET, _VERSION, LENGTH, FLAGS, TTL, PROTOCOL, IP_CHECKSUM, SOURCE, DESTINATION)
FORWARDED = (*_IP, TOS, IDENTIFICATION, Field("the data", 34, None))

ICMP_CHECKSUM = Field(
    "the ICMP checksum", 36, 38, _format_hex, _ICMP_CHECKSUM_ADVICE, is_checksum=True
)
ICMP_TYPE = Field("the ICMP type", 34, 35)
ICMP_CODE = Field("the ICMP code", 35, 36)
_ICMP = (*_IP, ICMP_TYPE, ICMP_CODE, ICMP_CHECKSUM)
ECHO_REPLY = (
    *_ICMP,
    Field("the identifier", 38, 40),
    Field("the sequence number", 40, 42),
    Field("the data", 42, None),
)
QUOTE = Field("the quoted packet", 42, None, should=_QUOTE_ADVICE)
UNUSED = Field(
    "the unused field", 38, 42, _format_hex, "Bytes 4 to 7 of an ICMP error must be zero."
)
ICMP_ERROR = (*_ICMP, UNUSED, QUOTE)
FRAGMENTATION_NEEDED = (*_ICMP, Field("the next link's MTU", 40, 42), QUOTE)
