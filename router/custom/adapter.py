"""This module connects a user's `Protocol` to the router, and checks each of its calls.

A message travels as JSON, in an IP packet with the protocol number 253. RFC 4727 keeps that number
and the group 224.0.0.254 for experiments. The JSON is a list of the protocol's name, the sender's
ID and the message.
"""

import heapq
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import count
from random import Random
from typing import Any

from router.custom import loading
from router.custom.api import Peer
from router.custom.errors import ApiMisuse, users_code
from router.custom.watchdog import limited_time
from router.drops import Drop, Malformed
from router.ip_channel import MAX_MESSAGE, IpChannel
from router.port import Port
from router.routing import ConvergenceState, ProtocolContext, RoutingProtocol
from router.table import NOT_ADVERTISED, Route, Source
from router.wire.address import Prefix, format_ip, parse_cidr, parse_ip

IP_PROTOCOL = 253
GROUP = parse_ip("224.0.0.254")
MIN_TIMER = 0.001
MAX_TIMERS = 100_000
MAX_SENDS_PER_SECOND = 20_000
"""A protocol that sends more than this is in an endless exchange, which would use up the memory."""
MAX_DISTANCE = 0xFFFFFFFF

_Timer = tuple[float, int, Callable[[], object], float]
"""A timer has its time, a serial number, its action, and its period or 0."""


