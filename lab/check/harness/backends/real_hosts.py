"""The hosts of a lab are real Linux hosts, with the real ping, traceroute and tracepath."""

import re
import shlex
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

from lab.check.harness.failure import Failure
from lab.check.harness.hosts import Hosts
from lab.common.machine_speed import slowdown_factor
from lab.net.client.lab import Lab
from lab.topology.model import Interface, Topology

_COMMAND_TIMEOUT = 20
_OUTPUT_LINES_SHOWN = 12


class RealHosts(Hosts):
    """RealHosts runs commands and opens sockets on the hosts of a lab."""

    def __init__(self, lab: Lab, topology: Topology) -> None:
        super().__init__()
        self._lab = lab
        self._topology = topology

    @property
    def lab(self) -> Lab:
        return self._lab

    def run(self, host: str, command: list[str], seconds: float = _COMMAND_TIMEOUT) -> str:
        self.steps.append(f"ran on {host}: {shlex.join(command)}")
        try:
            result = self._lab.run(host, command, timeout=seconds * slowdown_factor())
        except subprocess.TimeoutExpired:
            raise Failure(f"{command[0]} had not finished after {seconds:g} s") from None
        output = str(result.stdout + result.stderr)
        first_lines = output.splitlines()[:_OUTPUT_LINES_SHOWN]
        self.steps += [f"    {line}" for line in first_lines if line.strip()]
        return output

    def set_link(self, a: str, b: str, state: str) -> None:
        self._lab.link(a, b, state)

    def add_static_arp(self, host: str, gateway: Interface) -> None:
        entry = [str(gateway.ip), "lladdr", gateway.mac, "nud", "permanent"]
        interface = self._topology.nodes[host].interfaces[0].name
        self._lab.run(host, ["ip", "neigh", "add", *entry, "dev", interface])

    def ping(self, source: str, target: str, seconds: float, noted: bool = False) -> int | None:
        command = ["ping", "-n", "-c", "1", "-W", f"{seconds:.1f}", self._lab.address(target)]
        output = self.run(source, command) if noted else self._lab.run(source, command).stdout
        # A reply looks like "64 bytes from 10.0.1.2: icmp_seq=1 ttl=63 time=0.1 ms".
        reply = re.search(r"bytes from .* ttl=(\d+)", output)
        return int(reply[1]) if reply else None

    def traceroute(self, source: str, target: str, hops: int, seconds: float) -> list[str]:
        # Send one probe at a time (-N) and one for each hop (-q), and look up no names (-n).
        options = f"-n -N 1 -q 1 -w {seconds:.0f} -m {hops}".split()
        output = self.run(source, ["traceroute", *options, self._lab.address(target)])
        # Each hop has a line with its number, and then its address or "*".
        return re.findall(r"^ *\d+ +(\S+)", output, re.MULTILINE)

    def path_mtu(self, source: str, target: str, hops: int, seconds: float) -> int | None:
        output = self.run(source, ["tracepath", "-n", "-m", str(hops), self._lab.address(target)])
        # tracepath prints "pmtu 1500" at first, and another such text whenever the MTU falls.
        return min(map(int, re.findall(r"pmtu (\d+)", output)), default=None)

    def send_udp(self, source: str, target: str, data: bytes, seconds: float) -> bytes | None:
        with (
            self._lab.socket(target, socket.SOCK_DGRAM) as server,
            self._lab.socket(source, socket.SOCK_DGRAM) as client,
        ):
            server.bind(("", 0))
            server.settimeout(seconds)
            _, port = server.getsockname()
            client.sendto(data, (self._lab.address(target), port))
            try:
                return server.recv(65536)
            except TimeoutError:
                return None

    def send_tcp(self, source: str, target: str, data: bytes, seconds: float) -> tuple[bytes, str]:
        received = bytearray()
        with self._lab.socket(target) as server, self._lab.socket(source) as client:
            server.bind(("", 0))
            server.listen()
            server.settimeout(seconds)
            client.settimeout(4 * seconds)
            try:
                _, port = server.getsockname()
                client.connect((self._lab.address(target), port))
                connection, _ = server.accept()
                with connection, ThreadPoolExecutor(1) as pool:
                    connection.settimeout(seconds)
                    pool.submit(client.sendall, data)
                    try:
                        while len(received) < len(data) and (chunk := connection.recv(1 << 20)):
                            received += chunk
                    finally:
                        client.shutdown(socket.SHUT_RDWR)  # this also stops the sending thread
            except OSError as error:
                return bytes(received), str(error)
        return bytes(received), ""
