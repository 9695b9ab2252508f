"""A frame did not come. Change one thing at a time in the packet before it, until it does."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from lab.check.diagnosis import cache, contents, lookups, resolving, values
from lab.check.diagnosis.probe import (
    ECHO,
    EXPIRED,
    FORWARD,
    NO_ROUTE,
    Due,
    Probe,
    in_words,
    is_as_due,
    is_of_kind,
    sender_of,
)
from lab.check.diagnosis.trials import Trials
from lab.check.harness.failure import Ended, Failure, WrongFields
from lab.check.harness.record import Step
from lab.check.kinds.ipv4.bench import Bench
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.workarounds import SAME_BOTH_WAYS
from lab.check.results import ERRORS, HOSTS, NOT_ICMP, Finding

_SHOULD = {
    FORWARD: "It should forward the packet",
    ECHO: "It should answer with an echo reply",
    EXPIRED: "It should answer with time exceeded",
    NO_ROUTE: "It should answer with net unreachable",
}
_CAUSES = {
    ECHO: "a ping for its own address",
    EXPIRED: "a packet whose TTL runs out",
    NO_ROUTE: "a packet that matches no route",
}
_USUAL_SIZE, _USUAL_TTL = 84, 64
_WHOLE_MESSAGE = "The ICMP checksum covers the whole message, with its data (RFC 792)."
_BARE_TCP = 40
_ENDS_IN_ICMP, _NO_CRASH = "ends/icmp", "No frame may end a router."


def explain(failure: Failure, bench: Bench, trials: Trials) -> list[Finding]:
    sent = list(bench.record.sent)
    trials.take_over(bench)
    if isinstance(failure, Ended):  # the fatal frame may not have been the last
        for frame in sent[-3:]:
            ending = trials.react(bench, sender_of(bench, frame), frame.data).ending
            if ending and not ((probe := Probe.like(bench, frame)) and probe.due(bench)):
                return [_fatal(bench, frame, ending)]
            if ending:
                sent.append(frame)
                break
    probe = Probe.like(bench, sent[-1]) if sent else None
    due = probe and probe.due(bench)
    if not (probe and due):
        return resolving.answering(trials) if sent and sent[-1].is_arp else []
    return _Case(bench, trials, probe, due).explain(sent[-1])


def _fatal(bench: Bench, frame: Frame, ending: str) -> Finding:
    own = {neighbour.router_ip for neighbour in bench.neighbours}
    if frame.is_arp and frame.field("ARP.op") == 1 and frame.field("ARP.pdst") not in own:
        return Finding(
            "arp/ends-on-foreign-request",
            "Your router ends when it hears an ARP request for another machine's address.",
            [f"Given only this, it {ending}: {frame}."],
            "Requests are broadcast, so most are for others. It should ignore those, and go on.",
        )
    is_for_it = bench.has_starter_code and frame.is_ip and frame.field("IP.dst") in own
    steps = (s for s in bench.steps if isinstance(s, Step) and s.data == frame.data and s.remark)
    remark = next((f" ({step.remark})" for step in steps), "")
    return Finding(
        _ENDS_IN_ICMP if is_for_it else f"ends/{frame.data[12:14].hex()}",
        f"Your router {ending} when it got one frame.",
        [f"This is enough to do it: {frame}{remark}."],
        _NO_CRASH,
    )


class _Case:
    def __init__(self, bench: Bench, trials: Trials, probe: Probe, due: Due) -> None:
        self._bench, self._trials, self._probe, self._due = bench, trials, probe, due

    def explain(self, original: Frame) -> list[Finding]:
        works, self._instead = self._try(original.packet.payload, self._probe)
        self._ends = self._instead.startswith(("was killed", "exited", "has stopped"))
        self._has_answered = self._due.what != FORWARD and any(
            is_of_kind(frame, self._due.what) for frame in self._reaction.frames
        )
        self._seen = f"Given {self._probe}, it {self._instead}."
        if works:
            return []  # it takes what went before, which the check's own steps show
        if found := self._near_miss(original):
            return found
        if self._works():
            if self._try(original.packet.payload, self._probe)[0]:  # it has learned a MAC meanwhile
                return self._trials.once(resolving.waiting)
            return [self._checksum(original)]
        for look in (self._protocol, self._ttl, self._size, self._extras, self._addresses):
            for finding in look():
                return [finding]
        return self._nothing_helps()

    def _near_miss(self, original: Frame) -> list[Finding]:
        """What was due has come, but cut too short to be known, or on another link."""
        what, back = self._due.what, self._bench.table.lookup(self._probe.source)
        for frame in self._reaction.frames:
            is_start = frame.data[26:] and original.data[26:].startswith(frame.data[26:])
            if is_start and contents.forwarded(frame, original) == contents.SHORT_BY_14:
                try:
                    frame.compare({"IP.body": original.body})
                except WrongFields as failure:
                    return values.explain(failure, self._bench, self._trials)
            ways = {n.interface for n in (self._due.to, back) if n}
            if what != FORWARD and is_of_kind(frame, what) and frame.interface not in ways:
                return [
                    self._finding(
                        "icmp/way-out",
                        "sends its ICMP out of an interface that does not lead to the sender",
                        f"The way back to {self._probe.source} is {self._due.to.interface}.",
                        "It should leave by the interface that the packet came in by, "
                        "or by the route to the packet's source.",
                        ERRORS * (what == EXPIRED),
                    )
                ]
        return []

    def _checksum(self, original: Frame) -> Finding:
        needed = self._bench.workarounds.checksum
        if needed is None:
            return self._finding(
                "exact-bytes",
                f"fails on a packet whose IP checksum is 0x{original.data[24:26].hex()}",
                "It handles one that differs only in its identification and data.",
                "Every valid checksum is as good as any other.",
            )
        does, evidence = (
            ("compares the IP checksum in the wrong byte order", "has two equal bytes")
            if needed == SAME_BOTH_WAYS
            else ("compares the IP checksum with a sum that includes it", "is 0")
        )
        return self._finding(
            "checksum/rejects-right-ones",
            does,
            f"It handles a packet whose right checksum {evidence}, and the checks use such.",
            "Sum the header with the checksum in its place. The packet is right if that gives 0.",
            HOSTS,
        )

    def _protocol(self) -> Iterator[Finding]:
        probe, what = self._probe, self._due.what
        if what == ECHO or not self._works(icmp=not probe.icmp):
            return
        if probe.icmp and "echo reply" in self._instead:
            yield self._finding(
                "answers-passing-pings",
                "answers pings that are only passing through",
                "It forwards UDP that is otherwise the same.",
                "It should answer only a ping whose destination is one of its own addresses.",
                HOSTS,
            )
        elif probe.icmp:
            yield self._finding(
                f"{what}/not-icmp",
                "handles UDP, but not a ping that is otherwise the same",
                "",
                "What happens to a packet for another machine does not depend on its protocol.",
                HOSTS if what == FORWARD else (),
            )
        elif self._works(sums_to_zero=True, size=probe.size // 2 * 2):
            yield self._finding(
                "checksum/verifies-whole-packet",
                "verifies the IP checksum over the whole packet",
                "It does handle ICMP, and UDP whose bytes sum to zero as an ICMP message's do.",
                "The IP checksum covers only the header (RFC 791 3.1).",
                NOT_ICMP,
            )
        else:
            yield self._finding(
                f"{'forward' if what == FORWARD else 'error'}/only-icmp",
                f"fails to {'forward' if what == FORWARD else 'send an error about'} a packet "
                "that is not ICMP",
                "It handles a ping that is otherwise the same.",
                "A packet of any protocol is treated alike, "
                "and only an ICMP packet has an ICMP header.",
                NOT_ICMP,
            )

    def _ttl(self) -> Iterator[Finding]:
        ttl, what = self._probe.ttl, self._due.what
        if what == EXPIRED:
            if self._works(ttl=1 - ttl):
                yield self._finding(
                    f"ttl/{ttl}-does-not-expire",
                    f"lets a TTL of {1 - ttl} expire, but not a TTL of {ttl}",
                    "",
                    "A packet expires if its TTL is 1 or less as it arrives: "
                    "test before lowering it.",
                    (*ERRORS, "ttl-expiry") if ttl else ("ttl-expiry",),
                )
        elif ttl != _USUAL_TTL and self._works(ttl=_USUAL_TTL):
            edge = self._edge("ttl", _USUAL_TTL, ttl)
            should = {
                128: "The TTL is an unsigned byte; from 128 on, a signed one is negative.",
                1: "The TTL is tested only when forwarding, not for a packet to the router itself.",
            }.get(edge, "Every packet with a TTL from 2 to 255 goes on.")
            yield self._finding(
                f"ttl/{edge}",
                f"fails on a TTL of {edge} or {'more' if edge > _USUAL_TTL else 'less'}",
                f"It handles the same packet with a TTL of {_USUAL_TTL}.",
                should,
                ERRORS if what == FORWARD and edge < _USUAL_TTL else (),
            )

    def _size(self) -> Iterator[Finding]:
        size = self._probe.size
        has_data = self._due.what == ECHO and size > 28 and size % 2 == 0
        answers_zero_sum = has_data and self._works(sums_to_zero=True)
        if answers_zero_sum and self._works(size=28):
            yield self._finding(
                "checksum/verifies-icmp-header",
                "verifies the ICMP checksum over the first 8 bytes only",
                "It answers a ping with no data, and one whose data sums to zero.",
                _WHOLE_MESSAGE,
            )
        if has_data and not answers_zero_sum and self._works(sums_to_zero=True, numbered=False):
            yield self._finding(
                "checksum/verifies-icmp-start",
                "verifies the ICMP checksum over the first 4 bytes only",
                "It answers a ping whose identifier, sequence number and data sum to zero.",
                _WHOLE_MESSAGE,
            )
        if size % 2 and self._works(size=size + 1):
            yield self._finding(
                "odd-length",
                "fails on packets of odd length",
                f"It handles the same packet with {size + 1} bytes.",
                "In a checksum, an odd last byte is the high half of a word.",
            )
        for other in (_USUAL_SIZE, 28, 128):
            if other != size and self._works(size=other):
                edge = self._edge("size", other, size)
                yield self._finding(
                    f"size/{edge + 13}",
                    f"fails on packets of {edge} bytes or {'more' if edge > other else 'fewer'}",
                    f"It handles the same packet with {other} bytes.",
                    "It should handle every size that the link carries.",
                    NOT_ICMP + ("tcp-port-unreachable",) * (_BARE_TCP <= edge < other),
                )

    def _extras(self) -> Iterator[Finding]:
        extras = self._probe.extras
        for name, _ in extras:
            if self._works(extras=tuple(extra for extra in extras if extra[0] != name)):
                yield self._finding(
                    f"field/{name}",
                    f"fails on packets that have IP {name} set",
                    "It handles the same packet without.",
                    "It should pass that field on as it is.",
                )

    def _addresses(self) -> Iterator[Finding]:
        probe, sender = self._probe, self._probe.sender
        if self._due.what == ECHO and probe.target != sender.router_ip:
            # So that a second mistake cannot hide this one, a ping with no data is tried too.
            for size in (probe.size, 28):
                if self._works(target=sender.router_ip, size=size) and not self._works(size=size):
                    yield self._finding(
                        "echo/other-addresses",
                        "answers a ping only for the address of the interface that it comes in by",
                        f"It does answer a ping for {sender.router_ip}.",
                        "Each of its addresses is its own on every interface: "
                        "compare with them all.",
                    )
            return
        if probe.source != sender.ip and self._works(source=sender.ip):
            yield self._finding(
                "source",
                "handles a packet from a neighbour, but not from a machine beyond it",
                f"It handles the same packet from {sender.ip}.",
                "A packet's source need not be on the link that it comes by.",
            )
        for other in (n for n in self._bench.neighbours[:3] if n not in (sender, self._due.to)):
            target = other.router_ip if self._due.what == ECHO else probe.target
            if self._works(sender=other, source=other.ip, target=target):
                yield self._finding(
                    f"interface/{sender.interface}",
                    f"fails on what comes in by {sender.interface}",
                    f"It handles such a packet from {other.interface}.",
                    "Every interface should work alike.",
                    HOSTS,
                )

    def _nothing_helps(self) -> list[Finding]:
        what, sender = self._due.what, self._probe.sender
        tried = "No other protocol, size, TTL or interface changes that."
        if what == FORWARD:
            found = self._trials.once(cache.remembering) if "ARP" in self._instead else []
            if self._ends and self._bench.cold:
                found = self._trials.once(resolving.waiting)
            elif not (self._ends or found):
                found = self._trials.once(lookups.any_fault)
            return found or [
                self._finding(
                    "forward/never", "does not send a packet the way of its route", tried, "", HOSTS
                )
            ]
        if self._ends:
            return [self._ending(tried)]
        far = self._bench.plain(sender, self._bench.neighbours[-1]).dst
        others: tuple[dict[str, Any], ...] = (
            {"icmp": True, "target": sender.router_ip, "ttl": 64},
            {"target": far, "ttl": 1},
        )
        has_icmp = any(self._works(size=size, **other) for other in others for size in (28, 84))
        if not has_icmp:
            routes = "forwards" in self._try(None, replace(self._probe, **others[0]))[1]
            return [
                self._finding(
                    "no-icmp",
                    "has no ICMP: it sends no echo reply and no time exceeded",
                    "It routes a ping for its own address back out, like any other packet."
                    if routes
                    else tried,
                    "It should answer pings for its own addresses, and tell the sender of each "
                    "packet that expires or has no route (RFC 792).",
                    (*ERRORS, "port-unreachable", "tcp-port-unreachable"),
                )
            ]
        if what == ECHO and self._instead.startswith(("forwards", "sends ICMP net")):
            return [
                self._finding(
                    "echo/routed",
                    "takes a ping for its own address for a packet to forward",
                    "No other size or TTL changes that.",
                    "Before the lookup, compare the destination with each of its own addresses, "
                    "in the same byte order.",
                )
            ]
        if what == ECHO:
            return [
                self._finding(
                    "echo/never", "does not answer ping", "No other size or TTL changes that.", ""
                )
            ]
        about = "whose TTL runs out" if what == EXPIRED else "that matches no route"
        return [
            self._finding(
                f"{what}/never",
                f"sends no {what} for a packet {about}",
                tried,
                "",
                ERRORS * (what == EXPIRED),
            )
        ]

    def _ending(self, tried: str) -> Finding:
        what = self._due.what
        key, does = f"ends/{what}", f"ends when it gets {_CAUSES[what]}"
        should = f"{_SHOULD[what]}, and go on."
        if self._has_answered:
            key = f"ends/after-{'echo' if what == ECHO else 'error'}"
            does = f"answers {_CAUSES[what]}, and then ends"
            should = "After an answer it should wait for the next frame."
        key = _ENDS_IN_ICMP if self._bench.has_starter_code else key
        return self._finding(key, does, tried, should, ERRORS * (what == EXPIRED))

    def _edge(self, name: str, good: int, bad: int) -> int:
        """The value nearest to `good` that fails."""
        while abs(good - bad) > 1:
            middle = (good + bad) // 2
            good, bad = (middle, bad) if self._works(**{name: middle}) else (good, middle)
        return bad

    def _works(self, **changes: Any) -> bool:
        return self._try(None, replace(self._probe, **changes))[0]

    def _try(self, packet: Any, probe: Probe) -> tuple[bool, str]:
        packet, due = packet or probe.packet(self._bench), probe.due(self._bench)

        def match(frame: Frame) -> bool:
            return bool(due and is_as_due(frame, packet, due))

        reaction = self._trials.react(self._bench, probe.sender, packet, enough=match)
        self._reaction = reaction
        return bool(reaction.first(match) and not reaction.ending), in_words(reaction, packet)

    def _finding(
        self, key: str, does: str, evidence: str, should: str, breaks: tuple[str, ...] = ()
    ) -> Finding:
        lines = [self._seen, *filter(None, [evidence])]
        return Finding(
            key,
            f"Your router {does}.",
            lines,
            should or f"{_SHOULD[self._due.what]}.",
            list(breaks),
        )
