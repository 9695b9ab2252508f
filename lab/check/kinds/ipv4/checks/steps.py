"""This module has the steps that many checks share.

A step recognises a frame by as little as possible, such as the random data in it. So a wrong field
fails only the check that compares that field, and not every check that waits for the frame.
"""

from typing import Any

from lab.check.harness.bench import EXPECT_TIMEOUT
from lab.check.harness.failure import UnexpectedFrame
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.bench import Bench, FrameMatcher
from lab.check.kinds.ipv4.frame import ETHERTYPE_IPV4, VALID, Frame
from lab.check.kinds.ipv4.neighbour import Neighbour, bytes_of
from lab.check.kinds.ipv4.quirks import Quirk
from lab.dissect.summary import icmp_name

# These are the types and codes of ICMP errors (RFC 792).
NET_UNREACHABLE = (3, 0)
HOST_UNREACHABLE = (3, 1)
PROTOCOL_UNREACHABLE = (3, 2)
PORT_UNREACHABLE = (3, 3)
FRAGMENTATION_NEEDED = (3, 4)
TIME_EXCEEDED = (11, 0)

ANY_TTL = set(range(2, 256))
_MARKER_SIZE = 16
"""A forwarded packet is recognised by this many bytes from the start of its body."""
_MAX_OPTIONS_SIZE = 40


def as_frame(packet: Any) -> Frame:
    """Return an IP packet of the check as a `Frame`, so that its fields can be compared."""
    return Frame("", bytes(2 * layout.MAC_SIZE) + layout.TYPE_IPV4 + bytes_of(packet))


def expiring_ttls(bench: Bench) -> tuple[int, ...]:
    """Return two TTLs that must expire: 1 and 0, or 1 twice if the course forwards TTL 0."""
    return (1, 1) if bench.has_quirk(Quirk.FORWARDS_TTL_0) else (1, 0)


def is_copy_of(packet: Any) -> FrameMatcher:
    """Return a matcher for the forwarded copy of a packet. It looks for the start of the body."""
    marker = as_frame(packet).body[:_MARKER_SIZE]
    start = layout.IP_BODY_START
    end = start + _MAX_OPTIONS_SIZE + _MARKER_SIZE

    def match(frame: Frame) -> bool:
        if not frame.normalized.is_ip or marker not in frame.data[start:end]:
            return False
        # An ICMP error that quotes the packet has the marker too, but not at the start of its body.
        return not is_error(frame) or frame.data[start : start + _MARKER_SIZE] == marker

    return match


def is_error(frame: Frame) -> bool:
    return frame.normalized.is_icmp_error


def is_echo_reply(frame: Frame) -> bool:
    """Return whether this is ICMP and not an error. So a reply with a wrong type matches too."""
    return frame.normalized.icmp_type is not None and not is_error(frame)


def is_arp_request_on(neighbour: Neighbour) -> FrameMatcher:
    """Return a matcher for any ARP frame on a neighbour's link, except replies and announcements.

    In an announcement (gratuitous ARP), the sender and the target have the same address.
    """

    def match(frame: Frame) -> bool:
        data = frame.data
        is_announcement = (
            len(data) >= layout.ARP_FRAME_SIZE
            and data[layout.ARP_SENDER_IP] == data[layout.ARP_TARGET_IP]
        )
        return (
            frame.normalized.is_arp
            and frame.interface == neighbour.interface
            and data[layout.ARP_OPCODE] != layout.ARP_REPLY
            and not is_announcement
        )

    return match


def expect_forwarded(
    bench: Bench,
    source: Neighbour,
    target: Neighbour,
    packet: Any = None,
    note: str = "",
    cause: str = "",
) -> Frame:
    """Send a packet from `source`, and return the copy that the router forwards to `target`.

    By default, the packet goes from the network behind `source` to the network behind `target`.
    """
    if packet is None:
        packet = bench.simple_packet(source, target)
    bench.send(source, packet, note)
    return bench.expect("the packet, forwarded", is_copy_of(packet), on=target, cause=cause)


def expect_dropped(bench: Bench, packet: Any, what: str, cause: str, frame: Any = None) -> None:
    """Send a packet, and fail if the router forwards it. If `frame` is given, send that instead.

    A valid packet follows. When the router has forwarded that one, it has handled the first too.
    """
    a, b, _ = bench.three_neighbours()
    bench.send(a, packet if frame is None else frame, what)
    expect_forwarded(bench, a, b, note="a valid packet")
    if copies := bench.take(is_copy_of(packet)):
        bench.log.note_frame(copies[0], to_router=False)
        raise UnexpectedFrame(f"the router forwards {what}, and should drop it", cause)


def expect_error(
    bench: Bench,
    to: Neighbour,
    kind: tuple[int, int],
    within: float = EXPECT_TIMEOUT,
    cause: str = "",
) -> Frame:
    """Wait for an ICMP error on a neighbour's link, and return it. `kind` is its type and code."""
    icmp_type, code = kind
    name = icmp_name(icmp_type, code)
    frame = bench.expect(f"ICMP {name}", is_error, on=to, within=within, cause=cause)
    expected = {
        "Ether.type": ETHERTYPE_IPV4,
        "IP.proto": layout.PROTOCOL_ICMP,
        "ICMP.type": icmp_type,
        "ICMP.code": code,
    }
    frame.compare(expected, f"{name} is type {icmp_type}, code {code}")
    return frame


def expected_icmp_fields(
    frame: Frame, to: Neighbour, source: object, destination: str
) -> dict[str, object]:
    """Return the fields that every ICMP packet from the router must have.

    `source` is an address, or a set of allowed addresses. The packet may be shorter than its frame,
    because hosts ignore the bytes after a packet.
    """
    min_length = layout.IP_HEADER_SIZE + layout.ICMP_HEADER_SIZE
    max_length = len(frame.data) - layout.ETH_HEADER_SIZE
    return {
        "Ether.dst": to.mac,
        "Ether.src": to.router_mac,
        "Ether.type": ETHERTYPE_IPV4,
        "IP.version": 4,
        "IP.ihl": set(range(5, 16)),
        "IP.proto": layout.PROTOCOL_ICMP,
        "IP.len": set(range(min_length, max_length + 1)),
        "IP.frag": 0,
        "IP.ttl": ANY_TTL,
        "IP.src": source,
        "IP.dst": destination,
        "IP.checksum": VALID,
        "ICMP.checksum": VALID,
    }
