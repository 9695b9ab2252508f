"""This module has wrong checksum functions, as students write them."""

import struct
from collections.abc import Callable

from lab.check.kinds.ipv4.model.fields import internet_checksum, pack_u16


def _words(data: bytes, byte_order: str = ">") -> tuple[int, ...]:
    """Split the data into 16-bit words, with a zero byte after an odd last byte."""
    data += bytes(len(data) % 2)
    return struct.unpack(f"{byte_order}{len(data) // 2}H", data)


def _finish_checksum(total: int) -> bytes:
    """Add the carries of a 32-bit sum back, and return the complement."""
    total &= 0xFFFFFFFF
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return pack_u16(~total)


def _with_signed_bytes(make_word: Callable[[int, int], int]) -> Callable[[bytes], bytes]:
    """Return a checksum function that reads each byte as signed, like a `char` in C.

    `make_word` joins the high byte, which is already shifted, and the low byte.
    """

    def checksum(data: bytes) -> bytes:
        pairs = struct.iter_unpack("bb", data + bytes(len(data) % 2))
        return _finish_checksum(sum(make_word(high << 8, low) for high, low in pairs))

    return checksum


WRONG_CHECKSUM_FUNCTIONS: dict[str, tuple[Callable[[bytes], bytes], ...]] = {
    "keeps its sum in 16 bits, and so loses every carry": (
        lambda data: pack_u16(~sum(_words(data))),
        lambda data: pack_u16(~sum(_words(data, "<")))[::-1],
    ),
    "reads the bytes as signed numbers": (
        _with_signed_bytes(int.__add__),
        _with_signed_bytes(int.__or__),
        _with_signed_bytes(lambda high, low: (high | low) & 0xFFFF),
    ),
    "returns its result in the wrong byte order": (lambda data: internet_checksum(data)[::-1],),
    "leaves out the last byte if the length is odd": (
        lambda data: internet_checksum(data[: len(data) // 2 * 2]),
    ),
    "puts the last byte into the low half of a word if the length is odd": (
        lambda data: internet_checksum(data[:-1] + bytes(len(data) % 2) + data[-1:]),
    ),
}
"""Each key completes the words "a function that". Its value has the ways to make that mistake."""
