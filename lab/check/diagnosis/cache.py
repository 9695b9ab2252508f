"""Experiments with the ARP cache: what the router keeps of a reply, and what it finds again."""

from lab.check.diagnosis import resolving
from lab.check.diagnosis.trials import Trials
from lab.check.kinds.ipv4.checks.gateways import host_beyond
from lab.check.kinds.ipv4.checks.steps import as_sent, asks_on, copy_of
from lab.check.results import HOSTS, Finding

_SENDER_MAC = slice(22, 28)
"""Where an ARP frame has it."""


def remembering(trials: Trials) -> list[Finding]:
    if found := trials.once(resolving.learning):
        return found
    bench = trials.bench(cold=True)
    a, b, _ = bench.three()
    far = host_beyond(bench, b) if bench.follows_sr else bench.address_in(b.beyond)
    if trials.react(bench, a, bench.plain(a, b.ip)).ending:
        return trials.once(resolving.waiting)
    packets = [bench.plain(a, target) for target in (b.ip, far)]
    near, beyond = (trials.react(bench, a, packet) for packet in packets)
    if near.first(asks_on(b)):
        return [
            Finding(
                "arp/forgets",
                "Your router asks again for a neighbour that has just answered.",
                [f"After a reply from {b.ip}, the next packet for {b.ip} caused another request."],
                "It should keep each reply, by its sender's address, and look there first.",
            )
        ]
    if beyond.first(asks_on(b)) and near.first(copy_of(packets[0])):
        return [
            Finding(
                "arp/looks-up-destination",
                "Your router looks for the destination in its ARP cache, in place of the next hop.",
                [
                    f"It knows {b.ip} for a packet to {b.ip}, "
                    f"but asks again for one through it, to {far}."
                ],
                "The frame goes to the route's next hop, so that is the address to look up.",
                list(HOSTS),
            )
        ]
    return trials.once(entries)


def through_a_gateway(trials: Trials) -> list[Finding]:
    """A packet for a neighbour and one for a machine beyond it wait for the same reply."""
    if found := trials.once(remembering):
        return found
    bench = trials.bench(cold=True)
    a, b, _ = bench.three()
    b.answers_arp = False
    beyond = host_beyond(bench, b)
    near, far, later = (bench.plain(a, to) for to in (b.ip, beyond, beyond))
    trials.react(bench, a, near, far, enough=asks_on(b))
    reply = trials.react(bench, b, b.arp_reply())
    if reply.first(copy_of(far)) or not reply.first(copy_of(near)):
        return []
    if not trials.react(bench, a, later).first(copy_of(later)) or trials.once(resolving.waiting):
        return []
    return _finding(
        "released-by-destination",
        "releases a waiting packet only if the ARP reply is from the packet's destination",
        f"Packets for {b.ip} and for {far.dst}, which is beyond it, waited. "
        f"When {b.ip} answered, only its own left.",
        "A packet waits for its next hop, and goes to the MAC in that hop's reply.",
        breaks=(),
    )


def entries(trials: Trials) -> list[Finding]:
    """Two packets go to one neighbour, one to another, and one to the first again."""
    if trials.workarounds.static_arp:
        return []
    bench = trials.bench(cold=True)
    a, b, c = bench.three()
    # A topology's MACs are so alike that a part of one can pass for another.
    b.mac, c.mac = "02:b1:b2:b3:b4:b5", "06:c1:c2:c3:c4:c5"
    packets = [bench.plain(a, n.ip) for n in (b, b, c, b)]
    reactions = [trials.react(bench, a, packet, enough=copy_of(packet)) for packet in packets]
    copies = [r.first(copy_of(packet)) for r, packet in zip(reactions, packets, strict=True)]
    _, known, other, _ = (str(copy.field("Ether.dst")) if copy else "" for copy in copies)
    told = f"After a reply from {b.ip} at {b.mac}, a packet for"
    if any(f and f.data[_SENDER_MAC].hex(":") == known for f in (as_sent(packets[1]), copies[1])):
        return _finding(
            "pointer",
            "keeps a pointer into its receive buffer as a MAC, in place of a copy",
            f"{told} it went to {known}. Those are the bytes that the packet itself "
            "has where the reply had the MAC.",
            "The next frame overwrites the buffer. It should copy the 6 bytes into the cache.",
        )
    if known != b.mac:
        right = [n for n in range(1, 6) if known[: 3 * n] == b.mac[: 3 * n]]
        if not right:
            return []
        return _finding(
            "part",
            f"copies only {right[-1]} of the 6 bytes of a next hop's MAC",
            f"{told} it went to {known}.",
            "It should copy all 6, from the reply to the cache and from there to the frame.",
        )
    if other == b.mac:
        return _finding(
            "any-entry",
            "takes one neighbour's MAC for every next hop",
            f"{told} {c.ip} went to that MAC too.",
            "It should use an entry of the cache only if its address is the next hop's.",
        )
    if [bool(r.first(asks_on(b))) for r in reactions] == [True, False, False, True]:
        return _finding(
            "one-entry",
            "forgets a neighbour's MAC when it learns another's",
            f"It knew {b.ip}, until {c.ip} had answered too. Then it asked for {b.ip} again.",
            "Each neighbour needs an entry of its own in the cache.",
            breaks=(),
        )
    return []


def _finding(
    key: str, does: str, evidence: str, should: str, breaks: tuple[str, ...] = HOSTS
) -> list[Finding]:
    return [Finding(f"cache/{key}", f"Your router {does}.", [evidence], should, list(breaks))]
