"""Telling the neighbours: changes, repeats and whole tables, in few frames at a steady pace.

What waits here is prefixes, not records. A distance is read from the table as its frame
leaves, so an old value can never overtake a new one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from router.nrp.settings import Settings
from router.output import Output
from router.port import Port
from router.table import Route, RouteTable, Source
from router.wire import ethernet, nrp
from router.wire.address import Prefix

RECORDS_PER_ROUND = 8 * nrp.MAX_RECORDS


def record(route: Route, port: Port) -> nrp.Record:
    """Poison reverse: a route learned on an interface goes back there as unreachable."""
    poisoned = route.port is port and route.source is Source.NRP
    return (*route.prefix, nrp.UNREACHABLE if poisoned else route.distance)


@dataclass
class _Transfer:
    routes: Iterator[Route]
    new: bool
    per_round: int
    started: bool = False


class Announcer:
    def __init__(
        self, ports: Sequence[Port], table: RouteTable, output: Output, settings: Settings
    ) -> None:
        self._ports = ports
        self._table = table
        self._output = output
        self._settings = settings
        self._changed: dict[Prefix, None] = {}  # dicts, because they keep their order
        self._repeat_now: dict[Prefix, None] = {}
        self._repeats_left: dict[Prefix, int] = {}
        self._table_repeats_left: dict[Port, int] = {}
        self._transfers: dict[tuple[Port, bytes], _Transfer] = {}
        self._next_round = -math.inf

    @property
    def busy(self) -> bool:
        return bool(self._changed or self._transfers or self._repeat_now)

    @property
    def repeating(self) -> bool:
        return bool(self._repeats_left or self._table_repeats_left)

    @property
    def next_tick(self) -> float:
        return self._next_round if self.busy else math.inf

    def active_ports(self) -> list[Port]:
        return [port for port in self._ports if port.up and not port.passive]

    def announce(self, prefix: Prefix) -> None:
        self._changed[prefix] = None

    def send_table(self, port: Port, to: bytes, new: bool = False) -> None:
        self._transfers.setdefault((port, to), _Transfer(iter(self._table), new, RECORDS_PER_ROUND))

    def refresh(self, port: Port) -> None:
        """Broadcast the table again, slowly: nobody is waiting, and forwarding comes first."""
        transfer = _Transfer(iter(self._table), False, nrp.MAX_RECORDS)
        self._transfers.setdefault((port, ethernet.BROADCAST), transfer)

    def repeat_table(self, port: Port) -> None:
        """To a new neighbour every route is news, and as easily lost as any other."""
        self._table_repeats_left[port] = self._settings.repeats

    def ask(self, port: Port, mac: bytes) -> None:
        self._send(port, mac, [], new=True)

    def cancel(self, port: Port, to: bytes) -> None:
        self._transfers.pop((port, to), None)

    def keep_alive(self) -> None:
        for port in self.active_ports():
            if (port, ethernet.BROADCAST) not in self._transfers:
                self._send(port, ethernet.BROADCAST, [])
            if port in self._table_repeats_left:
                self.refresh(port)
        if not self._repeat_now:
            self._repeat_now = dict.fromkeys(self._repeats_left)
            self._repeats_left = {p: n - 1 for p, n in self._repeats_left.items() if n > 1}
        self._table_repeats_left = {p: n - 1 for p, n in self._table_repeats_left.items() if n > 1}

    def flush(self, now: float) -> list[Prefix]:
        """Send one round, if it is time; return the changed prefixes that were in it."""
        if now < self.next_tick:
            return []
        self._next_round = now + self._settings.gather
        self._continue_transfers()  # first, because nothing may precede a starting NEW
        changed = _take(self._changed, RECORDS_PER_ROUND)
        for prefix in changed:
            self._repeat_now.pop(prefix, None)
            if len(self._repeats_left) < self._settings.max_routes:
                self._repeats_left[prefix] = self._settings.repeats
        prefixes = changed + _take(self._repeat_now, RECORDS_PER_ROUND - len(changed))
        self._broadcast([self._table.get(prefix) or _gone(prefix) for prefix in prefixes])
        return changed

    def withdraw_all(self) -> None:
        prefixes = {route.prefix for route in self._table}.union(self._changed)
        self._broadcast([_gone(prefix) for prefix in prefixes])

    def _continue_transfers(self) -> None:
        for (port, to), transfer in list(self._transfers.items()):
            records = [record(r, port) for r in islice(transfer.routes, transfer.per_round)]
            if records or not transfer.started:
                self._send(port, to, records, new=transfer.new and not transfer.started)
            transfer.started = True
            if len(records) < transfer.per_round:
                del self._transfers[port, to]

    def _broadcast(self, routes: list[Route]) -> None:
        for port in self.active_ports() if routes else []:
            self._send(port, ethernet.BROADCAST, [record(route, port) for route in routes])

    def _send(self, port: Port, to: bytes, records: list[nrp.Record], new: bool = False) -> None:
        """One frame at least; only the first is flagged NEW."""
        size = nrp.records_per_frame(port.mtu)
        for start in range(0, max(len(records), 1), size):
            message = nrp.Message(new and not start, port.mac, records[start : start + size])
            self._output.send(port, to, ethernet.NRP, nrp.build(message))


def _gone(prefix: Prefix) -> Route:
    return Route(prefix, Source.NRP, nrp.UNREACHABLE, None)


def _take(queue: dict[Prefix, None], count: int) -> list[Prefix]:
    taken = list(islice(queue, count))
    for prefix in taken:
        del queue[prefix]
    return taken
