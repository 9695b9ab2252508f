"""A network namespace as the kernel has it, in the JSON of the `ip` command."""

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
    inode: int
    interfaces: dict[str, Json]
    routes: list[Json]
    rules: list[Json]
    static_arp_entries: list[Json]
    forwards: bool


def read(inode: int, descriptor: int) -> NamespaceSnapshot:
    def ask(question: str) -> list[Json]:
        done = subprocess.run(["ip", "-json", *question.split()], capture_output=True)
        return list(json.loads(done.stdout or "[]"))

    with syscalls.in_netns(descriptor):
        switches = Path("/proc/sys/net/ipv4/conf").glob("*/forwarding")
        return NamespaceSnapshot(
            inode,
            {row["ifname"]: row for row in ask("-details address")},
            ask("-4 route show table all"),
            ask("-4 rule"),
            ask("-4 neighbour show nud permanent"),
            any(path.read_text() != "0\n" for path in switches),
        )


def destination(row: Json) -> IPv4Network:
    return IPv4Network("0.0.0.0/0" if row["dst"] == "default" else row["dst"])
