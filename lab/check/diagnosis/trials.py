"""Giving a router one input, and seeing all that it does."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from lab.check.harness.failure import Ended, NeverStarted, Stuck
from lab.check.kinds.ipv4.bench import Bench, Match, is_traffic
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.results import Finding

_AFTERTHOUGHT = 0.02
"""Seconds for a router that has gone to sleep to send something after all."""
_BUDGET, _COST_OF_A_HANG, _COST_OF_A_SWEEP = 750, 150, 15
"""In trials, for one router. They are not timed, so that a busy machine finds the same."""


class OutOfTrials(Exception):
    pass


@dataclass(frozen=True)
class Reaction:
    frames: list[Frame]
    ending: str = ""
    """As in "was killed by SIGSEGV", if the router did not survive."""

    def first(self, match: Match) -> Frame | None:
        return next(filter(match, self.frames), None)

    def count(self, match: Match) -> int:
        return sum(map(match, self.frames))


class Trials:
    def __init__(
        self, new_bench: Callable[[bool, Workarounds], Bench], workarounds: Workarounds
    ) -> None:
        self.workarounds = workarounds
        self.has_seen_arp = False
        self._new_bench = new_bench
        self._bench: Bench | None = None
        self._found: dict[object, list[Finding]] = {}
        self._left = _BUDGET

    def bench(self, cold: bool = False, workarounds: Workarounds | None = None) -> Bench:
        """A new one, in place of the last."""
        self.close()
        return self.take_over(self._new_bench(cold, workarounds or self.workarounds))

    def take_over(self, bench: Bench) -> Bench:
        self.close()
        self._bench = bench
        return bench

    def close(self) -> str:
        """Return what the last router printed."""
        bench, self._bench = self._bench, None
        return bench.finish()[0] if bench else ""

    def once(self, experiment: Callable[..., list[Finding]], *arguments: str) -> list[Finding]:
        """`experiment(trials, *arguments)`, whose findings are kept."""
        key = experiment, arguments
        if key not in self._found:
            self._found[key] = experiment(self, *arguments)
        return self._found[key]

    def react(
        self, bench: Bench, neighbour: Neighbour, *packets: Any, enough: Match | None = None
    ) -> Reaction:
        """Once a frame matches `enough`, no more are waited for. A router that ends is replaced."""
        if self._left <= 0:
            raise OutOfTrials
        self._left -= 1
        since = math.inf
        try:
            bench.take(is_traffic)
            since = time.time()
            for packet in packets:
                bench.send(neighbour, packet, quietly=True)
            frames = bench.take(is_traffic)
            if not (enough and any(map(enough, frames))):
                sweep = bench.may_sweep and not frames
                self._left -= _COST_OF_A_SWEEP * sweep
                frames += filter(None, [bench.poll(is_traffic, _AFTERTHOUGHT, sweep)])
                frames += bench.take(is_traffic)
            bench.settle()  # one look can miss a router in the moment in which it exits
            self.has_seen_arp |= any(frame.as_meant.is_arp for frame in bench.record.received)
            return Reaction(frames)
        except Ended as error:
            if isinstance(error, NeverStarted):
                raise
            frames = [frame for frame in bench.record.received if frame.time > since]
            self._left -= _COST_OF_A_HANG * isinstance(error, Stuck)
            bench.restart()
            return Reaction(
                list(filter(is_traffic, frames)), str(error).removeprefix("the router ")
            )
