"""This module checks what a lab needs of this machine, and says how to get what is missing."""

import os
import resource
import shutil
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from lab.common import processes
from lab.common.errors import LabError
from lab.topology.model import Topology

# These are the programs that a lab needs, each with the Debian package that has it.
_TOOLS = {
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "tc": "iproute2",
    "ethtool": "ethtool",
    "ping": "iputils-ping",
    "traceroute": "traceroute",
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "setpriv": "util-linux",
    "mount": "mount",
}
CHECKER_TOOLS = {"bwrap": "bubblewrap"}
APPARMOR_DIR = "/etc/apparmor.d"

_MEGABYTE = 1024 * 1024
# These sizes were measured by benchmarks/scale.py, and rounded up.
_BYTES_PER_NODE = 2 * _MEGABYTE
_BYTES_PER_ROUTER = 5 * _MEGABYTE
_BYTES_PER_ROUTE = 700
_MAX_OPEN_FILES = 65536
"""The supervisor raises its limit on open files no higher than this."""


@dataclass(frozen=True)
class Requirement:
    """A Requirement is one thing that a lab needs of this machine, with the result of its check."""

    subject: str
    problem: str | None = None
    """This says what is wrong and how to fix it. It is None if the requirement is met."""


def require(requirements: Iterable[Requirement]) -> None:
    """Raise `LabError` for the first requirement that is not met."""
    for requirement in requirements:
        if requirement.problem:
            raise LabError(requirement.problem)


def check_tools(wanted: dict[str, str] = _TOOLS) -> list[Requirement]:
    """Check that programs are installed. `wanted` has the Debian package of each program."""
    if sys.platform != "linux":
        return [
            Requirement(
                "Linux", "labs need Linux; use `vagrant up`, or `lab sim`, which runs anywhere"
            )
        ]
    missing = [tool for tool in wanted if not shutil.which(tool, path=processes.search_path())]
    packages = " ".join(sorted({wanted[tool] for tool in missing}))
    problem = (
        f"cannot find {', '.join(missing)}; run `sudo apt-get install --no-install-recommends "
        f"{packages}`"
    )
    return [Requirement(", ".join(wanted), problem if missing else None)]


def unshare_prefix() -> list[str]:
    """Return the words to put before a command, so that it runs as root in new namespaces.

    This works for an ordinary user too, who is then root only inside those namespaces.
    """
    become_root = [] if os.getuid() == 0 else ["--user", "--map-root-user"]
    namespaces = ["--net", "--mount", "--uts", "--pid"]
    return ["unshare", *become_root, *namespaces, "--fork", "--mount-proc", "--kill-child"]


def _error_in_new_namespaces(command: list[str]) -> str | None:
    """Run a command in new namespaces. Return its error message, or None if it succeeds."""
    result = subprocess.run(
        [*unshare_prefix(), *command], capture_output=True, text=True, env=processes.environment()
    )
    if result.returncode == 0:
        return None
    return " ".join(result.stderr.split()) or "unshare failed"


def why_no_namespaces() -> str | None:
    """Return why this process cannot build a network in new namespaces, or None if it can.

    It is not enough to try to make a namespace. Ubuntu lets a user make one but do nothing in it,
    and gVisor may have no veth pairs. So the test also makes a veth pair.
    """
    has_ip = shutil.which("ip", path=processes.search_path())
    return _error_in_new_namespaces(["ip", "link", "add", "type", "veth"] if has_ip else ["true"])


def check_namespaces() -> Requirement:
    cause = why_no_namespaces()
    if os.getuid() != 0:
        problem = (
            f"this system does not let ordinary users make a network namespace ({cause}); "
            f"run `sudo {shutil.which(sys.argv[0]) or 'lab'} ...` instead"
        )
        if _sysctl("kernel/apparmor_restrict_unprivileged_userns", 0):
            problem += (
                ", or allow it with `sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0`"
            )
    else:
        problem = (
            f"cannot make a network namespace with a veth pair ({cause}); in a container, "
            "start it with --privileged"
        )
    problem += "; `lab check` also works without namespaces"
    return Requirement("namespaces and veth pairs", problem if cause else None)