class CustomProtocol(RoutingProtocol):
    """CustomProtocol calls the methods of a user's protocol, and does what that protocol asks."""

    def __init__(self, name: str, path: str, context: ProtocolContext) -> None:
        self._name, self._path = name, path
        self._ports = context.ports
        self._table = context.table
        self._output = context.output
        self._source = Source.of_protocol(name)
        self._channel = IpChannel(context.output, IP_PROTOCOL, [GROUP])
        self._timers: list[_Timer] = []
        self._serial_numbers = count()
        self._routes: dict[Prefix, Route] = {}
        self._second, self._sends_in_second = 0, 0
        self.now = context.now
        self.random = Random(context.seed)
        self.router_id = format_ip(next((p.address for p in self._ports if p.address), 0))
        self.own_prefixes: dict[str, int] = {}
        self._update_own_prefixes(context.table)
        cls = loading.load(path)
        self._protocol = cls.__new__(cls)
        self._protocol._adapter = self  # It is set first, so that `__init__` can use the router.
        self._call(self._protocol.__init__)  # type: ignore[misc]
        self._has_started = False  # `start` waits for the first event, when all routers are ready.

    # The router calls these methods.

    @property
    def group_macs(self) -> Sequence[bytes]:
        return self._channel.group_macs

    def accepts(self, port: Port, packet: bytes) -> bool:
        return self._channel.accepts(port, packet)

    def receive_ip(self, port: Port, mac: bytes, packet: bytes, now: float) -> None:
        received = self._channel.receive(port, packet, now)
        if received is None:
            return
        header, data = received
        try:
            name, sender, message = json.loads(data)
        except (ValueError, TypeError, RecursionError):
            raise Malformed(Drop.BAD_ROUTING_MESSAGE) from None
        if name != self._name or not isinstance(sender, str):
            raise Malformed(Drop.ROUTING_STRANGER)
        self._advance(now)
        peer = Peer(sender, port.name, format_ip(header.source), port.cost, mac)
        self._call(self._protocol.receive, peer, message)

    def carrier_changed(self, port: Port, routes: Iterable[Route], now: float) -> None:
        has_changed = self._update_own_prefixes(routes)
        self.now = now
        if self._has_started and not port.passive:
            self._call(self._protocol.link_changed, port.name, port.up)
        if self._has_started and has_changed:
            self._call(self._protocol.prefixes_changed)

    def own_routes_changed(self, routes: Iterable[Route], cause: str, now: float) -> None:
        self.now = now
        if self._update_own_prefixes(routes) and self._has_started:
            self._call(self._protocol.prefixes_changed)

    @property
    def next_tick(self) -> float:
        if not self._has_started:
            return -math.inf
        return self._timers[0][0] if self._timers else math.inf

    def tick(self, now: float) -> None:
        self._advance(now)
        while self.next_tick <= now:
            _, _, action, period = heapq.heappop(self._timers)
            if period:
                self.add_timer(period, action, repeats=True)
            self._call(action)

    def stop(self) -> None:
        if self._has_started:
            self._call(self._protocol.stop)

    def convergence_state(self) -> ConvergenceState:
        state = super().convergence_state()
        state["settle_time"] = self._protocol.settle_time
        return state

    def _advance(self, now: float) -> None:
        self.now = now
        if not self._has_started:
            self._has_started = True
            self._call(self._protocol.start)

    def _call(self, function: Callable[..., object], *arguments: object) -> None:
        with users_code(self._path, loading.first_line(function)), limited_time():
            function(*arguments)

    def _update_own_prefixes(self, changed: Iterable[Route]) -> bool:
        """Read these prefixes from the table again. Return whether any is now different."""
        has_changed = False
        for prefix in [route.prefix for route in changed]:
            route, text = self._table.get(prefix), str(prefix)
            old = self.own_prefixes.pop(text, None)
            if route and not route.source.is_learned and route.distance < NOT_ADVERTISED:
                self.own_prefixes[text] = route.distance
            has_changed = has_changed or old != self.own_prefixes.get(text)
        return has_changed

    # The user's protocol calls these methods.

    def active_ports(self) -> list[Port]:
        return [port for port in self._ports if port.up and port.address and not port.passive]

    def send(self, message: Any, to: Peer | str | None) -> None:
        data = self._encode(message)
        ports = self.active_ports()
        if to is not None:
            wanted = self._port(to)
            ports = [port for port in ports if port is wanted]
        for port in ports:
            self._count_send()
            if isinstance(to, Peer):
                self._channel.send(port, parse_ip(to.address), data, to.mac)
            else:
                self._channel.send(port, GROUP, data)

    def set_routes(self, wanted: Mapping[str, tuple[Peer, int]]) -> None:
        if not isinstance(wanted, Mapping):
            raise ApiMisuse(f"set_routes needs a dict, not a {type(wanted).__name__}")
        routes = [self._route(prefix, value) for prefix, value in wanted.items()]
        old_routes, self._routes = self._routes, {route.prefix: route for route in routes}
        for prefix, route in self._routes.items():
            if route != old_routes.pop(prefix, None):
                self._table.add(route)
                self.log("route", prefix, "via", route.via, "distance", route.distance)
        for prefix in old_routes:
            self._table.remove(prefix, self._source)
            self.log("route", prefix, "withdrawn")

    def add_timer(self, seconds: float, action: Callable[[], object], repeats: bool) -> None:
        if not (isinstance(seconds, int | float) and 0 <= seconds < math.inf):
            raise ApiMisuse(f"a timer needs a number of seconds from 0 up, not {seconds!r}")
        if not callable(action):
            raise ApiMisuse("a timer needs a function; write its name without () after it")
        if len(self._timers) >= MAX_TIMERS:
            raise ApiMisuse(f"the protocol has {MAX_TIMERS:,} timers; does each timer start more?")
        seconds = max(seconds, MIN_TIMER)
        timer = (self.now + seconds, next(self._serial_numbers), action, seconds if repeats else 0)
        heapq.heappush(self._timers, timer)

    def log(self, *words: object) -> None:
        self._output.log(*map(str, words))

    def _encode(self, message: Any) -> bytes:
        try:
            text = json.dumps([self._name, self.router_id, message], separators=(",", ":"))
        except (TypeError, ValueError) as error:
            raise ApiMisuse(
                f"a message can hold only dicts, lists, text, numbers, booleans and None: {error}"
            ) from None
        if len(text) > MAX_MESSAGE:
            raise ApiMisuse(
                f"the message has {len(text):,} bytes as JSON, but an IP packet holds only "
                f"{MAX_MESSAGE:,}; send it in parts"
            )
        return text.encode()

    def _count_send(self) -> None:
        if int(self.now) != self._second:
            self._second, self._sends_in_second = int(self.now), 0
        self._sends_in_second += 1
        if self._sends_in_second > MAX_SENDS_PER_SECOND:
            raise ApiMisuse(
                f"the router has sent over {MAX_SENDS_PER_SECOND:,} messages in one second; "
                "does every message cause another one?"
            )

    def _port(self, where: object) -> Port:
        name = where.interface if isinstance(where, Peer) else where
        for port in self._ports:
            if port.name == name:
                return port
        names = ", ".join(port.name for port in self._ports)
        raise ApiMisuse(f"{where!r} is no Peer, and none of the interfaces {names}")

    def _route(self, prefix: object, value: object) -> Route:
        match value:
            case (Peer() as peer, int() as distance) if 0 <= distance <= MAX_DISTANCE:
                gateway = _parse_ip(peer.address)
                return Route(
                    _parse_prefix(prefix), self._source, distance, self._port(peer), gateway
                )
        raise ApiMisuse(
            f"the route to {prefix} must be (peer, distance), with a Peer that `receive` got and "
            f"a whole number from 0 up, not {value!r}"
        )


_parse_ip = lru_cache(maxsize=1024)(parse_ip)  # The caches are only for speed.


@lru_cache(maxsize=1 << 16)
def _parse_prefix(text: object) -> Prefix:
    try:
        network, length = parse_cidr(text) if isinstance(text, str) else parse_cidr("")
    except ValueError:
        raise ApiMisuse(f'{text!r} is not a prefix such as "10.0.1.0/24"') from None
    if Prefix.around(network, length).network != network:
        raise ApiMisuse(f"{text} has host bits set; did you mean {Prefix.around(network, length)}?")
    return Prefix(network, length)
