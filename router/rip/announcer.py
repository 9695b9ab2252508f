"""This module sends RIP's messages (3.10). The section numbers are those of RFC 2453.

The router advertises its whole table in each regular update, and to any neighbour that asks for it.
When a route changes, the router advertises it at once, in a triggered update. Further changes must
then wait for a few seconds.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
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
"""At most this many requests for the whole table wait for an answer."""
ANSWER_PAUSE = 0.01
"""The router waits this many seconds between answers with the whole table, so that a flood of
requests cannot stop it from forwarding."""


class Recipient(NamedTuple):
    """A Recipient is the destination of a message. The default is every RIP router on the link."""

    port: Port
    mac: bytes = rip.GROUP_MAC
    address: int = rip.GROUP
    udp_port: int = rip.PORT


def metric_of(route: Route | None) -> int:
    """Return the metric with which a route is advertised. Without a route, it is infinity."""
    return min(route.distance + 1, rip.INFINITY) if route else rip.INFINITY


class RipAnnouncer:
    """A RipAnnouncer sends regular updates, triggered updates, and the answers to requests."""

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
        # The next three dicts are queues. Such a dict keeps its order and has no duplicates.
        self._changed: dict[Prefix, None] = {}
        self._starting_ports = dict.fromkeys(ports)
        self._requesters: dict[Recipient, None] = {}
        # A withdrawn prefix is advertised as unreachable until this time. The oldest is first.
        self._withdrawn: dict[Prefix, float] = {}
        self._tags: dict[Prefix, int] = {}
        self._next_update = now + self._update_period()
        self._next_trigger = -math.inf
        self._next_answer = -math.inf
        table.listeners.append(self._route_changed)

    @property
    def next_tick(self) -> float:
        return min(
            -math.inf if self._starting_ports else self._next_update,
            self._next_trigger if self._changed else math.inf,
            self._next_answer if self._requesters else math.inf,
        )

    def begin_on(self, port: Port) -> None:
        """Make the next `tick` request the neighbours' tables on a port, and send our own."""
        self._starting_ports[port] = None

    def keep_tag(self, prefix: Prefix, tag: int) -> None:
        """Remember a route's tag, a number that RIP does not use but must pass on (4.2)."""
        if tag or prefix in self._tags:
            self._tags[prefix] = tag

    def answer(self, asker: Recipient, request: rip.RipMessage) -> None:
        """Answer a request for some routes now, or queue a request for the whole table (3.9.1)."""
        if not request.wants_whole_table:
            # Such a request comes from a diagnostic tool, so split horizon does not apply.
            entries = []
            for entry in request.entries:
                route = self._table.get(entry.prefix) if entry.prefix else None
                entries.append(entry._replace(metric=metric_of(route)))
            self._send(asker, rip.RESPONSE, entries)
        elif len(self._requesters) < MAX_WAITING:
            self._requesters[asker] = None
        else:
            raise Malformed(Drop.RIP_LIMIT)

    def tick(self, now: float) -> None:
        """Send the messages whose time has come."""
        if now < self.next_tick:
            return
        for port in _active_ports(self._starting_ports):
            self._send(Recipient(port), rip.REQUEST, [rip.WHOLE_TABLE])
            self._send_routes(Recipient(port), self._all_prefixes())
        self._starting_ports.clear()

        if self._requesters and now >= self._next_answer:
            requester = next(iter(self._requesters))
            del self._requesters[requester]
            self._next_answer = now + ANSWER_PAUSE
            if requester.port.up:
                self._send_routes(requester, self._all_prefixes())

        if now >= self._next_update:  # a regular update
            self._next_update = now + self._update_period()
            self._collect_garbage(now)
            self._send_update(self._all_prefixes(), now)
        elif self._changed and now >= self._next_trigger:  # a triggered update (3.10.1)
            self._next_trigger = now + self._settings.triggered * self._random.uniform(0.2, 1)
            self._send_update(list(self._changed), now)

    def withdraw_all(self) -> None:
        """Advertise every prefix as unreachable now, on every port."""
        entries = [rip.RipEntry.of(prefix, rip.INFINITY) for prefix in self._all_prefixes()]
        for port in _active_ports(self._ports):
            self._send(Recipient(port), rip.RESPONSE, entries)

    def _route_changed(self, prefix: Prefix, old: Route | None, new: Route | None) -> None:
        self._changed[prefix] = None
        self._withdrawn.pop(prefix, None)
        if new is None:
            self._tags.pop(prefix, None)
            self._withdrawn[prefix] = math.inf  # `_send_update` starts the timer
            if len(self._withdrawn) > self._settings.max_routes:
                oldest = next(iter(self._withdrawn))
                del self._withdrawn[oldest]
                self._changed.pop(oldest, None)

    def _send_update(self, prefixes: list[Prefix], now: float) -> None:
        """Advertise these prefixes on every port. They must include every changed prefix."""
        for prefix in self._changed.keys() & self._withdrawn.keys():
            self._withdrawn[prefix] = now + self._settings.garbage
        self._changed.clear()
        for port in _active_ports(self._ports):
            self._send_routes(Recipient(port), prefixes)

    def _collect_garbage(self, now: float) -> None:
        """Forget the withdrawn prefixes whose garbage-collection timer has expired (3.8)."""
        self._withdrawn = {prefix: end for prefix, end in self._withdrawn.items() if end > now}

    def _all_prefixes(self) -> list[Prefix]:
        """Return the prefixes of the whole table, and those that were recently withdrawn."""
        return [route.prefix for route in self._table] + list(self._withdrawn)

    def _send_routes(self, to: Recipient, prefixes: list[Prefix]) -> None:
        self._send(to, rip.RESPONSE, list(self._entries(to.port, prefixes)))

    def _entries(self, port: Port, prefixes: list[Prefix]) -> Iterator[rip.RipEntry]:
        """Yield the entries that advertise these prefixes on a port, with split horizon (3.4.3).

        A route is of no use to the neighbour that is its next hop.
        """
        split_horizon = self._settings.split_horizon
        for prefix in prefixes:
            route = self._table.get(prefix)
            next_hop_is_on_port = route and route.port is port and route.gateway
            if not next_hop_is_on_port or split_horizon == "off":
                yield rip.RipEntry.of(prefix, metric_of(route), self._tags.get(prefix, 0))
            elif split_horizon == "poison":
                yield rip.RipEntry.of(prefix, rip.INFINITY)

    def _send(self, to: Recipient, command: int, entries: list[rip.RipEntry]) -> None:
        """Send the entries in as many messages as they need."""
        source = to.port.source_for(to.address)
        per_message = rip.entries_per_message(to.port.mtu)
        tos = ipv4.INTERNETWORK_CONTROL
        for start in range(0, len(entries), per_message):
            data = rip.build(rip.RipMessage(command, entries[start : start + per_message]))
            datagram = udp.build(source, to.address, (rip.PORT, to.udp_port), data)
            packet = ipv4.build(source, to.address, ipv4.UDP, datagram, ident=0, tos=tos, ttl=1)
            self._output.send(to.port, to.mac, ethernet.IPV4, packet)

    def _update_period(self) -> float:
        """Return the time until the next regular update.

        It varies at random. Otherwise all routers of a network would come to send at the same time.
        """
        return self._settings.update * self._random.uniform(5 / 6, 7 / 6)


def _active_ports(ports: Iterable[Port]) -> list[Port]:
    """Return the ports on which the router sends RIP messages."""
    return [port for port in ports if port.up and port.address and not port.passive]
