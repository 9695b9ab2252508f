"""This module simulates ping, traceroute, tracepath, UDP and TCP for the end-to-end checks."""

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
# The ports and the sizes are those that the real tools use on Linux.
_TRACEROUTE_PORT = 33434
_TRACEPATH_PORT = 44444
_PING_DATA = bytes(range(56))
_TRACEROUTE_DATA = bytes(range(64, 96))
_FIRST_SOURCE_PORT = 40_000
_RETRANSMIT_TIMEOUT = 0.2
_TICK_SECONDS = 0.02
_ICMP_TYPE_AND_CODE = slice(0, 2)
_ECHO_IDENTIFIER = slice(4, 6)


class SimulatedHosts(Hosts):
    """SimulatedHosts sends the packets that the real tools would send, and reads the answers.

    A check that needs a real host raises `CannotRun` here, and is skipped.
    """

    def __init__(self, network: SimulatedNetwork, loop: EventLoop) -> None:
        super().__init__()
        self._network = network
        self._loop = loop
        self._topology = network.topology
        if any(link.impairment != Impairment() for link in self._topology.links):
            raise CannotRun("its topology has links with delay, packet loss or a rate limit")
        with loop.lock:
            self._hosts = {host.name: SimulatedHost(host, network) for host in self._topology.hosts}
        self._source_ports = itertools.count(_FIRST_SOURCE_PORT)

    @property
    def lab(self) -> NoReturn:
        raise CannotRun("it needs real hosts")

    def run(self, host: str, command: list[str], seconds: float) -> str:
        raise CannotRun(f"it runs {command[0]} on a real host")

    def address(self, name: str) -> str:
        """Return a node's first IP address. If `name` is an address already, return it."""
        try:
            return str(IPv4Address(name))
        except ValueError:
            return str(self._topology.node(name).interfaces[0].ip)

    def set_link(self, a: str, b: str, state: str) -> None:
        with self._loop.lock:
            for number in self._topology.links_between(a, b):
                self._network.set_state(self._topology.links[number], state)

    def add_static_arp(self, host: str, gateway: Interface) -> None:
        self._hosts[host].static_arp[int(gateway.ip)] = gateway.to_port().mac

    def ping(self, source: str, target: str, seconds: float, noted: bool = False) -> int | None:
        flow = self._new_flow(source, target, ipv4.ICMP, 0)
        identifier, _ = flow.ports
        request = icmp.echo_request(identifier, 1, _PING_DATA)

        def parse_reply(header: ipv4.Header, body: bytes) -> ipv4.Header | None:
            is_reply = (
                header.protocol == ipv4.ICMP
                and body[_ICMP_TYPE_AND_CODE] == bytes([icmp.ECHO_REPLY, 0])
                and body[_ECHO_IDENTIFIER] == request[_ECHO_IDENTIFIER]
            )
            return header if is_reply else None

        with self._loop.lock:
            flow.host.send(flow.target, ipv4.ICMP, request, flags=ipv4.DONT_FRAGMENT)
            reply = self._await_packet(flow.host, parse_reply, seconds)
        if noted:
            result = f"a reply with TTL {reply.ttl}" if reply else "no valid reply"
            address = format_ip(flow.target)
            self.steps.append(f"simulated a ping from {source} to {address}: {result}")
        return reply.ttl if reply else None

    def traceroute(self, source: str, target: str, hops: int, seconds: float) -> list[str]:
        path = []
        for ttl in range(1, hops + 1):
            flow = self._new_flow(source, target, ipv4.UDP, _TRACEROUTE_PORT + ttl - 1)
            error = self._probe(flow, _TRACEROUTE_DATA, ttl, 0, seconds)
            path.append(format_ip(error.sender) if error else "*")
            if error and error.type_and_code != icmp.IcmpError.TIME_EXCEEDED.value:
                break
        self.steps.append(f"simulated a traceroute from {source} to {target}: {', '.join(path)}")
        return path

    def path_mtu(self, source: str, target: str, hops: int, seconds: float) -> int | None:
        flow = self._new_flow(source, target, ipv4.UDP, _TRACEPATH_PORT)
        # Send the largest packet that may fit. Each "fragmentation needed" gives a smaller MTU.
        _, mtu = flow.host.source_and_mtu(flow.target)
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
        self.steps.append(f"simulated a tracepath from {source} to {target}: the MTU is {mtu}")
        return mtu

    def send_udp(self, source: str, target: str, data: bytes, seconds: float) -> bytes | None:
        def parse_datagram(header: ipv4.Header, body: bytes) -> bytes | None:
            return body[udp.HEADER_SIZE :] if header.protocol == ipv4.UDP else None

        with self._loop.lock:
            self._new_flow(source, target, ipv4.UDP, OPEN_PORT).send_datagram(data)
            return self._await_packet(self._host(target), parse_datagram, seconds)

    def send_tcp(self, source: str, target: str, data: bytes, seconds: float) -> tuple[bytes, str]:
        with self._loop.lock:
            flow = self._new_flow(source, target, ipv4.TCP, OPEN_PORT)
            transfer = TcpTransfer(flow, self._host(target), data)
            last_progress = self._network.clock.monotonic()
            last_sent = 0.0  # so the first call of `retransmit` sends the SYN
            while len(transfer.received) < len(data):
                now = self._network.clock.monotonic()
                if transfer.step():
                    last_progress = last_sent = now
                elif now > last_progress + seconds:
                    return bytes(transfer.received), "timed out"
                elif now > last_sent + _RETRANSMIT_TIMEOUT:
                    last_sent = now
                    transfer.retransmit()
                self._run_network()
        return bytes(transfer.received), ""

    def _host(self, name: str) -> SimulatedHost:
        node = self._topology.node(name)
        if node.name not in self._hosts:
            raise CannotRun(f"it runs a program on {node.name}, which is not a host")
        return self._hosts[node.name]

    def _new_flow(self, source: str, target: str, protocol: int, port: int) -> Flow:
        """Return a flow with a new source port. A ping uses that port as its identifier."""
        ports = (next(self._source_ports) & 0xFFFF, port)
        return Flow(self._host(source), int(IPv4Address(self.address(target))), protocol, ports)

    def _probe(
        self, flow: Flow, data: bytes, ttl: int, flags: int, seconds: float
    ) -> ReceivedError | None:
        """Send a UDP datagram, and return the ICMP error that it causes, if one comes."""
        with self._loop.lock:
            flow.send_datagram(data, ttl, flags)
            return self._await_packet(flow.host, flow.parse_error, seconds)

    def _await_packet(
        self, host: SimulatedHost, parse: Callable[[ipv4.Header, bytes], T | None], seconds: float
    ) -> T | None:
        """Give each packet that the host receives to `parse`, and return its first result.

        `parse` returns None to ignore a packet. This method returns None on timeout.
        """
        deadline = self._network.clock.monotonic() + seconds
        while True:
            while host.inbox:
                if (found := parse(*host.inbox.popleft())) is not None:
                    return found
            if self._network.clock.monotonic() > deadline:
                return None
            self._run_network()

    def _run_network(self) -> None:
        """Run the hosts' timers, and wait a moment for frames to move."""
        for host in self._hosts.values():
            host.tick()
        self._loop.wait(_TICK_SECONDS)
