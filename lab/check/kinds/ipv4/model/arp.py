"""This module is the model's link layer: ARP, the ARP cache, and the packets that wait for ARP.

A frame for a next hop whose MAC is in the cache is sent at once. Any other frame goes into one
queue, and the model sends an ARP request. A reply releases the frames that wait for its sender.
With no reply, a timer repeats the request, and finally gives those frames to `on_arp_timeout`.
"""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from socket import inet_aton
from typing import Any, NamedTuple

from lab.check.engine.model import ExpectedOutput, Model, Role
from lab.check.kinds.ipv4 import layout
from lab.check.kinds.ipv4.layout import MAC_SIZE
from lab.check.kinds.ipv4.model import fields, roles
from lab.check.kinds.ipv4.model.fields import (
    ARP_START,
    ARP_TYPE,
    BROADCAST,
    OPCODE_REPLY,
    OPCODE_REQUEST,
    pack_u16,
    to_int,
)
from lab.check.kinds.ipv4.quirks import Quirk
from lab.topology.model import Interface, Node

MAX_ARP_REQUESTS = 5
ARP_RETRY_SECONDS = 0.8
"""The model retries as early as a correct router may. So a router's retries may come later."""
_SLOWEST_RETRY_SECONDS = 2
"""A correct router waits at most this long between two requests."""
_REFRESH_SECONDS = 15
"""A router may send a new ARP request for a cache entry that is older than this."""


class ModelPort(NamedTuple):
    """A ModelPort is one interface of the router."""

    name: str
    mac: bytes
    ip: bytes
    mask: int
    mtu: int


class ArpQueueEntry(NamedTuple):
    """An ArpQueueEntry is a frame that waits for the MAC of its next hop."""

    port: ModelPort
    next_hop: bytes
    output: ExpectedOutput


@dataclass
class _UnansweredRequest:
    """An _UnansweredRequest is an ARP request that has no reply yet, with its retries so far."""

    port: ModelPort
    first_request: ExpectedOutput
    sent_count: int = 1
    retries: list[ExpectedOutput] = field(default_factory=list)

    @property
    def retry_time(self) -> float:
        return self.first_request.time + self.sent_count * ARP_RETRY_SECONDS


def mac_of(interface: Interface) -> bytes:
    return bytes.fromhex(interface.mac.replace(":", ""))


@lru_cache(maxsize=64)
def _ports_of(node: Node) -> list[ModelPort]:
    """Return a port for each of the node's interfaces that has an address."""
    return [
        ModelPort(
            interface.name,
            mac_of(interface),
            interface.address.ip.packed,
            int(interface.address.netmask),
            interface.mtu,
        )
        for interface in node.interfaces
        if interface.address
    ]


