"""This module splits a frame into its fields, so that the HTML report can mark the wrong bytes."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

from lab.check.kinds.ipv4.frame import Frame

_MAX_BYTES_SHOWN = 160
# These tables give the size of each field in bytes, in the order of the header.
_ETHERNET = {"Ether.dst": 6, "Ether.src": 6, "Ether.type": 2}
_ARP = {
    "hwtype": 2,
    "ptype": 2,
    "hwlen": 1,
    "plen": 1,
    "op": 2,
    "hwsrc": 6,
    "psrc": 4,
    "hwdst": 6,
    "pdst": 4,
}
_IP = {
    "version": 1,
    "tos": 1,
    "len": 2,
    "id": 2,
    "flags": 2,
    "ttl": 1,
    "proto": 1,
    "checksum": 2,
    "src": 4,
    "dst": 4,
}
_ICMP = {"type": 1, "code": 1, "checksum": 2}
_ICMP_HEADER_SIZE = 8
_NRP = {"num": 1, "flag": 1, "mac": 6}
# A check may name these fields, but the page draws no box with such a name. Each is shown in the
# box that has its bytes. IP.chksum is Scapy's name for IP.checksum.
_SHOWN_AS = {
    "IP.ihl": "IP.version",
    "IP.frag": "IP.flags",
    "IP.chksum": "IP.checksum",
    "ICMP.nexthopmtu": "ICMP.unused",
}


class FieldBytes(NamedTuple):
    """This is one field of a frame, as the HTML report shows it."""

    field: str
    runs: list[tuple[str, bool]]
    """Each run is some of the field's bytes in hex, and whether those bytes are wrong."""
    wrong: bool


def split_into_fields(frame: Frame, wrong: Mapping[str, object]) -> list[FieldBytes]:
    """Split a frame into its fields. `wrong` maps each wrong field to its expected value."""
    wrong = {_SHOWN_AS.get(name, name): expected for name, expected in wrong.items()}
    fields = []
    offset = 0
    for name, size in _field_sizes(frame.normalized, whole_body="IP.body" in wrong):
        data = frame.data[offset : offset + size]
        offset += size
        if runs := _runs(data, name in wrong, wrong.get(name)):
            fields.append(FieldBytes(name, runs, name in wrong))
    return fields


def _runs(data: bytes, is_wrong: bool, expected: object) -> list[tuple[str, bool]]:
    """Split a field into runs of correct bytes and runs of wrong bytes.

    If the expected value is bytes, only the bytes that differ are wrong. Otherwise, every byte of a
    wrong field is.
    """

    def is_wrong_at(index: int) -> bool:
        if isinstance(expected, bytes):
            return expected[index : index + 1] != data[index : index + 1]
        return is_wrong

    shown = range(min(len(data), _MAX_BYTES_SHOWN))
    runs = []
    for are_wrong, indexes in groupby(shown, key=is_wrong_at):
        runs.append((bytes(data[index] for index in indexes).hex(" "), are_wrong))
    if not_shown := range(_MAX_BYTES_SHOWN, len(data)):
        runs.append((f"and {len(not_shown)} more", any(map(is_wrong_at, not_shown))))
    if isinstance(expected, bytes) and len(expected) > len(data):
        runs.append((f"{len(expected) - len(data)} bytes are missing", True))
    return runs


def _field_sizes(frame: Frame, whole_body: bool) -> Iterator[tuple[str, int]]:
    """Yield the name and size of each field. The last size is large enough for all that is left.

    With `whole_body`, an ICMP message is one field. A frame that is neither IP nor ARP is taken to
    be NRP.
    """
    yield from _ETHERNET.items()
    if not frame.is_ip:
        layer, sizes = ("ARP", _ARP) if frame.is_arp else ("NRP", _NRP)
        yield from ((f"{layer}.{name}", size) for name, size in sizes.items())
        yield "the rest", len(frame.data)
        return
    yield from ((f"IP.{name}", size) for name, size in _IP.items())
    yield "IP.options", len(frame.header) - sum(_IP.values())
    if frame.icmp_type is None or whole_body:
        yield "IP.body", len(frame.body)
    else:
        yield from ((f"ICMP.{name}", size) for name, size in _ICMP.items())
        if frame.is_icmp_error:
            yield "ICMP.unused", 4
        else:
            yield "ICMP.id", 2
            yield "ICMP.seq", 2
        yield "ICMP.data", max(0, len(frame.body) - _ICMP_HEADER_SIZE)
    yield "after the packet", len(frame.data)
