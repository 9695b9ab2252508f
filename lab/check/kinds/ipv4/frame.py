"""A frame that the router sent, and comparing it field by field with what was due."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import ARP, Ether
from scapy.utils import checksum

from lab.check.harness.failure import WrongFields
from lab.dissect.summary import summarize

IPV4, ARP_TYPE = 0x0800, 0x0806
VALID = "valid"
"""What the fields `IP.checksum` and `ICMP.checksum` are when they are right."""
_ARP_ADDRESSES = ("hwsrc", "psrc", "hwdst", "pdst")
_ETHERNET_AND_IPV4 = bytes.fromhex("0001 0800 06 04")
_STARTS_OF_ARP = (_ETHERNET_AND_IPV4, bytes.fromhex("0100 0008 06 04"))
_ICMP_ERRORS = (3, 4, 5, 11, 12)
_IN_HEX = ("Ether.type", "ARP.ptype")


@dataclass(eq=False)
class Frame:
    interface: str
    """The router's interface that it came out of."""
    data: bytes
    time: float = 0.0

    @cached_property
    def packet(self) -> Any:
        """As Scapy reads it."""
        return Ether(self.data.ljust(14, b"\0"))

    @property
    def is_arp(self) -> bool:
        return self.data[12:14] == b"\x08\x06"

    @property
    def is_ip(self) -> bool:
        return self.data[12:14] == b"\x08\x00" and len(self.data) >= 34

    @cached_property
    def as_meant(self) -> "Frame":
        """With the EtherType, IP protocol and offset that its other bytes show to be meant.

        Checks recognise a frame by this, so a wrong type is reported as a wrong field.
        """
        data = self.data
        if self.is_arp or data[14:20] in _STARTS_OF_ARP:
            data = data[:12] + ARP_TYPE.to_bytes(2, "big") + data[14:]
        elif data[14:15] == b"\x45" and len(data) >= 42:
            data = data[:12] + IPV4.to_bytes(2, "big") + data[14:]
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
        return rest[0] if rest and self.data[23] == 1 and not self.field("IP.frag") else None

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
        meant = self.as_meant
        if layer_name == "Ether" and len(self.data) >= 14:  # Scapy takes a small type for a length
            layer = Ether(self.data[:12] + IPV4.to_bytes(2, "big"))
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

    def compare(self, expected: Mapping[str, object], cause: str = "") -> None:
        """Fail unless every field has its value, or one of a `set` of values."""
        received = {name: self.field(name) for name in expected}
        wrong = [name for name, value in expected.items() if not _allows(value, received[name])]
        if wrong:
            rows = [(name, *_show(name, expected[name], received[name])) for name in expected]
            failure = WrongFields(
                f"{', '.join(wrong)} {'is' if len(wrong) == 1 else 'are'} wrong in the frame "
                f"from {self.interface}",
                cause,
                rows,
            )
            failure.interface, failure.data = self.interface, self.data
            failure.wrong = {name: expected[name] for name in wrong}
            raise failure

    def allows(self, expected: Mapping[str, object]) -> bool:
        """Whether `compare` would pass."""
        return all(_allows(value, self.field(name)) for name, value in expected.items())

    def __str__(self) -> str:
        return summarize(self.data)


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
    return f"0x{data[at : at + 2].hex()}, not 0x{checksum(data[:at] + data[at + 2 :]):04x}"


def _allows(expected: object, received: object) -> bool:
    return (
        any(received == value for value in expected)
        if isinstance(expected, set)
        else received == expected
    )


def _show(name: str, expected: object, received: object) -> tuple[str, str]:
    """The two as text, which is the same only if the field is right."""
    if name in _IN_HEX and isinstance(expected, int) and isinstance(received, int):
        return f"0x{expected:04x}", f"0x{received:04x}"
    if isinstance(expected, bytes) and isinstance(received, bytes):
        if expected == received:
            return (f"{len(expected)} bytes",) * 2
        if len(expected) == len(received) <= 8:
            return expected.hex(" "), received.hex(" ")
        pairs = enumerate(zip(expected, received, strict=False))
        at = next((i for i, (x, y) in pairs if x != y), min(len(expected), len(received)))
        want, got = (
            f"{len(v)} bytes; from byte {at}: {v[at : at + 6].hex(' ') or 'nothing'}"
            for v in (expected, received)
        )
        return want, got
    got = "missing" if received is None else str(received)
    if _allows(expected, received):
        return got, got
    if isinstance(expected, set):
        values = sorted(expected)
        return f"{values[0]} to {values[-1]}" if len(values) > 6 else " or ".join(
            map(str, values)
        ), got
    return str(expected), got
