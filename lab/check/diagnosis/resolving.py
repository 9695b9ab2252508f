"""Experiments with ARP: answering, asking, taking a reply, and the packets that wait."""

from typing import Any

from lab.check.diagnosis import values
from lab.check.diagnosis.trials import Trials
from lab.check.diagnosis.words import listed
from lab.check.harness.failure import WrongFields
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.checks.arp import compare_request
from lab.check.kinds.ipv4.checks.steps import as_sent, asks_on, copy_of
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.workarounds import ReplyForm
from lab.check.results import HOSTS, Finding

_QUEUE = "It should keep a copy of each packet, with its length, and send them all on the reply."
_OWN_HOP = "A reply releases every packet that waits for its sender, and leaves the others waiting."
_NEEDS_PADDING = "arp/needs-padding"
_REPLIES_THAT_WORK: dict[ReplyForm, tuple[str, str]] = {
    "as usual": ("", "It should keep each reply's sender MAC, under its sender address."),
    "padded": (
        "that is padded to 60 bytes",
        "An ARP frame has 42 bytes, and on a virtual link nothing pads it.",
    ),
    "broadcast": (
        "that is broadcast",
        "A reply comes to the router's own MAC, and a request to the broadcast MAC. Take both.",
    ),
    "opcode swapped": (
        "whose opcode has its two bytes swapped",
        "The opcode is in network byte order: apply ntohs() before comparing it with 2.",
    ),
    "sender as target": (
        "whose target address is the neighbour's",
        "In a reply, the address that was asked for is the sender's. The target is the router.",
    ),
}


def answering(trials: Trials) -> list[Finding]:
    bench = trials.bench(cold=True)
    answers = {
        n.interface: trials.react(bench, n, n.arp_request(n.router_ip)) for n in bench.neighbours
    }
    silent = [name for name, r in answers.items() if not r.first(_is_arp)]
    if trials.workarounds.static_arp:
        return trials.once(asking)
    for name, reaction in answers.items():
        if (reply := reaction.first(_is_arp)) and reply.interface != name:
            return [
                Finding(
                    "arp/reply-elsewhere",
                    "Your router sends its ARP reply out of the wrong interface.",
                    [f"Asked on {name}, it answered on {reply.interface}."],
                    "A reply leaves by the interface that the request came in by (RFC 826).",
                    list(HOSTS),
                )
            ]
    if not silent:
        return []
    n = next(n for n in bench.neighbours if n.interface == silent[0])
    padded = n.on_the_wire(n.arp_request(n.router_ip)).ljust(60, b"\0")
    if trials.react(bench, n, padded).first(_is_arp):
        return [
            Finding(
                _NEEDS_PADDING,
                "Your router ignores an ARP request of 42 bytes.",
                ["It does answer one that is padded to 60 bytes."],
                _REPLIES_THAT_WORK["padded"][1],
                list(HOSTS),
            )
        ]
    where = "any interface" if len(silent) == len(answers) else listed(silent, "or")
    return [
        Finding(
            "arp/no-reply",
            f"Your router does not answer ARP requests on {where}.",
            [
                f"Asked for its address on {silent[0]}, "
                f"it {answers[silent[0]].ending or 'sends no ARP frame there'}."
            ],
            "A request comes to the broadcast MAC, with opcode 1 in network byte order. "
            "It should get a reply with opcode 2 (RFC 826).",
            list(HOSTS),
        )
    ]


