"""This module sends one real echo request, and collects every step that the nodes take with it.

The lab's own routers and switches report their decisions on their control sockets. Elsewhere, a tap
(see `capture.py`) shows which frames arrived and which left. In both cases the packet is recognised
by its echo identifier. The reply has the same identifier, and so has any ICMP error that quotes the
request or the reply.

Nothing marks the last step, so the collection stops when no new step has come for some time.
"""

import contextlib
import json
import random
import select
import socket
import time
from dataclasses import dataclass
from typing import Any

from lab.common.errors import NetworkError
from lab.net.channel.remote import LabConnection
from lab.net.observe import echo_packets
from lab.net.observe.addresses import AddressSnapshot
from lab.net.observe.capture import CapturedFrame, Taps
from lab.net.observe.echo_packets import REQUEST, EchoPacket
from lab.topology.ipv6 import is_ipv6
from lab.topology.model import Node
from router.wire import ethernet, vlan

IDLE_TIMEOUT = 0.5
"""After a packet was sent or dropped, the trace waits this long for another step."""
ARP_TIMEOUT = 4.0
"""While a node holds the packet, the trace waits this long. The node may be waiting for ARP."""
_LATE_REPORT_TIMEOUT = 0.03
"""After an answer has reached the source, the trace waits this long for slower reports."""

_DESTINATION_MAC = slice(0, 6)
_IP_ETHERTYPES = (ethernet.IPV4, b"\x86\xdd")
_TRACE_STARTED = b"{}\n"
"""A router sends this line when it has begun to trace."""


@dataclass(frozen=True)
class PacketStep:
    """A PacketStep is one thing that a node did with a traced packet."""

    time: float
    node: str
    event: str
    """This is "received", "created", "held", "matched", "next hop", "sent", "delivered", "dropped"
    or "error". Every step of a switch is "switched"."""
    packet: EchoPacket
    details: dict[str, Any]


