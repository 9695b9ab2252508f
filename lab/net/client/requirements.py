"""What a lab needs of this machine, and the remedy for each thing that is missing."""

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

# Measured by benchmarks/scale.py, and rounded up.
_BYTES_PER_NODE = 2 << 20
_BYTES_PER_ROUTER = 5 << 20
_BYTES_PER_ROUTE = 700


@dataclass(frozen=True)
class Requirement:
    subject: str
    problem: str | None = None
    """What is wrong and how to fix it, or None if nothing is."""


def require(findings: Iterable[Requirement]) -> None:
    for finding in findings:
        if finding.problem:
            raise LabError(finding.problem)


def check_tools(wanted: dict[str, str] = _TOOLS) -> list[Requirement]:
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
    as_root = [] if os.getuid() == 0 else ["--user", "--map-root-user"]
    kinds = ["--net", "--mount", "--uts", "--pid"]
    return ["unshare", *as_root, *kinds, "--fork", "--mount-proc", "--kill-child"]


def _refusal(trial: list[str]) -> str | None:
    done = subprocess.run(
        [*unshare_prefix(), *trial], capture_output=True, text=True, env=processes.environment()
    )
    return (" ".join(done.stderr.split()) or "unshare failed") if done.returncode else None


def why_no_namespaces() -> str | None:
    """Ubuntu lets a user make one, but do nothing in it. gVisor may have no veth pairs."""
    has_ip = shutil.which("ip", path=processes.search_path())
    return _refusal(["ip", "link", "add", "type", "veth"] if has_ip else ["true"])


def check_namespaces() -> Requirement:
    cause = why_no_namespaces()
    if os.getuid():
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
    problem += "; `lab check` works all the same"
    return Requirement("namespaces and veth pairs", problem if cause else None)


def bubblewrap_remedy() -> str:
    """From 25.04, Ubuntu has a profile that takes every capability from what bubblewrap starts."""
    profile = "bwrap-userns-restrict"
    if Path(APPARMOR_DIR, profile).exists() and not os.path.lexists(
        f"{APPARMOR_DIR}/disable/{profile}"
    ):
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
    """Whether the topology fits in memory and in the kernel's limits."""
    nodes, routers = len(topology.nodes), len(topology.routers)
    ours = [router for router in topology.routers if router.has_control_socket]
    subnets = len(topology.segments())
    routes = sum(len(router.routes) + subnets * router.learns_routes for router in ours)
    memory = nodes * _BYTES_PER_NODE + len(ours) * _BYTES_PER_ROUTER + routes * _BYTES_PER_ROUTE
    tasks = nodes + 2 * routers + 20
    needs = [
        (
            "MB of free memory",
            memory >> 20,
            _free_memory() >> 20,
            "free or add memory, or use `lab sim`",
        ),
        (
            "open files",
            5 * nodes + 2 * routers + 100,
            min(_hard_limit(resource.RLIMIT_NOFILE), 65536),
            "raise `ulimit -Hn`",
        ),
        ("processes", tasks, _hard_limit(resource.RLIMIT_NPROC), "raise `ulimit -Hu`"),
        ("process ids", tasks, _sysctl("kernel/pid_max"), "raise the sysctl kernel.pid_max"),
        (
            "pseudo-terminals",
            nodes + _sysctl("kernel/pty/nr", 0),
            _sysctl("kernel/pty/max"),
            "raise the sysctl kernel.pty.max",
        ),
        (
            "network namespaces",
            nodes + 1,
            _sysctl("user/max_net_namespaces"),
            "raise the sysctl user.max_net_namespaces",
        ),
        (
            "mount namespaces",
            nodes + 1,
            _sysctl("user/max_mnt_namespaces"),
            "raise the sysctl user.max_mnt_namespaces",
        ),
    ]
    return [
        Requirement(
            what,
            f"{topology.name} needs about {need:,} {what}, and this machine has {have:,}; {remedy}"
            if need > have
            else None,
        )
        for what, need, have, remedy in needs
    ]


def _hard_limit(which: int) -> int:
    limit = resource.getrlimit(which)[1]
    return sys.maxsize if limit == resource.RLIM_INFINITY else limit


def _number_in(path: str, default: int) -> int:
    try:
        return int(Path(path).read_text())
    except (OSError, ValueError):
        return default


def _sysctl(name: str, default: int = sys.maxsize) -> int:
    return _number_in(f"/proc/sys/{name}", default)


def _free_memory() -> int:
    line = next(
        line
        for line in Path("/proc/meminfo").read_text().splitlines()
        if line.startswith("MemAvailable")
    )
    container = _number_in("/sys/fs/cgroup/memory.max", sys.maxsize)
    return min(int(line.split()[1]) << 10, container)
