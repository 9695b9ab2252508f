"""Sending one real packet, and collecting every step that is taken with it.

Our own routers report their decisions. At any other node, a tap shows what went in and
what came out. Either way the packet is known by its echo identifier, and so is its reply,
and any ICMP error that quotes one of them.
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
from lab.net.observe.addresses import AddressSnapshot
from lab.net.observe.capture import CapturedFrame, Taps
from lab.topology.model import Node
from router.wire import ethernet, icmp, ipv4

REQUEST, REPLY, ERROR = "echo request", "echo reply", "ICMP error"
IDLE_TIMEOUT = 0.5
ARP_TIMEOUT = 4.0
_IP_MTU_DISCOVER, _IP_PMTUDISC_PROBE, _IP_PMTUDISC_OMIT = (
    10,
    3,
    5,
)  # both ignore what the host knows of the path


@dataclass(frozen=True)
class PacketStep:
    time: float
    node: str
    event: str
    """received, created, held, matched, next hop, sent, delivered, dropped or error."""
    packet: bytes
    details: dict[str, Any]

    @property
    def packet_type(self) -> str:
        first = self.packet[ipv4.header(self.packet).size]
        return {icmp.ECHO_REQUEST: REQUEST, icmp.ECHO_REPLY: REPLY}.get(first, ERROR)


def send_and_collect_steps(
    remote: LabConnection,
    directory: AddressSnapshot,
    source: Node,
    address: str,
    ttl: int,
    size: int,
    df: bool,
) -> list[PacketStep]:
    """Raises OSError if the source's own kernel refuses the packet."""
    topology, endings, ident = (
        remote.topology,
        remote.supervisor.exit_reasons(),
        random.getrandbits(16),
    )
    talking = [
        router
        for router in topology.routers
        if router.has_control_socket and not endings[router.name]
    ]
    others = [router for router in topology.routers if router not in talking]
    others += [
        h for h in topology.hosts if h is source or directory.node_has_address(h.name, address)
    ]
    slowest = max(state.impairment.longest_delay for state in remote.supervisor.link_states())
    with contextlib.ExitStack() as stack:
        taps = Taps(remote, [interface for node in others for interface in node.interfaces])
        stack.callback(taps.close)
        reports = _StepReader(remote, talking, ident, stack)
        if source.has_control_socket:
            remote.control(source.name).send_echo(address, ident, ttl, size, df)
        else:
            kind = (socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
            sock = stack.enter_context(remote.supervisor.open_socket(source.name, *kind))
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
            sock.setsockopt(
                socket.IPPROTO_IP, _IP_MTU_DISCOVER, _IP_PMTUDISC_PROBE if df else _IP_PMTUDISC_OMIT
            )
            sock.sendto(icmp.echo_request(ident, 1, bytes(size)), (address, 0))

        steps: list[PacketStep] = []
        last_news = time.monotonic()
        while True:
            news = [
                step for frame in taps.read(0.01) if (step := _seen(frame, ident))
            ] + reports.read()
            if news:
                # A frame can leave and arrive within one tick of the clock.
                steps = sorted(steps + news, key=lambda step: (step.time, step.event != "sent"))
                last_news = time.monotonic()
            if any(
                s.node == source.name and s.event == "received" and s.packet_type != REQUEST
                for s in steps
            ):
                patience = 0.03  # for reports that are slower than the packet
            elif steps and steps[-1].event in ("sent", "dropped"):
                patience = IDLE_TIMEOUT + 4 * slowest
            else:  # somebody has it, and may be waiting for ARP or for a route
                patience = ARP_TIMEOUT + 4 * slowest
            if time.monotonic() > last_news + patience:
                return steps


def _seen(frame: CapturedFrame, ident: int) -> PacketStep | None:
    packet = frame.data[ethernet.HEADER_SIZE :]
    ours = frame.outgoing or frame.data[:6].hex(":") == frame.interface.mac
    if not ours or frame.data[12:14] != ethernet.IPV4 or icmp.echo_ident(packet) != ident:
        return None
    name = frame.interface.name
    if frame.outgoing:
        return PacketStep(
            frame.time,
            frame.interface.node,
            "sent",
            packet,
            {"out": name, "ttl_out": packet[8], "next_hop": frame.data[:6].hex(":")},
        )
    return PacketStep(
        frame.time, frame.interface.node, "received", packet, {"port": name, "ttl": packet[8]}
    )


class _StepReader:
    """What our routers say about one identifier."""

    def __init__(
        self, remote: LabConnection, routers: list[Node], ident: int, stack: contextlib.ExitStack
    ) -> None:
        self._poller = select.poll()
        self._routers: dict[int, tuple[str, socket.socket, bytearray]] = {}
        for router in routers:
            sock = stack.enter_context(remote.control(router.name).trace_echo(ident))
            self._routers[sock.fileno()] = (router.name, sock, bytearray())
            self._poller.register(sock, select.POLLIN)
        for name, sock, unread in self._routers.values():
            try:
                unread += sock.recv(3)  # "{}\n": it is watching
            except OSError:
                raise NetworkError(f"{name} does not answer") from None

    def read(self) -> list[PacketStep]:
        steps = []
        for descriptor, _ in self._poller.poll(0):
            name, sock, unread = self._routers[descriptor]
            data = sock.recv(1 << 20)
            if not data:
                self._poller.unregister(descriptor)
            *lines, unread[:] = (unread + data).split(b"\n")
            for row in filter(None, map(json.loads, lines)):
                steps.append(
                    PacketStep(
                        row.pop("time"),
                        name,
                        row.pop("step"),
                        bytes.fromhex(row.pop("packet")),
                        row,
                    )
                )
        return steps
