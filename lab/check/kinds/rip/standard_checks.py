"""These checks test RIP as RFC 2453 specifies it, so that the router works with other routers."""

from scapy.utils import checksum

from lab.check.definition import check
from lab.check.harness.failure import Failure
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.frame import VALID, Frame
from lab.check.kinds.ipv4.neighbour import BROADCAST
from lab.check.kinds.ipv4.quirks import Quirk
from lab.check.kinds.rip.steps import (
    FAMILY_IPV4,
    GROUP,
    GROUP_MAC,
    INFINITY,
    VERSION_AND_ZEROS,
    RipPeer,
    is_response,
    metrics,
    rip_message,
)
from lab.common.errors import LabError
from lab.dissect.rip import RIP_PORT, parse_rip_entries

_LEARNING_CAUSE = "advertise a route that you have learned to your other neighbours"
_HEADER_SIZE = 4
_ENTRY_SIZE = 20
_MAX_ENTRIES = 25


def _has_valid_udp_checksum(frame: Frame) -> bool:
    """Return whether the UDP checksum is correct or 0. UDP allows 0, which means no checksum."""
    datagram = frame.body
    addresses = frame.data[layout.IP_SOURCE] + frame.data[layout.IP_DESTINATION]
    pseudo_header = addresses + bytes([0, layout.PROTOCOL_UDP]) + datagram[layout.LENGTH_IN_UDP]
    return datagram[layout.CHECKSUM_IN_UDP] == bytes(2) or checksum(pseudo_header + datagram) == 0


@check("RFC 2453 3.6 and 4")
def rip_format(bench: Bench) -> None:
    """A response is version 2 on port 520, with valid lengths and checksums and no padding."""
    frame = RipPeer(bench).first_response
    listener = next(n for n in bench.neighbours if n.interface == frame.interface)
    expected = {
        "Ether.src": listener.router_mac,
        "IP.src": listener.router_ip,
        "IP.checksum": VALID,
        "UDP.sport": RIP_PORT,
        "UDP.dport": RIP_PORT,
        "UDP.len": len(frame.body),
    }
    frame.compare(
        expected,
        "send a message with the egress interface's addresses, in UDP from port 520 to port 520",
    )
    if not _has_valid_udp_checksum(frame):
        raise Failure(
            "the UDP checksum of the router's response is wrong",
            "the UDP checksum also covers the IP addresses, the protocol and the length; "
            "you may send 0, which means no checksum",
        )

    message = rip_message(frame)
    header = message[:_HEADER_SIZE]
    if header[1:] != VERSION_AND_ZEROS or len(message) % _ENTRY_SIZE != _HEADER_SIZE:
        raise Failure(
            "expected a response with the header 02 02 00 00 and whole entries, "
            f"but the router sent the header {header.hex(' ')} and {len(message)} bytes in all",
            "a message has a command, the version 2 and two zero bytes, "
            "and then entries of 20 bytes each",
        )
    for entry in parse_rip_entries(message):
        if entry.family != FAMILY_IPV4:
            raise Failure(
                f"expected the address family {FAMILY_IPV4} in every entry, "
                f"but the router sent the address family {entry.family}",
                "give each entry the family 2, which means IPv4, and send no empty entries",
            )


@check("RFC 2453 4.5; RFC 1112 6.4")
def rip_multicast(bench: Bench) -> None:
    """The router sends to the multicast group 224.0.0.9 and its MAC, and listens to it."""
    a, b, _ = bench.three_neighbours()
    peer = RipPeer(bench)
    allowed_macs = [GROUP_MAC]
    if bench.has_quirk(Quirk.RIP_BROADCAST_MAC):
        allowed_macs.append(BROADCAST)
    mac, address = peer.destination
    if mac not in allowed_macs or address != GROUP:
        raise Failure(
            f"expected updates to {GROUP} with the MAC {GROUP_MAC}, "
            f"but the router sent them to {address} with the MAC {mac}",
            "send updates to the multicast group of RIP routers, so that hosts do not receive them",
        )
    prefix = peer.new_prefix()
    peer.advertise(b, {prefix: 1})
    peer.expect_route(a, prefix, f"the router must also accept frames for the MAC {GROUP_MAC}")


@check("RFC 2453 3.6 and 3.9.2")
def rip_metrics(bench: Bench) -> None:
    """Metrics are 1 to 15, or 16 for unreachable, and a route's next hop can raise them."""
    a, b, _ = bench.three_neighbours()
    peer = RipPeer(bench)
    peer.expect_route(a, str(b.subnet), "a connected subnet has metric 1", expected=[1])

    # The metric 0 is invalid too. It is not tested, because the real router BIRD accepts it.
    unusable = {peer.new_prefix(): metric for metric in (15, 16, 17)}
    prefix = peer.new_prefix()
    peer.advertise(b, unusable)
    peer.advertise(b, {prefix: 14})
    peer.expect_route(a, prefix, "15 is the highest metric of a reachable route", expected=[15])
    for frame in peer.responses(a):
        for advertised, metric in metrics(frame).items():
            if advertised in unusable and metric != INFINITY:
                bench.log.note_frame(frame, to_router=False)
                raise Failure(
                    f"expected no route or metric 16, but the router advertises metric {metric} "
                    f"for a route that it received with metric {unusable[advertised]}",
                    "ignore an entry whose metric is above 16, and treat 15 plus 1 as unreachable",
                )

    cause = "always accept a new metric from the route's own next hop, even if it is worse"
    for metric in (2, 7):
        peer.advertise(b, {prefix: metric})
        peer.expect_route(a, prefix, cause, expected=[metric + 1])


