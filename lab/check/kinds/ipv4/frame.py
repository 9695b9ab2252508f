"""This module reads the frames that an IPv4 router sends, even if some of their fields are wrong.

One wrong field must not hide the others. Suppose that a router sends an echo reply whose EtherType
has its bytes swapped. The student should read that the EtherType is wrong, and not that no reply
came. So checks recognise a frame by `Frame.normalized`, in which such fields are repaired, and
then compare the fields as the router really sent them.
"""

from functools import cached_property
from typing import Any

from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import ARP, Ether
from scapy.utils import checksum

from lab.check.harness import frame
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.layout import with_field

ETHERTYPE_IPV4, ETHERTYPE_ARP = 0x0800, 0x0806
VALID = "valid"
"""The fields `IP.checksum` and `ICMP.checksum` have this value when the checksum is correct."""
_ARP_ADDRESSES = ("hwsrc", "psrc", "hwdst", "pdst")
_ETHERNET_AND_IPV4 = bytes.fromhex("0001 0800 06 04")
_STARTS_OF_ARP = (_ETHERNET_AND_IPV4, bytes.fromhex("0100 0008 06 04"))
"""ARP begins with these types and lengths. The second form has the types' bytes swapped."""
_NOT_A_FRAGMENT = (b"\x00\x00", b"\x40\x00")
"""These are the flags and offset of a whole packet, without DF and with DF."""
_ICMP_ERROR_TYPES = (3, 4, 5, 11, 12)
"""These are unreachable, source quench, redirect, time exceeded and parameter problem."""
_MAX_ICMP_CODE = 15
_RIP_PORT_IN_EITHER_ORDER = (b"\x02\x08", b"\x08\x02")


class Frame(frame.BaseFrame):
    """A Frame is an Ethernet frame that the router sent, read as ARP, IPv4 or ICMP."""

    @property
    def is_arp(self) -> bool:
        return self.data[layout.ETH_TYPE] == layout.TYPE_ARP

    @property
    def is_ip(self) -> bool:
        data = self.data
        return data[layout.ETH_TYPE] == layout.TYPE_IPV4 and len(data) >= layout.IP_BODY_START

    @cached_property
    def normalized(self) -> "Frame":
        """This is the frame with its EtherType, IP protocol and fragment offset repaired.

        The other bytes of the frame show which values the router meant to send. Checks recognise a
        frame in this form, so a wrong type is reported as a wrong field and not as a missing frame.
        """
        data = self.data
        if looks_like_arp(data):
            data = with_field(data, layout.ETH_TYPE, layout.TYPE_ARP)
        elif _starts_like_ipv4(data) and len(data) >= layout.DATA_START:
            data = with_field(data, layout.ETH_TYPE, layout.TYPE_IPV4)
            data = _repair_icmp_packet(data, self.body)
        return self if data == self.data else Frame(self.interface, data, self.time)

    @property
    def is_rip(self) -> bool:
        """This is true for UDP with 520 as its source or destination port, in either byte order."""
        if not self.is_ip or self.data[layout.IP_PROTOCOL] != layout.PROTOCOL_UDP:
            return False
        source_port, destination_port = self.body[:2], self.body[2:4]
        return (
            source_port in _RIP_PORT_IN_EITHER_ORDER
            or destination_port in _RIP_PORT_IN_EITHER_ORDER
        )

    @property
    def header(self) -> bytes:
        """This is the IP header, with its options."""
        first_byte = self.data[layout.IP_START]
        length = layout.IP_HEADER_SIZE
        if first_byte >> 4 == 4:  # if the version is wrong, the length cannot be trusted either
            length = max(length, layout.ip_header_length(first_byte))
        return self.data[layout.IP_START : layout.IP_START + length]

    @property
    def body(self) -> bytes:
        """This is what follows the IP header, up to the IP total length. It has no padding."""
        total_length = int.from_bytes(self.data[layout.IP_LENGTH], "big")
        return self.data[layout.IP_START + len(self.header) : layout.IP_START + total_length]

    @property
    def icmp_type(self) -> int | None:
        """This is the ICMP type, or None if the frame has no ICMP header."""
        if not self.is_ip or self.data[layout.IP_PROTOCOL] != layout.PROTOCOL_ICMP:
            return None
        flags_and_offset = int.from_bytes(self.data[layout.IP_FLAGS_AND_OFFSET], "big")
        is_later_fragment = flags_and_offset & layout.FRAGMENT_OFFSET_MASK
        message = self._after_ip_header()
        return message[0] if message and not is_later_fragment else None

    @property
    def is_icmp_error(self) -> bool:
        return self.icmp_type in _ICMP_ERROR_TYPES

    def field(self, name: str) -> object:
        """Return the value of a field, or None if the frame does not have it.

        The name has the form `Layer.field`, with Scapy's names. These names work too:

        - `IP.checksum` and `ICMP.checksum` are `VALID`, or else a text with the wrong value.
        - `IP.options`, `IP.body`, `ICMP.unused` and `ICMP.data` are bytes.
        """
        if name == "IP.checksum":
            return _describe_checksum(self.header, layout.CHECKSUM_IN_IP)
        if name == "ICMP.checksum":
            return _describe_checksum(self.body, layout.CHECKSUM_IN_ICMP)
        if name == "IP.body":
            return self.body
        if name == "ICMP.data":
            return self.body[layout.ICMP_HEADER_SIZE :]
        if name == "ICMP.unused":
            return self._after_ip_header()[layout.UNUSED_IN_ICMP]
        if name == "IP.options":
            return self.header[layout.IP_HEADER_SIZE :]
        layer_name, _, field = name.partition(".")
        layer = self._parse_layer(layer_name, field)
        value = getattr(layer, field, None) if layer is not None else None
        return int(value) if field == "flags" and value is not None else value

    def _after_ip_header(self) -> bytes:
        """Return the rest of the frame. Unlike `body`, this does not rely on the IP length."""
        return self.data[layout.IP_START + len(self.header) :]

    def _parse_layer(self, layer_name: str, field: str) -> Any:
        """Parse one layer by itself, so that a wrong length or type cannot hide the field."""
        data, normalized = self.data, self.normalized
        if layer_name == "Ether" and len(data) >= layout.ETH_HEADER_SIZE:
            # Scapy would read a small EtherType as a length, so the real value is set afterwards.
            ether = Ether(data[: layout.ETH_TYPE.start] + layout.TYPE_IPV4)
            ether.type = int.from_bytes(data[layout.ETH_TYPE], "big")
            return ether
        if layer_name == "ICMP" and normalized.is_ip and len(data) >= layout.DATA_START:
            icmp_header = self._after_ip_header()[: layout.ICMP_HEADER_SIZE]
            return ICMP(icmp_header.ljust(layout.ICMP_HEADER_SIZE, b"\0"))
        if layer_name == "ARP" and normalized.is_arp and field in _ARP_ADDRESSES:
            padded = data.ljust(layout.ARP_FRAME_SIZE, b"\0")
            opcode_and_addresses = padded[layout.ARP_OPCODE.start : layout.ARP_FRAME_SIZE]
            # Scapy needs the correct types and lengths to find the addresses.
            return ARP(_ETHERNET_AND_IPV4 + opcode_and_addresses)
        if layer_name == "IP" and normalized.is_ip:
            return IP(self.header)
        return (normalized if layer_name == "ARP" else self).packet.getlayer(layer_name)


