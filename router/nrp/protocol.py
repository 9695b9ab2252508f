"""NRP: listening to the neighbours, and noticing when they come and go.

A starting router broadcasts its table flagged NEW, and whoever hears a NEW answers with
its own table. From then on only changes travel, with an empty frame each second as a
sign of life. This file records each neighbour's offers; `selection.py` turns offers into
routes, and `announcer.py` passes changed routes on, through an `outbox.py` for each port.
docs/nrp.md is the specification.
"""

import math
from collections.abc import Iterable, Sequence
from random import Random

from router.arp import Arp
from router.drops import Drop, Malformed
from router.nrp.announcer import NrpAnnouncer
from router.nrp.digests import digests
from router.nrp.gateways import Gateways
from router.nrp.legacy import is_legacy
from router.nrp.neighbour import NrpNeighbour
from router.nrp.selection import RouteSelection
from router.nrp.settings import NrpSettings
from router.output import Output
from router.port import Port
from router.routing import ConvergenceState, Digests, RoutingProtocol
from router.table import Route, RouteTable
from router.wire import nrp
from router.wire.address import MASKS, Prefix

# Refresh periods after which an offer that was not repeated is doubted, and then dropped.
STALE_AFTER, EXPIRE_AFTER = 1.5, 3.5


class Nrp(RoutingProtocol):
    def __init__(
        self,
        ports: Sequence[Port],
        table: RouteTable,
        output: Output,
        settings: NrpSettings,
        now: float,
        seed: int,
        arp: Arp | None = None,
        static: Iterable[Route] = (),
    ) -> None:
        self._table = table
        self._output = output
        self._settings = settings
        self._random = Random(seed)
        self._our_macs = {port.mac for port in ports}
        self._neighbours: dict[tuple[Port, bytes], NrpNeighbour] = {}
        self.neighbours = self._neighbours.values()
        self._announcer = NrpAnnouncer(ports, table, output, settings)
        self._outboxes = self._announcer.send_queues
        self._selection = RouteSelection(
            ports, self.neighbours, table, output, settings, self._announcer
        )
        self._gateways = Gateways(
            static, arp or Arp(output), self.neighbours, self._announcer.announce
        )
        self._keepalive_at = now + settings.keepalive
        self._refresh_at = dict.fromkeys(ports, now + self._jittered(settings.refresh))

    @property
    def busy(self) -> bool:
        return self._announcer.busy or self._selection.holding

    @property
    def repeating(self) -> bool:
        return self._announcer.repeating

    def convergence_state(self) -> ConvergenceState:
        return ConvergenceState(
            busy=self.busy or any(neighbour.in_doubt for neighbour in self.neighbours),
            sending_tables=self._announcer.sending_tables,
            repeating=self.repeating,
            neighbours=[[n.port.name, n.mac.hex(":")] for n in self.neighbours],
        )

    def digests(self) -> Digests:
        return digests(self._table, self._outboxes, self.neighbours)

    def receive_frame(self, port: Port, payload: bytes, broadcast: bool, now: float) -> None:
        message = nrp.parse(payload)
        if message.mac in self._our_macs:
            raise Malformed(Drop.BAD_NRP_FRAME)
        outbox, known = self._outboxes[port], self._neighbours.get((port, message.mac))
        neighbour = known or self._greet(port, message.mac, now)
        if message.new and broadcast:
            self._restarted(neighbour, message.records)
        elif not known or (known.in_doubt and broadcast):
            outbox.request_table(neighbour.mac)  # it may have said things that we missed
        if neighbour.original is not False:
            self._classify(neighbour, is_legacy(neighbour, message, len(payload), broadcast))
        neighbour.heard = now
        self._take_offers(neighbour, message.records, now)  # rules 2 and 4
        if message.new:
            outbox.send_table(neighbour.mac)  # rule 3

    def carrier_changed(self, port: Port, routes: Iterable[Route], now: float) -> None:
        cause = f"({port.name} went {'up' if port.up else 'down'})"
        self._our_macs = {own.mac for own in self._outboxes}  # it may come back with a new one
        # The order matters. No route may be chosen through a neighbour that is lost too, and
        # a lost route of our own must be held before its prefix is offered to anybody else.
        lost = [neighbour for neighbour in self.neighbours if neighbour.port is port]
        for neighbour in lost:
            self._forget(neighbour, cause)
        self._announcer.carrier_changed(port)
        for route in routes:
            self._selection.own_route_changed(route, cause)
            self._meet_gateway(route.prefix, now)
        for neighbour in lost:
            self._drop_offers(neighbour, list(neighbour.offers), cause)

    def own_routes_changed(self, routes: Iterable[Route], cause: str, now: float) -> None:
        for route in routes:
            self._selection.own_route_changed(route, cause)
            self._meet_gateway(route.prefix, now)

    def frames_lost(self, port: Port, now: float) -> None:
        for neighbour in self.neighbours:
            if neighbour.port is port:
                neighbour.heard = now

    @property
    def next_tick(self) -> float:
        settings = self._settings
        return min(
            self._keepalive_at,
            self._announcer.next_tick,
            self._selection.next_tick,
            *self._refresh_at.values(),
            *(min(n.probe_at(settings), n.expires_at(settings)) for n in self.neighbours),
        )

    def tick(self, now: float) -> None:
        settings = self._settings
        for neighbour in list(self.neighbours):
            if now >= neighbour.expires_at(settings):
                self._forget(neighbour, "(it fell silent)")
                self._drop_offers(neighbour, list(neighbour.offers), f"({neighbour} fell silent)")
            elif now >= neighbour.probe_at(settings):
                neighbour.probed = now
                self._outboxes[neighbour.port].request_table(neighbour.mac)
        self._selection.end_holds(now)
        if now >= self._keepalive_at:
            self._keepalive_at = now + settings.keepalive
            self._announcer.keep_alive(now)
            self._selection.forget_old_holds(now)
        for port, due in self._refresh_at.items():
            if now >= due:
                self._refresh_at[port] = now + self._jittered(self._refresh(port, now))
        if self._announcer.flush(now):
            self._selection.start_holds(now)

    def stop(self) -> None:
        self._announcer.withdraw_all()

    def _meet_gateway(self, prefix: Prefix, now: float) -> None:
        route = self._table.get(prefix)
        if not (route and route.port and self._gateways.add(route)):
            return
        if any(neighbour.port is route.port for neighbour in self.neighbours):
            self._gateways.classify_on(route.port, now)

    def _greet(self, port: Port, mac: bytes, now: float) -> NrpNeighbour:
        outbox = self._outboxes[port]
        if outbox.neighbour_count >= self._settings.max_neighbours:
            raise Malformed(Drop.NRP_NEIGHBOUR_LIMIT)
        neighbour = self._neighbours[port, mac] = NrpNeighbour(port, mac, now)
        self._output.log("neighbour", neighbour, "appeared")
        outbox.neighbour_count += 1
        outbox.send_table(mac)
        outbox.table_repeats = self._settings.repeats  # to it, every route is a change
        self._selection.reflected.add_neighbour(neighbour)
        self._gateways.classify_on(port, now)
        return neighbour

    def _restarted(self, neighbour: NrpNeighbour, records: Sequence[nrp.Record]) -> None:
        """It has forgotten all that we told it, and may be another program now."""
        fresh = {record[:2] for record in records}
        older = [prefix for prefix in neighbour.offers if prefix not in fresh]
        self._drop_offers(neighbour, older, f"({neighbour} restarted)")
        outbox = self._outboxes[neighbour.port]
        outbox.cancel_table(neighbour.mac)
        outbox.table_repeats = self._settings.repeats
        self._selection.reflected.forget(neighbour)
        self._selection.reflected.add_neighbour(neighbour)
        neighbour.probed, neighbour.over_limit = -math.inf, False
        self._classify(neighbour, None)

    def _classify(self, neighbour: NrpNeighbour, original: bool | None) -> None:
        changed = bool(original) != bool(neighbour.original)
        neighbour.original = original
        if original is False:
            self._selection.reflected.forget(neighbour)
        if changed:
            cause = f"{neighbour} is {'an' if original else 'no'} original router"
            self._output.log("neighbour", cause)
            for prefix in neighbour.offers:
                self._selection.reconsider(prefix, f"({cause})")

    def _forget(self, neighbour: NrpNeighbour, cause: str) -> None:
        del self._neighbours[neighbour.port, neighbour.mac]
        self._outboxes[neighbour.port].neighbour_count -= 1
        self._outboxes[neighbour.port].cancel_table(neighbour.mac)
        self._output.log("neighbour", neighbour, "lost", cause)

    def _take_offers(
        self, neighbour: NrpNeighbour, records: Sequence[nrp.Record], now: float
    ) -> None:
        if not records:
            return
        offers, learned, settings = neighbour.offers, self._selection.learned, self._settings
        room = settings.max_offers - sum(len(n.offers) for n in self.neighbours)
        cause = f"(update from {neighbour})"
        for network, length, distance in records:
            if length > 32 or network & MASKS[length] != network:
                self._output.drop(Drop.BAD_NRP_RECORD)
                continue
            # One object for a prefix, in all the neighbours' offers, halves a table's memory.
            known = learned.get((network, length))  # type: ignore[call-overload]
            prefix = known.prefix if known else Prefix(network, length)
            old = offers.get(prefix)
            if distance + 1 >= nrp.UNREACHABLE:
                if old:
                    self._drop_offers(neighbour, [prefix], cause)
                continue
            if old is None:
                room -= 1
                if room < 0 or (len(learned) >= settings.max_routes and prefix not in learned):
                    neighbour.over_limit = True
                    self._output.drop(Drop.NRP_ROUTE_LIMIT)
                    continue
            offers[prefix] = (distance, now)
            if old is None or old[0] != distance:
                self._selection.offer_changed(prefix, neighbour, distance, cause)

    def _drop_offers(self, neighbour: NrpNeighbour, prefixes: list[Prefix], cause: str) -> None:
        for prefix in prefixes:
            del neighbour.offers[prefix]
            self._selection.reconsider(prefix, cause)

    def _refresh(self, port: Port, now: float) -> float:
        """Fix what even the repeats lost: send everything, and age what was not sent again.

        Return the period.
        """
        if port not in self._outboxes:
            return self._settings.refresh
        period = self._announcer.refresh_period(port)
        self._outboxes[port].refresh()
        here = [neighbour for neighbour in self.neighbours if neighbour.port is port]
        for neighbour in here:
            if neighbour.offers_older_than(now - STALE_AFTER * period):
                self._outboxes[port].request_table(neighbour.mac)
                # However short the period, silence is for the dead timer to judge.
                age = max(EXPIRE_AFTER * period, self._settings.neighbour_timeouts(port.delay)[1])
                expired = neighbour.offers_older_than(now - age)
                self._drop_offers(neighbour, expired, f"({neighbour} stopped offering it)")
        for mac in self._selection.reflected.macs_on(port):
            if (port, mac) not in self._neighbours:  # an original speaks only when it is asked
                self._outboxes[port].request_table(mac)
        if here:
            self._gateways.classify_on(port, now)
        return period

    def _jittered(self, period: float) -> float:
        return period * self._random.uniform(0.75, 1.25)