class LinkLayerModel(Model):
    """A LinkLayerModel answers ARP requests, and finds the MAC of each next hop."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.ports = _ports_of(self.node)
        self.arp_cache = self.static_macs() if self.has_quirk(Quirk.STATIC_ARP_PROVIDED) else {}
        self.has_static_arp = bool(self.arp_cache)
        self.queue: list[ArpQueueEntry] = []
        self._unanswered: dict[bytes, _UnansweredRequest] = {}
        self._learned_at: dict[bytes, float] = {}

    def has_quirk(self, quirk: Quirk) -> bool:
        """Return whether the course's starter code has this quirk."""
        return quirk in self.course.quirks

    def port(self, name: str) -> ModelPort:
        return next(port for port in self.ports if port.name == name)

    def static_macs(self) -> dict[bytes, bytes]:
        """Return the static ARP table that the router is given. It may be empty."""
        if self.setup.static_arp is None:
            return self.neighbours_macs() if self.node.static_arp else {}
        pairs = self.setup.static_arp.items()
        return {inet_aton(ip): bytes.fromhex(mac.replace(":", "")) for ip, mac in pairs}

    def neighbours_macs(self) -> dict[bytes, bytes]:
        """Return the MAC of every interface in the topology, by its IP address."""
        interfaces = self.topology.interfaces()
        return {other.ip.packed: mac_of(other) for other in interfaces if other.address}

    def receive_arp(self, port: ModelPort, frame: bytes) -> None:
        """An ARP frame has 42 bytes, and it may be padded to 60 bytes. Accept both (RFC 826)."""
        if len(frame) < layout.ARP_FRAME_SIZE:
            self.drop(roles.MALFORMED)
            return
        opcode = self.arp_opcode(frame)
        sender_mac = frame[layout.ARP_SENDER_MAC]
        sender = frame[layout.ARP_SENDER_IP]
        target = frame[layout.ARP_TARGET_IP]
        is_for_us = self.answers_arp_for(port, target)
        if opcode == OPCODE_REPLY:
            self.drop(roles.ARP_REPLY_RECEIVED)
        elif opcode != OPCODE_REQUEST:
            self.drop(roles.MALFORMED)
        elif is_for_us:
            role = roles.STATIC_ARP_REPLY if self.has_static_arp else roles.ARP_REPLY
            reply = _arp_frame(sender_mac, OPCODE_REPLY, port.mac, target, sender_mac, sender)
            self.emit(self.make_output(role, port.name, reply, fields.ARP_REPLY))
        else:
            has_quirk = self.has_quirk(Quirk.ARP_FOR_EVERY_INTERFACE)
            self.drop(roles.ARP_FOR_ANOTHER, optional=has_quirk and self.is_own_address(target))
        if self.learns_from(opcode, is_for_us, sender):
            self.learn_mac(sender, sender_mac)

    def arp_opcode(self, frame: bytes) -> int:
        """The opcode is in network byte order, so apply ntohs() before you compare it."""
        return to_int(frame[layout.ARP_OPCODE])

    def is_own_address(self, address: bytes) -> bool:
        return any(port.ip == address for port in self.ports)

    def answers_arp_for(self, port: ModelPort, target: bytes) -> bool:
        """Answer a request only if its target is the address of the receiving interface."""
        return target == port.ip

    def learns_from(self, opcode: int, is_for_us: bool, sender: bytes) -> bool:
        """If the sender of any ARP frame is already in your cache, update its MAC (RFC 826)."""
        if opcode == OPCODE_REQUEST:
            return sender in self.arp_cache and "arp-update" in self.course.checks
        return opcode == OPCODE_REPLY

    def learn_mac(self, address: bytes, mac: bytes) -> None:
        """Keep a cache entry for each sender, with its IP address and a copy of its 6-byte MAC."""
        self.arp_cache.pop(address, None)  # This makes the newest entry the last in the dict.
        self.arp_cache[address] = mac
        self._learned_at[address] = self.now
        if request := self._unanswered.pop(address, None):
            for retry in request.retries:
                retry.optional = True  # A slower router may get the reply before it retries.
        self.flush_queue(address, mac)

    def flush_queue(self, next_hop: bytes, mac: bytes) -> None:
        """When an ARP reply arrives, go through the whole queue once.

        Send every packet whose next hop has answered, in order, and remove it from the queue.
        Keep all the other packets.
        """
        old_queue = self.queue
        self.queue = []
        for entry in old_queue:
            if self.waits_for(entry, next_hop):
                self.release(entry, mac)
            else:
                self.queue.append(entry)

    def waits_for(self, entry: ArpQueueEntry, next_hop: bytes) -> bool:
        """A packet waits for the next hop of its route, which may differ from its destination."""
        return entry.next_hop == next_hop

    def release(self, entry: ArpQueueEntry, mac: bytes) -> None:
        """Put a copy of each frame in the queue. The next frame overwrites the receive buffer."""
        queued = entry.output
        role = roles.FORWARDED_AFTER_ARP if queued.role is roles.FORWARDED else queued.role
        self.emit(
            replace(
                queued,
                role=role,
                data=mac + queued.data[MAC_SIZE:],
                optional=queued.optional or not self.is_required(role),
                step_index=self.step_index,
                time=self.now,
            )
        )

    def send_to_next_hop(self, port: ModelPort, next_hop: bytes, output: ExpectedOutput) -> None:
        """Send the frame to the next hop's MAC. If that MAC is not known, queue the frame."""
        if mac := self.cached_mac(next_hop, output):
            self.emit(replace(output, data=mac + output.data[MAC_SIZE:]))
            is_stale = self.now > self._learned_at.get(next_hop, math.inf) + _REFRESH_SECONDS
            if is_stale and "arp-refresh" in self.course.checks:
                self.emit(
                    self.build_arp_request(roles.ARP_REQUEST, port, next_hop, mac, optional=True)
                )
            return
        if next_hop in self._unanswered:
            self.drop(roles.QUEUED)
        else:
            request = self.send_arp_request(port, next_hop)
            self._unanswered[next_hop] = _UnansweredRequest(port, request)
        self.enqueue(ArpQueueEntry(port, next_hop, output))

    def cached_mac(self, next_hop: bytes, output: ExpectedOutput) -> bytes | None:
        """Search the ARP cache for the route's next hop, and compare all 4 bytes of the address."""
        return self.arp_cache.get(next_hop)

    def enqueue(self, entry: ArpQueueEntry) -> None:
        """Keep every packet that waits for an ARP reply. Several may wait for the same next hop."""
        self.queue.append(entry)

    def send_arp_request(self, port: ModelPort, next_hop: bytes) -> ExpectedOutput:
        """Send an ARP request only on the interface of the route."""
        request = self.build_arp_request(roles.ARP_REQUEST, port, next_hop)
        self.emit(request)
        return request

    def build_arp_request(
        self,
        role: Role,
        port: ModelPort,
        next_hop: bytes,
        destination_mac: bytes = BROADCAST,
        **details: Any,
    ) -> ExpectedOutput:
        """Return an ARP request for the next hop, without sending it."""
        no_mac = bytes(MAC_SIZE)
        frame = _arp_frame(destination_mac, OPCODE_REQUEST, port.mac, port.ip, no_mac, next_hop)
        return self.make_output(role, port.name, frame, fields.ARP_REQUEST, **details)

    def next_arp_retry(self) -> float:
        """Return the time of the next retry, or infinity if every request has its reply."""
        times = (request.retry_time for request in self._unanswered.values())
        return min(times, default=math.inf)

    def repeat_requests(self) -> None:
        """Use a timer to repeat each unanswered ARP request once a second.

        If the last request gets no reply, drop the packets that wait, and send ICMP host
        unreachable.
        """
        for next_hop, request in list(self._unanswered.items()):
            if request.retry_time > self.now:
                continue
            request.sent_count += 1
            if request.sent_count <= MAX_ARP_REQUESTS:
                self._send_retry(next_hop, request)
            else:
                del self._unanswered[next_hop]
                lost = [entry for entry in self.queue if entry.next_hop == next_hop]
                self.queue = [entry for entry in self.queue if entry.next_hop != next_hop]
                self.on_arp_timeout(lost)

    def on_arp_timeout(self, lost: list[ArpQueueEntry]) -> None:
        """Handle the packets whose next hop has not answered any request."""
        raise NotImplementedError

    def _send_retry(self, next_hop: bytes, request: _UnansweredRequest) -> None:
        """Send the request again, if the assignment asks for retries."""
        retry_count = request.sent_count - 1
        retry = self.build_arp_request(
            roles.ARP_RETRY,
            request.port,
            next_hop,
            cause=request.first_request.cause,
            step_index=request.first_request.step_index,
            max_delay=(_SLOWEST_RETRY_SECONDS - ARP_RETRY_SECONDS) * retry_count,
        )
        if retry_count > 1 and "arp-attempts" not in self.course.checks:
            retry.optional = True
        if self.is_required(roles.ARP_RETRY):
            self.emit(retry)
            # Keep the output that was really emitted. A fault may have replaced `retry` by a copy.
            request.retries += self.outputs[-1:]


def _arp_frame(
    destination_mac: bytes,
    opcode: int,
    sender_mac: bytes,
    sender_ip: bytes,
    target_mac: bytes,
    target_ip: bytes,
) -> bytes:
    ethernet = destination_mac + sender_mac + ARP_TYPE
    return ethernet + ARP_START + pack_u16(opcode) + sender_mac + sender_ip + target_mac + target_ip
