"""The Internet checksum (RFC 1071).

It is the one's complement sum of 16-bit words. Since 2**16 leaves 1 when divided by
0xFFFF, that sum is the remainder of the whole byte string read as a single number,
which Python computes far faster than a loop over the words.
"""


def checksum(data: bytes) -> int:
    """The value for a checksum field that is zero in `data`; 0 if `data` is already right."""
    number = int.from_bytes(data, "big")
    if len(data) % 2:
        number <<= 8
    return -number % 0xFFFF if number else 0xFFFF


def with_checksum(data: bytes, at: int, pseudo_header: bytes = b"") -> bytes:
    """`data` with the checksum field at offset `at` computed again."""
    before, after = data[:at], data[at + 2 :]
    return before + checksum(pseudo_header + before + after).to_bytes(2, "big") + after


def update_checksum(old_checksum: int, old_word: int, new_word: int) -> int:
    """The checksum after one word changes: HC' = ~(~HC + ~m + m'), RFC 1624 equation 3."""
    total = (old_checksum ^ 0xFFFF) + (old_word ^ 0xFFFF) + new_word
    while total > 0xFFFF:
        total = (total & 0xFFFF) + (total >> 16)
    return total ^ 0xFFFF
