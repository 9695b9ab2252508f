"""The tools of the end-to-end checks, played: ping, traceroute, tracepath, UDP and TCP."""

import itertools
from collections.abc import Callable
from ipaddress import IPv4Address
from typing import NoReturn, TypeVar

from lab.check.harness.backends.simulated.flow import Flow, ReceivedError
from lab.check.harness.backends.simulated.host import OPEN_PORT, SimulatedHost
from lab.check.harness.backends.simulated.network import EventLoop, SimulatedNetwork
from lab.check.harness.backends.simulated.tcp import TcpTransfer
from lab.check.harness.failure import CannotRun
from lab.check.harness.hosts import Hosts
from lab.topology.impairment import Impairment
from lab.topology.model import Interface
from router.wire import icmp, ipv4, udp
from router.wire.address import format_ip

T = TypeVar("T")
_TRACEROUTE_PORT, _TRACEPATH_PORT = 33434, 44444
_PING_DATA, _PROBE_DATA = bytes(range(56)), bytes(range(64, 96))
_RETRANSMIT_TIMEOUT = 0.2


class SimulatedHosts(Hosts):
    def __init__(self, cables: SimulatedNetwork, pump: EventLoop) -> None:
        super().__init__()
        self._cables, self._pump, self._topology = cables, pump, cables.topology
        if any(link.impairment != Impairment() for link in self._topology.links):
            raise CannotRun("its topology has links with a delay, a loss or a rate")
        with pump.lock:
            self._hosts = {host.name: SimulatedHost(host, cables) for host in self._topology.hosts}
        self._numbers = itertools.count(40_000)

    @property
    def lab(self) -> NoReturn:
        raise CannotRun("it needs real hosts")

    def run(self, host: str, command: list[str], seconds: float) -> str:
        raise CannotRun(f"it runs {command[0]} on a real host")

    def address(self, name: str) -> str:
        try:
            return str(IPv4Address(name))
        except ValueError:
            return str(self._topology.node(name).interfaces[0].ip)

    def set_link(self, a: str, b: str, state: str) -> None:
        with self._pump.lock:
            for number in self._topology.links_between(a, b):
                self._cables.set_state(self._topology.links[number], state)

    def add_static_arp(self, host: str, gateway: Interface) -> None:
        self._hosts[host].static_arp[int(gateway.ip)] = gateway.to_port().mac

    def ping(self, source: str, target: str, seconds: float, noted: bool = False) -> int | None:
        flow = self._flow(source, target, ipv4.ICMP, 0)
        request = icmp.echo_request(flow.ports[0], 1, _PING_DATA)

        def reply(header: ipv4.Header, body: bytes) -> ipv4.Header | None:
            is_reply = header.protocol == ipv4.ICMP and body[:2] == bytes([icmp.ECHO_REPLY, 0])
            return header if is_reply and body[4:6] == request[4:6] else None

        with self._pump.lock:
            flow.host.send(flow.target, ipv4.ICMP, request, flags=ipv4.DONT_FRAGMENT)
            found = self._await(flow.host, reply, seconds)
        if noted:
            came = f"a reply with TTL {found.ttl}" if found else "no valid reply"
            self.steps.append(f"played a ping from {source} to {format_ip(flow.target)}: {came}")
        return found.ttl if found else None

    def traceroute(self, source: str, target: str, hops: int, seconds: float) -> list[str]:
        found = []
        for ttl in range(1, hops + 1):
            flow = self._flow(source, target, ipv4.UDP, _TRACEROUTE_PORT + ttl - 1)
            error = self._probe(flow, _PROBE_DATA, ttl, 0, seconds)
            found.append(format_ip(error.sender) if error else "*")
            if error and error.type_and_code != icmp.IcmpError.TIME_EXCEEDED.value:
                break
        self.steps.append(f"played a traceroute from {source} to {target}: {', '.join(found)}")
        return found

    def path_mtu(self, source: str, target: str, hops: int, seconds: float) -> int | None:
        flow = self._flow(source, target, ipv4.UDP, _TRACEPATH_PORT)
        mtu = flow.host.source_and_mtu(flow.target)[1]
        for _ in range(hops):
            data = bytes(max(0, mtu - ipv4.MIN_HEADER - udp.HEADER_SIZE))
            error = self._probe(flow, data, ipv4.DEFAULT_TTL, ipv4.DONT_FRAGMENT, seconds)
            if (
                not error
                or error.type_and_code != icmp.IcmpError.FRAGMENTATION_NEEDED.value
                or error.mtu >= mtu
            ):
                break
            mtu = error.mtu
        self.steps.append(f"played a tracepath from {source} to {target}: the MTU is {mtu}")
        return mtu

    def send_udp(self, source: str, target: str, data: bytes, seconds: float) -> bytes | None:
        def arrival(header: ipv4.Header, body: bytes) -> bytes | None:
            return body[udp.HEADER_SIZE :] if header.protocol == ipv4.UDP else None

        with self._pump.lock:
            self._flow(source, target, ipv4.UDP, OPEN_PORT).send_datagram(data)
            return self._await(self._host(target), arrival, seconds)

    def send_tcp(self, source: str, target: str, data: bytes, seconds: float) -> tuple[bytes, str]:
        with self._pump.lock:
            flow = self._flow(source, target, ipv4.TCP, OPEN_PORT)
            transfer = TcpTransfer(flow, self._host(target), data)
            progress, resent = self._cables.clock.monotonic(), 0.0
            while len(transfer.received) < len(data):
                now = self._cables.clock.monotonic()
                if transfer.step():
                    progress = resent = now
                elif now > progress + seconds:
                    return bytes(transfer.received), "timed out"
                elif now > resent + _RETRANSMIT_TIMEOUT:
                    resent = now
                    transfer.retransmit()
                self._let_frames_move()
        return bytes(transfer.received), ""

    def _host(self, name: str) -> SimulatedHost:
        node = self._topology.node(name)
        if node.name not in self._hosts:
            raise CannotRun(f"it runs a program on {node.name}, which is not a host")
        return self._hosts[node.name]

    def _flow(self, source: str, target: str, protocol: int, port: int) -> Flow:
        ports = (next(self._numbers) & 0xFFFF, port)
        return Flow(self._host(source), int(IPv4Address(self.address(target))), protocol, ports)

    def _probe(
        self, flow: Flow, data: bytes, ttl: int, flags: int, seconds: float
    ) -> ReceivedError | None:
        with self._pump.lock:
            flow.send_datagram(data, ttl, flags)
            return self._await(flow.host, flow.parse_error, seconds)

    def _await(
        self, host: SimulatedHost, pick: Callable[[ipv4.Header, bytes], T | None], seconds: float
    ) -> T | None:
        deadline = self._cables.clock.monotonic() + seconds
        while True:
            while host.inbox:
                if (found := pick(*host.inbox.popleft())) is not None:
                    return found
            if self._cables.clock.monotonic() > deadline:
                return None
            self._let_frames_move()

    def _let_frames_move(self) -> None:
        for host in self._hosts.values():
            host.tick()
        self._pump.wait(0.02)
