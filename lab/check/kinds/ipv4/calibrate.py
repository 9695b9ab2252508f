"""Before the checks: finding the plainest input that this router forwards."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import permutations
from typing import Any, get_args

from lab.check.harness.failure import (
    DeviceFailure,
    DeviceHung,
    Failure,
    LimitExceeded,
    NeverStarted,
)
from lab.check.kinds.ipv4.bench import Bench, FrameMatcher, is_ip_or_arp
from lab.check.kinds.ipv4.checks.steps import is_arp_request_on, is_copy_of
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.quirks import Quirk
from lab.check.kinds.ipv4.workarounds import SYMMETRIC_CHECKSUM, ArpReplyForm, Workarounds
from lab.topology.model import IoMethod

_WORKAROUNDS_TO_TRY: tuple[dict[str, Any], ...] = (
    {"arp": "is told"},
    {"icmp": True},
    {"low_addresses": True},
    {"spare_line": True},
    {"small": True},
    {"arp": "is told of destinations"},
    {"alike_networks": True},
    {"to_neighbours": True},
)
_LAST_RESORTS: tuple[dict[str, Any], ...] = (
    {"checksum": SYMMETRIC_CHECKSUM},
    {"checksum": 0},
    *({"arp_replies": form} for form in get_args(ArpReplyForm)[1:]),
)
_MAX_FAILED_PAIRS = 3
_GRACE_SECONDS = 0.02
"""How many seconds a router that has gone to sleep gets to send something after all."""
_BUDGET, _COST_OF_A_HANG, _COST_OF_A_SWEEP = 750, 150, 15
"""These count trials and not seconds, so that a busy machine finds the same."""


class Calibration:
    def __init__(self, new_bench: Callable[[bool, Workarounds], Bench]) -> None:
        self.steps: list[str] = []
        self.output = ""
        """The steps of the last trial, and what the router printed in it."""
        self._new_bench, self._left, self._has_seen_arp = new_bench, _BUDGET, False

    def run(self, table: str, via: IoMethod) -> Workarounds:
        """Raise `Failure` for a router that shows no sign of life."""
        share = 0.0 if table == "empty" else self._share_forwarded(Workarounds())
        if not share:
            self._require_life(via)
        return Workarounds() if table == "empty" else self._search(share)

    def _search(self, share: float) -> Workarounds:
        """A change stays if more gets through with it. If none helps by itself, all are made at
        once, and those that were not needed are taken back."""
        best = Workarounds()
        for change in _WORKAROUNDS_TO_TRY:
            if share < 1 and (now := self._share_forwarded(replace(best, **change))) > share:
                best, share = replace(best, **change), now
        changes = {name: value for change in _WORKAROUNDS_TO_TRY for name, value in change.items()}
        if not share and (share := self._share_forwarded(Workarounds(**changes))):
            for name in reversed(list(changes)):
                fewer = {other: value for other, value in changes.items() if other != name}
                if self._share_forwarded(Workarounds(**fewer)) >= share:
                    changes = fewer
            best = Workarounds(**changes)
        for change in _LAST_RESORTS:
            if not share and (share := self._share_forwarded(Workarounds(**change))):
                best = Workarounds(**change)
        return replace(best, static_arp=bool(share) and self._has_static_table(best))

    def _share_forwarded(self, workarounds: Workarounds) -> float:
        """Send two packets between each two interfaces, and return the share that came out."""
        with self._bench(False, workarounds) as bench:
            pairs = list(permutations(bench.neighbours[:3], 2))
            networks = [bench.unused_network() for _ in pairs]
            for network, (_, target) in zip(networks, pairs, strict=True):
                if not bench.follows_sr:  # some lookups fail only among more routes
                    bench.add_route(network, target)
            passed = 0
            for tried, (network, (source, target)) in enumerate(zip(networks, pairs, strict=True)):
                if tried == _MAX_FAILED_PAIRS and not passed:
                    break
                far = str(network[9 if workarounds.low_addresses else -9])
                second = target if workarounds.to_neighbours or bench.follows_sr else far
                packets = [bench.simple_packet(source, target), bench.simple_packet(source, second)]
                frames = self._react(bench, source, packets, is_copy_of(packets[-1]))
                if frames is None or bench.cold:
                    return 0.0
                out = [frame for frame in frames if frame.interface == target.interface]
                passed += sum(any(map(is_copy_of(packet), out)) for packet in packets)
            return passed / (2 * len(pairs)) if pairs else 1.0

    def _has_static_table(self, workarounds: Workarounds) -> bool:
        if self._has_seen_arp:
            return False
        with self._bench(True, workarounds) as bench:
            if not bench.has_quirk(Quirk.STATIC_ARP_ALLOWED):
                return False
            a, b = bench.neighbours[0], bench.neighbours[-1]
            packet = bench.simple_packet(a, b.ip)
            frames = self._react(bench, a, [packet], is_arp_request_on(b)) or []
        frame = next(filter(is_copy_of(packet), frames), None)
        return bool(
            frame
            and frame.matches({"Ether.dst": b.mac})
            and not any(map(is_arp_request_on(b), frames))
        )

    def _require_life(self, via: IoMethod) -> None:
        with self._bench(via is not IoMethod.VNS_JAVA, Workarounds()) as bench:
            try:
                if bench.shows_life():
                    return
            except NeverStarted:
                raise
            except DeviceFailure:
                return  # it crashed on one kind of frame, and may do well with the others
            a, b = bench.neighbours[0], bench.neighbours[-1]
            frames = map(a.on_the_wire, (a.arp_request(a.router_ip), bench.simple_packet(a, b)))
            swapped = [frame[:12] + frame[12:14][::-1] + frame[14:] for frame in frames]
            advice = f"if nothing is written yet, begin by {_first_task(bench)}"
            if self._react(bench, a, swapped, is_ip_or_arp):
                advice = "it answers frames whose EtherType has its bytes swapped, so apply ntohs()"
            elif via is IoMethod.RAW and not bench.rip_timers:
                advice = f"frames leave by the interface's raw socket; {advice}"
            raise Failure("the router runs and reads frames, but never sends one", advice)

    @contextmanager
    def _bench(self, cold: bool, workarounds: Workarounds) -> Iterator[Bench]:
        bench = self._new_bench(cold, workarounds)
        try:
            yield bench
        except Failure:
            self.steps = bench.steps
            raise
        finally:
            self.output = bench.finish()[0]

    def _react(
        self, bench: Bench, sender: Neighbour, packets: list[Any], enough: FrameMatcher
    ) -> list[Frame] | None:
        """Return the frames that follow the packets, or None if the router does not survive."""
        self._left -= 1
        if self._left < 0:
            return None
        try:
            bench.take(is_ip_or_arp)
            for packet in packets:
                bench.send(sender, packet, quietly=True)
            frames = bench.take(is_ip_or_arp)
            if not any(map(enough, frames)):
                sweep = bench.may_sweep and not frames
                self._left -= _COST_OF_A_SWEEP if sweep else 0
                frames += filter(None, [bench.poll(is_ip_or_arp, _GRACE_SECONDS, sweep)])
                frames += bench.take(is_ip_or_arp)
            bench.settle()  # one look can miss a router in the moment in which it exits
        except NeverStarted:
            raise
        except DeviceFailure as error:
            self._left -= _COST_OF_A_HANG if isinstance(error, DeviceHung | LimitExceeded) else 0
            return None
        self._has_seen_arp |= any(exchange.is_peer_reply for exchange in bench.traces[-1].exchanges)
        return frames


def _first_task(bench: Bench) -> str:
    if bench.rip_timers:
        return "announcing the connected subnets"
    return "forwarding a packet" if bench.static_arp else "answering ARP requests"
