"""The sandbox of a script: no root, no network, no other process in sight, and no file of
the machine that it can change.

bubblewrap makes the files read-only. Within that, `copies.py` gives the script folders to
write in, real root becomes nobody, and `unshare` makes it root of namespaces of its own.
"""

import functools
import os
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from lab.common import processes

NOBODY = 65534
SEE_DOCTOR = "try sudo, or `lab doctor`"
RUNTIME_FOLDER = Path("/run/readback")
_REQUIRED_TOOLS = {
    "bwrap": "bubblewrap",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "sysctl": "procps",
}
_TMPFS_FOLDERS = ("/run", "/tmp", "/var/tmp", "/var/log", "/sys/fs/cgroup")
_SYSTEM_FOLDERS = (
    "/usr/bin",
    "/usr/lib",
    "/usr/sbin",
    "/etc",
    "/proc",
    "/sys",
    "/dev",
    "/run",
    "/var/tmp",
)
_LIMITS = ["prlimit", "--nproc=4096", f"--as={4 << 30}", "--core=0", "choom", "-n", "1000", "--"]


@functools.cache
def unavailable_reason() -> str | None:
    """Why no script can run here."""
    if sys.platform != "linux":
        return "running a script needs Linux"
    for tool, package in _REQUIRED_TOOLS.items():
        if not shutil.which(tool, path=processes.search_path()):
            return f"running a script needs the package {package}"
    trial = [*_read_only([]), *_own_namespaces(), "ip", "link", "add", "type", "veth"]
    done = subprocess.run(trial, capture_output=True, text=True, env=processes.environment())
    if done.returncode:
        said = " ".join(done.stderr.split())
        return f"the sandbox for scripts cannot start ({said}); {SEE_DOCTOR}"
    return None


def wrap(command: Sequence[str], script: Path) -> list[str]:
    here = Path.cwd()
    wanted = sorted({script.parent.resolve(), script.resolve().parent, here})
    folders = [f for f in wanted if not any(Path(s).is_relative_to(f) for s in _SYSTEM_FOLDERS)]
    line = _read_only(folders)
    for number, folder in enumerate(folders):
        line += ["--ro-bind", str(folder), str(RUNTIME_FOLDER / str(number))]
    owner = NOBODY if _is_real_root() else os.getuid()
    copy = processes.python_command(
        "lab.mininet_import.copy_folders", str(owner), *map(str, folders), "--"
    )
    return [*line, "--chdir", str(here), *copy, *_own_namespaces(), *_LIMITS, *command]


def _read_only(writable: list[Path]) -> list[str]:
    line = ["bwrap", "--die-with-parent", "--new-session", "--ro-bind", "/", "/", "--dev", "/dev"]
    line += ["--unshare-pid", "--unshare-net", "--unshare-ipc", "--unshare-uts"]
    # Linux gives new namespaces their own /proc and /sys only if these are whole and writable.
    line += ["--bind", "/proc", "/proc", "--bind", "/sys", "/sys"]
    if os.getuid() == 0:
        line += ["--cap-add", "ALL"]
    python = (
        sys.prefix,
        sys.base_prefix,
        *(f"{processes.PACKAGE_ROOT}/{p}" for p in ("lab", "router")),
    )
    readable = [Path(path).resolve() for path in python]
    emptied = {Path(folder).resolve() for folder in _TMPFS_FOLDERS if os.path.isdir(folder)}
    emptied |= {*writable, *_closed([*writable, *readable])}
    # On the way to what it needs, the script sees everything that is not in an emptied folder.
    ways = {step for path in (*writable, *readable) for step in (path, *path.parents)}
    shown = {step for step in ways - emptied if step.parent in emptied}
    for folder in sorted(emptied | shown):
        line += (
            [*_in_memory(), str(folder)]
            if folder in emptied
            else ["--ro-bind", str(folder), str(folder)]
        )
    return [*line, *_in_memory(), str(RUNTIME_FOLDER)]


@functools.cache
def _in_memory() -> list[str]:
    """Ubuntu 22.04's bubblewrap has no --size. There the kernel's limit holds: half the memory."""
    usage = subprocess.run(["bwrap", "--help"], capture_output=True, env=processes.environment())
    size = ["--size", str(64 << 20)] if b"--size" in usage.stdout else []
    return ["--perms", "1777", *size, "--tmpfs"]


def _closed(paths: Iterable[Path]) -> list[Path]:
    """The folders above these that nobody cannot pass, such as /root."""
    above = (folder for path in paths for folder in path.parents)
    return [folder for folder in above if _is_real_root() and not folder.stat().st_mode & 1]


def _own_namespaces() -> list[str]:
    line = ["unshare", "--user", "--map-root-user", "--net", "--mount", "--uts"]
    line += ["--pid", "--fork", "--mount-proc", "sh", "-c", '"$@"; exit', "lab"]
    if not _is_real_root():
        return line
    # The one capability is for systems that let only root make a user namespace. It ends there.
    become = [f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]
    return ["setpriv", *become, "--inh-caps=-all,+sys_admin", "--ambient-caps=+sys_admin", *line]


def _is_real_root() -> bool:
    """Not in an ordinary user's namespace, where there is no other user to become."""
    ranges = (line.split() for line in Path("/proc/self/uid_map").read_text().splitlines())
    return os.getuid() == 0 and any(int(a) <= NOBODY < int(a) + int(n) for a, _, n in ranges)
