"""This module is the main file of NRP, the Naive Routing Protocol. docs/nrp.md specifies it.

NRP is a distance-vector protocol that runs directly on Ethernet. It has four basic rules, and the
comments in this package use their numbers:

1. A router that starts broadcasts its whole table, with the flag NEW.
2. A router that receives routes adds 1 to each distance. The lowest distance wins.
3. A router that receives a NEW sends its own table to the sender.
4. A router broadcasts the routes that have changed.

The other rules repair routes after a failure. A router withdraws a route by advertising it with
distance 255. Every second it broadcasts a keep-alive, which is a frame with no routes. If a
neighbour is silent for too long, the router probes it with a NEW, and then removes it. About every
30 seconds it broadcasts its whole table again, in case a frame was lost. This is the refresh.

A route that a neighbour has advertised is called an offer. It passes through these files:

- This file receives frames, and keeps the neighbours and their offers up to date.
- `selection.py` chooses a route from the offers, in a way that avoids loops.
- `announcer.py` collects the routes that have changed, and gives them to every port.
- `send_queue.py` sends them on one port, no faster than `rate_limit.py` allows.

You can skip `gateways.py`, `legacy.py` and `digests.py` on a first reading.
"""

import math
from collections.abc import Iterable, Sequence
from random import Random
from typing import Any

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

STALE_AFTER = 1.5
"""If a neighbour does not repeat an offer for this many refresh periods, ask it for its table."""
EXPIRE_AFTER = 3.5
"""If a neighbour does not repeat an offer for this many refresh periods, remove the offer."""
_NO_OFFER = (None, None)


