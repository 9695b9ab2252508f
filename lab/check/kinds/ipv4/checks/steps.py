"""Steps that many checks share.

A frame is recognised by as little as possible, such as its random data. So a wrong field
costs the check that compares that field, not every check that waits for a frame.
"""

from typing import Any

from lab.check.harness.bench import EXPECT_TIMEOUT
from lab.check.harness.failure import UnexpectedFrame
from lab.check.kinds.ipv4.bench import Bench, FrameMatcher
from lab.check.kinds.ipv4.frame import ETHERTYPE_IPV4, VALID, Frame
from lab.check.kinds.ipv4.neighbour import Neighbour, bytes_of
from lab.check.kinds.ipv4.quirks import Quirk
from lab.dissect.summary import icmp_name

(
    NET_UNREACHABLE,
    HOST_UNREACHABLE,
    PROTOCOL_UNREACHABLE,
    PORT_UNREACHABLE,
    FRAGMENTATION_NEEDED,
    TIME_EXCEEDED,
) = (3, 0), (3, 1), (3, 2), (3, 3), (3, 4), (11, 0)
ANY_TTL = set(range(2, 256))


def as_frame(packet: Any) -> Frame:
    """An IP packet of ours as a frame, so that its fields read like the router's."""
    return Frame("", bytes(12) + b"\x08\x00" + bytes_of(packet))


def expiring_ttls(bench: Bench) -> tuple[int, ...]:
    return (1, 1) if bench.has_quirk(Quirk.FORWARDS_TTL_0) else (1, 0)


def is_copy_of(packet: Any) -> FrameMatcher:
    """The packet, forwarded. It is known by the start of its body."""
    mark = as_frame(packet).body[:16]
    return lambda frame: (
        frame.normalized.is_ip
        and frame.data.find(mark, 34, 90) > 0
        and (not is_error(frame) or frame.data[34:50] == mark)
    )


def is_error(frame: Frame) -> bool:
    return frame.normalized.is_icmp_error


def is_echo_reply(frame: Frame) -> bool:
    """Or a reply with a wrong type."""
    return frame.normalized.icmp_type is not None and not is_error(frame)


def is_arp_request_on(neighbour: Neighbour) -> FrameMatcher:
    """An ARP frame on the neighbour's link, other than a reply or an announcement."""
    return lambda f: (
        f.normalized.is_arp
        and f.interface == neighbour.interface
        and f.data[20:22] != b"\0\2"
        and (len(f.data) < 42 or f.data[28:32] != f.data[38:42])
    )


def expect_forwarded(
    bench: Bench,
    source: Neighbour,
    target: Neighbour,
    packet: Any = None,
    note: str = "",
    cause: str = "",
) -> Frame:
    """Send a packet, and expect it to come out towards `target`."""
    packet = bench.simple_packet(source, target) if packet is None else packet
    bench.send(source, packet, note)
    return bench.expect("the packet, forwarded", is_copy_of(packet), on=target, cause=cause)


def expect_dropped(bench: Bench, packet: Any, what: str, cause: str, frame: Any = None) -> None:
    """Send a packet that must go nowhere, then a good one that shows it was dealt with."""
    a, b, _ = bench.three_neighbours()
    bench.send(a, packet if frame is None else frame, what)
    expect_forwarded(bench, a, b, note="a good one")
    for copy in bench.take(is_copy_of(packet))[:1]:
        bench.log.note_frame(copy, False)
        raise UnexpectedFrame(f"the router forwards {what}", cause)


def expect_error(
    bench: Bench,
    to: Neighbour,
    kind: tuple[int, int],
    within: float = EXPECT_TIMEOUT,
    cause: str = "",
) -> Frame:
    frame = bench.expect(f"ICMP {icmp_name(*kind)}", is_error, on=to, within=within, cause=cause)
    frame.compare(
        {"Ether.type": ETHERTYPE_IPV4, "IP.proto": 1, "ICMP.type": kind[0], "ICMP.code": kind[1]},
        f"{icmp_name(*kind)} is type {kind[0]}, code {kind[1]}",
    )
    return frame


def expected_icmp_fields(
    frame: Frame, to: Neighbour, source: object, destination: str
) -> dict[str, object]:
    """The fields of an ICMP packet that the router makes. Hosts ignore what follows it."""
    size = len(frame.data) - 14
    return {
        "Ether.dst": to.mac,
        "Ether.src": to.router_mac,
        "Ether.type": ETHERTYPE_IPV4,
        "IP.version": 4,
        "IP.ihl": set(range(5, 16)),
        "IP.proto": 1,
        "IP.len": set(range(28, size + 1)),
        "IP.frag": 0,
        "IP.ttl": ANY_TTL,
        "IP.src": source,
        "IP.dst": destination,
        "IP.checksum": VALID,
        "ICMP.checksum": VALID,
    }