def bubblewrap_remedy() -> str:
    """Return advice for a user whose bubblewrap sandbox does not work.

    Since version 25.04, Ubuntu has an AppArmor profile that takes every capability away from the
    programs that bubblewrap starts.
    """
    profile = "bwrap-userns-restrict"
    is_disabled = os.path.lexists(f"{APPARMOR_DIR}/disable/{profile}")
    if Path(APPARMOR_DIR, profile).exists() and not is_disabled:
        return (
            "AppArmor restricts bubblewrap here, even for root; to turn that profile off, run "
            f"`sudo ln -s {APPARMOR_DIR}/{profile} {APPARMOR_DIR}/disable/ && "
            f"sudo apparmor_parser -R {APPARMOR_DIR}/{profile}`, or use `vagrant up`"
        )
    return (
        "bubblewrap needs new namespaces, its own /proc and the right to open raw sockets, "
        "so try with sudo, or in a container with --privileged"
    )


def check_resources(topology: Topology) -> list[Requirement]:
    """Check that the topology fits in this machine's memory and in its kernel's limits."""

    def check(subject: str, needed: int, available: int, advice: str) -> Requirement:
        if needed <= available:
            return Requirement(subject)
        return Requirement(
            subject,
            f"{topology.name} needs about {needed:,} {subject}, "
            f"and this machine has {available:,}; {advice}",
        )

    node_count = len(topology.nodes)
    router_count = len(topology.routers)
    # The numbers of processes and of open files are estimates.
    process_count = node_count + 2 * router_count + 20
    return [
        check(
            "MB of free memory",
            _memory_needed(topology) // _MEGABYTE,
            _free_memory() // _MEGABYTE,
            "free or add memory, or use `lab sim`",
        ),
        check(
            "open files",
            5 * node_count + 2 * router_count + 100,
            min(_hard_limit(resource.RLIMIT_NOFILE), _MAX_OPEN_FILES),
            "raise `ulimit -Hn`",
        ),
        check("processes", process_count, _hard_limit(resource.RLIMIT_NPROC), "raise `ulimit -Hu`"),
        check(
            "process ids",
            process_count,
            _sysctl("kernel/pid_max"),
            "raise the sysctl kernel.pid_max",
        ),
        check(
            "pseudo-terminals",
            node_count + _sysctl("kernel/pty/nr", 0),
            _sysctl("kernel/pty/max"),
            "raise the sysctl kernel.pty.max",
        ),
        check(
            "network namespaces",
            node_count + 1,
            _sysctl("user/max_net_namespaces"),
            "raise the sysctl user.max_net_namespaces",
        ),
        check(
            "mount namespaces",
            node_count + 1,
            _sysctl("user/max_mnt_namespaces"),
            "raise the sysctl user.max_mnt_namespaces",
        ),
    ]


def _memory_needed(topology: Topology) -> int:
    """Estimate the bytes that the nodes and the lab's own routers need, with full tables."""
    subnet_count = len(topology.segments())
    total = len(topology.nodes) * _BYTES_PER_NODE
    for router in topology.routers:
        if router.has_control_socket:
            learned_routes = subnet_count if router.learns_routes else 0
            total += _BYTES_PER_ROUTER + (len(router.routes) + learned_routes) * _BYTES_PER_ROUTE
    return total


def _hard_limit(which: int) -> int:
    _, hard = resource.getrlimit(which)
    return sys.maxsize if hard == resource.RLIM_INFINITY else hard


def _read_number(path: str, default: int) -> int:
    try:
        return int(Path(path).read_text())
    except (OSError, ValueError):
        return default


def _sysctl(name: str, default: int = sys.maxsize) -> int:
    return _read_number(f"/proc/sys/{name}", default)


def _free_memory() -> int:
    """Return the bytes of available memory, but no more than a container's limit."""
    lines = Path("/proc/meminfo").read_text().splitlines()
    _, kilobytes, *_ = next(line.split() for line in lines if line.startswith("MemAvailable"))
    container_limit = _read_number("/sys/fs/cgroup/memory.max", sys.maxsize)
    return min(int(kilobytes) * 1024, container_limit)
