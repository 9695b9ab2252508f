"""ARP: the cache, and the packets that wait for it (RFC 826, RFC 1812 3.3.2).

A next hop is looked up when a packet first needs it. Packets wait while we broadcast one
request a second, and leave in order when the reply comes; after the last request they are
handed back as failed. An entry goes stale with age. Using a stale entry asks its owner by
unicast while traffic keeps flowing, and an entry that nobody uses expires.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from router.drops import Drop, Malformed
from router.output import Output
from router.port import Port
from router.wire import arp, ethernet
from router.wire.address import format_ip, is_unicast, is_unicast_mac

RETRY_INTERVAL = 1.0
REQUESTS = 3
STALE_AFTER = 15.0
EXPIRE_AFTER = 60.0

MAX_ENTRIES = 4096
MAX_UNRESOLVED = 256
MAX_QUEUE = 128
MAX_WAITING_BYTES = 4 << 20


class QueuedPacket(NamedTuple):
    packet: bytes
    offload: bytes
    original: bytes
    """The packet as it came, for an ICMP error to quote; empty for one of our own."""


@dataclass(slots=True)
class ArpEntry:
    port: Port
    address: int
    mac: bytes | None = None
    confirmed: float = -math.inf
    requests: int = 0
    deadline: float = math.inf
    queue: deque[QueuedPacket] = field(default_factory=deque)


class Arp:
    def __init__(self, output: Output) -> None:
        self._output = output
        self._known: dict[tuple[Port, int], ArpEntry] = {}  # least recently confirmed first
        self._unresolved: dict[tuple[Port, int], ArpEntry] = {}  # oldest first
        self._waiting_bytes = 0
        self.next_tick = math.inf
        self.listeners: list[Callable[[Port, int, bytes], None]] = []
        """Are told each address and MAC that is learned."""

    def lookup(self, port: Port, address: int, now: float) -> bytes | None:
        entry = self._known.get((port, address))
        if entry is None:
            return None
        if now - entry.confirmed > STALE_AFTER and not entry.requests:
            self._ask(entry, now)
        return entry.mac

    def start_resolving(self, port: Port, address: int, now: float) -> ArpEntry:
        """Ask for an address, unless we are asking already."""
        entry = self._unresolved.get((port, address))
        if entry is None:
            entry = self._unresolved[port, address] = ArpEntry(port, address)
            self._ask(entry, now)
        return entry

    def enqueue(self, port: Port, address: int, waiting: QueuedPacket, now: float) -> None:
        """Keep a packet until its next hop answers. When space is short, the oldest go."""
        entry = self.start_resolving(port, address, now)
        entry.queue.append(waiting)
        self._waiting_bytes += len(waiting.packet)
        if len(entry.queue) > MAX_QUEUE:
            self._drop_first(entry)
        while len(self._unresolved) > MAX_UNRESOLVED or self._waiting_bytes > MAX_WAITING_BYTES:
            self._drop_first(next(iter(self._unresolved.values())))

    def receive(self, port: Port, payload: bytes, now: float) -> tuple[bytes, list[QueuedPacket]]:
        """Handle an ARP packet; return its sender's MAC and the packets that waited for it."""
        message = arp.parse(payload)
        mac, sender = message.sender_mac, message.sender_ip
        is_probe = sender == 0  # a host testing whether an address is free (RFC 5227)
        if not is_unicast_mac(mac) or port.owns(sender) or not (is_probe or is_unicast(sender)):
            raise Malformed(Drop.BAD_ARP)
        asks_us = message.operation == arp.REQUEST and port.owns(message.target_ip)
        if asks_us:
            reply = arp.ArpMessage(arp.REPLY, port.mac, message.target_ip, mac, sender)
            self._output.send(port, mac, ethernet.ARP, arp.build(reply))
        key = (port, sender)
        if (asks_us and not is_probe) or key in self._known or key in self._unresolved:
            for listener in self.listeners:
                listener(port, sender, mac)
            return mac, self._learn(ArpEntry(port, sender, mac, now, deadline=now + EXPIRE_AFTER))
        return mac, []

    def tick(self, now: float) -> list[QueuedPacket]:
        """Repeat requests and age entries; return the packets whose next hop never answered."""
        failed: list[QueuedPacket] = []
        if now < self.next_tick:
            return failed
        for entry in [entry for entry in self if entry.deadline <= now]:
            if 0 < entry.requests < REQUESTS:
                self._ask(entry, now)
                continue
            if entry.requests:
                self._output.log(
                    "arp: no answer from", format_ip(entry.address), "on", entry.port.name
                )
            failed += self._forget(entry)
        # Deadlines that are close together share one pass over the cache.
        self.next_tick = max(now + 0.02, min((entry.deadline for entry in self), default=math.inf))
        return failed

    def flush(self, port: Port) -> None:
        for entry in [entry for entry in self if entry.port is port]:
            for waiting in self._forget(entry):
                self._output.drop(Drop.LINK_DOWN, waiting.packet)

    def __iter__(self) -> Iterator[ArpEntry]:
        yield from self._known.values()
        yield from self._unresolved.values()

    def _ask(self, entry: ArpEntry, now: float) -> None:
        port, source = entry.port, entry.port.source_for(entry.address)
        request = arp.ArpMessage(arp.REQUEST, port.mac, source, bytes(6), entry.address)
        self._output.send(port, entry.mac or ethernet.BROADCAST, ethernet.ARP, arp.build(request))
        entry.requests += 1
        entry.deadline = now + RETRY_INTERVAL
        self.next_tick = min(self.next_tick, entry.deadline)

    def _learn(self, entry: ArpEntry) -> list[QueuedPacket]:
        released = self._forget(entry)
        if len(self._known) >= MAX_ENTRIES:
            del self._known[next(iter(self._known))]
        self._known[entry.port, entry.address] = entry
        self.next_tick = min(self.next_tick, entry.deadline)
        return released

    def _forget(self, entry: ArpEntry) -> list[QueuedPacket]:
        """Remove what we have for this entry's address, and return what waited for it."""
        key = (entry.port, entry.address)
        self._known.pop(key, None)
        queue = self._unresolved.pop(key, entry).queue
        self._waiting_bytes -= sum(len(waiting.packet) for waiting in queue)
        return list(queue)

    def _drop_first(self, entry: ArpEntry) -> None:
        if entry.queue:
            waiting = entry.queue.popleft()
            self._waiting_bytes -= len(waiting.packet)
            self._output.drop(Drop.ARP_QUEUE_FULL, waiting.packet)
        if not entry.queue:
            self._forget(entry)
