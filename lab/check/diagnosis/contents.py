"""What a frame's data is, when it is not what it should be: cut, shifted, or somebody else's."""

from scapy.utils import checksum

from lab.check.kinds.ipv4.frame import Frame

Meaning = tuple[str, str]
"""A key, and words to follow the name of the packet."""

SHORT_BY_14 = "short-by-14", "lacks its last 14 bytes: it is sent with the length of the IP packet"
_ETHERNET, _ICMP_DATA = 14, 42


def length(frame: Frame, cause: Frame | None) -> Meaning | None:
    """Of an ICMP packet that the router made."""
    says, has = int.from_bytes(frame.data[16:18], "big"), len(frame.data) - _ETHERNET
    if says == has:
        return None
    if says == has + _ETHERNET and _lacks_its_end(frame, cause):
        return SHORT_BY_14
    if says == has + _ETHERNET:
        return "counts-ethernet", "has an IP length that counts the Ethernet header too"
    if says > has and 28 <= (says >> 8 | (says & 0xFF) << 8) <= has:
        return "host-order", "has its IP length in host byte order"
    if says > has:
        return "cut", f"is a frame of only {len(frame.data)} bytes, though its IP length is {says}"
    beyond = frame.data[_ETHERNET + says :]
    marks = (cause.data[26:34], cause.data[_ICMP_DATA:][:8]) if cause else ()
    if says <= 28 and any(len(mark) == 8 and mark in beyond for mark in marks):
        return (
            "leaves-out",
            f"has an IP length of {says}, which leaves out the quote or data after it",
        )
    return None


def _lacks_its_end(frame: Frame, cause: Frame | None) -> bool:
    """Whether the IP length is the one that is right, and not the frame's."""
    if not cause or checksum(frame.body) == 0:
        return False
    if not frame.as_meant.is_icmp_error:
        return frame.data[16:18] == cause.data[16:18]
    quoted = len(frame.body) - 8
    return quoted < 28 or not checksum(frame.body + cause.data[_ETHERNET + quoted :][:_ETHERNET])


def echo_data(frame: Frame, request: Frame) -> Meaning | None:
    got, due = frame.body[8:], request.body[8:]
    if not got:
        return "no-data", "has none of the request's data"
    if due.startswith(got):
        return (
            "cut-data",
            f"has only the first {len(got)} of the request's {len(due)} bytes of data",
        )
    if got.startswith(due):
        return "extra-data", f"has {len(got) - len(due)} bytes more data than the request"
    if (
        len(got) >= 8
        and any(got[:8])
        and (at := request.data.find(got[:8])) not in (-1, _ICMP_DATA)
    ):
        return (
            "offset",
            f"takes its data from the wrong offset: byte {at} of the frame, not {_ICMP_DATA}",
        )
    return None if any(got) else ("zeros", "has zeros in place of the request's data")


def quote(frame: Frame, cause: Frame) -> Meaning | None:
    got, due = frame.body[8:], cause.data[_ETHERNET:]
    if not got:
        return "no-quote", "quotes nothing of the packet that caused it"
    if got[12:16] == cause.data[12:16]:
        return "ethernet", "has a quote that starts at the Ethernet header"
    if frame.body[4:12] == due[:8]:
        return "early", "has a quote that starts 4 bytes early, in place of the unused field"
    if got[:8] == cause.body[:8]:
        return "no-header", "has a quote that starts after the IP header"
    # The TTL and the checksum may have been changed.
    differing = [
        at
        for at, (x, y) in enumerate(zip(got, due, strict=False))
        if x != y and at not in (8, 10, 11)
    ]
    if not differing:
        if len(got) > len(due):
            return "stale", "has stale bytes after the end of the packet that it quotes"
        return "short", f"quotes only {len(got)} bytes"
    if differing[0] >= 28:
        return "stale", f"quotes {differing[0]} bytes rightly, and has stale bytes after them"
    if got[12:20] == frame.header[12:20] or got[20:22] == frame.body[:2]:
        return (
            "overwritten",
            "quotes the packet after parts of it have been overwritten by the error itself",
        )
    if differing[0] >= 20 and not any(got[20:]):
        return "header-only", "quotes the IP header, and has zeros for the 8 bytes after it"
    return None


def forwarded(frame: Frame, cause: Frame) -> Meaning | None:
    if len(frame.data) + _ETHERNET == len(cause.data):
        return SHORT_BY_14
    if cause.body.startswith(frame.body):
        return "cut", f"is cut to a frame of {len(frame.data)} bytes, from {len(cause.data)}"
    return None
