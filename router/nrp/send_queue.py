"""What waits to be said on one port, and the order in which it leaves.

What waits is prefixes, not records. A distance is read from the table as its frame leaves,
so an old value can never overtake a new one. Changes take turns with the tables that a
neighbour is waiting for. Repeats and the routine refresh get the room that is left.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from router.nrp import rate_limit
from router.nrp.settings import NrpSettings
from router.output import Output
from router.port import Port
from router.table import Route, Source
from router.wire import ethernet, nrp
from router.wire.address import Prefix

PrefixQueue = dict[Prefix, None]
"""A dict, because it keeps its order and has each prefix once."""
Lookup = Callable[[Prefix], Route]


def needs_poison_reverse(route: Route, port: Port) -> bool:
    """Whether the route's next hop is, or may be, an NRP router on this port."""
    if route.port is not port:
        return False
    return route.source is Source.NRP or not (
        route.gateway == 0 or route.gateway in port.plain_gateways
    )


def make_record(route: Route, port: Port) -> nrp.Record:
    """Poison reverse: towards its own next hop, a route is announced as unreachable."""
    return (*route.prefix, nrp.UNREACHABLE if needs_poison_reverse(route, port) else route.distance)


@dataclass
class _TableTransfer:
    routes: Iterator[Route]
    new: bool = False
    started: bool = False
    requested_again: bool = False
    """It was asked for again midway, so its beginning may have been lost."""


class SendQueue:
    def __init__(
        self,
        port: Port,
        everything: Callable[[], Iterator[Route]],
        output: Output,
        settings: NrpSettings,
    ) -> None:
        self.port = port
        self.neighbour_count = 0
        self.withdrawals: PrefixQueue = {}
        self.changes: PrefixQueue = {}
        self.repeats: PrefixQueue = {}
        self.table_repeats = 0
        self._everything = everything
        self._output = output
        self._settings = settings
        self._transfers = {ethernet.BROADCAST: _TableTransfer(everything(), new=True)}  # rule 1
        self._refresh: Iterator[Route] | None = None
        self._tables_first = False
        self._next_round = -math.inf
        self._bytes_sent = 0

    @property
    def sending_tables(self) -> bool:
        return bool(self._transfers)

    @property
    def next_tick(self) -> float:
        waiting = self.withdrawals or self.changes or self._transfers or self.repeats
        return self._next_round if waiting or self._refresh else math.inf

    @property
    def rate_limit(self) -> rate_limit.RateLimit:
        return rate_limit.RateLimit.for_link(self.port.rate, self.neighbour_count, self._settings)

    def send_table(self, to: bytes) -> None:
        transfer = self._transfers.setdefault(to, _TableTransfer(self._everything()))
        transfer.requested_again = transfer.started

    def cancel_table(self, to: bytes) -> None:
        self._transfers.pop(to, None)

    def refresh(self) -> None:
        """Broadcast the table again, slowly: nobody is waiting, and forwarding comes first."""
        self._refresh = self._refresh or self._everything()

    def request_table(self, mac: bytes) -> None:
        self._bytes_sent += self._send(mac, [], new=True)

    def keep_alive(self) -> None:
        if not self._starting:
            self._send(ethernet.BROADCAST, [])
        if self.table_repeats:
            self.table_repeats -= 1
            self.refresh()

    def withdraw_all(self, routes: list[Route]) -> None:
        """There is no time for rounds. If the list would not fit the link, a NEW cuts it short."""
        most = self.rate_limit.records_per_round if self.port.rate else len(routes)
        self._send(ethernet.BROADCAST, routes[:most], new=len(routes) > most)

    def send_round(self, lookup: Lookup, now: float) -> None:
        budget, room = self.rate_limit
        self._tables_first = self._starting or not self._tables_first
        if self._tables_first:
            room -= self._continue_transfers(room)
        changed = _take(self.withdrawals, room)
        changed += _take(self.changes, room - len(changed))
        if not self._tables_first:
            room -= self._continue_transfers(room - len(changed))
        for prefix in changed:
            self.repeats.pop(prefix, None)
        routes = [*map(lookup, changed + _take(self.repeats, room - len(changed)))]
        routes += self._continue_refresh(min(room - len(routes), nrp.MAX_RECORDS))
        if routes:
            self._bytes_sent += self._send(ethernet.BROADCAST, routes)
        self._next_round = now + self._bytes_sent / budget
        self._bytes_sent = 0

    @property
    def _starting(self) -> bool:
        """Nothing may be broadcast before the starting NEW, which would wipe it out."""
        first = self._transfers.get(ethernet.BROADCAST)
        return bool(first and not first.started)

    def _continue_transfers(self, room: int) -> int:
        """The oldest first. Return how much of the room they took."""
        used = 0
        for to, transfer in list(self._transfers.items()):
            if used >= room:
                break
            routes = list(islice(transfer.routes, room - used))
            if routes or not transfer.started:
                self._bytes_sent += self._send(to, routes, transfer.new and not transfer.started)
            transfer.started = True
            used += len(routes)
            if used < room:
                del self._transfers[to]
                if transfer.requested_again:
                    self.send_table(to)
        return used

    def _continue_refresh(self, room: int) -> list[Route]:
        routes = list(islice(self._refresh or (), room))
        if len(routes) < room:
            self._refresh = None
        return routes

    def _send(self, to: bytes, routes: list[Route], new: bool = False) -> int:
        """One frame at least; only the first is flagged NEW. Return the bytes that it took."""
        port, sent = self.port, 0
        records = [make_record(route, port) for route in routes]
        size = nrp.records_per_frame(port.mtu)
        for start in range(0, max(len(records), 1), size):
            payload = nrp.build(
                nrp.NrpMessage(new and not start, port.mac, records[start : start + size])
            )
            self._output.send(port, to, ethernet.NRP, payload)
            sent += ethernet.HEADER_SIZE + len(payload)
        return sent


def _take(queue: PrefixQueue, count: int) -> list[Prefix]:
    taken = list(islice(queue, count))
    for prefix in taken:
        del queue[prefix]
    return taken
