"""RIP: telling the neighbours (RFC 2453 3.10).

The whole table goes out at each update, and to whoever asks. A change goes out at once, as a
triggered update, but then further changes wait for a few seconds.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from random import Random
from typing import NamedTuple

from router.drops import Drop, Malformed
from router.output import Output
from router.port import Port
from router.rip.settings import RipSettings
from router.table import Route, RouteTable
from router.wire import ethernet, ipv4, rip, udp
from router.wire.address import Prefix

MAX_WAITING = 64
ANSWER_PAUSE = 0.01
"""Between two answers with the whole table, so that a flood of requests cannot starve packets."""
_INTERNETWORK_CONTROL = 0xC0


class Recipient(NamedTuple):
    """Whom a message is for. By default, every RIP router on the link."""

    port: Port
    mac: bytes = rip.GROUP_MAC
    address: int = rip.GROUP
    udp_port: int = rip.PORT


def metric_of(route: Route | None) -> int:
    return min(route.distance + 1, rip.INFINITY) if route else rip.INFINITY


class RipAnnouncer:
    def __init__(
        self,
        ports: Sequence[Port],
        table: RouteTable,
        output: Output,
        settings: RipSettings,
        now: float,
        seed: int,
    ) -> None:
        self._ports = ports
        self._table = table
        self._output = output
        self._settings = settings
        self._random = Random(seed)
        self._changed: dict[Prefix, None] = {}
        self._lost: dict[Prefix, float] = {}  # and until when we say so; the oldest first
        self._tags: dict[Prefix, int] = {}
        self._beginning = dict.fromkeys(ports)
        self._waiting: dict[Recipient, None] = {}
        self._next_update = now + self._update_period()
        self._next_trigger = self._next_answer = -math.inf
        table.listeners.append(self._route_changed)

    @property
    def next_tick(self) -> float:
        return min(
            -math.inf if self._beginning else self._next_update,
            self._next_trigger if self._changed else math.inf,
            self._next_answer if self._waiting else math.inf,
        )

    def begin_on(self, port: Port) -> None:
        self._beginning[port] = None

    def keep_tag(self, prefix: Prefix, tag: int) -> None:
        """A route's tag means nothing to RIP, and is passed on (4.2)."""
        if tag or prefix in self._tags:
            self._tags[prefix] = tag

    def answer(self, asker: Recipient, request: rip.RipMessage) -> None:
        if not request.wants_whole_table:  # a tool asks about some routes, and gets the truth
            routes = (e.prefix and self._table.get(e.prefix) for e in request.entries)
            pairs = zip(request.entries, routes, strict=True)
            self._send(asker, rip.RESPONSE, [e._replace(metric=metric_of(r)) for e, r in pairs])
        elif len(self._waiting) < MAX_WAITING:
            self._waiting[asker] = None
        else:
            raise Malformed(Drop.RIP_LIMIT)

    def tick(self, now: float) -> None:
        if now < self.next_tick:
            return
        for port in self._speaking(self._beginning):
            self._send(Recipient(port), rip.REQUEST, [rip.WHOLE_TABLE])
            self._tell(Recipient(port), self._everything())
        self._beginning.clear()
        if self._waiting and now >= self._next_answer:
            asker = next(iter(self._waiting))
            del self._waiting[asker]
            self._next_answer = now + ANSWER_PAUSE
            if asker.port.up:
                self._tell(asker, self._everything())
        if now >= self._next_update:
            self._next_update = now + self._update_period()
            self._forget_the_long_lost(now)
            self._announce(self._everything(), now)
        elif self._changed and now >= self._next_trigger:
            self._next_trigger = now + self._settings.triggered * self._random.uniform(0.2, 1)
            self._announce(list(self._changed), now)

    def withdraw_all(self) -> None:
        entries = [rip.RipEntry.of(prefix, rip.INFINITY) for prefix in self._everything()]
        for port in self._speaking(self._ports):
            self._send(Recipient(port), rip.RESPONSE, entries)

    def _route_changed(self, prefix: Prefix, old: Route | None, new: Route | None) -> None:
        self._changed[prefix] = None
        self._lost.pop(prefix, None)
        if new is None:
            self._tags.pop(prefix, None)
            self._lost[prefix] = math.inf  # the time is set when the news leaves
            if len(self._lost) > self._settings.max_routes:
                oldest = next(iter(self._lost))
                del self._lost[oldest]
                self._changed.pop(oldest, None)

    def _announce(self, prefixes: list[Prefix], now: float) -> None:
        for prefix in self._changed.keys() & self._lost.keys():
            self._lost[prefix] = now + self._settings.garbage
        self._changed.clear()
        for port in self._speaking(self._ports):
            self._tell(Recipient(port), prefixes)

    def _forget_the_long_lost(self, now: float) -> None:
        self._lost = {prefix: until for prefix, until in self._lost.items() if until > now}

    def _everything(self) -> list[Prefix]:
        return [*chain((route.prefix for route in self._table), self._lost)]

    def _tell(self, listener: Recipient, prefixes: list[Prefix]) -> None:
        self._send(listener, rip.RESPONSE, [*self._entries(listener.port, prefixes)])

    def _entries(self, port: Port, prefixes: list[Prefix]) -> Iterator[rip.RipEntry]:
        """Split horizon (3.4.3): a route is of no use to the neighbour that it goes through."""
        split_horizon = self._settings.split_horizon
        for prefix in prefixes:
            route = self._table.get(prefix)
            leads_back = route and route.port is port and route.gateway
            if not leads_back or split_horizon == "off":
                yield rip.RipEntry.of(prefix, metric_of(route), self._tags.get(prefix, 0))
            elif split_horizon == "poison":
                yield rip.RipEntry.of(prefix, rip.INFINITY)

    def _send(self, to: Recipient, command: int, entries: list[rip.RipEntry]) -> None:
        source, size = to.port.source_for(to.address), rip.entries_per_message(to.port.mtu)
        for start in range(0, len(entries), size):
            data = rip.build(rip.RipMessage(command, entries[start : start + size]))
            datagram = udp.build(source, to.address, (rip.PORT, to.udp_port), data)
            packet = ipv4.build(source, to.address, ipv4.UDP, datagram, 0, _INTERNETWORK_CONTROL, 1)
            self._output.send(to.port, to.mac, ethernet.IPV4, packet)

    def _update_period(self) -> float:
        """Never quite the same, or all the routers of a network would fall into step."""
        return self._settings.update * self._random.uniform(5 / 6, 7 / 6)

    @staticmethod
    def _speaking(ports: Iterable[Port]) -> list[Port]:
        return [port for port in ports if port.up and port.address and not port.passive]
