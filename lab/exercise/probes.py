"""This module sends the packets by which a network is judged.

The checker opens its own sockets in the nodes' networks, and runs no `ping` there. A probe counts
only if it is seen in its target too, so no other node can answer in the target's place.
"""

import contextlib
import errno
import secrets
import select
import socket
import struct
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from lab.exercise.state import AnyIp
from lab.net.channel.remote import LabConnection
from router.wire import ethernet, icmp, ipv4

ATTEMPTS = 4
_SECONDS_PER_ATTEMPT = 0.4
_MAX_PACKET = 65536
_FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
_ICMP = {4: socket.IPPROTO_ICMP, 6: socket.IPPROTO_ICMPV6}
_ECHO_REQUEST = {4: icmp.ECHO_REQUEST, 6: 128}
_ECHO_REPLY = {4: icmp.ECHO_REPLY, 6: 129}
_IPV6_HOP_LIMIT, _IPV6_HEADER_SIZE = 7, 40
_TCP_HEADER = struct.Struct("!2xH9xB")
"""This reads the destination port and the flags."""
_SYN = 0x02


class Prober:
    """A Prober probes one running lab. Several threads may use it at once."""

    def __init__(self, remote: LabConnection) -> None:
        self._remote = remote
        # ARP and the probe itself may each cross every link twice.
        delays = sum(link.impairment.longest_delay for link in remote.topology.links)
        self.seconds = _SECONDS_PER_ATTEMPT + 4 * delays
        """This is the timeout of one attempt."""
        self._port_locks: dict[tuple[str, int], threading.Lock] = defaultdict(threading.Lock)

    def open_socket(self, node: str, ip: AnyIp, kind: int, protocol: int = 0) -> socket.socket:
        """Return a socket in a node's network, for the version of IP that this address has."""
        return self._remote.supervisor.open_socket(node, _FAMILIES[ip.version], kind, protocol)

    def ping(self, source: str, target: str, ip: AnyIp, attempts: int, token: bytes = b"") -> bool:
        """Return whether a ping to an address arrives in the target, and is answered."""
        token, version = token or secrets.token_bytes(16), ip.version
        # NAT tells pings apart by their identifier, so that comes from the token too.
        request = icmp.echo_request(int.from_bytes(token[:2], "big"), 1, token)
        request = bytes([_ECHO_REQUEST[version]]) + request[1:]  # Linux sets ICMPv6's checksum.
        with (
            self.open_socket(source, ip, socket.SOCK_RAW, _ICMP[version]) as sender,
            self.open_socket(target, ip, socket.SOCK_RAW, _ICMP[version]) as receiver,
        ):
            awaited = {receiver: _ECHO_REQUEST[version], sender: _ECHO_REPLY[version]}
            for _attempt in range(attempts):
                try:
                    sender.sendto(request, (str(ip), 0))
                except OSError:  # The source has no route, or its firewall refuses the packet.
                    return False
                for sock, packet, _ in _arrivals(list(awaited), time.monotonic() + self.seconds):
                    if packet.endswith(token) and _payload(packet, ip)[0] == awaited.get(sock):
                        del awaited[sock]
                    if not awaited:
                        return True
        return False

    def path(self, source: str, target: str, ip: AnyIp) -> list[str]:
        """Return the routers that a ping passes on its way to the target, in their order."""
        token = secrets.token_bytes(16)
        routers = (r for r in self._remote.topology.routers if r.name not in (source, target))
        with contextlib.ExitStack() as stack:
            taps = {
                stack.enter_context(self._remote.supervisor.open_tap(end.node, end.name)): end.node
                for router in routers
                for end in router.interfaces
                if not end.deleted
            }
            self.ping(source, target, ip, ATTEMPTS, token)
            received: dict[str, set[int]] = defaultdict(set)
            sent: dict[str, int] = {}
            for tap, frame, address in _arrivals(list(taps), time.monotonic()):
                if frame.endswith(token):
                    ttl, message = _ttl_and_payload(frame[ethernet.PAYLOAD], ip.version)
                    if message[0] != _ECHO_REQUEST[ip.version]:
                        continue
                    if address[2] == socket.PACKET_OUTGOING:
                        sent[taps[tap]] = ttl
                    else:
                        received[taps[tap]].add(ttl)
        # A router lowers the TTL, which gives the order too. A node that only bridges does not.
        routed = [node for node, ttl in sent.items() if ttl + 1 in received[node]]
        return sorted(routed, key=lambda node: -sent[node])

    def port_lock(self, target: str, port: int) -> threading.Lock:
        """Return the lock that keeps two probes of one port apart."""
        return self._port_locks[target, port]

    @contextlib.contextmanager
    def listening(self, target: str, ip: AnyIp, port: int) -> Iterator[None]:
        """Listen on a port of the target, unless one of its own servers does."""
        with self.port_lock(target, port), self.open_socket(target, ip, socket.SOCK_STREAM) as s:
            s.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                s.bind(("", port))
                s.listen()
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
            yield

    def connect(
        self, source: str, to: tuple[AnyIp, int], target: str, port: int, attempts: int
    ) -> socket.socket:
        """Open a connection to an address and port. It must end at this port of the target.

        Raise OSError if it does not. The caller closes the socket.
        """
        ip = to[0]
        with contextlib.ExitStack() as on_failure, self.watching(target, ip, port) as has_arrived:
            client = on_failure.enter_context(self.open_socket(source, ip, socket.SOCK_STREAM))
            client.settimeout(attempts * self.seconds)
            client.connect((str(ip), to[1]))
            if has_arrived():
                on_failure.pop_all()
                return client
        raise ConnectionError("another node has answered")

    @contextlib.contextmanager
    def watching(self, target: str, ip: AnyIp, port: int | None) -> Iterator[Callable[[], bool]]:
        """Yield a function that says whether a SYN for this port has arrived in the target.

        With no port, it looks for a ping.
        """

        def is_request(message: bytes) -> bool:
            if port is None:
                return message[0] == _ECHO_REQUEST[ip.version]
            destination, flags = _TCP_HEADER.unpack_from(message)
            return bool(destination == port and flags & _SYN)

        def has_arrived() -> bool:
            messages = (_payload(p, ip) for _, p, _ in _arrivals([receiver], time.monotonic()))
            return any(is_request(each.ljust(_TCP_HEADER.size, b"\0")) for each in messages)

        protocol = _ICMP[ip.version] if port is None else socket.IPPROTO_TCP
        with self.open_socket(target, ip, socket.SOCK_RAW, protocol) as receiver:
            yield has_arrived


