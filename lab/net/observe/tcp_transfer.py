"""This module sends data over one TCP connection as fast as it can, and watches the sender.

Linux reports the state of a connection through the socket option TCP_INFO, which `ss -i` reads too.
"""

import contextlib
import select
import socket
import struct
import time
from collections.abc import Iterator
from typing import NamedTuple

from lab.common.errors import LabError, NetworkError
from lab.net.channel.remote import LabConnection
from lab.net.observe import addresses
from lab.topology.ipv6 import is_ipv6

SAMPLE_SECONDS = 0.1
_CONNECT_SECONDS = 5
_CHUNK = 1 << 18
_TCP_INFO = struct.Struct("=68x I 8x I 16x I")
"""These are the fields tcpi_rtt, tcpi_snd_cwnd and tcpi_total_retrans of `struct tcp_info`."""


class TcpSample(NamedTuple):
    """A TcpSample describes the connection at one moment. Its names are keys of the JSON."""

    seconds: float
    received_bytes: int
    """This is all that the receiving program has got so far."""
    rtt_ms: float
    """This is the sender's smoothed round-trip time."""
    cwnd: int
    """This is the congestion window, in segments."""
    retransmissions: int


def transfer(
    remote: LabConnection, source: str, target: str, seconds: float, congestion_control: str
) -> list[TcpSample]:
    """Send from one node to another for some seconds, and return the samples."""
    sending, receiving = remote.topology.node(source), remote.topology.node(target)
    for node in (sending, receiving):
        if not node.uses_kernel_tables:
            raise LabError(f"{node.name} has no TCP; choose a host, or a Linux router")
    address = addresses.resolve(remote, receiving.name, sending)
    family = socket.AF_INET6 if is_ipv6(address) else socket.AF_INET
    with (
        remote.supervisor.open_socket(sending.name, family, socket.SOCK_STREAM, 0) as sender,
        remote.supervisor.open_socket(receiving.name, family, socket.SOCK_STREAM, 0) as listener,
    ):
        _choose_congestion_control(sender, congestion_control)
        # Closing then drops what is still unsent, so no traffic outlasts the measurement.
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        listener.listen()
        for sock in (sender, listener):
            sock.settimeout(_CONNECT_SECONDS)
        try:
            sender.connect((address, listener.getsockname()[1]))
            with listener.accept()[0] as receiver:
                return list(_samples(sender, receiver, seconds))
        except OSError as error:
            trace = f"lab trace {sending.hostname} {receiving.hostname}"
            raise NetworkError(
                f"the connection from {sending.name} to {receiving.name} failed: "
                f"{error.strerror or error}; try `{trace}`"
            ) from None


def _choose_congestion_control(sock: socket.socket, name: str) -> None:
    try:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, name.encode())
    except OSError:
        with open("/proc/sys/net/ipv4/tcp_allowed_congestion_control", encoding="ascii") as file:
            allowed = ", ".join(file.read().split())
        raise LabError(
            f"Linux does not offer the congestion control {name!r} here; it allows {allowed}"
        ) from None


def _samples(sender: socket.socket, receiver: socket.socket, seconds: float) -> Iterator[TcpSample]:
    sender.setblocking(False)
    chunk, received, start = bytes(_CHUNK), 0, time.monotonic()
    for number in range(1, round(seconds / SAMPLE_SECONDS) + 1):
        while (remaining := start + number * SAMPLE_SECONDS - time.monotonic()) > 0:
            readable, writable, _ = select.select([receiver], [sender], [], remaining)
            if readable:
                received += len(receiver.recv(_CHUNK))
            if writable:
                with contextlib.suppress(BlockingIOError):
                    sender.send(chunk)
        info = sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        rtt, cwnd, retransmissions = _TCP_INFO.unpack(info)
        elapsed = round(time.monotonic() - start, 3)
        yield TcpSample(elapsed, received, rtt / 1000, cwnd, retransmissions)