def looks_like_arp(data: bytes) -> bool:
    """Return whether a frame is meant to be ARP, even if its EtherType says otherwise."""
    has_ip_header = _starts_like_ipv4(data) and checksum(data[layout.IP_HEADER]) == 0
    if data[layout.ETH_TYPE] == layout.TYPE_ARP and not has_ip_header:
        return True
    return data[layout.ARP_TYPES_AND_LENGTHS] in _STARTS_OF_ARP


def id_for_checksum(packet: Any, wanted: int) -> int:
    """Return the identification that gives an IP packet the wanted header checksum."""
    data = bytes(packet)
    header = data[: layout.ip_header_length(data[0])]
    # All the words of a valid header add up to 0xffff. So any one word is the checksum of the rest.
    header = with_field(header, layout.CHECKSUM_IN_IP, wanted.to_bytes(2, "big"))
    header_without_id = with_field(header, layout.ID_IN_IP, b"")
    return int(checksum(header_without_id))


def _starts_like_ipv4(data: bytes) -> bool:
    return data.startswith(layout.USUAL_VERSION_IHL, layout.IP_START)


def _repair_icmp_packet(data: bytes, body: bytes) -> bytes:
    """If the body of the packet looks like ICMP, repair the IP protocol or the fragment offset."""
    if data[layout.IP_FLAGS_AND_OFFSET] in _NOT_A_FRAGMENT and _looks_like_icmp(body):
        at = layout.IP_PROTOCOL
        return data[:at] + bytes([layout.PROTOCOL_ICMP]) + data[at + 1 :]
    is_icmp = data[layout.IP_PROTOCOL] == layout.PROTOCOL_ICMP
    if is_icmp and _looks_like_icmp(body) and checksum(body) == 0:
        # The ICMP checksum is valid for this body alone, so the packet is not really a fragment.
        return with_field(data, layout.IP_FLAGS_AND_OFFSET, bytes(2))
    return data


def _looks_like_icmp(body: bytes) -> bool:
    """Return whether this is an echo reply with a valid checksum, or an error that quotes IPv4."""
    if body[:2] == bytes(2):  # the type and the code of an echo reply
        return checksum(body) == 0
    if not body.startswith(layout.USUAL_VERSION_IHL, layout.ICMP_HEADER_SIZE):
        return False
    icmp_type, code = body[:2]
    return icmp_type in _ICMP_ERROR_TYPES and code <= _MAX_ICMP_CODE


def _describe_checksum(data: bytes, field: slice) -> str:
    """Return `VALID`, or a text with the checksum that the data has and the one that it needs."""
    if len(data) >= field.stop and checksum(data) == 0:
        return VALID
    correct = checksum(with_field(data, field, b""))  # the checksum of all the other words
    return frame.InvalidValue.of(f"0x{correct:04x}", f"0x{data[field].hex()}")
