"""Faults that every packet meets. They are looked for first, since each other experiment would
take them for a fault in the thing that it tries."""

from collections.abc import Callable
from dataclasses import replace
from ipaddress import IPv4Address
from itertools import permutations
from typing import Any

from lab.check.bench import BROADCAST, Bench, Neighbour
from lab.check.checks.steps import as_sent, copy_of
from lab.check.diagnosis.probe import EXPIRED, FORWARD, NO_ROUTE, Probe, in_words, is_of_kind
from lab.check.diagnosis.trials import Trials
from lab.check.results import HOSTS, Finding

_DEAF, _BY_SOURCE = "basics/deaf", "basics/by-source"
_BY_ROUTE = "It should leave by the interface of the best route to its destination."


def explain(bench: Bench, trials: Trials) -> list[Finding]:
    """Those that explain what became of the last packet that a check sent."""
    last = next((frame for frame in reversed(bench.record.sent) if frame.is_ip), None)
    if not last:
        return []
    probe = Probe.like(bench, last)
    due = probe and probe.due(bench)
    what = due.what if due else None
    if what == FORWARD and bench.cold and (found := trials.once(_survival)):
        return found
    if len(bench.neighbours) < 3:
        return []
    return [
        finding
        for finding in trials.once(_way_out) or trials.once(_passage)
        if what == FORWARD or finding.key == _DEAF or (what, finding.key) == (NO_ROUTE, _BY_SOURCE)
    ]


def why_silent(bench: Bench, trials: Trials) -> str:
    """What to do about a router that sends nothing at all, if anything makes it send."""
    a, b = bench.neighbours[0], bench.neighbours[-1]
    frames = (
        _type_swapped(a, packet) for packet in (a.arp_request(a.router_ip), bench.plain(a, b))
    )
    if not trials.react(bench, a, *frames).frames:
        return ""
    return "it answers frames whose EtherType has its two bytes swapped, so apply ntohs() to that"


def _survival(trials: Trials) -> list[Finding]:
    """Whether the router survives forwarding at all, when it knows every neighbour."""
    bench = trials.bench(style=replace(trials.style, arp="is told"))
    a, b = bench.neighbours[0], bench.neighbours[-1]
    packets = [bench.plain(a, b.ip) for _ in range(2)]  # the second shows a hang on the first
    reaction = trials.react(bench, a, *packets, enough=copy_of(packets[1]))
    if not reaction.ending or reaction.first(lambda frame: frame.is_arp):
        return []
    return _found(
        "forward/ends",
        "does not survive a packet that it should forward",
        [f"It was told the MAC of {b.ip}, and given a packet for it. It {reaction.ending}."],
        "It should send the packet on, and wait for the next frame.",
    )


def _way_out(trials: Trials) -> list[Finding]:
    """Whether something else than its destination decides where a packet goes."""
    bench = trials.bench()
    fitting = {"way in", "source", *(n.interface for n in bench.neighbours)}
    seen = []
    for comes_by, source, target in permutations(bench.three()):
        packet = bench.plain(source.ip, target.ip)
        copy = trials.react(bench, comes_by, packet, enough=copy_of(packet)).first(copy_of(packet))
        went = copy.interface if copy else ""
        if went != target.interface:
            seen.append(
                f"A packet from {source.ip} to {target.ip} came in by {comes_by.interface}, "
                f"and left by {went}, not {target.interface}."
            )
        predicted = {"way in": comes_by.interface, "source": source.interface}
        fitting = {rule for rule in fitting if predicted.get(rule, rule) == went}
        if not fitting:
            return []
    rule = fitting.pop()
    key, does = {
        "way in": (
            "basics/back",
            "sends every packet out of the interface that it came in by",
        ),
        "source": (_BY_SOURCE, "looks up a packet's source, in place of its destination"),
    }.get(rule, ("basics/one-way", f"sends every packet out of {rule}"))
    return _found(key, does, [seen[0], "That fits all 6 packets that were tried."], _BY_ROUTE)


def _passage(trials: Trials) -> list[Finding]:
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
        return _found("basics/expires", "lets every packet expire, whatever its TTL", [seen], rule)
    if any(r.frames for r in reactions):
        return []
    if any(
        (r := trials.react(bench, a, other)).frames or r.ending
        for other in (bench.ping(a.ip, a.router_ip), bench.plain(a, b, ttl=1))
    ):
        rule = "It should look up the route, ask for the next hop's MAC, and send the packet on."
        return _found("basics/stays", "forwards no packet, and asks for no MAC", [seen], rule)
    return _deaf(bench, trials, seen)


def _no_route(bench: Bench, trials: Trials, seen: str) -> list[Finding]:
    a, b, _ = bench.three()
    backwards = str(IPv4Address(IPv4Address(b.ip).packed[::-1]))
    reaction = trials.react(bench, a, bench.plain(a, backwards))
    if reaction.first(lambda frame: frame.interface == b.interface):
        return _found(
            "basics/backwards",
            "looks up the destination in another byte order than its table has",
            [seen, f"It takes the route to {b.ip} for {backwards}, which is that backwards."],
            "Keep prefixes, masks and the address in one byte order.",
        )
    rule = "A route covers an address if (address & mask) == prefix, all in one byte order."
    return _found("basics/no-route", "finds no route for any packet", [seen], rule)


def _deaf(bench: Bench, trials: Trials, seen: str) -> list[Finding]:
    a, b, _ = bench.three()
    evidence = [seen, "It does not answer a ping or an expired packet either."]
    for change, does, works, should in _TESTS_GONE_WRONG:
        if trials.react(bench, a, change(a, bench.plain(a, b))).frames:
            return _found(_DEAF, does, [*evidence, f"It does handle {works}."], should)
    return _found(
        _DEAF,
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


def _found(key: str, does: str, evidence: list[str], should: str) -> list[Finding]:
    return [Finding(key, f"Your router {does}.", evidence, should, list(HOSTS))]
