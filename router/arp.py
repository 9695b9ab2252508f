"""ARP finds the MAC address of a next hop (RFC 826, RFC 1812 3.3.2).

The router resolves a next hop when a packet first needs it. It broadcasts one request a second,
and the packets for that next hop wait in a queue. When the reply arrives, they leave in order. If
the last request gets no reply either, `Arp.tick` returns them as failed.

An entry in the cache becomes stale with age. The router still uses a stale entry, so that traffic
keeps flowing, but it also asks the neighbour again by unicast. An entry that no packet uses
expires.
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

# Times are in seconds.
RETRY_INTERVAL = 1.0
REQUESTS = 3
"""The router sends this many requests before it gives up on a next hop."""
STALE_AFTER = 15.0
EXPIRE_AFTER = 60.0

MAX_ENTRIES = 4096
MAX_UNRESOLVED = 256
MAX_QUEUE = 128
"""At most this many packets wait for one next hop."""
MAX_WAITING_BYTES = 4 << 20

_MIN_TICK_INTERVAL = 0.02
_UNKNOWN_MAC = bytes(6)


class QueuedPacket(NamedTuple):
    """A QueuedPacket waits for the MAC address of its next hop."""

    packet: bytes
    offload: bytes
    """This is the packet's vnet_hdr (see `wire/offload.py`)."""
    original: bytes
    """This is the packet as it was received, which an ICMP error quotes. It is empty if the router
    made the packet itself."""


@dataclass(slots=True)
class ArpEntry:
    """An ArpEntry is what the router knows about one IP address on one port."""

    port: Port
    address: int
    mac: bytes | None = None
    confirmed: float = -math.inf
    """This is the time of the last ARP packet from the neighbour."""
    requests: int = 0
    """This is the number of requests that have had no reply."""
    deadline: float = math.inf
    """At this time the request is repeated, or the entry is removed."""
    queue: deque[QueuedPacket] = field(default_factory=deque)


