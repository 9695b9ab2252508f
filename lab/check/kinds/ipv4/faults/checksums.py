"""Wrong checksum functions, as students write them."""

import struct
from collections.abc import Callable

from lab.check.kinds.ipv4.model.fields import internet_checksum, pack_u16


def _words(data: bytes, order: str = ">") -> tuple[int, ...]:
    data += bytes(len(data) % 2)
    return struct.unpack(f"{order}{len(data) // 2}H", data)


def _folded(total: int) -> bytes:
    total &= 0xFFFFFFFF
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return pack_u16(~total)


def _signed_bytes(combine: Callable[[int, int], int]) -> Callable[[bytes], bytes]:
    def checksum(data: bytes) -> bytes:
        pairs = struct.iter_unpack("bb", data + bytes(len(data) % 2))
        return _folded(sum(combine(high << 8, low) for high, low in pairs))

    return checksum


WRONG_CHECKSUM_FUNCTIONS: dict[str, tuple[Callable[[bytes], bytes], ...]] = {
    "sums in 16 bits, and so loses every carry": (
        lambda data: pack_u16(~sum(_words(data))),
        lambda data: pack_u16(~sum(_words(data, "<")))[::-1],
    ),
    "sums signed bytes": (
        _signed_bytes(int.__add__),
        _signed_bytes(int.__or__),
        _signed_bytes(lambda high, low: (high | low) & 0xFFFF),
    ),
    "gives its result in the wrong byte order": (lambda data: internet_checksum(data)[::-1],),
    "leaves out an odd last byte": (lambda data: internet_checksum(data[: len(data) // 2 * 2]),),
    "puts an odd last byte into the low half of a word": (
        lambda data: internet_checksum(data[:-1] + bytes(len(data) % 2) + data[-1:]),
    ),
}
