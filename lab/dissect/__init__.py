"""NRP for packet tools: a Scapy layer here, and a Wireshark dissector in nrp.lua.

Importing this teaches Scapy ethertype 0x1106. It shares no code with the router.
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


class NRPRecord(Packet):
    name = "NRP record"
    fields_desc = [IPField("prefix", "0.0.0.0"), ShortField("slash", 0), ShortField("dist", 0)]  # noqa: RUF012

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return b"", s

    def mysummary(self) -> str:
        return f"{self.prefix}/{self.slash}={'unreachable' if self.dist >= 255 else self.dist}"


class NRP(Packet):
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
        return b"", s

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        # A frame that was read keeps the padding that it came with.
        return pkt + pay if self.original else (pkt + pay).ljust(48, b"\0")

    def mysummary(self) -> str:
        if not self.records:
            return "NRP NEW, no records" if self.flag else "NRP keep-alive"
        shown = " ".join(record.summary() for record in self.records[:4])
        more = f" and {len(self.records) - 4} more" if len(self.records) > 4 else ""
        return f"NRP {'NEW' if self.flag else 'OLD'} {shown}{more}"


bind_layers(Ether, NRP, type=0x1106)