def asking(trials: Trials) -> list[Finding]:
    bench, a, b, _ = _with_silent_neighbours(trials)
    assert b.beyond
    packet = bench.plain(a, bench.address_in(b.beyond))
    reaction = trials.react(bench, a, packet, enough=asks_on(b))
    copy = reaction.first(copy_of(packet))
    request = reaction.first(asks_on(b)) or reaction.first(
        lambda frame: _is_arp(frame) and frame.interface == b.interface
    )
    if request and request.field("ARP.pdst") == packet.dst != b.ip:
        return [_asks_for_destination(packet.dst, b)]
    if request and not (asks_on(b)(request) and request.allows({"ARP.pdst": b.ip})):  # unanswered
        try:
            compare_request(request, b)
        except WrongFields as failure:
            return values.explain(failure, bench, trials)
    if request:
        return []
    if copy and copy.allows({"Ether.dst": b.mac}):
        return [
            Finding(
                "arp/static-table",
                "Your router has a static table of MACs, and no ARP.",
                [f"It sent a packet to {b.mac} without having asked who has {b.ip}."],
                "For these points it should ask for unknown neighbours, "
                "and answer requests (RFC 826).",
            )
        ]
    elsewhere = reaction.first(_is_arp)
    did = reaction.ending or (
        f"asked on {elsewhere.interface}"
        if elsewhere
        else "forwarded it all the same"
        if copy
        else ""
    )
    if not did and not trials.react(bench, a, bench.plain(a, b.ip)).first(asks_on(b)):
        did = "sent no request"
    if not did:
        return []  # it asks when it has found a route, so the fault lies elsewhere
    return [
        Finding(
            "arp/no-request",
            "Your router does not ask for the MAC of an unknown next hop on that hop's link.",
            [f"Given a packet that goes through {b.ip} on {b.interface}, it {did}."],
            "It should broadcast an ARP request out of the route's interface (RFC 826).",
            list(HOSTS),
        )
    ]


def learning(trials: Trials) -> list[Finding]:
    """Whether a reply has any effect at all."""
    if found := trials.once(asking):
        return found
    bench, a, b, _ = _with_silent_neighbours(trials)
    waited, later = bench.plain(a, b.ip), bench.plain(a, b.ip)
    if not trials.react(bench, a, waited, enough=asks_on(b)).first(asks_on(b)):
        return []
    for sender, packet in ((b, b.arp_reply()), (a, later)):
        reaction = trials.react(bench, sender, packet)
        if reaction.ending or reaction.first(lambda frame: frame.as_meant.is_ip):
            return []
    works_if, should = _REPLIES_THAT_WORK[trials.workarounds.arp_replies]
    return [
        Finding(
            _NEEDS_PADDING if trials.workarounds.arp_replies == "padded" else "arp/ignores-replies",
            "Your router asks for a MAC, and does not use the reply.",
            [
                f"After a reply from {b.ip}, it sent neither the packet that waited, "
                "nor a later one.",
                *[f"It does use a reply {works_if}."] * bool(works_if),
            ],
            should,
            list(HOSTS),
        )
    ]


def waiting(trials: Trials) -> list[Finding]:
    """Three packets wait for one neighbour."""
    if trials.workarounds.static_arp:
        return trials.once(asking)
    bench, a, b, _ = _with_silent_neighbours(trials)
    packets = [bench.plain(a, b.ip, size) for size in (300, 90, 700)]
    asked = trials.react(bench, a, *packets, enough=asks_on(b))
    if not asked.first(asks_on(b)) and not asked.ending:
        return trials.once(asking)
    reply = asked if asked.ending else trials.react(bench, b, b.arp_reply())
    counts = [reply.count(copy_of(packet)) for packet in packets]
    scene = "Three packets waited for one neighbour."
    if reply.ending:
        return _queue("ends", "ends when packets wait for ARP", f"{scene} Then it {reply.ending}.")
    if reply.first(lambda f: len(f.data) == 42 and _is_start_of_one(f, packets)):
        return _queue(
            "reply-length",
            "sends a packet that waited as a frame of 42 bytes, the length of an ARP frame",
            f"{scene} They had 314, 104 and 714 bytes.",
        )
    if astray := reply.first(lambda f: f.interface != b.interface and _is_start_of_one(f, packets)):
        return _queue(
            "way-out",
            "sends a packet that waited for ARP out of the wrong interface",
            f"{scene} Its link is {b.interface}, and one left by {astray.interface}.",
            "It should keep the route's interface with each packet that waits.",
        )
    if counts[-1] > 1 or reply.first(lambda f: f.is_arp and f.data[20:22] == b"\0\2"):
        what = "the last of them several times" if counts[-1] > 1 else "the ARP reply itself"
        return _queue(
            "one-buffer",
            "queues a pointer to a buffer that it uses again, in place of a copy",
            f"{scene} On the reply, it sent {what}.",
        )
    if not any(counts):
        later = bench.plain(a, b.ip)
        if not trials.react(bench, a, later).first(copy_of(later)):
            return trials.once(learning)
        sent = f"it sent this: {reply.frames[0]}" if reply.frames else "none of them left"
        return _queue(
            "lost",
            "loses the packets that wait for ARP",
            f"{scene} On the reply, {sent}. A later packet was forwarded.",
        )
    if sum(counts) < len(packets):
        more = trials.react(bench, b, b.arp_reply())
        if any(more.first(copy_of(packet)) for packet in packets):
            return _queue(
                "one-each",
                "sends only one waiting packet for each ARP reply",
                f"{scene} A reply released one, and a second reply the next.",
            )
        which = listed([("first", "second", "third")[n] for n, count in enumerate(counts) if count])
        return _queue(
            "too-few",
            "keeps only some of the packets that wait for ARP",
            f"{scene} Only the {which} left.",
        )
    return []


