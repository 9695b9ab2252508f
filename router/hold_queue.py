"""Packets wait here while the routing protocol replaces their route.

After a failure, a protocol may hold a prefix unreachable for a short time. This is a hold, or
hold-down. An ICMP "net unreachable" would make the sender give up, although a new route is likely
to come. So the packets wait in this queue, and are routed again when the hold ends.

If there is no route by then, they wait a little longer, for a grace period. The reason is that
the neighbours' holds began after ours, so they also end after ours.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from router.drops import Drop, Malformed
from router.output import Output
from router.port import Port
from router.table import Route, RouteTable
from router.wire.address import Prefix

MAX_WAIT = 3.0
"""No packet waits for longer than this many seconds."""
GRACE = 0.5
"""This is the grace period in seconds. A link with a delay makes it longer."""
MAX_PACKETS = 1024
MAX_BYTES = 4 << 20


class _HeldPacket(NamedTuple):
    destination: int
    size: int
    deadline: float
    retry: Callable[[float], None]


class HoldQueue:
    """A HoldQueue keeps packets that have no route now, but may have one soon."""

    def __init__(self, ports: Sequence[Port], table: RouteTable, output: Output) -> None:
        self._ports = ports
        self._table = table
        self._output = output
        self._packets: list[_HeldPacket] = []
        self._queued_bytes = 0
        self._just_removed: list[Prefix] = []  # these prefixes' holds have just ended
        self._grace_ends: dict[Prefix, float] = {}
        self.next_tick = math.inf
        table.listeners.append(self._route_changed)

    def enqueue(
        self, packet: bytes, destination: int, retry: Callable[[float], None], now: float
    ) -> bool:
        """Queue a packet if a route for it may come soon. Otherwise return False.

        When the wait is over, the queue calls `retry` with the current time. If the queue is
        full, the packet is dropped, and the result is still True.
        """
        until = min(self._wait_until(destination), now + MAX_WAIT)
        if until <= now:
            return False
        if len(self._packets) >= MAX_PACKETS or self._queued_bytes + len(packet) > MAX_BYTES:
            self._output.drop(Drop.HOLD_QUEUE_FULL, packet)
        else:
            self._output.trace("held", packet, held=True)
            self._packets.append(_HeldPacket(destination, len(packet), now + MAX_WAIT, retry))
            self._queued_bytes += len(packet)
            self.next_tick = min(self.next_tick, until)
        return True

    def tick(self, now: float) -> None:
        """Retry the packets whose wait is over.

        Also call this as soon as routes have changed, so that no later packet overtakes them.
        """
        if now < self.next_tick:
            return
        self._update_grace_periods(now)
        packets = self._packets
        self._packets = []
        self.next_tick = math.inf
        for held in packets:
            until = min(self._wait_until(held.destination), held.deadline)
            if until > now:
                self._packets.append(held)
                self.next_tick = min(self.next_tick, until)
            else:
                self._queued_bytes -= held.size
                try:
                    held.retry(now)
                except Malformed as error:  # it may show only now, on a port with a smaller MTU
                    self._output.drop(error.reason)

    def _update_grace_periods(self, now: float) -> None:
        """Start a grace period for each hold that has just ended, and forget old periods."""
        grace = GRACE + 4 * max(port.delay for port in self._ports)
        self._grace_ends |= dict.fromkeys(self._just_removed, now + grace)
        self._just_removed.clear()
        first_end = next(iter(self._grace_ends.values()), math.inf)
        if first_end < now - MAX_WAIT:
            self._grace_ends = {p: end for p, end in self._grace_ends.items() if end > now}

    def _wait_until(self, destination: int) -> float:
        """Return the time until which packets for this destination should wait.

        The result is `inf` during a hold, whose end is not known here, and `-inf` for no wait.
        """
        route = self._table.lookup(destination)
        if route:
            return math.inf if route.held else -math.inf
        if not self._grace_ends:
            return -math.inf
        # Any prefix that covers the destination, from /0 to /32, may be in its grace period.
        covering = (Prefix.around(destination, length) for length in range(33))
        return max(self._grace_ends.get(prefix, -math.inf) for prefix in covering)

    def _route_changed(self, prefix: Prefix, old: Route | None, new: Route | None) -> None:
        if new is None and old and old.held:
            self._just_removed.append(prefix)
        if self._packets or self._just_removed:
            self.next_tick = -math.inf  # the next call of `tick` checks every packet
