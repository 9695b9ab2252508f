"""This module parses and builds the payload of an NRP frame. docs/nrp.md has a diagram."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import starmap

from router.drops import Drop, Malformed
from router.wire.address import is_unicast_mac

UNREACHABLE = 255
MAX_RECORDS = 185
MIN_PAYLOAD = 48  # Ethernet would pad to 46 bytes, but a legacy router needs a multiple of 8
_HEADER = struct.Struct("!BB6s")  # the number of records, the flag, the sender's MAC
_FLAG_OLD, _FLAG_NEW = 0, 1
_RECORD = struct.Struct("!IHH")  # the network address, the prefix length, the distance

Record = tuple[int, int, int]
"""A Record advertises one route: a network address, a prefix length and a distance."""


@dataclass(frozen=True)
class NrpMessage:
    """An NrpMessage is the content of one NRP frame."""

    new: bool
    """This is true if the flag is NEW, which asks the receiver for its whole table."""
    mac: bytes
    """This is the MAC of the sender, which is the next hop for every record."""
    records: Sequence[Record]


def records_per_frame(mtu: int) -> int:
    return min(MAX_RECORDS, (mtu - _HEADER.size) // _RECORD.size)


def parse(payload: bytes) -> NrpMessage:
    if len(payload) < _HEADER.size:
        raise Malformed(Drop.BAD_NRP_FRAME)
    count, flag, mac = _HEADER.unpack_from(payload)
    end = _HEADER.size + count * _RECORD.size
    if count > MAX_RECORDS or end > len(payload):
        raise Malformed(Drop.BAD_NRP_FRAME)
    if flag not in (_FLAG_OLD, _FLAG_NEW) or not is_unicast_mac(mac):
        raise Malformed(Drop.BAD_NRP_FRAME)
    records = list(_RECORD.iter_unpack(payload[_HEADER.size : end]))
    return NrpMessage(flag == _FLAG_NEW, mac, records)


def build(message: NrpMessage) -> bytes:
    flag = _FLAG_NEW if message.new else _FLAG_OLD
    header = _HEADER.pack(len(message.records), flag, message.mac)
    records = b"".join(starmap(_RECORD.pack, message.records))
    return (header + records).ljust(MIN_PAYLOAD, b"\0")
