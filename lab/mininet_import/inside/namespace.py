"""This module reads the state of a network namespace, as the JSON that the `ip` command prints."""

import json
import subprocess
from dataclasses import dataclass
from ipaddress import IPv4Network
from pathlib import Path
from typing import Any

from lab.common import syscalls

Json = dict[str, Any]


@dataclass
class NamespaceSnapshot:
    """A NamespaceSnapshot holds the interfaces, routes and settings of one network namespace."""

    inode: int
    interfaces: dict[str, Json]
    routes: list[Json]
    rules: list[Json]
    static_arp_entries: list[Json]
    forwards: bool


def read(inode: int, descriptor: int) -> NamespaceSnapshot:
    """Read the network namespace that the file descriptor refers to."""

    def run_ip(arguments: str) -> list[Json]:
        result = subprocess.run(["ip", "-json", *arguments.split()], capture_output=True)
        return list(json.loads(result.stdout or "[]"))

    with syscalls.in_netns(descriptor):
        forwarding_sysctls = Path("/proc/sys/net/ipv4/conf").glob("*/forwarding")
        return NamespaceSnapshot(
            inode,
            {row["ifname"]: row for row in run_ip("-details address")},
            run_ip("-4 route show table all"),
            run_ip("-4 rule"),
            run_ip("-4 neighbour show nud permanent"),
            any(path.read_text() != "0\n" for path in forwarding_sysctls),
        )


def destination(row: Json) -> IPv4Network:
    """Return the destination of a route that `ip -json route` printed."""
    return IPv4Network("0.0.0.0/0" if row["dst"] == "default" else row["dst"])
