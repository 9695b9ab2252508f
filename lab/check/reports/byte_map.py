"""Which bytes of a frame belong to which field, so that the wrong ones can be marked."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

from lab.check.kinds.ipv4.frame import Frame

_SHOWN = 160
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
_NRP = {"num": 1, "flag": 1, "mac": 6}
# These share their bytes with another field.
_SAME_BYTES = {
    "IP.ihl": "IP.version",
    "IP.frag": "IP.flags",
    "IP.chksum": "IP.checksum",
    "ICMP.nexthopmtu": "ICMP.unused",
}


class FieldBytes(NamedTuple):
    field: str
    runs: list[tuple[str, bool]]
    """Its bytes in hex, each run with whether it is wrong."""
    wrong: bool


def split_into_fields(frame: Frame, wrong: Mapping[str, object]) -> list[FieldBytes]:
    """`wrong` has what each wrong field should have been. Of data, only what differs is marked."""
    wrong = {_SAME_BYTES.get(name, name): due for name, due in wrong.items()}
    found, at = [], 0
    for name, size in _fields(frame.normalized, "IP.body" in wrong):
        data, due = frame.data[at : at + size], wrong.get(name)
        at += size
        marks = [
            name in wrong and (not isinstance(due, bytes) or due[n : n + 1] != data[n : n + 1])
            for n in range(len(data))
        ]
        runs = [
            (bytes(byte for byte, _ in run).hex(" "), mark)
            for mark, run in groupby(
                zip(data[:_SHOWN], marks, strict=False), key=lambda pair: pair[1]
            )
        ]
        runs += [(f"and {len(data) - _SHOWN} more", any(marks[_SHOWN:]))] * (len(data) > _SHOWN)
        if isinstance(due, bytes) and len(due) > len(data):
            runs.append((f"{len(due) - len(data)} bytes are missing", True))
        if runs:
            found.append(FieldBytes(name, runs, name in wrong))
    return found


def _fields(frame: Frame, whole_body: bool) -> Iterator[tuple[str, int]]:
    yield from _ETHERNET.items()
    if not frame.is_ip:
        layer, sizes = ("ARP", _ARP) if frame.is_arp else ("NRP", _NRP)
        yield from ((f"{layer}.{name}", size) for name, size in sizes.items())
        yield "the rest", len(frame.data)
        return
    yield from ((f"IP.{name}", size) for name, size in _IP.items())
    yield "IP.options", len(frame.header) - 20
    if frame.icmp_type is None or whole_body:
        yield "IP.body", len(frame.body)
    else:
        yield from ((f"ICMP.{name}", size) for name, size in _ICMP.items())
        yield from (
            [("ICMP.unused", 4)] if frame.is_icmp_error else [("ICMP.id", 2), ("ICMP.seq", 2)]
        )
        yield "ICMP.data", max(0, len(frame.body) - 8)
    yield "after the packet", len(frame.data)
