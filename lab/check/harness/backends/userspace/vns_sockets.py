"""A VNS bridge's ends: sockets on the cables, and a port on the machine's loopback."""

import contextlib
import functools
import secrets
import socket
import time
from pathlib import Path

from lab.check.harness.backends.simulated.network import SimulatedNetwork
from lab.check.harness.backends.userspace.event_loop import EpollLoop
from lab.common.errors import LabError
from lab.net.observe.capture import CapturedFrame
from lab.net.programs.vns import files, server
from lab.topology.model import Interface

# CS640's router reads its port as a signed short.
_PORTS = range(10_000, 32_768)


class VnsSocketPair:
    def __init__(self, interface: Interface, cables: SimulatedNetwork, pump: EpollLoop) -> None:
        """Every call needs the pump's lock."""
        self._interface, self._cables, self._pump = interface, cables, pump
        self._ours, self.server_socket = socket.socketpair(type=socket.SOCK_SEQPACKET)
        pump.watch(self._ours, self._read)
        cables.listeners[interface].append(self._hear)

    def close(self) -> None:
        self._read()
        self._cables.listeners[self._interface].remove(self._hear)
        self._pump.close_socket(self._ours)

    def _read(self) -> None:
        with contextlib.suppress(OSError):
            while frame := self._ours.recv(1 << 16):
                self._cables.send(self._interface, frame, time.time(), self._hear)
            self._pump.close_socket(self._ours)

    def _hear(self, frame: CapturedFrame) -> None:
        with contextlib.suppress(OSError):  # as on a real wire, what finds no room is lost
            self._ours.send(frame.data, socket.MSG_NOSIGNAL)


def open_server_sockets(taps: dict[Interface, VnsSocketPair]) -> server.VnsSockets:
    sockets = {interface: tap.server_socket for interface, tap in taps.items()}
    return server.VnsSockets(sockets, _listener(), _proc_net if _proc_shows_queues() else None)


def _listener() -> socket.socket:
    sock = socket.socket()
    for _ in range(100):
        with contextlib.suppress(OSError):
            sock.bind((files.SERVER_ADDRESS, secrets.choice(_PORTS)))
            return sock
    raise LabError(f"there is no free port on {files.SERVER_ADDRESS} for the VNS server")


def _proc_net(name: str) -> list[str]:
    return Path("/proc/net", name).read_text().splitlines()


@functools.cache
def _proc_shows_queues() -> bool:
    """gVisor's does not."""
    with _listener() as listener:
        listener.listen()
        with (
            socket.create_connection(listener.getsockname()) as client,
            listener.accept()[0] as near,
        ):
            near.send(b"?")
            client.recv(1, socket.MSG_PEEK)
            port = listener.getsockname()[1]
            try:
                return any(server.rx_queue_bytes(row, port) for row in _proc_net("tcp")[1:])
            except OSError:
                return False
