"""One node's namespaces, held open so that they outlive any process in them."""

import contextlib
import os
import socket
import subprocess
from collections import deque
from collections.abc import Mapping, Sequence
from ipaddress import IPv4Interface
from pathlib import Path
from typing import NamedTuple

from lab.common import syscalls
from lab.common.errors import LabError
from lab.net.channel import command_lines
from lab.net.channel.calls import AddressesByInterface
from lab.net.supervisor.hostname import set_hostname
from router.linux import netlink
from router.wire.address import is_unicast

_ETH_P_ALL = 3


class RawSocketInfo(NamedTuple):
    ifindex: int
    """Its index, or 0 for all."""
    unread_bytes: int
    inode: int


def run(command: Sequence[str], lines: Sequence[str] = ()) -> None:
    done = subprocess.run(
        command, input="".join(f"{line}\n" for line in lines), text=True, capture_output=True
    )
    if done.returncode:
        raise LabError(f"`{' '.join(command)}` failed: {' '.join(done.stderr.split())}")


def run_batch(tool: str, lines: Sequence[str]) -> None:
    """Many `ip` or `tc` commands in one process."""
    if lines:
        run([tool, "-batch", "-"], lines)


class NodeNamespace:
    def __init__(self, pid: int, hostname: str) -> None:
        self._net = os.open(f"/proc/{pid}/ns/net", os.O_RDONLY)
        mount = os.open(f"/proc/{pid}/ns/mnt", os.O_RDONLY)
        self.descriptors = {
            "net": self._net,
            "mount": mount,
            "uts": set_hostname(hostname, mount),
        }
        """By the name that `nsenter` has for each kind."""
        self._ignored_inodes: deque[int] = deque(maxlen=10_000)

    def close(self) -> None:
        for descriptor in self.descriptors.values():
            os.close(descriptor)

    def enter(self) -> contextlib.AbstractContextManager[None]:
        """Sockets and programs that this thread makes meanwhile belong to the node."""
        return syscalls.in_netns(self._net)

    def nsenter_prefix(self) -> list[str]:
        """The start of a command that runs in the node, and sees the node's own /sys."""
        return command_lines.nsenter_prefix(os.getpid(), self.descriptors)

    def run(self, command: Sequence[str]) -> None:
        with self.enter():
            run(command)

    def run_batch(self, tool: str, lines: Sequence[str]) -> None:
        with self.enter():
            run_batch(tool, lines)

    def set_sysctls(self, values: Mapping[str, int]) -> None:
        with self.enter():
            for name, value in values.items():
                with contextlib.suppress(FileNotFoundError):  # a kernel without IPv6, say
                    Path("/proc/sys/net", name).write_text(str(value))

    def read_proc_net(self, name: str) -> list[str]:
        """The lines of a file in the node's /proc/net."""
        with self.enter():
            return Path("/proc/thread-self/net", name).read_text().splitlines()

    def addresses(self) -> AddressesByInterface:
        with self.enter():
            names, found = dict(socket.if_nameindex()), netlink.addresses()
        return {
            name: [IPv4Interface(tuple(a)) for a in found.get(index, ()) if is_unicast(a.ip)]
            for index, name in names.items()
        }

    def routes_through(self, index: int) -> list[netlink.KernelRoute]:
        """Return the routes by an interface, except those that the kernel makes by itself."""
        with self.enter():
            found = [*map(netlink.parse_route, netlink.dump(netlink.GET_ROUTES))]
        made_by_hand = (r for r in found if r.protocol != netlink.FROM_KERNEL and not r.multipath)
        return [route for route in made_by_hand if route.interface == index]

    def add_routes(self, routes: Sequence[netlink.KernelRoute]) -> None:
        """As on Linux, a route is refused if its gateway is on no subnet any more."""
        with self.enter(), netlink.open_socket() as sock:
            for route in sorted(routes, key=lambda route: bool(route.gateway)):
                flags = netlink.CREATE | netlink.APPEND
                sock.send(netlink.route_message(netlink.NEW_ROUTE, flags, route))

    def open_tap(self, interface: str) -> socket.socket:
        """A raw socket for every frame on an interface."""
        sock = self.open_socket(socket.AF_PACKET, socket.SOCK_RAW)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        sock.bind((interface, _ETH_P_ALL))
        self._ignored_inodes.append(os.fstat(sock.fileno()).st_ino)
        return sock

    def ignore_raw_sockets(self) -> None:
        """Those open now: a killed router's linger a moment, and are not the next one's."""
        self._ignored_inodes += [raw.inode for raw in self.raw_sockets()]

    def raw_sockets(self) -> list[RawSocketInfo]:
        """Those on which a program listens; our own taps do not count."""
        # Columns: sk RefCnt Type Proto Iface R Rmem User Inode
        rows = (line.split() for line in self.read_proc_net("packet")[1:])
        found = (
            RawSocketInfo(int(row[4]), int(row[6]), int(row[8])) for row in rows if row[3] != "0000"
        )
        return [raw for raw in found if raw.inode not in self._ignored_inodes]

    def open_socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        with self.enter():
            return socket.socket(family, kind, protocol)
