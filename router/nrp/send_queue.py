"""This module queues what NRP has to send on one port, and decides the order of sending.

The queue has prefixes, and not finished records. The distance is read from the routing table when
the frame is sent, so an old distance is never sent after a newer one.

The queue sends its records in batches, which are called rounds. `rate_limit.py` limits the size of
a round, and sets the pause after it. The records of a round are chosen in this order:

1. Withdrawals, and then other changes.
2. Whole tables that neighbours are waiting for. In every second round, these go before the changes.
3. Repeats of recent changes.
4. The refresh, which is the regular broadcast of the whole table.

"Rule 1" and "rule 3" in this file are two of NRP's four basic rules, which `protocol.py` lists.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from router.nrp.rate_limit import RateLimit
from router.nrp.settings import NrpSettings
from router.output import Output
from router.port import Port
from router.table import Route, Source
from router.wire import ethernet, nrp
from router.wire.address import Prefix

PrefixQueue = dict[Prefix, None]
"""A PrefixQueue is a dict without values, because a dict keeps its order and has no duplicates."""
Lookup = Callable[[Prefix], Route]
"""A Lookup returns the route to advertise for a prefix."""


def needs_poison_reverse(route: Route, port: Port) -> bool:
    """Return whether the route's next hop is, or may be, an NRP router on this port."""
    if route.port is not port:
        return False
    if route.source is Source.NRP:
        return True
    return route.gateway != 0 and route.gateway not in port.plain_gateways


def make_record(route: Route, port: Port) -> nrp.Record:
    """Return the record that advertises a route on a port.

    On the port of its own next hop, a route is advertised as unreachable. This is poison reverse.
    """
    return (*route.prefix, nrp.UNREACHABLE if needs_poison_reverse(route, port) else route.distance)


@dataclass
class _TableTransfer:
    """A _TableTransfer is a whole table on its way to one MAC. It may take many rounds."""

    routes: Iterator[Route]
    """These routes have not been sent yet."""
    new: bool = False
    """If this is true, the first frame has the flag NEW."""
    started: bool = False
    requested_again: bool = False
    """This is true if the table was requested again during the transfer. Its first frames may
    have been lost, so another transfer follows."""