def waiting_for_two(trials: Trials) -> list[Finding]:
    """A packet waits for each of two neighbours, and the later one answers first."""
    basic = trials.once(waiting)
    if any(not finding.key.endswith(("one-each", "too-few")) for finding in basic):
        return basic
    bench, a, b, c = _with_silent_neighbours(trials)
    first, second = bench.plain(a, c.ip), bench.plain(a, b.ip)
    asked = trials.react(bench, a, first, second)
    if not (asked.first(asks_on(b)) and asked.first(asks_on(c))):
        return []
    scene = f"A packet waited for {c.ip}, then one for {b.ip}, and {b.ip} answered."
    reply = trials.react(bench, b, b.arp_reply())
    if reply.ending:
        return _queue(
            "ends-on-head",
            "ends when the first packet in its queue still has no MAC",
            f"{scene} It {reply.ending}. It survives a reply for the first packet.",
            f"The lookup of a MAC can find nothing. {_OWN_HOP}",
        )
    if reply.first(copy_of(first)):
        does = "releases packets that wait for another neighbour than the one that answered"
        return _queue("everything", does, f"{scene} The packet for {c.ip} left.", _OWN_HOP)
    if reply.first(copy_of(second)):
        if trials.react(bench, c, c.arp_reply()).first(copy_of(first)):
            return []
        does = "throws away the packets that wait for other neighbours"
        return _queue(
            "drops-others",
            does,
            f"{scene} When {c.ip} answered too, its packet was gone.",
            _OWN_HOP,
        )
    if any(finding.key.endswith("too-few") for finding in basic):
        return basic
    if not trials.react(bench, c, c.arp_reply()).first(copy_of(first)):
        return []
    evidence = f"{scene} Nothing left. When {c.ip} answered, its packet did."
    return _queue("head-only", "looks only at the head of its queue", evidence, _OWN_HOP)


def _is_arp(frame: Frame) -> bool:
    return frame.as_meant.is_arp


def _with_silent_neighbours(trials: Trials) -> tuple[Bench, Neighbour, Neighbour, Neighbour]:
    bench = trials.bench(cold=True)
    a, b, c = bench.three()
    b.answers_arp = c.answers_arp = False
    return bench, a, b, c


def _asks_for_destination(destination: str, next_hop: Neighbour) -> Finding:
    return Finding(
        "arp/asks-for-destination",
        "Your router asks ARP for the packet's destination, in place of the next hop.",
        [
            f"For a packet to {destination}, whose route goes through {next_hop.ip}, "
            f"it asked who has {destination}."
        ],
        "The destination is not on that link. It should ask for the route's next hop.",
        list(HOSTS),
    )


def _is_start_of_one(frame: Frame, packets: list[Any]) -> bool:
    return any(frame.data[34:42] == as_sent(packet).body[:8] for packet in packets)


def _queue(key: str, does: str, evidence: str, should: str = _QUEUE) -> list[Finding]:
    breaks = list(HOSTS) if key == "ends" else []
    return [Finding(f"queue/{key}", f"Your router {does}.", [evidence], should, breaks)]
