"""The model's link layer: ARP, its cache, and the packets that wait for it."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from socket import inet_aton
from typing import Any, NamedTuple

from lab.check.engine.model import ExpectedOutput, Model, Role
from lab.check.kinds.ipv4.model import fields, roles
from lab.check.kinds.ipv4.model.fields import ARP_START, ARP_TYPE, BROADCAST, pack_u16, to_int
from lab.check.kinds.ipv4.quirks import Quirk
from lab.topology.model import Interface, Node

MAX_ARP_REQUESTS, ARP_RETRY_SECONDS = 5, 0.8
"""The model's timer is as quick as any router's. A router's frames may come later."""
_REFRESH_SECONDS = 15


class ModelPort(NamedTuple):
    name: str
    mac: bytes
    ip: bytes
    mask: int
    mtu: int


class ArpQueueEntry(NamedTuple):
    port: ModelPort
    next_hop: bytes
    output: ExpectedOutput


@dataclass
class _UnansweredRequest:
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
    addressed = ((i, i.address) for i in node.interfaces if i.address)
    return [ModelPort(i.name, mac_of(i), a.ip.packed, int(a.netmask), i.mtu) for i, a in addressed]


class LinkLayerModel(Model):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.ports = _ports_of(self.node)
        self.arp_cache = self.static_macs() if self.has_quirk(Quirk.STATIC_ARP_PROVIDED) else {}
        self.has_static_arp = bool(self.arp_cache)
        self.queue: list[ArpQueueEntry] = []
        self._questions: dict[bytes, _UnansweredRequest] = {}
        self._learned_at: dict[bytes, float] = {}

    def has_quirk(self, habit: Quirk) -> bool:
        return habit in self.course.quirks

    def port(self, name: str) -> ModelPort:
        return next(port for port in self.ports if port.name == name)

    def static_macs(self) -> dict[bytes, bytes]:
        if self.setup.static_arp is None:
            return self.neighbours_macs() if self.node.static_arp else {}
        pairs = self.setup.static_arp.items()
        return {inet_aton(ip): bytes.fromhex(mac.replace(":", "")) for ip, mac in pairs}

    def neighbours_macs(self) -> dict[bytes, bytes]:
        return {i.ip.packed: mac_of(i) for i in self.topology.interfaces() if i.address}

    def receive_arp(self, port: ModelPort, frame: bytes) -> None:
        """An ARP frame has 42 bytes, and it may be padded to 60 (RFC 826)."""
        if len(frame) < 42:
            return self.drop(roles.MALFORMED)
        opcode, mac, sender = self.arp_opcode(frame), frame[22:28], frame[28:32]
        is_for_us = self.answers_arp_for(port, frame[38:42])
        if opcode == 2:
            self.drop(roles.ARP_REPLY_RECEIVED)
        elif opcode == 1 and is_for_us:
            role = roles.STATIC_ARP_REPLY if self.has_static_arp else roles.ARP_REPLY
            reply = _arp(mac, port.mac, 2, frame[38:42], mac, sender)
            self.emit(self.make_output(role, port.name, reply, fields.ARP_REPLY))
        elif opcode != 1:
            self.drop(roles.MALFORMED)
        else:
            is_habit = self.has_quirk(Quirk.ARP_FOR_EVERY_INTERFACE) and self.is_own_address(
                frame[38:42]
            )
            self.drop(roles.ARP_FOR_ANOTHER, optional=is_habit)
        if self.learns_from(opcode, is_for_us, sender):
            self.learn_mac(sender, mac)

    def arp_opcode(self, frame: bytes) -> int:
        """The opcode is in network byte order, so apply ntohs() before you compare it."""
        return to_int(frame[20:22])

    def is_own_address(self, address: bytes) -> bool:
        return any(port.ip == address for port in self.ports)

    def answers_arp_for(self, port: ModelPort, target: bytes) -> bool:
        """Answer a request only if its target is the address of the receiving interface."""
        return target == port.ip

    def learns_from(self, opcode: int, is_for_us: bool, sender: bytes) -> bool:
        """Any ARP frame updates the MAC of a sender that is in the cache already (RFC 826)."""
        is_update = opcode == 1 and sender in self.arp_cache and "arp-update" in self.course.checks
        return opcode == 2 or is_update

    def learn_mac(self, address: bytes, mac: bytes) -> None:
        """The cache keeps a copy of the 6 bytes of each MAC, under the sender's address."""
        self.arp_cache.pop(address, None)  # so that the entry learned last is the last one
        self.arp_cache[address], self._learned_at[address] = mac, self.now
        for retry in self._questions.pop(address).retries if address in self._questions else ():
            retry.optional = True  # the answer may have come before a slower router's retry
        self.flush_queue(address, mac)

    def flush_queue(self, hop: bytes, mac: bytes) -> None:
        """When a reply comes, go once through the whole queue. Send every packet whose next hop
        has answered, in order, and take it out. Keep all the others."""
        queue, self.queue = self.queue, []
        for waiting in queue:
            if self.waits_for(waiting, hop):
                self.release(waiting, mac)
            else:
                self.queue.append(waiting)

    def waits_for(self, waiting: ArpQueueEntry, hop: bytes) -> bool:
        """A packet waits for the next hop of its route, which need not be its destination."""
        return waiting.next_hop == hop

    def release(self, waiting: ArpQueueEntry, mac: bytes) -> None:
        """The queue needs its own copy of each frame, because the next frame overwrites the
        receive buffer."""
        old = waiting.output
        role = roles.FORWARDED_AFTER_ARP if old.role is roles.FORWARDED else old.role
        optional = old.optional or not self.is_required(role)
        self.emit(
            replace(
                old,
                role=role,
                data=mac + old.data[6:],
                optional=optional,
                step_index=self.step_index,
                time=self.now,
            )
        )

    def send_to_next_hop(self, port: ModelPort, hop: bytes, output: ExpectedOutput) -> None:
        """Send a frame to a next hop. Its destination MAC is filled in here."""
        if mac := self.cached_mac(hop, output):
            self.emit(replace(output, data=mac + output.data[6:]))
            is_old = self.now > self._learned_at.get(hop, math.inf) + _REFRESH_SECONDS
            if is_old and "arp-refresh" in self.course.checks:
                self.emit(self.build_arp_request(roles.ARP_REQUEST, port, hop, mac, optional=True))
            return
        if hop in self._questions:
            self.drop(roles.QUEUED)
        else:
            self._questions[hop] = _UnansweredRequest(port, self.send_arp_request(port, hop))
        self.enqueue(ArpQueueEntry(port, hop, output))

    def cached_mac(self, hop: bytes, output: ExpectedOutput) -> bytes | None:
        """Look in the cache for the whole address of the route's next hop."""
        return self.arp_cache.get(hop)

    def enqueue(self, waiting: ArpQueueEntry) -> None:
        """Keep every packet that waits for an ARP reply. Several may wait for each next hop."""
        self.queue.append(waiting)

    def send_arp_request(self, port: ModelPort, hop: bytes) -> ExpectedOutput:
        """An ARP request leaves by the interface of the route, and by no other."""
        self.emit(request := self.build_arp_request(roles.ARP_REQUEST, port, hop))
        return request

    def build_arp_request(
        self, role: Role, port: ModelPort, hop: bytes, to: bytes = BROADCAST, **details: Any
    ) -> ExpectedOutput:
        frame = _arp(to, port.mac, 1, port.ip, bytes(6), hop)
        return self.make_output(role, port.name, frame, fields.ARP_REQUEST, **details)

    def next_arp_retry(self) -> float:
        times = (question.retry_time for question in self._questions.values())
        return min(times, default=math.inf)

    def repeat_requests(self) -> None:
        """A timer repeats each unanswered request once a second. After the last one, it drops the
        packets that wait, and sends ICMP host unreachable."""
        for hop, question in list(self._questions.items()):
            first = question.first_request
            if question.retry_time > self.now:
                continue
            question.sent_count += 1
            if question.sent_count <= MAX_ARP_REQUESTS:
                retry = self.build_arp_request(
                    roles.ARP_RETRY,
                    question.port,
                    hop,
                    cause=first.cause,
                    step_index=first.step_index,
                    max_delay=(2 - ARP_RETRY_SECONDS) * (question.sent_count - 1),
                )
                retry.optional |= (
                    question.sent_count > 2 and "arp-attempts" not in self.course.checks
                )
                if self.is_required(roles.ARP_RETRY):
                    self.emit(retry)
                    question.retries += self.outputs[-1:]
            else:
                del self._questions[hop]
                lost = [waiting for waiting in self.queue if waiting.next_hop == hop]
                self.queue = [waiting for waiting in self.queue if waiting.next_hop != hop]
                self.on_arp_timeout(lost)

    def on_arp_timeout(self, lost: list[ArpQueueEntry]) -> None:
        raise NotImplementedError


def _arp(
    to: bytes, mac: bytes, opcode: int, sender: bytes, target_mac: bytes, target: bytes
) -> bytes:
    return to + mac + ARP_TYPE + ARP_START + pack_u16(opcode) + mac + sender + target_mac + target
