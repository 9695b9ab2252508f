"""Which nodes run a routing daemon, and which of their routes the daemon has put there.

A daemon's routes are only what it has learned so far, and it would change them when a link
fails. So they must not become static routes. There are two ways to know them.

Linux keeps with each route the protocol that installed it. BIRD, FRR, Quagga and other public
daemons have protocol numbers of their own.

A student's daemon may simply call `ip route add`. Its routes are known by when they appear: while
a program runs in the background of the node, and the script waits for no command there.
"""

import contextlib
import os
import re
from collections import defaultdict
from ipaddress import IPv4Network
from pathlib import Path
from socket import ntohl
from typing import Any

from lab.mininet_import.inside import shell, zebra
from lab.mininet_import.inside.recorder import Recorder

_KNOWN_DAEMON = re.compile(
    r"zebra|quagga|frr|bird|vtysh|xorp|exabgp|(rip|ripng|ospf6?|bgp|isis|eigrp|babel|olsr)d"
)
_ORDINARY_PROTOCOLS = ("unspec", "boot", "static", "redirect", "ra", "dhcp")


class DaemonTracker:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._before: dict[Any, set[IPv4Network]] = {}
        """The destinations that each node had when its last command began."""
        self._written: dict[Any, set[IPv4Network]] = defaultdict(set)
        """The destinations that the script itself has given each node."""
        self._unattended: dict[Any, set[IPv4Network]] = defaultdict(set)
        """The destinations that came from a program which the script did not see to its end."""
        self._addresses: dict[tuple[Any, str], list[str]] = {}

    def before_command(self, node: Any, line: str) -> None:
        self._before[node] = present = _destinations(node)
        if new := present - self._written[node] - self._unattended[node]:
            origin = self._unattended if self._background_programs(node) else self._written
            origin[node] |= new
        for interface, addresses in zebra.addresses(line, node.pid).items():
            self._addresses[node, interface] = addresses

    def after_command(self, node: Any, line: str) -> None:
        if line.rstrip().endswith("&") or not shell.may_change_network(line):
            return
        was_cut_short = self._recorder.interruptions[node.name, line] > 0
        new = _destinations(node) - self._before.get(node, set())
        self._written[node] |= new
        if was_cut_short:
            self._unattended[node] |= new

    def addresses(self, node: Any, interface: str) -> list[str]:
        """Return the addresses that a daemon's configuration file gives this interface."""
        return self._addresses.get((node, interface), [])

    def runs_in(self, node: Any) -> bool:
        """Say whether the node starts a well-known daemon, even one that is not installed."""
        lines = (line for name, line in list(self._recorder.commands) if name == node.name)
        names = [program for line in lines for program in shell.programs(line)]
        if node.inNamespace:
            names += self._background_programs(node)
        return any(map(_KNOWN_DAEMON.search, names))

    def has_learned(self, node: Any, destination: IPv4Network, protocol: str) -> bool:
        """Say whether this route of the node is a daemon's."""
        lines = self._commands_about(node, destination)
        if protocol not in _ORDINARY_PROTOCOLS:
            return not any("proto" in line for line in lines)
        if lines or destination in self._written[node]:
            return False
        return bool(self._background_programs(node))

    def may_have_learned(self, node: Any, destination: IPv4Network) -> bool:
        """Say whether it is unclear who wrote this route.

        A shell script that adds routes looks just like one that starts a daemon and waits.
        """
        if self._commands_about(node, destination):
            return False
        return destination in self._unattended[node] or bool(self._background_programs(node))

    def _commands_about(self, node: Any, destination: IPv4Network) -> list[str]:
        names = {str(destination.network_address)}
        if destination.prefixlen == 0:
            names.add("default")
        return [
            line
            for line in self._recorder.commands_in(node)
            if names.intersection(re.split(r"[\s/;]", line)) and shell.is_configuration(line)
        ]

    def _background_programs(self, node: Any) -> list[str]:
        """Name the processes in the node's network namespace, but for the sandbox's own."""
        if node not in self._recorder.namespaces:
            return []
        inode = os.fstat(self._recorder.namespaces[node]).st_ino
        own = {1, os.getpid(), *(other.pid for other in list(self._recorder.namespaces))}
        names = []
        for pid in {int(name) for name in os.listdir("/proc") if name.isdecimal()} - own:
            with contextlib.suppress(OSError):  # The process may end meanwhile.
                if os.stat(f"/proc/{pid}/ns/net").st_ino == inode:
                    names.append(Path(f"/proc/{pid}/comm").read_text().strip())
        return names


def _destinations(node: Any) -> set[IPv4Network]:
    """Return the destinations in the node's main routing table. This starts no program."""
    try:
        rows = Path(f"/proc/{node.pid}/net/route").read_text().splitlines()[1:]
    except OSError:  # The node's shell has ended.
        return set()
    return {
        IPv4Network((ntohl(int(columns[1], 16)), int(columns[7], 16).bit_count()))
        for columns in map(str.split, rows)
    }
