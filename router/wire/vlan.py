"""This module reads and writes the VLAN tag of IEEE 802.1Q.

A tag has four bytes, and stands between the source MAC and the ethertype. Its first two bytes are
0x8100. The other two have a priority in their highest bits, and the VLAN's number in the lowest 12.
"""

from router.wire import ethernet

ETHERTYPE = b"\x81\x00"
TAG_SIZE = 4
NUMBERS = range(1, 4095)
"""These are the valid numbers of a VLAN. A tag with the number 0 carries only a priority."""
DEFAULT = 1

_START = ethernet.SOURCE.stop
_END = _START + TAG_SIZE
_NUMBER_BITS = 0x0FFF


def is_tagged(frame: bytes) -> bool:
    return frame[ethernet.ETHERTYPE] == ETHERTYPE


def number(frame: bytes) -> int:
    """Return the VLAN of a tagged frame."""
    return int.from_bytes(frame[_END - 2 : _END], "big") & _NUMBER_BITS


def with_tag(frame: bytes, vlan: int) -> bytes:
    return frame[:_START] + ETHERTYPE + vlan.to_bytes(2, "big") + frame[_START:]


def without_tag(frame: bytes) -> bytes:
    return frame[:_START] + frame[_END:]
