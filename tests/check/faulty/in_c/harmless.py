"""These mistakes cost no points in `pcom`, so their findings are advice."""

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
    pcom(
        "error about a wrong checksum",
        "an ICMP error about a packet that has a wrong checksum",
        "",
        "",
        (
            "    if (checksum(ip, 20) != 0)\n        return;",
            "    if (checksum(ip, 20) != 0) { send_error(interface, frame, 3); return; }",
        ),
    ),
    pcom(
        "forwards the whole buffer",
        "bytes after the end of a packet",
        "",
        "",
        ("    transmit(frame, length, route);\n}", "    transmit(frame, FRAME_LIMIT, route);\n}"),
    ),
]
