"""One node's namespaces, held open so that they outlive any process in them."""

import contextlib
import ctypes
import os
import socket
import subprocess
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from lab.errors import LabError

_NETWORK = 0x40000000
_EVERY_PROTOCOL = 3
_libc = ctypes.CDLL(None, use_errno=True)


def run(command: Sequence[str], lines: Sequence[str] = ()) -> None:
    done = subprocess.run(
        command, input="".join(f"{line}\n" for line in lines), text=True, capture_output=True
    )
    if done.returncode:
        raise LabError(f"`{' '.join(command)}` failed: {' '.join(done.stderr.split())}")


def batch(tool: str, lines: Sequence[str]) -> None:
    """Many `ip` or `tc` commands in one process."""
    if lines:
        run([tool, "-batch", "-"], lines)


def tap(interface: str) -> socket.socket:
    """A raw socket for every frame on an interface."""
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    sock.bind((interface, _EVERY_PROTOCOL))
    return sock


def _switch_to(descriptor: int) -> None:
    if _libc.setns(descriptor, _NETWORK):
        raise OSError(ctypes.get_errno(), "cannot enter a network namespace")


class Namespace:
    def __init__(self, pid: int) -> None:
        self.descriptors = (
            os.open(f"/proc/{pid}/ns/net", os.O_RDONLY),
            os.open(f"/proc/{pid}/ns/mnt", os.O_RDONLY),
        )

        self._tap_inodes: deque[int] = deque(maxlen=1000)

    def close(self) -> None:
        for descriptor in self.descriptors:
            os.close(descriptor)

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets and programs that this thread makes meanwhile belong to the node."""
        with open("/proc/thread-self/ns/net", "rb") as home:
            _switch_to(self.descriptors[0])
            try:
                yield
            finally:
                _switch_to(home.fileno())

    def nsenter(self) -> list[str]:
        """The start of a command that runs in the node, and sees the node's own /sys."""
        net, mount = (f"/proc/{os.getpid()}/fd/{descriptor}" for descriptor in self.descriptors)
        return ["nsenter", f"--net={net}", f"--mount={mount}", "--"]

    def run(self, command: Sequence[str]) -> None:
        with self.entered():
            run(command)

    def batch(self, tool: str, lines: Sequence[str]) -> None:
        with self.entered():
            batch(tool, lines)

    def sysctl(self, values: Mapping[str, int]) -> None:
        with self.entered():
            for name, value in values.items():
                with contextlib.suppress(FileNotFoundError):  # a kernel without IPv6, say
                    Path("/proc/sys/net", name).write_text(str(value))

    def read(self, name: str) -> list[str]:
        """The lines of a file in the node's /proc/net."""
        with self.entered():
            return Path("/proc/thread-self/net", name).read_text().splitlines()

    def tap(self, interface: str) -> socket.socket:
        with self.entered():
            sock = tap(interface)
        self._tap_inodes.append(os.fstat(sock.fileno()).st_ino)
        return sock

    def raw_sockets(self) -> list[tuple[int, int]]:
        """For each that a program listens on: its interface's index (0: all), and bytes unread."""
        # Columns: sk RefCnt Type Proto Iface R Rmem User Inode
        rows = [line.split() for line in self.read("packet")[1:]]
        return [
            (int(r[4]), int(r[6]))
            for r in rows
            if r[3] != "0000" and int(r[8]) not in self._tap_inodes
        ]

    def open_socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        with self.entered():
            return socket.socket(family, kind, protocol)
