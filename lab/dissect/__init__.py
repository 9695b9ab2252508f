"""This package lets packet tools read NRP: a Scapy layer is here, and nrp.lua is for Wireshark.

After this module is imported, Scapy decodes ethertype 0x1106 as NRP. The package shares no code
with the router. docs/nrp.md describes the frames.
"""

from scapy.fields import (
    ByteEnumField,
    FieldLenField,
    IPField,
    MACField,
    PacketListField,
    ShortField,
)
from scapy.layers.l2 import Ether
from scapy.packet import Packet, bind_layers

__all__ = ["NRP", "NRPRecord"]

_ETHERTYPE = 0x1106
_UNREACHABLE = 255
_MIN_MESSAGE_SIZE = 48
_MAX_RECORDS_SHOWN = 4


class NRPRecord(Packet):
    """An NRPRecord advertises one route: a prefix, its length (`slash`) and its distance."""

    name = "NRP record"
    fields_desc = [IPField("prefix", "0.0.0.0"), ShortField("slash", 0), ShortField("dist", 0)]  # noqa: RUF012

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        """Tell Scapy that a record has no payload, so the remaining bytes are the next records."""
        return b"", s

    def mysummary(self) -> str:
        distance = "unreachable" if self.dist >= _UNREACHABLE else self.dist
        return f"{self.prefix}/{self.slash}={distance}"


class NRP(Packet):
    """This Scapy layer is one NRP message: a header, followed by `num` records."""

    name = "NRP"
    fields_desc = [  # noqa: RUF012
        FieldLenField("num", None, count_of="records", fmt="B"),
        ByteEnumField("flag", 0, {0: "OLD", 1: "NEW"}),
        MACField("mac", None),
        PacketListField(
            "records", [], NRPRecord, count_from=lambda packet: packet.num, max_count=255
        ),
    ]

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        """Tell Scapy that the bytes after the last record are padding."""
        return b"", s

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        """Pad a new message to the minimum size. A parsed message keeps its own padding."""
        if self.original:  # Scapy keeps here the bytes from which it parsed the message
            return pkt + pay
        return (pkt + pay).ljust(_MIN_MESSAGE_SIZE, b"\0")

    def mysummary(self) -> str:
        if not self.records:
            return "NRP NEW, no records" if self.flag else "NRP keep-alive"
        shown = " ".join(record.summary() for record in self.records[:_MAX_RECORDS_SHOWN])
        left_out = len(self.records) - _MAX_RECORDS_SHOWN
        more = f" and {left_out} more" if left_out > 0 else ""
        return f"NRP {'NEW' if self.flag else 'OLD'} {shown}{more}"


bind_layers(Ether, NRP, type=_ETHERTYPE)