class Nrp(RoutingProtocol):
    """Nrp receives NRP frames, keeps the list of neighbours, and runs the protocol's timers.

    In this package, a `cause` is text for the log, which says why a route has changed.
    """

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
        self._ports = ports
        self._own_macs = {port.mac for port in ports}
        self._neighbours: dict[tuple[Port, bytes], NrpNeighbour] = {}
        self.neighbours = self._neighbours.values()
        """This is a view of the dict, so it always has the current neighbours."""
        self._announcer = NrpAnnouncer(ports, table, output, settings)
        self._send_queues = self._announcer.send_queues
        self._selection = RouteSelection(
            ports, self.neighbours, table, output, settings, self._announcer
        )
        self._gateways = Gateways(
            static, arp or Arp(output), self.neighbours, self._announcer.announce
        )
        self._keepalive_at = now + settings.keepalive
        self._refresh_at = dict.fromkeys(ports, now + self._with_jitter(settings.refresh))

    def receive_frame(self, port: Port, payload: bytes, broadcast: bool, now: float) -> None:
        message = nrp.parse(payload)
        if message.mac in self._own_macs:
            raise Malformed(Drop.BAD_NRP_FRAME)
        queue = self._send_queues[port]
        known = self._neighbours.get((port, message.mac))
        neighbour = known if known else self._add_neighbour(port, message.mac, now)
        # A router broadcasts a NEW when it starts (rule 1). A unicast NEW only asks for our table.
        if message.new and broadcast:
            self._handle_restart(neighbour, message.records)
        elif not known or (known.in_doubt and broadcast):
            queue.request_table(neighbour.mac)  # we may have missed some of its updates
        if neighbour.original is not False:  # it may still be a legacy router
            self._set_legacy(neighbour, is_legacy(neighbour, message, len(payload), broadcast))
        neighbour.heard = now
        self._update_offers(neighbour, message.records, now)  # rules 2 and 4
        if message.new:
            queue.send_table(neighbour.mac)  # rule 3

    def carrier_changed(self, port: Port, routes: Iterable[Route], now: float) -> None:
        cause = f"({port.name} went {'up' if port.up else 'down'})"
        self._own_macs = {own.mac for own in self._ports}  # a port's MAC may have changed
        # The order of these steps matters. The lost neighbours are removed first, so that no new
        # route goes through one of them. Their offers are removed last, so that a lost connected
        # or static route is already held when other offers for its prefix are considered.
        lost = self._neighbours_on(port)
        for neighbour in lost:
            self._remove_neighbour(neighbour, cause)
        self._announcer.carrier_changed(port)
        for route in routes:
            self._selection.own_route_changed(route, cause)
            self._add_gateway(route.prefix, now)
        for neighbour in lost:
            self._remove_offers(neighbour, list(neighbour.offers), cause)

    def own_routes_changed(self, routes: Iterable[Route], cause: str, now: float) -> None:
        for route in routes:
            self._selection.own_route_changed(route, cause)
            self._add_gateway(route.prefix, now)

    def frames_lost(self, port: Port, now: float) -> None:
        """Count every neighbour on the port as heard, because it may have sent a lost frame."""
        for neighbour in self._neighbours_on(port):
            neighbour.heard = now

    @property
    def next_tick(self) -> float:
        settings = self._settings
        return min(
            self._keepalive_at,
            self._announcer.next_tick,
            self._selection.next_tick,
            *self._refresh_at.values(),
            *[neighbour.next_tick(settings) for neighbour in self.neighbours],
        )

    def tick(self, now: float) -> None:
        settings = self._settings
        for neighbour in [n for n in self.neighbours if now >= n.next_tick(settings)]:
            if now >= neighbour.expires_at(settings):
                self._remove_neighbour(neighbour, "(it fell silent)")
                self._remove_offers(neighbour, list(neighbour.offers), f"({neighbour} fell silent)")
            else:
                neighbour.probed = now
                self._send_queues[neighbour.port].request_table(neighbour.mac)
        self._selection.end_holds(now)
        if now >= self._keepalive_at:
            self._keepalive_at = now + settings.keepalive
            self._announcer.keep_alive(now)
            self._selection.forget_old_holds(now)
        for port, refresh_at in self._refresh_at.items():
            if now >= refresh_at:
                period = self._refresh(port, now)
                self._refresh_at[port] = now + self._with_jitter(period)
        if self._announcer.flush(now):
            self._selection.start_holds(now)

    def stop(self) -> None:
        self._announcer.withdraw_all()

    @property
    def busy(self) -> bool:
        """This is true if a change has not yet been advertised, or a prefix is held."""
        return self._announcer.busy or self._selection.holding

    @property
    def repeating(self) -> bool:
        """This is true if an advertisement is still to be repeated, in case it was lost."""
        return self._announcer.repeating

    def convergence_state(self) -> ConvergenceState:
        return ConvergenceState(
            busy=self.busy or any(neighbour.in_doubt for neighbour in self.neighbours),
            sending_tables=self._announcer.sending_tables,
            repeating=self.repeating,
            neighbours=[[n.port.name, n.mac.hex(":")] for n in self.neighbours],
        )

    def digests(self) -> Digests:
        return digests(self._table, self._send_queues, self.neighbours)

    def _neighbours_on(self, port: Port) -> list[NrpNeighbour]:
        return [neighbour for neighbour in self.neighbours if neighbour.port is port]

    def _add_neighbour(self, port: Port, mac: bytes, now: float) -> NrpNeighbour:
        """Record a new neighbour, and send it the whole table."""
        queue = self._send_queues[port]
        if queue.neighbour_count >= self._settings.max_neighbours:
            raise Malformed(Drop.NRP_NEIGHBOUR_LIMIT)
        neighbour = self._neighbours[port, mac] = NrpNeighbour(port, mac, now)
        self._output.log("neighbour", neighbour, "appeared")
        queue.neighbour_count += 1
        queue.send_table(mac)
        # For a new neighbour every route is a change, so the whole table is repeated.
        queue.table_repeats = self._settings.repeats
        self._selection.reflected.add_neighbour(neighbour)
        self._gateways.classify_on(port, now)
        return neighbour

    def _remove_neighbour(self, neighbour: NrpNeighbour, cause: str) -> None:
        """Remove a neighbour. The caller must then remove its offers."""
        del self._neighbours[neighbour.port, neighbour.mac]
        queue = self._send_queues[neighbour.port]
        queue.neighbour_count -= 1
        queue.cancel_table(neighbour.mac)
        self._output.log("neighbour", neighbour, "lost", cause)

    def _handle_restart(self, neighbour: NrpNeighbour, records: Sequence[nrp.Record]) -> None:
        """Forget what is known about a restarted neighbour, except the offers in `records`.

        The neighbour has lost every route that we sent it, and it may now run a different program.
        """
        advertised = {(network, length) for network, length, _ in records}
        stale = [prefix for prefix in neighbour.offers if prefix not in advertised]
        self._remove_offers(neighbour, stale, f"({neighbour} restarted)")
        queue = self._send_queues[neighbour.port]
        queue.cancel_table(neighbour.mac)
        queue.table_repeats = self._settings.repeats
        self._selection.reflected.forget(neighbour)
        self._selection.reflected.add_neighbour(neighbour)
        neighbour.probed = -math.inf
        neighbour.over_limit = False
        self._set_legacy(neighbour, None)

    def _set_legacy(self, neighbour: NrpNeighbour, legacy: bool | None) -> None:
        """Record whether a neighbour is a legacy router. None means that this is not yet known."""
        changed = bool(legacy) != bool(neighbour.original)
        neighbour.original = legacy
        if legacy is False:
            self._selection.reflected.forget(neighbour)
        if changed:
            cause = f"{neighbour} {'is' if legacy else 'is not'} a legacy router"
            self._output.log("neighbour", cause)
            for prefix in neighbour.offers:
                self._selection.reconsider(prefix, f"({cause})")

    def _update_offers(
        self, neighbour: NrpNeighbour, records: Sequence[nrp.Record], now: float
    ) -> None:
        """Add, change or remove a neighbour's offers, as the records of one frame say."""
        if not records:
            return
        offers, learned, settings = neighbour.offers, self._selection.learned, self._settings
        offers_left = settings.max_offers - sum(len(n.offers) for n in self.neighbours)
        cause = f"(update from {neighbour})"
        for network, length, distance in records:
            key: Any = (network, length)  # a Prefix is a tuple, so this finds it in a dict
            old_distance, _ = offers.get(key, _NO_OFFER)
            if distance == old_distance:  # most records only repeat an offer
                offers[key] = (distance, now)
                continue
            if length > 32 or network & MASKS[length] != network:
                self._output.drop(Drop.BAD_NRP_RECORD)
                continue
            is_withdrawal = distance + 1 >= nrp.UNREACHABLE  # with our own hop added
            if is_withdrawal and old_distance is None:
                continue
            # All offers for a prefix share one Prefix object, which halves a table's memory.
            route = learned.get(key)
            prefix = route.prefix if route else Prefix(network, length)
            if is_withdrawal:
                del offers[prefix]
                self._selection.offer_changed(prefix, neighbour, nrp.UNREACHABLE, cause)
                continue
            if old_distance is None:
                offers_left -= 1
                table_is_full = len(learned) >= settings.max_routes
                if offers_left < 0 or (table_is_full and prefix not in learned):
                    neighbour.over_limit = True
                    self._output.drop(Drop.NRP_ROUTE_LIMIT)
                    continue
            offers[prefix] = (distance, now)
            self._selection.offer_changed(prefix, neighbour, distance, cause)

    def _remove_offers(self, neighbour: NrpNeighbour, prefixes: list[Prefix], cause: str) -> None:
        for prefix in prefixes:
            del neighbour.offers[prefix]
            self._selection.reconsider(prefix, cause)

    def _refresh(self, port: Port, now: float) -> float:
        """Broadcast the whole table on a port, and expire old offers. Return the refresh period.

        This repairs the routes when a change and all of its repeats were lost.
        """
        if port not in self._send_queues:
            return self._settings.refresh
        period = self._announcer.refresh_period(port)
        queue = self._send_queues[port]
        queue.refresh()
        neighbours = self._neighbours_on(port)
        for neighbour in neighbours:
            if neighbour.offers_older_than(now - STALE_AFTER * period):
                queue.request_table(neighbour.mac)
                # Even with a very short period, a silent neighbour keeps its offers until its
                # dead timeout.
                _, dead_timeout = self._settings.neighbour_timeouts(port.delay)
                max_age = max(EXPIRE_AFTER * period, dead_timeout)
                expired = neighbour.offers_older_than(now - max_age)
                self._remove_offers(neighbour, expired, f"({neighbour} stopped offering it)")
        # A legacy router sends no keep-alives. So a lost one is found again only by asking it.
        for mac in self._selection.reflected.macs_on(port):
            if (port, mac) not in self._neighbours:
                queue.request_table(mac)
        if neighbours:
            self._gateways.classify_on(port, now)
        return period

    def _add_gateway(self, prefix: Prefix, now: float) -> None:
        """If the prefix's route has a new next hop, find out whether that is an NRP router."""
        route = self._table.get(prefix)
        if route is None or route.port is None:
            return
        is_new = self._gateways.add(route)
        if is_new and self._neighbours_on(route.port):
            self._gateways.classify_on(route.port, now)

    def _with_jitter(self, period: float) -> float:
        """Vary a period at random, so that the routers do not all refresh at the same time."""
        return period * self._random.uniform(0.75, 1.25)
