"""Mistakes that cost nothing in `pcom`."""

from tests.check.faulty import pcom

MISTAKES = [
    pcom(
        "odd byte left out of the sum", "ping of odd length", "", "", ("if (length % 2)", "if (0)")
    ),
    pcom(
        "odd byte in the low half",
        "ping of odd length",
        "",
        "",
        ("sum += bytes[length - 1] << 8;", "sum += bytes[length - 1];"),
    ),
    pcom(
        "quotes a zeroed checksum",
        "checksum is zeroed",
        "",
        "",
        ("    if (ip->ttl <= 1) {", "    ip->checksum = 0;\n    if (ip->ttl <= 1) {"),
    ),
]
