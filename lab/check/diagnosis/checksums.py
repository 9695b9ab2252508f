"""A wrong checksum is usually the right one of something else. This finds of what."""

from collections.abc import Iterator

from scapy.utils import checksum

from lab.check.kinds.ipv4.frame import Frame

Guess = tuple[int, str, str]
"""A value, a key, and what it would mean."""

_IP_FIELDS = {"TTL": (8, 9), "length": (2, 4), "protocol": (9, 10), "addresses": (12, 20)}


def explain(field: str, frame: Frame, cause: Frame | None) -> tuple[str, str] | None:
    """A key, and what the checksum is, to follow "its checksum". `cause` led to the frame."""
    at = 24 if field == "IP.checksum" else 16 + len(frame.header)
    has = int.from_bytes(frame.data[at : at + 2], "big")
    guesses = list((_of_ip if field == "IP.checksum" else _of_icmp)(frame, cause))
    swapped = has >> 8 | (has & 0xFF) << 8
    if swapped == guesses[0][0]:
        return "swapped", "has its two bytes swapped"
    for value, key, meaning in guesses[1:]:
        if has == value:
            return key, meaning
    for value, key, meaning in guesses[1:]:
        if swapped == value and key not in ("carry", "part"):
            return key, f"{meaning}, and has its two bytes swapped"
    return None


def _of_ip(frame: Frame, cause: Frame | None) -> Iterator[Guess]:
    header = _with(frame.header, 10, bytes(2))
    due = checksum(header)
    yield due, "", ""
    old = cause.header if cause and cause.is_ip else header
    stale = int.from_bytes(old[10:12], "big")
    for name, (start, end) in _IP_FIELDS.items():
        if (
            old[start:end] != header[start:end]
            and checksum(_with(header, start, old[start:end])) == stale
        ):
            yield (
                stale,
                "stale",
                f"is still that of the packet that came in, though the {name} changed",
            )
    yield stale, "stale", "is still that of the packet that came in"
    for difference in (1, -1, 0x100, -0x100):
        yield (
            (due + difference) % 0x10000,
            "carry",
            "is off by one, as when an update loses the carry",
        )
    yield 0, "zero", "is zero"
    yield (
        checksum(header + frame.body),
        "whole",
        "covers the whole packet, and not the header alone",
    )
    yield (
        checksum(_with(header, 10, old[10:12])),
        "not-zeroed",
        "was summed with the old checksum still in its field",
    )
    for name, (start, end) in _IP_FIELDS.items():
        for before in (old[start:end], bytes(end - start)):
            yield (
                checksum(_with(header, start, before)),
                "early",
                f"was computed before the {name} changed",
            )
    for length in range(len(header) - 2, 2, -2):
        yield checksum(header[:length]), "part", f"covers only the first {length} bytes"


def _of_icmp(frame: Frame, cause: Frame | None) -> Iterator[Guess]:
    message = _with(frame.body, 2, bytes(2))
    yield checksum(message), "", ""
    yield 0, "zero", "is zero"
    for length in (8, 4):
        covered = f"first {length} bytes" if any(message[4:8]) else "ICMP header"
        yield (
            checksum(message[:length]),
            "header",
            f"covers only the {covered}, without the data or the quote",
        )
    if cause and cause.is_ip:
        old = cause.body[2:4].ljust(2, b"\0")
        yield int.from_bytes(old, "big"), "stale", "is still that of the packet that came in"
        yield (
            checksum(_with(message, 2, old)),
            "not-zeroed",
            "was summed with the old checksum still in its field",
        )
    if len(message) % 2:
        yield checksum(message[:-1]), "odd", "leaves out an odd last byte"
        yield (
            checksum(message[:-1] + b"\0" + message[-1:]),
            "odd",
            "has an odd last byte in the wrong half of its word",
        )
    trailer = frame.data[14 + len(frame.header) + len(message) :]
    yield checksum(message + trailer), "trailer", "also covers bytes after the end of the IP packet"
    yield (
        checksum((frame.header + message)[: len(message)]),
        "from-ip-header",
        "leaves out the last 20 bytes, as when the sum starts at the IP header",
    )
    for length in range(12, min(len(message), 100), 4):
        yield (
            checksum(message[:length]),
            "part",
            f"covers only the first {length} of {len(message)} bytes",
        )


def _with(data: bytes, at: int, part: bytes) -> bytes:
    return data[:at] + part + data[at + len(part) :]