class SendQueue:
    """A SendQueue sends NRP frames on one port, within the port's rate limit."""

    def __init__(
        self,
        port: Port,
        everything: Callable[[], Iterator[Route]],
        output: Output,
        settings: NrpSettings,
    ) -> None:
        """Make a queue that first broadcasts the whole table with the flag NEW (rule 1).

        `everything` yields the routes of the whole table.
        """
        self.port = port
        self.neighbour_count = 0
        self.withdrawals: PrefixQueue = {}
        self.changes: PrefixQueue = {}
        self.repeats: PrefixQueue = {}
        self.table_repeats = 0
        """The whole table is broadcast again with this many of the next keep-alives."""
        self._all_routes = everything
        self._output = output
        self._settings = settings
        self._transfers = {ethernet.BROADCAST: _TableTransfer(everything(), new=True)}  # rule 1
        self._refresh: Iterator[Route] | None = None
        self._tables_first = False
        self._next_round = -math.inf
        self._bytes_sent = 0  # since the last round; the rate limit counts these bytes

    @property
    def sending_tables(self) -> bool:
        return bool(self._transfers)

    @property
    def next_tick(self) -> float:
        if self.withdrawals or self.changes or self._transfers or self.repeats or self._refresh:
            return self._next_round
        return math.inf

    @property
    def rate_limit(self) -> RateLimit:
        return RateLimit.for_link(self.port.rate, self.neighbour_count, self._settings)

    def send_table(self, to: bytes) -> None:
        """Queue the whole table for the neighbour that has the MAC `to`."""
        transfer = self._transfers.setdefault(to, _TableTransfer(self._all_routes()))
        transfer.requested_again = transfer.started

    def cancel_table(self, to: bytes) -> None:
        self._transfers.pop(to, None)

    def refresh(self) -> None:
        """Start to broadcast the whole table, unless the last refresh is still being sent."""
        if self._refresh is None:
            self._refresh = self._all_routes()

    def request_table(self, mac: bytes) -> None:
        """Send an empty NEW to a neighbour now, which asks for its table (rule 3)."""
        self._bytes_sent += self._send(mac, [], new=True)

    def keep_alive(self) -> None:
        """Send a keep-alive now, and start the next repeat of the table if one is left."""
        if not self._starting:
            self._send(ethernet.BROADCAST, [])
        if self.table_repeats:
            self.table_repeats -= 1
            self.refresh()

    def withdraw_all(self, routes: list[Route]) -> None:
        """Send these withdrawals now, because the router is exiting and cannot wait for rounds.

        On a slow link, send only as many as fit one round, with the flag NEW. A broadcast NEW
        makes the neighbours forget our other routes too.
        """
        limit = self.rate_limit.records_per_round if self.port.rate else len(routes)
        self._send(ethernet.BROADCAST, routes[:limit], new=len(routes) > limit)

    def send_round(self, lookup: Lookup, now: float) -> None:
        """Send one round of records, and compute when the rate limit allows the next round."""
        rate_limit = self.rate_limit
        records_left = rate_limit.records_per_round

        # Tables and changes take turns to go first, so that neither can starve the other.
        self._tables_first = self._starting or not self._tables_first
        if self._tables_first:
            records_left -= self._continue_transfers(records_left)
        changed = _dequeue(self.withdrawals, records_left)
        changed += _dequeue(self.changes, records_left - len(changed))
        records_left -= len(changed)
        if not self._tables_first:
            records_left -= self._continue_transfers(records_left)

        for prefix in changed:
            self.repeats.pop(prefix, None)  # it is being sent now, so this repeat is not needed
        repeated = _dequeue(self.repeats, records_left)
        records_left -= len(repeated)

        routes = [lookup(prefix) for prefix in changed + repeated]
        # The refresh gets at most one frame in a round. No neighbour is waiting for it, and
        # forwarding needs the time.
        routes += self._continue_refresh(min(records_left, nrp.MAX_RECORDS))
        if routes:
            self._bytes_sent += self._send(ethernet.BROADCAST, routes)
        self._next_round = now + self._bytes_sent / rate_limit.bytes_per_second
        self._bytes_sent = 0

    @property
    def _starting(self) -> bool:
        """This is true until the first frame, the broadcast NEW of rule 1, has been sent.

        Nothing may be broadcast before that NEW, because it makes the neighbours forget all that
        they have received from us.
        """
        first = self._transfers.get(ethernet.BROADCAST)
        return first is not None and not first.started

    def _continue_transfers(self, limit: int) -> int:
        """Send up to `limit` records of the queued tables, oldest first. Return how many."""
        sent = 0
        for mac, transfer in list(self._transfers.items()):
            if sent >= limit:
                break
            routes = list(islice(transfer.routes, limit - sent))
            if routes or not transfer.started:
                self._bytes_sent += self._send(mac, routes, transfer.new and not transfer.started)
            transfer.started = True
            sent += len(routes)
            if sent < limit:  # this table has no more routes
                del self._transfers[mac]
                if transfer.requested_again:
                    self.send_table(mac)
        return sent

    def _continue_refresh(self, limit: int) -> list[Route]:
        """Return the next routes of the refresh, up to `limit`."""
        if self._refresh is None:
            return []
        routes = list(islice(self._refresh, limit))
        if len(routes) < limit:
            self._refresh = None
        return routes

    def _send(self, mac: bytes, routes: list[Route], new: bool = False) -> int:
        """Send routes in as many frames as they need, but at least one. Return the bytes sent.

        If `new` is true, only the first frame has the flag NEW.
        """
        port = self.port
        records = [
            # Only a route through this port can need poison reverse. This test is only for speed.
            make_record(route, port) if route.port is port else (*route.prefix, route.distance)
            for route in routes
        ]
        per_frame = nrp.records_per_frame(port.mtu)
        bytes_sent = 0
        for start in range(0, max(len(records), 1), per_frame):
            part = records[start : start + per_frame]
            payload = nrp.build(nrp.NrpMessage(new and start == 0, port.mac, part))
            self._output.send(port, mac, ethernet.NRP, payload)
            bytes_sent += ethernet.HEADER_SIZE + len(payload)
        return bytes_sent


def _dequeue(queue: PrefixQueue, limit: int) -> list[Prefix]:
    """Remove up to `limit` prefixes from the front of a queue, and return them."""
    prefixes = list(islice(queue, limit))
    for prefix in prefixes:
        del queue[prefix]
    return prefixes
