"""A VNS bridge's ends: sockets on the cables, and a port on the machine's loopback."""

import contextlib
import functools
import secrets
import socket
import time
from pathlib import Path

from lab.check.harness.backends.played.cables import Cables
from lab.check.harness.backends.userspace.pump import Pump
from lab.errors import LabError
from lab.net.observe.capture import Captured
from lab.net.programs.vns import bridge, files
from lab.topology.model import Interface

# CS640's router reads its port as a signed short.
_PORTS = range(10_000, 32_768)


class Tap:
    def __init__(self, interface: Interface, cables: Cables, pump: Pump) -> None:
        """Every call needs the pump's lock."""
        self._interface, self._cables, self._pump = interface, cables, pump
        self._ours, self.theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        pump.watch(self._ours, self._read)
        cables.listeners[interface].append(self._hear)

    def close(self) -> None:
        self._read()
        self._cables.listeners[self._interface].remove(self._hear)
        self._pump.drop(self._ours)

    def _read(self) -> None:
        with contextlib.suppress(OSError):
            while frame := self._ours.recv(1 << 16):
                self._cables.send(self._interface, frame, time.time(), self._hear)
            self._pump.drop(self._ours)

    def _hear(self, frame: Captured) -> None:
        with contextlib.suppress(OSError):  # as on a real wire, what finds no room is lost
            self._ours.send(frame.data, socket.MSG_NOSIGNAL)


def ends(taps: dict[Interface, Tap]) -> bridge.Ends:
    sockets = {interface: tap.theirs for interface, tap in taps.items()}
    return bridge.Ends(sockets, _listener(), _proc_net if _proc_shows_queues() else None)


def _listener() -> socket.socket:
    sock = socket.socket()
    for _ in range(100):
        with contextlib.suppress(OSError):
            sock.bind((files.ADDRESS, secrets.choice(_PORTS)))
            return sock
    raise LabError(f"there is no free port on {files.ADDRESS} for the VNS server")


def _proc_net(name: str) -> list[str]:
    return Path("/proc/net", name).read_text().splitlines()


@functools.cache
def _proc_shows_queues() -> bool:
    """gVisor's does not."""
    with _listener() as server:
        server.listen()
        with socket.create_connection(server.getsockname()) as client, server.accept()[0] as near:
            near.send(b"?")
            client.recv(1, socket.MSG_PEEK)
            port = server.getsockname()[1]
            try:
                return any(bridge.waiting_bytes(row, port) for row in _proc_net("tcp")[1:])
            except OSError:
                return False
