"""This module makes the sockets that a VNS server needs on a simulated network.

The server has one socket for each of the router's interfaces. It also listens on a TCP port of the
machine's loopback interface, to which the router connects.
"""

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

# CS640's router reads its port as a signed short, so the port must be below 32768.
_PORTS = range(10_000, 32_768)
_BIND_ATTEMPTS = 100
_MAX_FRAME_BYTES = 1 << 16


class VnsSocketPair:
    """A VnsSocketPair carries frames between one simulated interface and the VNS server.

    The server uses `server_socket` as it would use a raw socket. Hold the event loop's lock for
    every call, including the constructor.
    """

    def __init__(self, interface: Interface, network: SimulatedNetwork, loop: EpollLoop) -> None:
        self._interface = interface
        self._network = network
        self._loop = loop
        self._network_socket, self.server_socket = socket.socketpair(type=socket.SOCK_SEQPACKET)
        loop.watch(self._network_socket, self._read)
        network.listeners[interface].append(self._on_frame)

    def close(self) -> None:
        self._read()
        self._network.listeners[self._interface].remove(self._on_frame)
        self._loop.close_socket(self._network_socket)

    def _read(self) -> None:
        """Send the server's frames on the network. Close this end once the other is closed."""
        with contextlib.suppress(OSError):  # raised when there is nothing more to read
            while frame := self._network_socket.recv(_MAX_FRAME_BYTES):
                self._network.send(self._interface, frame, time.time(), self._on_frame)
            self._loop.close_socket(self._network_socket)

    def _on_frame(self, frame: CapturedFrame) -> None:
        with contextlib.suppress(OSError):  # as on a real link, a full buffer drops the frame
            self._network_socket.send(frame.data, socket.MSG_NOSIGNAL)


def open_server_sockets(pairs: dict[Interface, VnsSocketPair]) -> server.VnsSockets:
    """Return the server's end of each pair, together with a new TCP socket to listen on."""
    sockets = {interface: pair.server_socket for interface, pair in pairs.items()}
    listener = _bind_free_port()
    return server.VnsSockets(sockets, listener, _read_proc_net if _proc_shows_queues() else None)


def _bind_free_port() -> socket.socket:
    sock = socket.socket()
    for _ in range(_BIND_ATTEMPTS):
        with contextlib.suppress(OSError):
            sock.bind((files.SERVER_ADDRESS, secrets.choice(_PORTS)))
            return sock
    raise LabError(f"there is no free port on {files.SERVER_ADDRESS} for the VNS server")


def _read_proc_net(name: str) -> list[str]:
    return Path("/proc/net", name).read_text().splitlines()


@functools.cache
def _proc_shows_queues() -> bool:
    """Return whether /proc/net/tcp shows how many bytes a socket has not read yet.

    Under gVisor it does not. To find out, this leaves one byte unread on a test connection.
    """
    with _bind_free_port() as listener:
        listener.listen()
        _, port = listener.getsockname()
        with socket.create_connection(listener.getsockname()) as client:
            connection, _ = listener.accept()
            with connection:
                connection.send(b"?")
                client.recv(1, socket.MSG_PEEK)  # this waits for the byte, and leaves it unread
                try:
                    rows = _read_proc_net("tcp")[1:]  # the first line is the heading
                    return any(server.rx_queue_bytes(row, port) for row in rows)
                except OSError:
                    return False
