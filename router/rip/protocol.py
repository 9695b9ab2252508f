"""RIP: listening to the neighbours (RFC 2453 3.9).

A router keeps one route for each prefix: the best that it has heard. It believes whatever the
route's own next hop says, even if that is worse, and takes another neighbour's offer only if it
is better. Nothing stops it from taking an offer that leads back through itself. Such a loop ends
because the metric grows each time round, until it reaches 16, which means unreachable.
`announcer.py` is the talking half.

A route's distance, as everywhere in this router, is 0 for a connected subnet. Its metric on the
wire is one more.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from router.drops import Drop, Malformed
from router.output import Output
from router.port import Port
from router.rip.announcer import Recipient, RipAnnouncer
from router.rip.settings import RipSettings
from router.routing import RoutingProtocol
from router.table import Route, RouteTable, Source
from router.wire import ipv4, rip, udp
from router.wire.address import LIMITED_BROADCAST, Prefix, format_ip

_UDP_PORT_BYTES = rip.PORT.to_bytes(2, "big")


class _LearnedRoute(NamedTuple):
    route: Route
    learned_from: int
    """Who announced it, which may have named another next hop."""
    expires: float


class Rip(RoutingProtocol):
    group_mac = rip.GROUP_MAC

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
        self._learned: dict[Prefix, _LearnedRoute] = {}  # the first expires first
        self._announcer = RipAnnouncer(ports, table, output, settings, now, seed)

    def accepts(self, port: Port, packet: bytes) -> bool:
        size = (packet[0] & 0xF) * 4 if packet else 0
        if packet[size + 2 : size + 4] != _UDP_PORT_BYTES or len(packet) < ipv4.MIN_HEADER:
            return False
        header = ipv4.header(packet)
        to = header.destination
        everybody = (rip.GROUP, LIMITED_BROADCAST, *(a.subnet.broadcast for a in port.addresses))
        is_whole = not (header.offset or header.more_fragments)
        return header.protocol == ipv4.UDP and is_whole and (to in everybody or port.owns(to))

    def receive_ip(self, port: Port, mac: bytes, packet: bytes, now: float) -> None:
        header = ipv4.header(packet)
        datagram, sender = packet[header.size :], header.source
        if not udp.is_valid(header, datagram):
            raise Malformed(Drop.BAD_UDP)
        message = rip.parse(datagram[udp.HEADER_SIZE : int.from_bytes(datagram[4:6], "big")])
        from_port = int.from_bytes(datagram[:2], "big")
        is_neighbour = port.is_on_link(sender) and not any(p.owns(sender) for p in self._ports)
        is_request = message.command == rip.REQUEST
        if port.passive or not is_neighbour or not (is_request or from_port == rip.PORT):
            raise Malformed(Drop.RIP_STRANGER)
        if is_request:
            return self._announcer.answer(Recipient(port, mac, sender, from_port), message)
        name = (
            f"{port.names[mac]} ({format_ip(sender)})" if mac in port.names else format_ip(sender)
        )
        cause = f"(update from {name} on {port.name})"
        subnet = next(a.subnet for a in port.addresses if a.subnet.covers(sender))
        for entry in message.entries:
            self._consider(port, sender, entry.with_inferred_mask(subnet), cause, now)
        return None

    def carrier_changed(self, port: Port, routes: Iterable[Route], now: float) -> None:
        cause = f"({port.name} went {'up' if port.up else 'down'})"
        for prefix in [p for p, learned in self._learned.items() if learned.route.port is port]:
            self._withdraw(prefix, cause)
        self.own_routes_changed(routes, cause, now)
        if port.up:
            self._announcer.begin_on(port)

    def own_routes_changed(self, routes: Iterable[Route], cause: str, now: float) -> None:
        for prefix in (route.prefix for route in routes):
            if self._learned.pop(prefix, None):
                self._table.remove(prefix, Source.RIP)
            best = self._table.get(prefix)
            state = f"is {best.source.name.lower()}" if best else "withdrawn"
            self._output.log("route", prefix, state, cause)

    @property
    def next_tick(self) -> float:
        oldest = next(iter(self._learned.values()), None)
        return min(oldest.expires if oldest else math.inf, self._announcer.next_tick)

    def tick(self, now: float) -> None:
        while (oldest := next(iter(self._learned.values()), None)) and oldest.expires <= now:
            self._withdraw(oldest.route.prefix, f"({format_ip(oldest.learned_from)} fell silent)")
        self._announcer.tick(now)

    def stop(self) -> None:
        self._announcer.withdraw_all()

    def _consider(
        self, port: Port, sender: int, entry: rip.RipEntry, cause: str, now: float
    ) -> None:
        """One entry of a response (3.9.2). Its metric becomes our distance."""
        prefix, distance = entry.prefix, entry.metric
        if prefix is None or not 1 <= entry.metric <= rip.INFINITY:
            return self._output.drop(Drop.BAD_RIP_ENTRY)
        old = self._learned.get(prefix)
        from_next_hop = old and old.learned_from == sender and old.route.port is port
        if distance + 1 >= rip.INFINITY:
            return self._withdraw(prefix, cause) if from_next_hop else None
        if old and not from_next_hop and distance >= old.route.distance:
            return None
        if not old and self._table.get(prefix):  # it is connected or static
            return None
        if not old and len(self._learned) >= self._settings.max_routes:
            return self._output.drop(Drop.RIP_LIMIT)
        named = port.is_on_link(entry.next_hop) and not port.owns(entry.next_hop)  # 4.4
        route = Route(prefix, Source.RIP, distance, port, entry.next_hop if named else sender)
        self._learned.pop(prefix, None)
        self._learned[prefix] = _LearnedRoute(route, sender, now + self._settings.timeout)
        self._announcer.keep_tag(prefix, entry.tag)
        if not old or route != old.route:
            self._table.add(route)
            via = f"{route.via} on {port.name}"
            self._output.log("route", prefix, "via", via, "distance", distance, cause)
        return None

    def _withdraw(self, prefix: Prefix, cause: str) -> None:
        del self._learned[prefix]
        self._table.remove(prefix, Source.RIP)
        self._output.log("route", prefix, "withdrawn", cause)
