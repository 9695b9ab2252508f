"""A frame that an IPv4 router sent, read so that one wrong field does not hide the others."""

from functools import cached_property
from typing import Any

from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import ARP, Ether
from scapy.utils import checksum

from lab.check.harness import frame

ETHERTYPE_IPV4, ETHERTYPE_ARP = 0x0800, 0x0806
VALID = "valid"
"""What the fields `IP.checksum` and `ICMP.checksum` are when they are right."""
_ARP_ADDRESSES = ("hwsrc", "psrc", "hwdst", "pdst")
_ETHERNET_AND_IPV4 = bytes.fromhex("0001 0800 06 04")
_STARTS_OF_ARP = (_ETHERNET_AND_IPV4, bytes.fromhex("0100 0008 06 04"))
_ICMP_ERRORS = (3, 4, 5, 11, 12)


class Frame(frame.BaseFrame):
    @property
    def is_arp(self) -> bool:
        return self.data[12:14] == b"\x08\x06"

    @property
    def is_ip(self) -> bool:
        return self.data[12:14] == b"\x08\x00" and len(self.data) >= 34

    @cached_property
    def normalized(self) -> "Frame":
        """With the EtherType, IP protocol and offset that its other bytes show to be meant.

        Checks recognise a frame by this, so a wrong type is reported as a wrong field.
        """
        data = self.data
        if looks_like_arp(data):
            data = data[:12] + ETHERTYPE_ARP.to_bytes(2, "big") + data[14:]
        elif data[14:15] == b"\x45" and len(data) >= 42:
            data = data[:12] + ETHERTYPE_IPV4.to_bytes(2, "big") + data[14:]
            if data[20:22] in (b"\0\0", b"\x40\0") and _looks_like_icmp(self.body):
                data = data[:23] + b"\1" + data[24:]
            elif data[23] == 1 and _looks_like_icmp(self.body) and not checksum(self.body):
                data = data[:20] + bytes(2) + data[22:]  # a fragment has no checksum of its own
        return self if data == self.data else Frame(self.interface, data, self.time)

    @property
    def is_rip(self) -> bool:
        """UDP with 520 as either port, in either byte order."""
        ports = (self.body[:2], self.body[2:4]) if self.is_ip and self.data[23] == 17 else ()
        return any(port in (b"\2\10", b"\10\2") for port in ports)

    @property
    def header(self) -> bytes:
        """The IP header, with its options."""
        first = self.data[14]  # without a version, the length beside it is garbage too
        return self.data[14 : 14 + (max(20, (first & 15) * 4) if first >> 4 == 4 else 20)]

    @property
    def body(self) -> bytes:
        """What follows the IP header, up to the total length: so without padding."""
        return self.data[14 + len(self.header) : 14 + int.from_bytes(self.data[16:18], "big")]

    @property
    def icmp_type(self) -> int | None:
        rest = self.data[14 + len(self.header) :] if self.is_ip else b""
        offset = int.from_bytes(self.data[20:22], "big") & 0x1FFF
        return rest[0] if rest and self.data[23] == 1 and not offset else None

    @property
    def is_icmp_error(self) -> bool:
        return self.icmp_type in _ICMP_ERRORS

    def field(self, name: str) -> object:
        """`Layer.field` with Scapy's names, or IP.checksum, ICMP.checksum, IP.body, ICMP.data."""
        if name == "IP.checksum":
            return _verdict(self.header, 10)
        if name == "ICMP.checksum":
            return _verdict(self.body, 2)
        if name in ("IP.body", "ICMP.data"):
            return self.body if name == "IP.body" else self.body[8:]
        if name == "ICMP.unused":
            return self.data[14 + len(self.header) :][4:8]
        if name == "IP.options":
            return self.header[20:]
        layer_name, _, field = name.partition(".")
        layer: Any
        # A wrong length or type must not hide the fields behind it.
        meant = self.normalized
        if layer_name == "Ether" and len(self.data) >= 14:  # Scapy takes a small type for a length
            layer = Ether(self.data[:12] + ETHERTYPE_IPV4.to_bytes(2, "big"))
            layer.type = int.from_bytes(self.data[12:14], "big")
        elif layer_name == "ICMP" and meant.is_ip and len(self.data) >= 42:
            layer = ICMP(self.data[14 + len(self.header) :][:8].ljust(8, b"\0"))
        elif layer_name == "ARP" and meant.is_arp and field in _ARP_ADDRESSES:
            layer = ARP(_ETHERNET_AND_IPV4 + self.data[20:42].ljust(22, b"\0"))
        elif layer_name == "IP" and meant.is_ip:
            layer = IP(self.header)
        else:
            layer = (meant if layer_name == "ARP" else self).packet.getlayer(layer_name)
        value = getattr(layer, field, None) if layer is not None else None
        return int(value) if field == "flags" and value is not None else value


def looks_like_arp(data: bytes) -> bool:
    """Return whether a frame is meant to be ARP, even if its EtherType says otherwise."""
    has_ip_header = data[14:15] == b"\x45" and not checksum(data[14:34])
    return (data[12:14] == b"\x08\x06" and not has_ip_header) or data[14:20] in _STARTS_OF_ARP


def id_for_checksum(packet: Any, wanted: int) -> int:
    """The identification with which an IP packet's checksum comes out as wanted."""
    data = bytes(packet)
    header = data[: (data[0] & 15) * 4]
    return int(checksum(header[:4] + header[6:10] + wanted.to_bytes(2, "big") + header[12:]))


def _looks_like_icmp(body: bytes) -> bool:
    """An echo reply with its checksum, or an error with its quote."""
    if body[:2] == bytes(2):
        return checksum(body) == 0
    return len(body) > 8 and body[0] in _ICMP_ERRORS and body[1] < 16 and body[8] == 0x45


def _verdict(data: bytes, at: int) -> str:
    if len(data) >= at + 2 and checksum(data) == 0:
        return VALID
    correct = checksum(data[:at] + data[at + 2 :])
    return frame.InvalidValue.of(f"0x{correct:04x}", f"0x{data[at : at + 2].hex()}")
