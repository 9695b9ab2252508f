"""Calibration runs before the checks, and finds the simplest input that a router forwards.

Without it, one mistake could fail almost every check. For example, a router that drops all UDP
would fail each check that sends UDP only to test something else. Calibration runs short trials,
each with a new process of the router and a different set of `Workarounds`. It keeps the set with
which the router forwards the most packets. A correct router needs no workaround.

Calibration also notices a router that never sends a frame, so that this is reported only once.
"""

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
from lab.check.kinds.ipv4 import layout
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
    *({"arp_replies": form} for form in get_args(ArpReplyForm) if form != "as usual"),
)
"""These are tried one at a time, and only on a router that has still forwarded nothing."""
_MAX_FAILED_PAIRS = 3
"""A trial stops if the router has forwarded nothing between this many pairs of interfaces."""
_GRACE_SECONDS = 0.02
"""A router that has gone to sleep gets this much longer to send a frame."""
_BUDGET = 750
"""This limits the work of calibration. Each group of packets that is sent costs 1. The budget is
not in seconds, so that a busy machine finds the same workarounds as an idle machine."""
_COST_OF_A_HANG = 150
"""This is the extra cost of a router that hangs, or that exceeds one of the checker's limits."""
_COST_OF_A_SWEEP = 15
"""This is the extra cost of waiting for a sweep, which is one run of the router's ARP timer."""


