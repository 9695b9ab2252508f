"""The fields of Ethernet, ARP, IPv4 and ICMP frames, by their places in the frame."""

from socket import inet_ntoa

from lab.check.engine.model import Field

BROADCAST, ARP_TYPE, IP_TYPE = b"\xff" * 6, b"\x08\x06", b"\x08\x00"
ARP_START = bytes.fromhex("0001 0800 06 04")
ICMP, TCP, UDP = 1, 6, 17


def to_int(data: bytes) -> int:
    return int.from_bytes(data, "big")


def pack_u16(value: int) -> bytes:
    return (value & 0xFFFF).to_bytes(2, "big")


def overwrite(data: bytes, at: int, part: bytes) -> bytes:
    return data[:at] + part + data[at + len(part) :]


def internet_checksum(data: bytes) -> bytes:
    """Adding words with their carries is the same as taking the remainder by 0xffff (RFC 1071)."""
    total = to_int(data + bytes(len(data) % 2))
    return pack_u16(~(total % 0xFFFF or (0xFFFF if total else 0)))


def header_size(packet: bytes) -> int:
    return (packet[0] & 15) * 4 if 0x45 <= packet[0] <= 0x4F else 20


def _mac(value: bytes) -> str:
    return value.hex(":")


def _hex(value: bytes) -> str:
    return f"0x{value.hex()}"


_TYPES = "The EtherType is 0x0800 for IP and 0x0806 for ARP, in network byte order."
_ARP = (
    "ARP starts with hardware type 1, protocol type 0x0800, and the lengths 6 and 4. "
    "The types are in network byte order, and each length is one byte."
)
_LENGTH = (
    "The IP length counts the IP header and all that follows it, in network byte order. "
    "The frame is 14 bytes longer."
)
_IP_SUM = (
    "Set every other field, set the checksum to zero, and sum the IP header alone. Add each carry "
    "back, and store the complement in network byte order (RFC 791 3.1)."
)
_ICMP_SUM = (
    "Set the checksum to zero, and sum the whole ICMP message with its data. Store the complement "
    "in network byte order (RFC 792)."
)
_QUOTE = (
    "After the 8 bytes of ICMP header comes the IP packet as it arrived: its header and at least "
    "8 bytes more, without the Ethernet header (RFC 792)."
)
_NEW_HEADER = (
    "Every field of a new IP header must be set: the first byte is 0x45, and the offset 0."
)

DESTINATION_MAC = Field("the destination MAC", 0, 6, _mac)
SOURCE_MAC = Field("the source MAC", 6, 12, _mac)
ETHERNET = (DESTINATION_MAC, SOURCE_MAC, Field("the EtherType", 12, 14, _hex, _TYPES))

ADDRESS_LENGTHS = (
    Field("the length of a MAC", 18, 19, should=_ARP),
    Field("the length of an address", 19, 20, should=_ARP),
)
SENDER_MAC, TARGET_MAC = (
    Field("the sender MAC", 22, 28, _mac),
    Field("the target MAC", 32, 38, _mac),
)
SENDER = Field("the sender address", 28, 32, inet_ntoa)
TARGET = Field("the target address", 38, 42, inet_ntoa)
ARP_REQUEST = (
    *ETHERNET,
    Field("the hardware type", 14, 16, _hex, _ARP),
    Field("the protocol type", 16, 18, _hex, _ARP),
    *ADDRESS_LENGTHS,
    Field(
        "the opcode", 20, 22, should="A request has opcode 1 and a reply 2, in network byte order."
    ),
    SENDER_MAC,
    SENDER,
    TARGET,
)
ARP_REPLY = (*ARP_REQUEST, TARGET_MAC)

TOS, IDENTIFICATION = Field("the type of service", 15, 16), Field("the identification", 18, 20)
LENGTH = Field("the IP length", 16, 18, should=_LENGTH)
FLAGS = Field("the field of flags and fragment offset", 20, 22, _hex)
TTL, PROTOCOL = Field("the TTL", 22, 23), Field("the protocol", 23, 24)
IP_CHECKSUM = Field("the IP checksum", 24, 26, _hex, _IP_SUM, is_checksum=True)
SOURCE = Field("the source address", 26, 30, inet_ntoa)
DESTINATION = Field("the destination address", 30, 34, inet_ntoa)
_VERSION = Field("the byte of version and header length", 14, 15, _hex, _NEW_HEADER)
_IP = (*ETHERNET, _VERSION, LENGTH, FLAGS, TTL, PROTOCOL, IP_CHECKSUM, SOURCE, DESTINATION)
FORWARDED = (*_IP, TOS, IDENTIFICATION, Field("the data", 34, None))

ICMP_CHECKSUM = Field("the ICMP checksum", 36, 38, _hex, _ICMP_SUM, is_checksum=True)
ICMP_TYPE, ICMP_CODE = Field("the ICMP type", 34, 35), Field("the ICMP code", 35, 36)
_ICMP = (*_IP, ICMP_TYPE, ICMP_CODE, ICMP_CHECKSUM)
ECHO_REPLY = (
    *_ICMP,
    Field("the identifier", 38, 40),
    Field("the sequence number", 40, 42),
    Field("the data", 42, None),
)
QUOTE = Field("the quote", 42, None, should=_QUOTE)
UNUSED = Field("the unused field", 38, 42, _hex, "Bytes 4 to 7 of an ICMP error must be zero.")
ICMP_ERROR = (*_ICMP, UNUSED, QUOTE)
FRAGMENTATION_NEEDED = (*_ICMP, Field("the next link's MTU", 40, 42), QUOTE)
