"""This module computes the Internet checksum (RFC 1071).

The checksum is the complement of the one's complement sum of the data's 16-bit words. That sum is
addition modulo 0xFFFF, and this allows a faster method than a loop over the words.

Read all the data as one large number. Each word is then multiplied by a power of 2**16. Since
2**16 % 0xFFFF is 1, those factors make no difference modulo 0xFFFF. So the sum of the words is
the large number modulo 0xFFFF, which Python computes very quickly.
"""


def checksum(data: bytes) -> int:
    """Return the checksum of `data`.

    If the checksum field in `data` is zero, the result is the value for that field. If the field
    already has the correct value, the result is 0.
    """
    number = int.from_bytes(data, "big")
    if len(data) % 2:
        number <<= 8  # pad the last word with a zero byte
    if number == 0:  # only data that is all zeros has the sum 0, whose complement is 0xFFFF
        return 0xFFFF
    return -number % 0xFFFF  # in this arithmetic, the complement of a number is its negative


def with_checksum(data: bytes, at: int, pseudo_header: bytes = b"") -> bytes:
    """Return `data` with a new checksum in the two bytes at offset `at`."""
    # Leaving the checksum field out of the sum has the same effect as setting it to zero.
    before, after = data[:at], data[at + 2 :]
    return before + checksum(pseudo_header + before + after).to_bytes(2, "big") + after


def update_checksum(old_checksum: int, old_word: int, new_word: int) -> int:
    """Return the checksum after one 16-bit word of the data has changed.

    This is equation 3 of RFC 1624: HC' = ~(~HC + ~m + m'). HC is the checksum, m is the word, and
    the mark ' means the new value. For 16 bits, the complement ~x is `x ^ 0xFFFF`.
    """
    total = (old_checksum ^ 0xFFFF) + (old_word ^ 0xFFFF) + new_word
    while total > 0xFFFF:  # in one's complement addition, the carry is added back in
        total = (total & 0xFFFF) + (total >> 16)
    return total ^ 0xFFFF
