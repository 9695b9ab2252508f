"""NRP frames. docs/nrp.md has the diagram."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from router.drops import Drop, Malformed
from router.wire.address import is_unicast_mac

UNREACHABLE = 255
MAX_RECORDS = 185
MIN_PAYLOAD = 48  # Ethernet would pad to 46, and original routers want a multiple of 8
_HEADER = struct.Struct("!BB6s")
_RECORD = struct.Struct("!IHH")

Record = tuple[int, int, int]
"""Network, prefix length, distance."""


@dataclass(frozen=True)
class NrpMessage:
    new: bool
    mac: bytes
    records: Sequence[Record]


def records_per_frame(mtu: int) -> int:
    return min(MAX_RECORDS, (mtu - _HEADER.size) // _RECORD.size)


def parse(payload: bytes) -> NrpMessage:
    if len(payload) < _HEADER.size:
        raise Malformed(Drop.BAD_NRP_FRAME)
    count, flag, mac = _HEADER.unpack_from(payload)
    end = _HEADER.size + count * _RECORD.size
    if count > MAX_RECORDS or flag > 1 or end > len(payload) or not is_unicast_mac(mac):
        raise Malformed(Drop.BAD_NRP_FRAME)
    return NrpMessage(flag == 1, mac, list(_RECORD.iter_unpack(payload[_HEADER.size : end])))


def build(message: NrpMessage) -> bytes:
    header = _HEADER.pack(len(message.records), message.new, message.mac)
    records = b"".join([_RECORD.pack(*record) for record in message.records])
    return (header + records).ljust(MIN_PAYLOAD, b"\0")
