"""NRP: listening to the neighbours, and noticing when they come and go.

A starting router broadcasts its table flagged NEW, and whoever hears a NEW answers with
its own table. From then on only changes travel, with an empty frame each second as a
sign of life. This file records each neighbour's offers; `selection.py` turns offers into
routes, and `announcer.py` passes changed routes on. docs/nrp.md is the specification.
"""

from collections.abc import Iterable, Sequence
from random import Random

from router.drops import Drop, Malformed
from router.nrp.announcer import Announcer
from router.nrp.neighbour import Neighbour
from router.nrp.selection import Selection
from router.nrp.settings import Settings
from router.output import Output
from router.port import Port
from router.routing import Progress, Routing
from router.table import Route, RouteTable
from router.wire import ethernet, nrp
from router.wire.address import MASKS, Prefix

# Refresh periods after which an offer that was not repeated is doubted, and then dropped.
DOUBT_AFTER, EXPIRE_AFTER = 1.5, 3.5


class Nrp(Routing):
    def __init__(
        self,
        ports: Sequence[Port],
        table: RouteTable,
        output: Output,
        settings: Settings,
        now: float,
        seed: int,
    ) -> None:
        self._output = output
        self._settings = settings
        self._random = Random(seed)
        self._our_macs = {port.mac for port in ports}
        self._neighbours: dict[tuple[Port, bytes], Neighbour] = {}
        self.neighbours = self._neighbours.values()
        self._announcer = Announcer(ports, table, output, settings)
        self._selection = Selection(
            ports, self.neighbours, table, output, settings, self._announcer.announce
        )
        self._keepalive_at = now + settings.keepalive
        self._refresh_at = now + self._jittered(settings.refresh)
        for port in self._announcer.active_ports():
            self._announcer.send_table(port, ethernet.BROADCAST, new=True)  # rule 1

    @property
    def busy(self) -> bool:
        return self._announcer.busy or self._selection.holding

    @property
    def repeating(self) -> bool:
        return self._announcer.repeating

    def progress(self) -> Progress:
        neighbours = [[n.port.name, n.mac.hex(":")] for n in self.neighbours]
        return Progress(busy=self.busy, repeating=self.repeating, neighbours=neighbours)

    def receive(self, port: Port, payload: bytes, broadcast: bool, now: float) -> None:
        message = nrp.parse(payload)
        if message.mac in self._our_macs:
            raise Malformed(Drop.BAD_NRP_FRAME)
        restarted = message.new and broadcast
        neighbour = self._neighbours.get((port, message.mac))
        if neighbour is None:
            neighbour = self._greet(port, message.mac, now, ask=not restarted)
        neighbour.heard = now
        self._take_offers(neighbour, message.records, now)  # rules 2 and 4
        if restarted:
            fresh = {record[:2] for record in message.records}
            older = [prefix for prefix in neighbour.offers if prefix not in fresh]
            self._drop_offers(neighbour, older, f"({neighbour} restarted)")
            self._announcer.cancel(port, neighbour.mac)
            self._announcer.repeat_table(port)
        if message.new:
            self._announcer.send_table(port, neighbour.mac)  # rule 3

    def carrier_changed(self, port: Port, routes: Iterable[Route], now: float) -> None:
        cause = f"({port.name} went {'up' if port.up else 'down'})"
        self._announcer.cancel(port, ethernet.BROADCAST)
        # The order matters. No route may be chosen through a neighbour that is lost too, and
        # a lost route of our own must be held before its prefix is offered to anybody else.
        lost = [neighbour for neighbour in self.neighbours if neighbour.port is port]
        for neighbour in lost:
            self._forget(neighbour, cause)
        for route in routes:
            self._selection.own_route_changed(route, cause)
        for neighbour in lost:
            self._drop_offers(neighbour, list(neighbour.offers), cause)
        if port.up and not port.passive:
            self._announcer.send_table(port, ethernet.BROADCAST, new=True)

    def overrun(self, port: Port, now: float) -> None:
        for neighbour in self.neighbours:
            if neighbour.port is port:
                neighbour.heard = now

    @property
    def next_tick(self) -> float:
        settings = self._settings
        silences = (min(n.probe_at(settings), n.dies_at(settings)) for n in self.neighbours)
        return min(
            self._keepalive_at, self._announcer.next_tick, self._selection.next_tick, *silences
        )

    def tick(self, now: float) -> None:
        settings = self._settings
        for neighbour in list(self.neighbours):
            if now >= neighbour.dies_at(settings):
                self._forget(neighbour, "(it fell silent)")
                self._drop_offers(neighbour, list(neighbour.offers), f"({neighbour} fell silent)")
            elif now >= neighbour.probe_at(settings):
                neighbour.probed = now
                self._announcer.ask(neighbour.port, neighbour.mac)
        self._selection.end_holds(now)
        if now >= self._keepalive_at:
            self._keepalive_at = now + settings.keepalive
            self._announcer.keep_alive()
            self._selection.forget_old_holds(now)
            if now >= self._refresh_at:
                self._refresh(now)
        self._selection.start_holds(self._announcer.flush(now), now)

    def stop(self) -> None:
        self._announcer.withdraw_all()

    def _greet(self, port: Port, mac: bytes, now: float, ask: bool) -> Neighbour:
        if sum(n.port is port for n in self.neighbours) >= self._settings.max_neighbours:
            raise Malformed(Drop.NRP_NEIGHBOUR_LIMIT)
        neighbour = self._neighbours[port, mac] = Neighbour(port, mac, now)
        self._output.log("neighbour", neighbour, "appeared")
        self._announcer.send_table(port, mac)
        self._announcer.repeat_table(port)
        if ask:
            self._announcer.ask(port, mac)
        return neighbour

    def _forget(self, neighbour: Neighbour, cause: str) -> None:
        del self._neighbours[neighbour.port, neighbour.mac]
        self._announcer.cancel(neighbour.port, neighbour.mac)
        self._output.log("neighbour", neighbour, "lost", cause)

    def _take_offers(self, neighbour: Neighbour, records: Sequence[nrp.Record], now: float) -> None:
        if not records:
            return
        offers, learned, settings = neighbour.offers, self._selection.learned, self._settings
        room = settings.max_offers - sum(len(n.offers) for n in self.neighbours)
        cause = f"(update from {neighbour})"
        for network, length, distance in records:
            if length > 32 or network & MASKS[length] != network:
                self._output.drop(Drop.BAD_NRP_RECORD)
                continue
            prefix = Prefix(network, length)
            old = offers.get(prefix)
            if distance + 1 >= nrp.UNREACHABLE:
                if old:
                    self._drop_offers(neighbour, [prefix], cause)
                continue
            if old is None:
                room -= 1
                if room < 0 or (len(learned) >= settings.max_routes and prefix not in learned):
                    self._output.drop(Drop.NRP_ROUTE_LIMIT)
                    continue
            offers[prefix] = (distance, now)
            if old is None or old[0] != distance:
                self._selection.reconsider(prefix, cause)

    def _drop_offers(self, neighbour: Neighbour, prefixes: list[Prefix], cause: str) -> None:
        for prefix in prefixes:
            del neighbour.offers[prefix]
            self._selection.reconsider(prefix, cause)

    def _refresh(self, now: float) -> None:
        """Mend what even the repeats lost: send everything, and age what was not resent."""
        period = self._settings.refresh
        self._refresh_at = now + self._jittered(period)
        for port in self._announcer.active_ports():
            self._announcer.refresh(port)
        for neighbour in self.neighbours:
            if neighbour.offers_older_than(now - DOUBT_AFTER * period):
                self._announcer.ask(neighbour.port, neighbour.mac)
                expired = neighbour.offers_older_than(now - EXPIRE_AFTER * period)
                self._drop_offers(neighbour, expired, f"({neighbour} stopped offering it)")

    def _jittered(self, period: float) -> float:
        return period * self._random.uniform(0.75, 1.25)
