"""Whether any packet gets through the router, and where it stops if none does."""

from collections.abc import Callable
from ipaddress import IPv4Address
from typing import Any

from lab.check.diagnosis.basics.found import found
from lab.check.diagnosis.probe import EXPIRED, NO_ROUTE, in_words, is_of_kind
from lab.check.diagnosis.trials import Trials
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.steps import as_sent, copy_of
from lab.check.kinds.ipv4.neighbour import BROADCAST, Neighbour
from lab.check.results import Finding

DEAF, TTL_REVERSED = "basics/deaf", "basics/ttl-reversed"


def why_silent(bench: Bench, trials: Trials) -> str:
    """What to do about a router that sends nothing at all, if anything makes it send."""
    a, b = bench.neighbours[0], bench.neighbours[-1]
    frames = (
        _type_swapped(a, packet) for packet in (a.arp_request(a.router_ip), bench.plain(a, b))
    )
    if not trials.react(bench, a, *frames).frames:
        return ""
    return "it answers frames whose EtherType has its two bytes swapped, so apply ntohs() to that"


def shape(trials: Trials) -> list[Finding]:
    """Whether packets do leave, but in frames that no check takes for them."""
    bench = trials.bench()
    a, b, _ = bench.three()
    packet = bench.plain(a, b.ip)
    if trials.react(bench, a, packet, enough=copy_of(packet)).first(copy_of(packet)):
        return []
    sent = as_sent(packet).data
    for frame in (frame for frame in bench.record.received if frame.interface == b.interface):
        start = frame.data.find(sent[26:34]) - 12  # the two addresses
        seen = [f"A frame of {len(sent)} bytes came in, and one of {len(frame.data)} left."]
        should = "It should send the 14 bytes of Ethernet header, and then the whole packet."
        if start == 14 and len(frame.data) < len(sent):
            does = f"cuts the packets that it forwards to frames of {len(frame.data)} bytes"
            return found("basics/cut", does, seen, should)
        if start >= 0 and start != 14:
            does = f"forwards frames in which the IP header starts at byte {start}, not 14"
            return found("basics/shifted", does, seen, should)
    return []


def to_a_next_hop(trials: Trials) -> list[Finding]:
    """Whether any packet gets as far as a next hop."""
    bench = trials.bench()
    a, b, c = bench.three()
    reactions = []
    for source, packet in (
        (c, bench.ping(c.ip, a.ip, ttl=64)),
        (b, bench.plain(b, c.ip)),
        (a, bench.plain(a, b)),
    ):
        reaction = trials.react(bench, source, packet, enough=copy_of(packet))
        if reaction.ending or reaction.first(lambda frame: not frame.is_icmp_error):
            return []
        reactions.append(reaction)
    seen = f"Given a packet for {packet.dst}, whose route leaves by {b.interface}, it "
    seen += f"{in_words(reaction, packet)}. Two for other interfaces fare the same."
    if all(r.first(lambda frame: is_of_kind(frame, NO_ROUTE)) for r in reactions):
        return _no_route(bench, trials, seen)
    if all(r.first(lambda frame: is_of_kind(frame, EXPIRED)) for r in reactions):
        rule = "A packet expires only if its TTL, which is one byte, is 1 or less."
        last_hop = bench.plain(a, b.ip, ttl=1)
        if trials.react(bench, a, last_hop).first(copy_of(last_hop)):
            evidence = [seen, "It does forward a packet with a TTL of 1."]
            return found(
                TTL_REVERSED, "has its test of the TTL the wrong way round", evidence, rule
            )
        return found("basics/expires", "lets every packet expire, whatever its TTL", [seen], rule)
    if any(r.frames for r in reactions):
        return []
    if any(
        (r := trials.react(bench, a, other)).frames or r.ending
        for other in (bench.ping(a.ip, a.router_ip), bench.plain(a, b, ttl=1))
    ):
        rule = "It should look up the route, ask for the next hop's MAC, and send the packet on."
        return found("basics/stays", "forwards no packet, and asks for no MAC", [seen], rule)
    return _deaf(bench, trials, seen)


def _no_route(bench: Bench, trials: Trials, seen: str) -> list[Finding]:
    a, b, _ = bench.three()
    backwards = str(IPv4Address(IPv4Address(b.ip).packed[::-1]))
    reaction = trials.react(bench, a, bench.plain(a, backwards))
    if reaction.first(lambda frame: frame.interface == b.interface):
        return found(
            "basics/backwards",
            "looks up the destination in another byte order than its table has",
            [seen, f"It takes the route to {b.ip} for {backwards}, which is that backwards."],
            "Keep prefixes, masks and the address in one byte order.",
        )
    rule = "A route covers an address if (address & mask) == prefix, all in one byte order."
    return found("basics/no-route", "finds no route for any packet", [seen], rule)


def _deaf(bench: Bench, trials: Trials, seen: str) -> list[Finding]:
    a, b, _ = bench.three()
    evidence = [seen, "It does not answer a ping or an expired packet either."]
    for change, does, works, should in _TESTS_GONE_WRONG:
        if trials.react(bench, a, change(a, bench.plain(a, b))).frames:
            return found(DEAF, does, [*evidence, f"It does handle {works}."], should)
    return found(
        DEAF,
        "does nothing with any IP packet",
        evidence,
        "It should take in a frame for its own MAC, with EtherType 0x0800 and a right checksum. "
        "If that is written, print which test drops the packet.",
    )


def _damaged(_: Neighbour, packet: Any) -> Any:
    packet.chksum = int.from_bytes(as_sent(packet).header[10:12], "big") ^ 0x0110
    return packet


def _type_swapped(sender: Neighbour, packet: Any) -> bytes:
    frame = sender.on_the_wire(packet)
    return frame[:12] + frame[12:14][::-1] + frame[14:]


_TESTS_GONE_WRONG: tuple[tuple[Callable[[Neighbour, Any], Any], str, str, str], ...] = (
    (
        _damaged,
        "drops packets whose IP checksum is right, and takes the others",
        "one with a wrong checksum",
        "The packet is right if the header, with the checksum in its place, sums to 0.",
    ),
    (
        lambda sender, packet: sender.frame(packet, to=BROADCAST),
        "drops the frames that come to its own MAC",
        "one that comes to the broadcast MAC",
        "It should take both. memcmp() gives 0 for bytes that are equal.",
    ),
    (
        _type_swapped,
        "compares the EtherType of IP in the wrong byte order",
        "a frame whose EtherType has its two bytes swapped",
        "The EtherType is in network byte order: apply ntohs() before comparing it with 0x0800.",
    ),
)