class Calibration:
    """A Calibration finds the workarounds that one router needs."""

    def __init__(self, new_bench: Callable[[bool, Workarounds], Bench]) -> None:
        """`new_bench` makes a bench. Its first argument says whether the bench is cold."""
        self.steps: list[str] = []
        """These are the steps of the trial that failed, if one did."""
        self.output = ""
        """This is what the router printed in the last trial."""
        self._new_bench = new_bench
        self._budget_left = _BUDGET
        self._has_seen_arp_request = False

    def run(self, table_style: str, io_method: IoMethod) -> Workarounds:
        """Return the workarounds that the router needs. Raise `Failure` if it sends no frame."""
        if table_style == "empty":  # the router has no routes yet, so it cannot forward
            self._require_any_frame(io_method)
            return Workarounds()
        share = self._share_forwarded(Workarounds())
        if not share:
            self._require_any_frame(io_method)
        return self._search(share)

    def _search(self, share: float) -> Workarounds:
        """Return the best workarounds. `share` is the share of packets forwarded with none."""
        best, share = self._add_one_at_a_time(share)
        if not share:
            best, share = self._try_all_together()
        if not share:
            best, share = self._try_last_resorts()
        return replace(best, static_arp=share > 0 and self._has_static_arp_table(best))

    def _add_one_at_a_time(self, share: float) -> tuple[Workarounds, float]:
        """Try each workaround in turn, and keep it if the router forwards more packets with it."""
        best = Workarounds()
        for change in _WORKAROUNDS_TO_TRY:
            if share == 1:
                break
            candidate = replace(best, **change)
            new_share = self._share_forwarded(candidate)
            if new_share > share:
                best, share = candidate, new_share
        return best, share

    def _try_all_together(self) -> tuple[Workarounds, float]:
        """Use all the workarounds at once. If that helps, remove those that are not needed."""
        changes = {name: value for change in _WORKAROUNDS_TO_TRY for name, value in change.items()}
        share = self._share_forwarded(Workarounds(**changes))
        if not share:
            return Workarounds(), 0.0
        for name in reversed(list(changes)):
            fewer = {other: value for other, value in changes.items() if other != name}
            if self._share_forwarded(Workarounds(**fewer)) >= share:
                changes = fewer
        return Workarounds(**changes), share

    def _try_last_resorts(self) -> tuple[Workarounds, float]:
        for change in _LAST_RESORTS:
            if share := self._share_forwarded(Workarounds(**change)):
                return Workarounds(**change), share
        return Workarounds(), 0.0

    def _share_forwarded(self, workarounds: Workarounds) -> float:
        """Send two packets between each pair of interfaces, and return the share that came out.

        The share is from 0 to 1. Only the first three interfaces are used.
        """
        with self._trial_bench(workarounds, cold=False) as bench:
            pairs = list(permutations(bench.neighbours[:3], 2))
            networks = [bench.unused_network() for _ in pairs]
            for network, (_, target) in zip(networks, pairs, strict=True):
                if not bench.follows_sr:  # some lookups fail only in a table with more routes
                    bench.add_route(network, target)
            forwarded = 0
            for tried, (network, (source, target)) in enumerate(zip(networks, pairs, strict=True)):
                if tried == _MAX_FAILED_PAIRS and not forwarded:
                    break
                # The second packet tests the added route, if there is one that the router can use.
                # Its address is near the end of the network, unless addresses must be low.
                remote = str(network[9 if workarounds.low_addresses else -9])
                second = target if workarounds.to_neighbours or bench.follows_sr else remote
                packets = [bench.simple_packet(source, target), bench.simple_packet(source, second)]
                frames = self._send_and_collect(bench, source, packets, is_copy_of(packets[-1]))
                if frames is None or bench.cold:  # a bench turns cold if the router fails on it
                    return 0.0
                at_target = [frame for frame in frames if frame.interface == target.interface]
                for packet in packets:
                    if any(map(is_copy_of(packet), at_target)):
                        forwarded += 1
            return forwarded / (2 * len(pairs)) if pairs else 1.0

    def _has_static_arp_table(self, workarounds: Workarounds) -> bool:
        """Return whether the course allows a static ARP table, and the router uses one."""
        if self._has_seen_arp_request:
            return False
        with self._trial_bench(workarounds, cold=True) as bench:
            if not bench.has_quirk(Quirk.STATIC_ARP_ALLOWED):
                return False
            a, b = bench.neighbours[0], bench.neighbours[-1]
            packet = bench.simple_packet(a, b.ip)
            frames = self._send_and_collect(bench, a, [packet], is_arp_request_on(b)) or []
        forwarded = next(filter(is_copy_of(packet), frames), None)
        if forwarded is None or not forwarded.matches({"Ether.dst": b.mac}):
            return False
        return not any(map(is_arp_request_on(b), frames))

    def _require_any_frame(self, io_method: IoMethod) -> None:
        """Raise `Failure`, with advice on what to do first, if the router never sends a frame."""
        # A router from the course CS640 gets its static ARP table only on a bench that is not cold.
        with self._trial_bench(Workarounds(), cold=io_method is not IoMethod.VNS_JAVA) as bench:
            try:
                if bench.shows_life():
                    return
            except NeverStarted:
                raise
            except DeviceFailure:
                return  # the router crashed on one kind of frame, and may handle the other kinds
            a, b = bench.neighbours[0], bench.neighbours[-1]
            packets = (a.arp_request(a.router_ip), bench.simple_packet(a, b))
            swapped = [_swap_ethertype_bytes(a.on_the_wire(packet)) for packet in packets]
            advice = f"if you have not written any code yet, begin by {_first_thing_to_do(bench)}"
            if self._send_and_collect(bench, a, swapped, is_ip_or_arp):
                advice = (
                    "the router answers only frames whose EtherType has its bytes swapped, so "
                    "apply ntohs() to the EtherType"
                )
            elif io_method is IoMethod.RAW and not bench.rip_timers:
                advice = f"send each frame on the raw socket of its outgoing interface; {advice}"
            raise Failure("the router runs and reads frames, but never sends one", advice)

    @contextmanager
    def _trial_bench(self, workarounds: Workarounds, cold: bool) -> Iterator[Bench]:
        """Yield a new bench. Afterwards, stop the router and keep what a report would need."""
        bench = self._new_bench(cold, workarounds)
        try:
            yield bench
        except Failure:
            self.steps = bench.steps
            raise
        finally:
            self.output, _pcap = bench.finish()

    def _send_and_collect(
        self, bench: Bench, sender: Neighbour, packets: list[Any], is_awaited: FrameMatcher
    ) -> list[Frame] | None:
        """Send the packets, and return the frames that the router then sends.

        If none of those frames matches `is_awaited`, the router gets a little more time. Return
        None if the router crashes or hangs, or if the budget is used up.
        """
        self._budget_left -= 1
        if self._budget_left < 0:
            return None
        try:
            bench.take(is_ip_or_arp)
            for packet in packets:
                bench.send(sender, packet, quietly=True)
            frames = bench.take(is_ip_or_arp)
            if not any(map(is_awaited, frames)):
                waits_for_sweep = bench.may_sweep and not frames
                if waits_for_sweep:
                    self._budget_left -= _COST_OF_A_SWEEP
                if late_frame := bench.poll(is_ip_or_arp, _GRACE_SECONDS, waits_for_sweep):
                    frames.append(late_frame)
                frames += bench.take(is_ip_or_arp)
            bench.settle()  # a single poll can miss a router that is just exiting
        except NeverStarted:
            raise
        except DeviceFailure as error:
            if isinstance(error, DeviceHung | LimitExceeded):
                self._budget_left -= _COST_OF_A_HANG
            return None
        if any(exchange.is_peer_reply for exchange in bench.traces[-1].exchanges):
            self._has_seen_arp_request = True
        return frames


def _swap_ethertype_bytes(frame: bytes) -> bytes:
    return layout.with_field(frame, layout.ETH_TYPE, frame[layout.ETH_TYPE][::-1])


def _first_thing_to_do(bench: Bench) -> str:
    """Return the words that follow "begin by" in the advice for a router that sends nothing."""
    if bench.rip_timers:
        return "advertising the connected subnets"
    return "forwarding a packet" if bench.static_arp else "answering ARP requests"