@check("RFC 2453 3.9.1")
def rip_request(bench: Bench) -> None:
    """The router answers a request for its whole table at once, by unicast."""
    a, b, _ = bench.three_neighbours()
    peer = RipPeer(bench)
    peer.request_table(a)
    cause = (
        "a request with one entry of family 0 and metric 16 asks for the whole table; "
        "send the answer by unicast"
    )
    answer = peer.expect(
        f"a response to {a.ip}",
        lambda frame: is_response(frame) and frame.field("IP.dst") == a.ip,
        cause,
        within=2,
    )
    answer.compare({"Ether.dst": a.mac, "UDP.dport": RIP_PORT}, cause)
    if str(b.subnet) not in metrics(answer):
        raise Failure(f"expected {b.subnet} in the answer, but the router left it out", cause)


@check("RFC 2453 3.6")
def rip_long_table(bench: Bench) -> None:
    """The router sends a long table in messages of at most 25 entries."""
    a, b, _ = bench.three_neighbours()
    peer = RipPeer(bench)
    prefixes = [peer.new_prefix() for _ in range(60)]
    for start in range(0, len(prefixes), 20):
        peer.advertise(b, dict.fromkeys(prefixes[start : start + 20], 1))
    cause = "a message has room for 25 entries, so send a longer table in several messages"
    peer.expect_route(a, prefixes[-1], cause)

    since = peer.skip_earlier_responses()
    # A connected subnet has not changed, so only an update with the whole table includes it.
    peer.expect_route(a, str(b.subnet), cause)
    for prefix in prefixes:
        if not any(prefix in metrics(frame) for frame in peer.responses(a, since)):
            peer.expect_route(a, prefix, cause, within=2)

    most_entries = max(len(parse_rip_entries(rip_message(frame))) for frame in peer.responses(a))
    if most_entries > _MAX_ENTRIES:
        raise Failure(
            f"expected at most {_MAX_ENTRIES} entries, "
            f"but the router sent {most_entries} entries in one message",
            cause,
        )


@check("RFC 2453 3.4.3")
def rip_split_horizon(bench: Bench) -> None:
    """The router does not advertise a route as reachable on the link where it learned it."""
    a, b, _ = bench.three_neighbours()
    peer = RipPeer(bench)
    prefix = peer.new_prefix()
    peer.advertise(b, {prefix: 1})
    peer.expect_route(a, prefix, _LEARNING_CAUSE)
    peer.skip_earlier_responses()
    peer.expect_route(b, str(a.subnet), "send the whole table out of every interface")
    for frame in peer.responses(b):
        metric = metrics(frame).get(prefix, INFINITY)
        if metric < INFINITY:
            bench.log.note_frame(frame, to_router=False)
            raise Failure(
                f"the router advertises {prefix} back on {b.interface}, with metric {metric}",
                "on the interface where you learned a route, leave it out or give it metric 16",
            )


@check("RFC 2453 3.8")
def rip_timeout(bench: Bench) -> None:
    """The router advertises a route as unreachable when that route has timed out."""
    a, b, _ = bench.three_neighbours()
    peer = RipPeer(bench)
    prefix = peer.new_prefix()
    timeout = peer.timers.timeout
    advertised_at = peer.skip_earlier_responses()
    peer.advertise(b, {prefix: 1})
    peer.expect_route(a, prefix, _LEARNING_CAUSE)

    cause = (
        f"after {timeout:g} s without an update, give a route metric 16, "
        "and keep advertising it with that metric for a while"
    )
    expired = peer.expect_route(a, prefix, cause, expected=[INFINITY], within=timeout + peer.period)
    lifetime = expired.time - advertised_at
    if lifetime < 0.9 * timeout - 1:  # a clock that counts whole seconds may be one second early
        raise Failure(
            f"expected a timeout of {timeout:g} s, "
            f"but the router dropped a route after only {lifetime:.0f} s",
            cause,
        )


@check("RFC 2453 3.10.1")
def rip_triggered(bench: Bench) -> None:
    """The router advertises a change within seconds, before the next regular update."""
    a, b, _ = bench.three_neighbours()
    peer = RipPeer(bench)
    timeout = peer.timers.triggered + 0.5
    if timeout > 0.8 * peer.timers.update:
        raise LabError("it needs RIP's timer `triggered` to be much shorter than `update`")
    cause = f"send a changed route at once, or at most {peer.timers.triggered:g} s later"
    # By chance, a regular update can carry one of the two changes in time, but not both.
    for _ in range(2):
        prefix = peer.new_prefix()
        peer.advertise(b, {prefix: 1})
        peer.expect_route(a, prefix, cause, within=timeout)