def send_and_collect_steps(
    remote: LabConnection,
    snapshot: AddressSnapshot,
    source: Node,
    address: str,
    ttl: int,
    size: int,
    df: bool,
    tap_all_hosts: bool,
) -> list[PacketStep]:
    """Send an echo request from `source` to `address`, and return its steps in order of time.

    Raise OSError if the source's own kernel refuses to send the packet.
    """
    topology = remote.topology
    exit_reasons = remote.supervisor.exit_reasons()
    ident = random.getrandbits(16)
    reporting = [r for r in topology.routers if r.has_control_socket and not exit_reasons[r.name]]
    switches = [s for s in topology.switches if s.is_own_switch and not exit_reasons[s.name]]
    tapped = [router for router in topology.routers if router not in reporting]
    for host in topology.hosts:
        if tap_all_hosts or host is source or snapshot.node_has_address(host.name, address):
            tapped.append(host)
    delays = (state.impairment.longest_delay for state in remote.supervisor.link_states())
    longest_delay = max(delays, default=0)
    with contextlib.ExitStack() as stack:
        taps = Taps(remote, [interface for node in tapped for interface in node.interfaces])
        stack.callback(taps.close)
        reader = _StepReader(remote, reporting + switches, ident, stack)
        if source.has_control_socket:
            remote.control(source.name).send_echo(address, ident, ttl, size, df)
        else:
            if is_ipv6(address):
                kind = (socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6)
            else:
                kind = (socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
            sock = stack.enter_context(remote.supervisor.open_socket(source.name, *kind))
            echo_packets.send_request(sock, address, ident, ttl, size, df)
        return _collect_steps(taps, reader, ident, source, longest_delay)


def _collect_steps(
    taps: Taps, reader: "_StepReader", ident: int, source: Node, longest_delay: float
) -> list[PacketStep]:
    steps: list[PacketStep] = []
    last_step_at = time.monotonic()
    while True:
        new_steps = [step for frame in taps.read(0.01) if (step := _step_from_frame(frame, ident))]
        new_steps += reader.read()
        if new_steps:
            # A frame can leave and arrive within one tick of the clock. Then "sent" comes first.
            steps = sorted(steps + new_steps, key=lambda step: (step.time, step.event != "sent"))
            last_step_at = time.monotonic()
        if time.monotonic() > last_step_at + _next_step_timeout(steps, source, longest_delay):
            return steps


def _next_step_timeout(steps: list[PacketStep], source: Node, longest_delay: float) -> float:
    """Return how long to wait for another step after these."""
    has_answer = any(
        step.node == source.name and step.event == "received" and step.packet.type != REQUEST
        for step in steps
    )
    if has_answer:
        return _LATE_REPORT_TIMEOUT
    # Before a packet crosses a link, an ARP request and its reply may have to cross it too.
    if steps and steps[-1].event in ("sent", "dropped", "switched"):
        return IDLE_TIMEOUT + 4 * longest_delay
    # A node holds the packet, and may be waiting for ARP or for a route.
    return ARP_TIMEOUT + 4 * longest_delay


def _step_from_frame(frame: CapturedFrame, ident: int) -> PacketStep | None:
    """Return the step that a captured frame shows, or None if it is not part of the trace."""
    interface = frame.interface
    destination_mac = frame.data[_DESTINATION_MAC].hex(":")
    if not frame.outgoing and destination_mac != interface.mac:
        return None  # A switch has flooded a frame that is for another node.
    packet = _echo_in_frame(frame.data, ident)
    if not packet:
        return None
    if frame.outgoing:
        details = {"out": interface.name, "ttl_out": packet.ttl, "next_hop": destination_mac}
        return PacketStep(frame.time, interface.node, "sent", packet, details)
    details = {"port": interface.name, "ttl": packet.ttl}
    return PacketStep(frame.time, interface.node, "received", packet, details)


def _echo_in_frame(frame: bytes, ident: int) -> EchoPacket | None:
    if vlan.is_tagged(frame):
        frame = vlan.without_tag(frame)
    if frame[ethernet.ETHERTYPE] not in _IP_ETHERTYPES:
        return None
    packet = echo_packets.parse(frame[ethernet.PAYLOAD])
    return packet if packet and packet.ident == ident else None


class _StepReader:
    """A _StepReader reads the steps that the lab's own routers and switches report for an echo."""

    def __init__(
        self, remote: LabConnection, routers: list[Node], ident: int, stack: contextlib.ExitStack
    ) -> None:
        self._ident = ident
        self._switches = {node.name for node in routers if node.is_own_switch}
        self._poller = select.poll()
        self._routers: dict[int, tuple[str, socket.socket, bytearray]] = {}
        """By file descriptor, these are a router's name, its socket, and its incomplete line."""
        for router in routers:
            sock = stack.enter_context(remote.control(router.name).trace_echo(ident))
            self._routers[sock.fileno()] = (router.name, sock, bytearray())
            self._poller.register(sock, select.POLLIN)
        # Wait until every router has begun to trace.
        for name, sock, unread in self._routers.values():
            try:
                unread += sock.recv(len(_TRACE_STARTED))
            except OSError:
                raise NetworkError(f"{name} does not answer") from None

    def read(self) -> list[PacketStep]:
        """Return the steps that were reported since the last call, without waiting."""
        steps = []
        for descriptor, _ in self._poller.poll(0):
            name, sock, unread = self._routers[descriptor]
            data = sock.recv(1 << 20)
            if not data:
                self._poller.unregister(descriptor)
            *lines, incomplete_line = (unread + data).split(b"\n")
            unread[:] = incomplete_line
            for line in lines:
                details = json.loads(line)  # Only _TRACE_STARTED has no details.
                if details and (step := self._to_step(name, details)):
                    steps.append(step)
        return steps

    def _to_step(self, node: str, details: dict[str, Any]) -> PacketStep | None:
        timestamp, data = details.pop("time"), bytes.fromhex(details.pop("packet"))
        if node in self._switches:  # A switch reports whole frames, and some are not of this echo.
            event, packet = "switched", _echo_in_frame(data, self._ident)
        else:
            event, packet = details.pop("step"), echo_packets.parse(data)
        return PacketStep(timestamp, node, event, packet, details) if packet else None
