"""This module runs commands and opens sockets in the namespaces of one node."""

import contextlib
import os
import socket
import subprocess
from collections import deque
from collections.abc import Mapping, Sequence
from ipaddress import IPv4Interface, IPv6Interface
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
    """A RawSocketInfo describes one raw socket, from its line in /proc/net/packet."""

    ifindex: int
    """This is the index of the socket's interface, or 0 if it listens on all interfaces."""
    unread_bytes: int
    inode: int


def run(command: Sequence[str], lines: Sequence[str] = ()) -> None:
    """Run a command with these lines as its input. Raise `LabError` if it fails."""
    result = subprocess.run(
        command, input="".join(f"{line}\n" for line in lines), text=True, capture_output=True
    )
    if result.returncode:
        raise LabError(f"`{' '.join(command)}` failed: {' '.join(result.stderr.split())}")


def run_batch(tool: str, lines: Sequence[str]) -> None:
    """Run many `ip` or `tc` commands in one process."""
    if lines:
        run([tool, "-batch", "-"], lines)


class NodeNamespace:
    """A NodeNamespace holds a node's network, mount and UTS namespaces open.

    So the namespaces continue to exist even if every process in them exits.
    """

    def __init__(self, pid: int, hostname: str) -> None:
        self._net = os.open(f"/proc/{pid}/ns/net", os.O_RDONLY)
        mount = os.open(f"/proc/{pid}/ns/mnt", os.O_RDONLY)
        self.descriptors = {
            "net": self._net,
            "mount": mount,
            "uts": set_hostname(hostname, mount),
        }
        """These are the namespaces' file descriptors, by the names of `nsenter`'s options."""
        self._ignored_inodes: deque[int] = deque(maxlen=10_000)
        """`raw_sockets` leaves these sockets out. An inode number identifies a socket."""

    def close(self) -> None:
        for descriptor in self.descriptors.values():
            os.close(descriptor)

    def enter(self) -> contextlib.AbstractContextManager[None]:
        """Move this thread into the node's network namespace, for one `with` block.

        The sockets and programs that the thread creates in that block belong to the node.
        """
        return syscalls.in_netns(self._net)

    def nsenter_prefix(self) -> list[str]:
        """Return a prefix that runs a command in the node, where it sees the node's own /sys."""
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
                # A feature such as IPv6 may be absent.
                with contextlib.suppress(FileNotFoundError):
                    Path("/proc/sys/net", name).write_text(str(value))

    def read_proc_net(self, name: str) -> list[str]:
        """Return the lines of a file in the node's /proc/net."""
        with self.enter():
            return Path("/proc/thread-self/net", name).read_text(errors="replace").splitlines()

    def addresses(self) -> AddressesByInterface:
        """Return the unicast addresses that the node's interfaces have now."""
        with self.enter():
            names = dict(socket.if_nameindex())
            found = netlink.addresses()
        return {
            name: [IPv4Interface(tuple(a)) for a in found.get(index, ()) if is_unicast(a.ip)]
            for index, name in names.items()
        }

    def ipv6_addresses(self) -> dict[str, tuple[IPv6Interface, ...]]:
        """Return the IPv6 addresses by interface, without ::1 and the link-local addresses."""
        found: dict[str, tuple[IPv6Interface, ...]] = {}
        with contextlib.suppress(FileNotFoundError):  # The kernel has no IPv6.
            for line in self.read_proc_net("if_inet6"):  # The newest address comes first.
                digits, _index, length, _scope, _flags, name = line.split()
                address = IPv6Interface((int(digits, 16), int(length, 16)))
                if not (address.is_link_local or address.ip.is_loopback):
                    found[name] = (address, *found.get(name, ()))
        return found

    def output_of(self, command: Sequence[str], lines: Sequence[str] = ()) -> str:
        """Run a command with these lines as its input. Return its output, even if it fails."""
        text = "".join(f"{line}\n" for line in lines)
        with self.enter():
            done = subprocess.run(
                command, input=text, capture_output=True, text=True, errors="replace"
            )
        return done.stdout

    def open_tap(self, interface: str) -> socket.socket:
        """Return a raw socket that sees every frame that an interface sends or receives."""
        sock = self.open_socket(socket.AF_PACKET, socket.SOCK_RAW)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        sock.bind((interface, _ETH_P_ALL))
        self._ignored_inodes.append(os.fstat(sock.fileno()).st_ino)
        return sock

    def ignore_raw_sockets(self) -> None:
        """Leave the raw sockets that are open now out of all later results of `raw_sockets`.

        The sockets of a killed router stay for a moment. They must not be mistaken for those of the
        next router.
        """
        self._ignored_inodes += [raw.inode for raw in self.raw_sockets()]

    def raw_sockets(self) -> list[RawSocketInfo]:
        """Return the raw sockets on which a program listens. The lab's own taps do not count."""
        found = []
        for line in self.read_proc_net("packet")[1:]:  # The first line is a heading.
            _, _, _, protocol, ifindex, _, unread_bytes, _, inode, *_ = line.split()
            is_listening = protocol != "0000"  # A socket with protocol 0 receives no frames.
            if is_listening and int(inode) not in self._ignored_inodes:
                found.append(RawSocketInfo(int(ifindex), int(unread_bytes), int(inode)))
        return found

    def open_socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        with self.enter():
            return socket.socket(family, kind, protocol)
