"""This module is the main file of RIP version 2. The section numbers are those of RFC 2453.

RIP is a distance-vector protocol whose messages travel in UDP. Every 30 seconds, a router sends its
whole table to its neighbours. It also sends a route soon after that route changes. `announcer.py`
sends the messages, and this file receives them (3.9).

A router keeps only one route for each prefix, and follows three rules:

1. It accepts every update from the neighbour that gave it the route, even if the metric is worse.
2. It accepts a route from another neighbour only if the metric is better.
3. It withdraws a route that has not been advertised again for 180 seconds.

Nothing stops a router from accepting a route that leads back through itself. In such a loop, the
metric grows with each update until it reaches 16, which means unreachable. This is called counting
to infinity.

In this router, a route's distance is 0 for a connected subnet. Its metric in a message is one more.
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
    """This neighbour advertised the route. It may have named another router as the next hop."""
    expires: float


class Rip(RoutingProtocol):
    """Rip receives RIP messages, and keeps the routes from them in the routing table.

    In this class, a `cause` is text for the log, which says why a route has changed.
    """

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
        self._learned: dict[Prefix, _LearnedRoute] = {}  # in the order in which they expire
        self._announcer = RipAnnouncer(ports, table, output, settings, now, seed)

    def accepts(self, port: Port, packet: bytes) -> bool:
        if len(packet) < ipv4.MIN_HEADER:
            return False
        # Every IP packet comes here, so test the UDP port before parsing the whole IP header.
        header_size = (packet[0] & 0xF) * 4  # the low four bits count 32-bit words
        if not packet.startswith(_UDP_PORT_BYTES, header_size + udp.DESTINATION_PORT.start):
            return False
        header = ipv4.header(packet)
        if header.protocol != ipv4.UDP or header.offset or header.more_fragments:
            return False
        broadcasts = [address.subnet.broadcast for address in port.addresses]
        is_for_all = header.destination in (rip.GROUP, LIMITED_BROADCAST, *broadcasts)
        return is_for_all or port.owns(header.destination)

    def receive_ip(self, port: Port, mac: bytes, packet: bytes, now: float) -> None:
        header = ipv4.header(packet)
        datagram = packet[header.size :]
        if not udp.is_valid(header, datagram):
            raise Malformed(Drop.BAD_UDP)
        length = int.from_bytes(datagram[udp.LENGTH], "big")
        message = rip.parse(datagram[udp.HEADER_SIZE : length])
        sender = header.source
        source_port = int.from_bytes(datagram[udp.SOURCE_PORT], "big")
        is_neighbour = port.is_on_link(sender) and not any(p.owns(sender) for p in self._ports)
        # RIP_STRANGER counts every message that is refused because of where it came from.
        if port.passive or not is_neighbour:
            raise Malformed(Drop.RIP_STRANGER)
        if message.command == rip.REQUEST:
            self._announcer.answer(Recipient(port, mac, sender, source_port), message)
        elif source_port == rip.PORT:
            self._receive_response(port, mac, sender, message, now)
        else:  # a response must come from RIP's own UDP port (3.9.2)
            raise Malformed(Drop.RIP_STRANGER)

    def carrier_changed(self, port: Port, routes: Iterable[Route], now: float) -> None:
        cause = f"({port.name} went {'up' if port.up else 'down'})"
        lost = [prefix for prefix, learned in self._learned.items() if learned.route.port is port]
        for prefix in lost:
            self._withdraw(prefix, cause)
        self.own_routes_changed(routes, cause, now)
        if port.up:
            self._announcer.begin_on(port)

    def own_routes_changed(self, routes: Iterable[Route], cause: str, now: float) -> None:
        for route in routes:
            prefix = route.prefix
            if prefix in self._learned:
                del self._learned[prefix]
                self._table.remove(prefix, Source.RIP)
            best = self._table.get(prefix)
            state = f"is {best.source.name.lower()}" if best else "withdrawn"
            self._output.log("route", prefix, state, cause)

    @property
    def next_tick(self) -> float:
        oldest = self._oldest_route()
        return min(oldest.expires if oldest else math.inf, self._announcer.next_tick)

    def tick(self, now: float) -> None:
        oldest = self._oldest_route()
        while oldest and oldest.expires <= now:  # rule 3
            self._withdraw(oldest.route.prefix, f"({format_ip(oldest.learned_from)} fell silent)")
            oldest = self._oldest_route()
        self._announcer.tick(now)

    def stop(self) -> None:
        self._announcer.withdraw_all()

    def _receive_response(
        self, port: Port, mac: bytes, sender: int, response: rip.RipMessage, now: float
    ) -> None:
        name = format_ip(sender)
        if mac in port.names:
            name = f"{port.names[mac]} ({name})"
        cause = f"(update from {name} on {port.name})"
        subnet = next(address.subnet for address in port.addresses if address.subnet.covers(sender))
        for entry in response.entries:
            self._receive_entry(port, sender, entry.with_inferred_mask(subnet), cause, now)

    def _receive_entry(
        self, port: Port, sender: int, entry: rip.RipEntry, cause: str, now: float
    ) -> None:
        """Update the routing table from one entry of a response (3.9.2)."""
        prefix = entry.prefix
        if prefix is None or not 1 <= entry.metric <= rip.INFINITY:
            self._output.drop(Drop.BAD_RIP_ENTRY)
            return
        # The metric is the sender's distance plus one, and we are one hop further than the sender.
        distance = entry.metric
        old = self._learned.get(prefix)
        is_same_sender = old and old.learned_from == sender and old.route.port is port
        # Our own metric would be our distance plus one. If that is 16, the prefix is unreachable.
        if distance + 1 >= rip.INFINITY:
            if is_same_sender:  # rule 1
                self._withdraw(prefix, cause)
            return
        if old and not is_same_sender and distance >= old.route.distance:  # rule 2
            return
        if not old and self._table.get(prefix):  # a connected or static route is always better
            return
        if not old and len(self._learned) >= self._settings.max_routes:
            self._output.drop(Drop.RIP_LIMIT)
            return

        # An entry may name another router on the link as the next hop (4.4).
        has_next_hop = port.is_on_link(entry.next_hop) and not port.owns(entry.next_hop)
        next_hop = entry.next_hop if has_next_hop else sender
        route = Route(prefix, Source.RIP, distance, port, next_hop)
        self._learned.pop(prefix, None)  # it moves to the end, because it now expires last
        self._learned[prefix] = _LearnedRoute(route, sender, now + self._settings.timeout)
        self._announcer.keep_tag(prefix, entry.tag)
        if not old or route != old.route:
            self._table.add(route)
            via = f"{route.via} on {port.name}"
            self._output.log("route", prefix, "via", via, "distance", distance, cause)

    def _withdraw(self, prefix: Prefix, cause: str) -> None:
        del self._learned[prefix]
        self._table.remove(prefix, Source.RIP)
        self._output.log("route", prefix, "withdrawn", cause)

    def _oldest_route(self) -> _LearnedRoute | None:
        return next(iter(self._learned.values()), None)
