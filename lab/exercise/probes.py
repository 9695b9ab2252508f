"""This module sends the packets by which a network is judged.

The checker opens its own sockets in the nodes' networks, and runs no `ping` there. A probe counts
only if it is seen in its target too, so no other node can answer in the target's place.
"""

import contextlib
import errno
import secrets
import select
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from ipaddress import IPv4Address

from lab.net.channel.remote import LabConnection
from lab.net.client.lab import Lab
from router.wire import ethernet, icmp, ipv4

_ATTEMPTS = 4
_SECONDS_PER_ATTEMPT = 0.4
_MAX_PACKET = 65536


class Prober:
    """A Prober probes one running lab. Several threads may use it at once."""

    def __init__(self, lab: Lab, remote: LabConnection) -> None:
        self._lab, self._remote = lab, remote
        # ARP and the probe itself may each cross every link twice.
        delays = sum(link.impairment.longest_delay for link in remote.topology.links)
        self._seconds = _SECONDS_PER_ATTEMPT + 4 * delays
        self._port_locks: dict[tuple[str, int], threading.Lock] = defaultdict(threading.Lock)

    def reaches(self, source: str, target: str, address: IPv4Address, port: int | None) -> bool:
        """Return whether a ping is answered, or with a port, whether a TCP connection opens."""
        if port is None:
            return self._ping(source, target, address, secrets.token_bytes(16))
        return self.connects(source, (address, port), target, port)

    def connects(self, source: str, to: tuple[IPv4Address, int], target: str, port: int) -> bool:
        """Return whether a connection to an address and port ends at this port of the target."""
        with self._port_locks[target, port]:
            return self._connect(source, to, target, port)

    def path(self, source: str, target: str, address: IPv4Address) -> list[str]:
        """Return the routers that a ping passes on its way to the target, in their order."""
        token = secrets.token_bytes(16)
        routers = (r for r in self._remote.topology.routers if r.name not in (source, target))
        with contextlib.ExitStack() as stack:
            taps = {
                stack.enter_context(self._remote.supervisor.open_tap(end.node, end.name)): end.node
                for router in routers
                for end in router.interfaces
            }
            self._ping(source, target, address, token)
            ttls: dict[str, int] = {}  # Each router lowers the TTL, so it gives their order.
            for tap, frame in _arrivals(list(taps), time.monotonic()):
                packet = frame[ethernet.PAYLOAD]
                if _is_echo(packet, icmp.ECHO_REQUEST, token) and frame[:6] == tap.getsockname()[4]:
                    ttls[taps[tap]] = ipv4.header(packet).ttl
        return sorted(ttls, key=lambda router: -ttls[router])

    def output_of(self, node: str, command: str, seconds: float) -> str:
        line = ["sh", "-c", f"exec 2>&1 </dev/null; {command}"]
        return str(self._lab.run(node, line, timeout=seconds, errors="replace").stdout)

    def _ping(self, source: str, target: str, address: IPv4Address, token: bytes) -> bool:
        # NAT tells pings apart by their identifier, so that comes from the token too.
        request = icmp.echo_request(int.from_bytes(token[:2], "big"), 1, token)
        with self._icmp_socket(source) as sender, self._icmp_socket(target) as receiver:
            awaited = {receiver: icmp.ECHO_REQUEST, sender: icmp.ECHO_REPLY}
            for _ in range(_ATTEMPTS):
                try:
                    sender.sendto(request, (str(address), 0))
                except OSError:  # The source has no route, or its firewall refuses the packet.
                    return False
                for sock, packet in _arrivals(list(awaited), time.monotonic() + self._seconds):
                    if sock in awaited and _is_echo(packet, awaited[sock], token):
                        del awaited[sock]
                    if not awaited:
                        return True
        return False

    def _connect(self, source: str, to: tuple[IPv4Address, int], target: str, port: int) -> bool:
        """Connect to the target's server. If it has none, listen in its place."""
        with self._lab.socket(source) as client, self._lab.socket(target) as listener:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            has_server = False
            try:
                listener.bind(("", port))
                listener.listen()
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
                has_server = True
            client.settimeout(_ATTEMPTS * self._seconds)
            if client.connect_ex((str(to[0]), to[1])) != 0:
                return False
            return has_server or bool(select.select([listener], [], [], self._seconds)[0])

    def _icmp_socket(self, node: str) -> socket.socket:
        supervisor = self._remote.supervisor
        return supervisor.open_socket(node, socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)


def _arrivals(
    sockets: Sequence[socket.socket], deadline: float
) -> Iterator[tuple[socket.socket, bytes]]:
    """Yield what arrives before the deadline, and a bounded part of what is waiting by then."""
    while time.monotonic() < deadline + _SECONDS_PER_ATTEMPT:
        ready, _, _ = select.select(sockets, [], [], max(0, deadline - time.monotonic()))
        if not ready:
            return
        for sock in ready:
            with contextlib.suppress(OSError):  # A tap reports that its interface is down.
                yield sock, sock.recv(_MAX_PACKET)


def _is_echo(packet: bytes, icmp_type: int, token: bytes) -> bool:
    if not packet.endswith(token):
        return False
    return packet[ipv4.header(packet).size] == icmp_type