def _arrivals(
    sockets: Sequence[socket.socket], deadline: float
) -> Iterator[tuple[socket.socket, bytes, Any]]:
    """Yield what arrives before the deadline, and a bounded part of what is waiting by then."""
    poller, by_descriptor = select.poll(), {sock.fileno(): sock for sock in sockets}
    for descriptor in by_descriptor:
        poller.register(descriptor, select.POLLIN)
    end = max(deadline, time.monotonic()) + _SECONDS_PER_ATTEMPT
    while time.monotonic() < end:
        ready = poller.poll(max(0, deadline - time.monotonic()) * 1000)
        if not ready:
            return
        for sock in (by_descriptor[descriptor] for descriptor, _ in ready):
            with contextlib.suppress(OSError):  # A tap reports that its interface is down.
                yield sock, *sock.recvfrom(_MAX_PACKET)


def _ttl_and_payload(packet: bytes, version: int) -> tuple[int, bytes]:
    if version == 6:
        return packet[_IPV6_HOP_LIMIT], packet[_IPV6_HEADER_SIZE:]
    header = ipv4.header(packet)
    return header.ttl, packet[header.size :]


def _payload(received: bytes, ip: AnyIp) -> bytes:
    """Return the payload of what a raw socket has received. Only IPv4's come with their header."""
    return received if ip.version == 6 else _ttl_and_payload(received, 4)[1]