class Arp:
    """Arp keeps the ARP cache and the queued packets, and it sends and answers requests."""

    def __init__(self, output: Output) -> None:
        self._output = output
        # The key of both dicts is a port and an IP address. Only a known entry has a MAC.
        self._known: dict[tuple[Port, int], ArpEntry] = {}  # least recently confirmed first
        self._unresolved: dict[tuple[Port, int], ArpEntry] = {}  # oldest first
        self._queued_bytes = 0
        self.next_tick = math.inf
        self.listeners: list[Callable[[Port, int, bytes], None]] = []
        """Each listener is called with the port, IP address and MAC that ARP has just learned."""

    def lookup(self, port: Port, address: int, now: float) -> bytes | None:
        """Return the cached MAC, or None. If the entry is stale, also ask the neighbour again."""
        entry = self._known.get((port, address))
        if entry is None:
            return None
        if now - entry.confirmed > STALE_AFTER and not entry.requests:
            self._send_request(entry, now)
        return entry.mac

    def start_resolving(self, port: Port, address: int, now: float) -> ArpEntry:
        """Send a request for an address, unless the router is already waiting for a reply."""
        entry = self._unresolved.get((port, address))
        if entry is None:
            entry = self._unresolved[port, address] = ArpEntry(port, address)
            self._send_request(entry, now)
        return entry

    def enqueue(self, port: Port, address: int, waiting: QueuedPacket, now: float) -> None:
        """Queue a packet until its next hop replies. At a limit, drop the oldest packets."""
        entry = self.start_resolving(port, address, now)
        entry.queue.append(waiting)
        self._queued_bytes += len(waiting.packet)
        if len(entry.queue) > MAX_QUEUE:
            self._drop_oldest_packet(entry)
        while len(self._unresolved) > MAX_UNRESOLVED or self._queued_bytes > MAX_WAITING_BYTES:
            oldest_entry = next(iter(self._unresolved.values()))
            self._drop_oldest_packet(oldest_entry)

    def receive(self, port: Port, payload: bytes, now: float) -> tuple[bytes, list[QueuedPacket]]:
        """Handle an ARP packet. Return the sender's MAC and the packets that waited for it."""
        message = arp.parse(payload)
        mac, sender = message.sender_mac, message.sender_ip
        is_probe = sender == 0  # a host is testing whether an address is free (RFC 5227)
        if not is_unicast_mac(mac) or port.owns(sender) or not (is_probe or is_unicast(sender)):
            raise Malformed(Drop.BAD_ARP)
        asks_for_us = message.operation == arp.REQUEST and port.owns(message.target_ip)
        if asks_for_us:
            reply = arp.ArpMessage(arp.REPLY, port.mac, message.target_ip, mac, sender)
            self._output.send(port, mac, ethernet.ARP, arp.build(reply))
        # Learn the sender if it asked for us, or if we have an entry for it already (RFC 826).
        key = (port, sender)
        if (asks_for_us and not is_probe) or key in self._known or key in self._unresolved:
            for listener in self.listeners:
                listener(port, sender, mac)
            entry = ArpEntry(port, sender, mac, confirmed=now, deadline=now + EXPIRE_AFTER)
            return mac, self._learn(entry)
        return mac, []

    def tick(self, now: float) -> list[QueuedPacket]:
        """Repeat requests and expire entries. Return the packets whose next hop never replied."""
        failed: list[QueuedPacket] = []
        if now < self.next_tick:
            return failed
        for entry in [entry for entry in self if entry.deadline <= now]:
            # If no request is waiting for a reply, the deadline means that the entry has expired.
            if 0 < entry.requests < REQUESTS:
                self._send_request(entry, now)
                continue
            if entry.requests:
                self._output.log(
                    "arp: no answer from", format_ip(entry.address), "on", entry.port.name
                )
            failed += self._forget(entry)
        # Deadlines that are close together share one pass over the cache.
        earliest = min((entry.deadline for entry in self), default=math.inf)
        self.next_tick = max(now + _MIN_TICK_INTERVAL, earliest)
        return failed

    def flush(self, port: Port) -> None:
        """Remove the entries of a port whose link is down, and drop their queued packets."""
        for entry in [entry for entry in self if entry.port is port]:
            for queued in self._forget(entry):
                self._output.drop(Drop.LINK_DOWN, queued.packet)

    def __iter__(self) -> Iterator[ArpEntry]:
        yield from self._known.values()
        yield from self._unresolved.values()

    def _send_request(self, entry: ArpEntry, now: float) -> None:
        """Send a request: by unicast if the entry has a MAC, and otherwise by broadcast."""
        port = entry.port
        source = port.source_for(entry.address)
        request = arp.ArpMessage(arp.REQUEST, port.mac, source, _UNKNOWN_MAC, entry.address)
        self._output.send(port, entry.mac or ethernet.BROADCAST, ethernet.ARP, arp.build(request))
        entry.requests += 1
        entry.deadline = now + RETRY_INTERVAL
        self.next_tick = min(self.next_tick, entry.deadline)

    def _learn(self, entry: ArpEntry) -> list[QueuedPacket]:
        """Put an entry into the cache, and return the packets that waited for it."""
        released = self._forget(entry)
        if len(self._known) >= MAX_ENTRIES:
            oldest_key = next(iter(self._known))
            del self._known[oldest_key]
        self._known[entry.port, entry.address] = entry
        self.next_tick = min(self.next_tick, entry.deadline)
        return released

    def _forget(self, entry: ArpEntry) -> list[QueuedPacket]:
        """Remove every entry for this entry's address, and return the packets that waited."""
        key = (entry.port, entry.address)
        self._known.pop(key, None)
        unresolved = self._unresolved.pop(key, None)
        if unresolved is None:  # only an unresolved entry has packets in its queue
            return []
        self._queued_bytes -= sum(len(queued.packet) for queued in unresolved.queue)
        return list(unresolved.queue)

    def _drop_oldest_packet(self, entry: ArpEntry) -> None:
        if entry.queue:
            queued = entry.queue.popleft()
            self._queued_bytes -= len(queued.packet)
            self._output.drop(Drop.ARP_QUEUE_FULL, queued.packet)
        if not entry.queue:
            self._forget(entry)
