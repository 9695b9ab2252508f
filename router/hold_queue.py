"""Packets whose route is being replaced.

After a failure the routing protocol holds a prefix unreachable for a moment. Net unreachable
would tell the sender to give up, so its packets wait here, and are routed again when the hold
ends. If no route has come by then they wait a little longer: the neighbours' holds began
after ours, and end after it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from router.drops import Drop
from router.output import Output
from router.port import Port
from router.table import Route, RouteTable
from router.wire.address import Prefix

MAX_WAIT = 3.0
GRACE = 0.5
MAX_PACKETS = 1024
MAX_BYTES = 4 << 20


class _HeldPacket(NamedTuple):
    destination: int
    size: int
    deadline: float
    retry: Callable[[float], None]


class HoldQueue:
    def __init__(self, ports: Sequence[Port], table: RouteTable, output: Output) -> None:
        self._ports = ports
        self._table = table
        self._output = output
        self._guests: list[_HeldPacket] = []
        self._bytes = 0
        self._just_gone: list[Prefix] = []
        self._grace_ends: dict[Prefix, float] = {}
        self.next_tick = math.inf
        table.listeners.append(self._route_changed)

    def enqueue(
        self, packet: bytes, destination: int, retry: Callable[[float], None], now: float
    ) -> bool:
        """Take a packet that has no way out, if one may soon come. `retry` is given the time."""
        until = min(self._hope_ends(destination), now + MAX_WAIT)
        if until <= now:
            return False
        if len(self._guests) >= MAX_PACKETS or self._bytes + len(packet) > MAX_BYTES:
            self._output.drop(Drop.HOLD_QUEUE_FULL, packet)
        else:
            self._output.trace("held", packet, held=True)
            self._guests.append(_HeldPacket(destination, len(packet), now + MAX_WAIT, retry))
            self._bytes += len(packet)
            self.next_tick = min(self.next_tick, until)
        return True

    def tick(self, now: float) -> None:
        """Call it also as soon as routes have changed, so that no later packet overtakes."""
        if now < self.next_tick:
            return
        grace = GRACE + 4 * max(port.delay for port in self._ports)
        self._grace_ends |= dict.fromkeys(self._just_gone, now + grace)
        self._just_gone.clear()
        if self._grace_ends and next(iter(self._grace_ends.values())) < now - MAX_WAIT:
            self._grace_ends = {p: end for p, end in self._grace_ends.items() if end > now}
        guests, self._guests, self.next_tick = self._guests, [], math.inf
        for guest in guests:
            until = min(self._hope_ends(guest.destination), guest.deadline)
            if until > now:
                self._guests.append(guest)
                self.next_tick = min(self.next_tick, until)
            else:
                self._bytes -= guest.size
                guest.retry(now)

    def _hope_ends(self, destination: int) -> float:
        route = self._table.lookup(destination)
        if route:
            return math.inf if route.held else -math.inf
        lengths = range(33) if self._grace_ends else ()
        ends = (self._grace_ends.get(Prefix.around(destination, n), -math.inf) for n in lengths)
        return max(ends, default=-math.inf)

    def _route_changed(self, prefix: Prefix, old: Route | None, new: Route | None) -> None:
        if new is None and old and old.held:
            self._just_gone.append(prefix)
        if self._guests or self._just_gone:
            self.next_tick = -math.inf
