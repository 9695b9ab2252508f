"""This module collects the routes that have changed, and advertises them on every port.

A change is not sent at once. It waits for the next round, in which the router sends a batch of
waiting routes together. So changes that come close together share a few frames. A frame can be
lost, so each change is repeated with the next few keep-alives.

Each port has its own `SendQueue`, which sends at a rate that suits the port's link.
"""

import math
from collections.abc import Iterator, Sequence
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

# Programs may import RECORDS_PER_ROUND and make_record from this module too.
__all__ = ["RECORDS_PER_ROUND", "NrpAnnouncer", "make_record"]


class NrpAnnouncer:
    """An NrpAnnouncer gives each change to the send queues, and tells them when to send."""

    def __init__(
        self, ports: Sequence[Port], table: RouteTable, output: Output, settings: NrpSettings
    ) -> None:
        self._table = table
        self._output = output
        self._settings = settings
        # The prefixes in these two queues wait for the next round.
        self._withdrawn: PrefixQueue = {}
        self._changed: PrefixQueue = {}
        self._repeats_left: dict[Prefix, int] = {}
        self._withdrawn_at: dict[Prefix, float] = {}  # recent withdrawals, oldest first
        self._next_round = -math.inf
        self.send_queues: dict[Port, SendQueue] = {}
        """A port has a send queue while it is up, unless it is passive."""
        for port in ports:
            self.carrier_changed(port)

    @property
    def busy(self) -> bool:
        """This is true if a change has not yet been sent to every neighbour."""
        if self._withdrawn or self._changed:
            return True
        return any(queue.withdrawals or queue.changes for queue in self._queues_with_neighbours())

    @property
    def sending_tables(self) -> bool:
        """This is true if a neighbour has not yet been sent the whole table."""
        return any(queue.sending_tables for queue in self._queues_with_neighbours())

    @property
    def repeating(self) -> bool:
        """This is true if a change or a table is still to be repeated."""
        if self._repeats_left:
            return True
        return any(queue.repeats or queue.table_repeats for queue in self._queues_with_neighbours())

    @property
    def next_tick(self) -> float:
        if self._withdrawn or self._changed:
            return self._next_round
        earliest = min((queue.next_tick for queue in self.send_queues.values()), default=math.inf)
        return max(earliest, self._next_round)

    def carrier_changed(self, port: Port) -> None:
        """Discard the port's send queue. Make a new one if NRP can now run on the port."""
        self.send_queues.pop(port, None)
        if port.up and not port.passive:
            self.send_queues[port] = SendQueue(port, self._all_routes, self._output, self._settings)

    def announce(self, prefix: Prefix, withdrawn: bool = False) -> None:
        """Queue a prefix whose route has changed.

        Withdrawals are sent before other changes, because the timer of a hold (see `selection.py`)
        starts only when its withdrawal has been sent.
        """
        if withdrawn:
            self._withdrawn[prefix] = None
        else:
            self._changed[prefix] = None

    def unsent_withdrawals(self) -> list[PrefixQueue]:
        """Return the queues of withdrawals that have not yet been sent to every neighbour."""
        return [self._withdrawn, *(queue.withdrawals for queue in self._queues_with_neighbours())]

    def refresh_period(self, port: Port) -> float:
        """Return the time between broadcasts of the whole table on a port.

        It depends on the neighbours' tables too. They have nearly the same prefixes as our own
        table, so its size is used for all of them.
        """
        queue = self.send_queues[port]
        records = self._table.size + len(self._withdrawn_at)
        seconds = queue.rate_limit.seconds_for(records, self._settings)
        return rate_limit.refresh_period(seconds, queue.neighbour_count, port.delay, self._settings)

    def keep_alive(self, now: float) -> None:
        """Send a keep-alive on every port, and queue the recent changes to be repeated."""
        repeats = dict.fromkeys(self._repeats_left)
        self._repeats_left = {
            prefix: left - 1 for prefix, left in self._repeats_left.items() if left > 1
        }
        for queue in self.send_queues.values():
            queue.keep_alive()
            queue.repeats |= repeats
        if self._withdrawn_at:
            self._forget_old_withdrawals(now)

    def flush(self, now: float) -> bool:
        """Send a round on each port that is ready. Return False if it is not time for a round."""
        if now < self.next_tick:
            return False
        self._next_round = now + self._settings.gather
        self._move_changes_to_queues(now)
        lookup = _RouteCache(self._table).__getitem__
        for queue in self.send_queues.values():
            if now >= queue.next_tick:
                queue.send_round(lookup, now)
        return True

    def withdraw_all(self) -> None:
        """Advertise every prefix as unreachable now, on every port."""
        prefixes = {route.prefix for route in self._table}.union(self._withdrawn)
        for queue in self.send_queues.values():
            routes = [_unreachable_route(prefix) for prefix in prefixes.union(queue.withdrawals)]
            queue.withdraw_all(routes)

    def _move_changes_to_queues(self, now: float) -> None:
        """Give the waiting changes to every port, and remember them so that they are repeated."""
        limit = self._settings.max_routes
        for prefix in self._withdrawn:
            self._withdrawn_at.pop(prefix, None)  # it moves to the end, to keep the oldest first
            if len(self._withdrawn_at) < limit:
                self._withdrawn_at[prefix] = now
        for prefix in self._withdrawn | self._changed:
            if len(self._repeats_left) < limit:
                self._repeats_left[prefix] = self._settings.repeats
        for queue in self.send_queues.values():
            queue.withdrawals |= self._withdrawn
            queue.changes |= self._changed
        self._withdrawn = {}
        self._changed = {}

    def _forget_old_withdrawals(self, now: float) -> None:
        """Forget the withdrawals that have been listed with the table for two refresh periods."""
        period = max(map(self.refresh_period, self.send_queues), default=0.0)
        cutoff = now - 2 * (period + self._settings.dead)
        old = takewhile(lambda prefix: self._withdrawn_at[prefix] < cutoff, self._withdrawn_at)
        for prefix in list(old):
            del self._withdrawn_at[prefix]

    def _all_routes(self) -> Iterator[Route]:
        """Yield the whole table, and then recent withdrawals, which a neighbour may have missed."""
        yield from self._table
        for prefix in list(self._withdrawn_at):
            if self._table.get(prefix) is None:
                yield _unreachable_route(prefix)

    def _queues_with_neighbours(self) -> Iterator[SendQueue]:
        return (queue for queue in self.send_queues.values() if queue.neighbour_count)


class _RouteCache(dict[Prefix, Route]):
    """A _RouteCache finds the route to advertise for a prefix, once for all ports of a round."""

    def __init__(self, table: RouteTable) -> None:
        self._table = table

    def __missing__(self, prefix: Prefix) -> Route:
        route = self[prefix] = self._table.get(prefix) or _unreachable_route(prefix)
        return route


def _unreachable_route(prefix: Prefix) -> Route:
    return Route(prefix, Source.NRP, nrp.UNREACHABLE, None)
