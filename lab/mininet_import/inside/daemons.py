"""This module finds the nodes that run a routing daemon, and the routes that the daemon installed.

A daemon's routes are only what it has learned so far, and it would change them after a link
failure. So they must not become static routes. There are two ways to recognise them.

Linux stores with each route the protocol that installed it. BIRD, FRR, Quagga and other well-known
daemons have their own protocol numbers.

A student's daemon may simply call `ip route add`. Its routes are recognised by the time at which
they appear: a program is running in the background of the node, and the script is not waiting for
a command there.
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
"""A route with any other protocol normally comes from a daemon. `ip route add` uses "boot"."""
# These are columns of /proc/net/route.
_DESTINATION_COLUMN = 1
_MASK_COLUMN = 7


class DaemonTracker:
    """A DaemonTracker compares each node's routing table before and after the script's commands."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._before_command: dict[Any, set[IPv4Network]] = {}
        """These are the destinations that each node had when its last command began."""
        self._from_script: dict[Any, set[IPv4Network]] = defaultdict(set)
        """These are the destinations that the script itself has added to each node."""
        self._from_background: dict[Any, set[IPv4Network]] = defaultdict(set)
        """These destinations came from a program that ran in the background or was interrupted."""
        self._addresses: dict[tuple[Any, str], list[str]] = {}
        """These are the addresses from zebra's configuration files, by node and interface."""

    def before_command(self, node: Any, line: str) -> None:
        """Record who added the routes that have appeared since the node's last command."""
        present = _destinations(node)
        self._before_command[node] = present
        if new := present - self._from_script[node] - self._from_background[node]:
            if self._background_programs(node):
                self._from_background[node] |= new
            else:
                self._from_script[node] |= new
        for interface, addresses in zebra.addresses(line, node.pid).items():
            self._addresses[node, interface] = addresses

    def after_command(self, node: Any, line: str) -> None:
        """Record the routes that appeared during this command as the script's own."""
        if line.rstrip().endswith("&") or not shell.may_change_network(line):
            return
        was_interrupted = self._recorder.interruptions[node.name, line] > 0
        new = _destinations(node) - self._before_command.get(node, set())
        self._from_script[node] |= new
        if was_interrupted:
            self._from_background[node] |= new

    def addresses(self, node: Any, interface: str) -> list[str]:
        """Return the addresses that a daemon's configuration file gives this interface."""
        return self._addresses.get((node, interface), [])

    def runs_in(self, node: Any) -> bool:
        """Return whether the node starts a well-known daemon, even one that is not installed."""
        lines = (line for name, line in list(self._recorder.commands) if name == node.name)
        names = [program for line in lines for program in shell.programs(line)]
        if node.inNamespace:
            names += self._background_programs(node)
        return any(map(_KNOWN_DAEMON.search, names))

    def has_learned(self, node: Any, destination: IPv4Network, protocol: str) -> bool:
        """Return whether a daemon installed this route of the node."""
        lines = self._commands_about(node, destination)
        if protocol not in _ORDINARY_PROTOCOLS:
            # The script itself can choose the protocol, with `ip route add ... proto NAME`.
            return not any("proto" in line for line in lines)
        if lines or destination in self._from_script[node]:
            return False
        return bool(self._background_programs(node))

    def may_have_learned(self, node: Any, destination: IPv4Network) -> bool:
        """Return whether it is unclear who installed this route.

        A shell script that adds routes looks the same as one that starts a daemon and waits.
        """
        if self._commands_about(node, destination):
            return False
        return destination in self._from_background[node] or bool(self._background_programs(node))

    def _commands_about(self, node: Any, destination: IPv4Network) -> list[str]:
        """Return the configuration commands in this node that mention the destination."""
        names = {str(destination.network_address)}
        if destination.prefixlen == 0:
            names.add("default")
        return [
            line
            for line in self._recorder.commands_in(node)
            if names.intersection(re.split(r"[\s/;]", line)) and shell.is_configuration(line)
        ]

    def _background_programs(self, node: Any) -> list[str]:
        """Name the processes in the node's network namespace, except the sandbox's own."""
        if node not in self._recorder.namespaces:
            return []
        inode = os.fstat(self._recorder.namespaces[node]).st_ino
        own = {1, os.getpid(), *(other.pid for other in list(self._recorder.namespaces))}
        names = []
        for pid in {int(name) for name in os.listdir("/proc") if name.isdecimal()} - own:
            with contextlib.suppress(OSError):  # The process may have exited.
                if os.stat(f"/proc/{pid}/ns/net").st_ino == inode:
                    names.append(Path(f"/proc/{pid}/comm").read_text().strip())
        return names


def _destinations(node: Any) -> set[IPv4Network]:
    """Return the destinations in the node's main routing table. This starts no program."""
    try:
        rows = Path(f"/proc/{node.pid}/net/route").read_text().splitlines()[1:]
    except OSError:  # The node's shell has exited.
        return set()
    destinations = set()
    for columns in map(str.split, rows):
        # The kernel prints the address's bytes as one number, in the machine's byte order.
        address = ntohl(int(columns[_DESTINATION_COLUMN], 16))
        length = int(columns[_MASK_COLUMN], 16).bit_count()
        destinations.add(IPv4Network((address, length)))
    return destinations
