"""Telling the neighbours: changes, their repeats, and the whole table now and then.

Each port has an outbox, which sends at the pace of its own link.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import takewhile

from router.nrp import rate_limit
from router.nrp.rate_limit import RECORDS_PER_ROUND
from router.nrp.send_queue import PrefixQueue, SendQueue, make_record
from router.nrp.settings import NrpSettings
from router.output import Output
from router.port import Port
from router.table import Route, RouteTable, Source
from router.wire import nrp
from router.wire.address import Prefix

__all__ = ["RECORDS_PER_ROUND", "NrpAnnouncer", "make_record"]


class NrpAnnouncer:
    def __init__(
        self, ports: Sequence[Port], table: RouteTable, output: Output, settings: NrpSettings
    ) -> None:
        self._table = table
        self._output = output
        self._settings = settings
        self._withdrawn: PrefixQueue = {}
        self._changed: PrefixQueue = {}
        self._repeats_left: dict[Prefix, int] = {}
        self._recently_withdrawn: dict[Prefix, float] = {}  # oldest first
        self._next_round = -math.inf
        self.send_queues: dict[Port, SendQueue] = {}
        """Of the ports that speak NRP now."""
        for port in ports:
            self.carrier_changed(port)

    @property
    def busy(self) -> bool:
        """Whether a neighbour has yet to be told of a change."""
        waiting = (box.withdrawals or box.changes for box in self._heard())
        return bool(self._withdrawn or self._changed or any(waiting))

    @property
    def sending_tables(self) -> bool:
        return any(box.sending_tables for box in self._heard())

    @property
    def repeating(self) -> bool:
        return bool(self._repeats_left or any(b.repeats or b.table_repeats for b in self._heard()))

    @property
    def next_tick(self) -> float:
        if self._withdrawn or self._changed:
            return self._next_round
        soonest = min((box.next_tick for box in self.send_queues.values()), default=math.inf)
        return max(soonest, self._next_round)

    def carrier_changed(self, port: Port) -> None:
        self.send_queues.pop(port, None)
        if port.up and not port.passive:
            self.send_queues[port] = SendQueue(port, self._everything, self._output, self._settings)

    def announce(self, prefix: Prefix, withdrawn: bool = False) -> None:
        """A withdrawal goes before other changes, because a hold is waiting for it."""
        (self._withdrawn if withdrawn else self._changed)[prefix] = None

    def unsent_withdrawals(self) -> list[PrefixQueue]:
        return [self._withdrawn, *(box.withdrawals for box in self._heard())]

    def refresh_period(self, port: Port) -> float:
        """Our table stands for the neighbours' too, which have much the same prefixes."""
        box, records = self.send_queues[port], self._table.size + len(self._recently_withdrawn)
        seconds = box.rate_limit.seconds_for(records, self._settings)
        return rate_limit.refresh_period(seconds, box.neighbour_count, port.delay, self._settings)

    def keep_alive(self, now: float) -> None:
        repeats = dict.fromkeys(self._repeats_left)
        self._repeats_left = {p: n - 1 for p, n in self._repeats_left.items() if n > 1}
        for box in self.send_queues.values():
            box.keep_alive()
            box.repeats |= repeats
        if recent := self._recently_withdrawn:
            period = max(map(self.refresh_period, self.send_queues), default=0.0)
            since = now - 2 * (period + self._settings.dead)
            for prefix in list(takewhile(lambda p: recent[p] < since, recent)):
                del recent[prefix]

    def flush(self, now: float) -> bool:
        """Send a round on each port where it is time; return whether anything moved."""
        if now < self.next_tick:
            return False
        self._next_round = now + self._settings.gather
        self._hand_out(now)
        lookup = cache(lambda prefix: self._table.get(prefix) or _gone(prefix))
        for box in self.send_queues.values():
            if now >= box.next_tick:
                box.send_round(lookup, now)
        return True

    def withdraw_all(self) -> None:
        prefixes = {route.prefix for route in self._table}.union(self._withdrawn)
        for box in self.send_queues.values():
            box.withdraw_all([*map(_gone, prefixes.union(box.withdrawals))])

    def _hand_out(self, now: float) -> None:
        limit, recent = self._settings.max_routes, self._recently_withdrawn
        for prefix in self._withdrawn:
            recent.pop(prefix, None)
            if len(recent) < limit:
                recent[prefix] = now
        for prefix in self._withdrawn | self._changed:
            if len(self._repeats_left) < limit:
                self._repeats_left[prefix] = self._settings.repeats
        for box in self.send_queues.values():
            box.withdrawals |= self._withdrawn
            box.changes |= self._changed
        self._withdrawn, self._changed = {}, {}

    def _everything(self) -> Iterator[Route]:
        """The table, and what has lately left it: a neighbour may have missed that."""
        yield from self._table
        for prefix in list(self._recently_withdrawn):
            if self._table.get(prefix) is None:
                yield _gone(prefix)

    def _heard(self) -> Iterator[SendQueue]:
        return (box for box in self.send_queues.values() if box.neighbour_count)


def _gone(prefix: Prefix) -> Route:
    return Route(prefix, Source.NRP, nrp.UNREACHABLE, None)
