"""This module confines the machines of a lab whose scripts come from a student.

A start-up script must be root in its node, and must have no power anywhere else. So each machine
gets a *user namespace* of its own. That namespace owns the node's network, and nothing more. Its
root can set addresses, routes and firewall rules there. It cannot mount anything, change another
node, or see the processes of the checker.

If the lab's user is the real root, the machine's users are mapped to ids that no account has. An
ordinary user has only one id, so there the machine's files are all that it can see of the computer.
docs/exercises.md lists the limits.
"""

import contextlib
import os
import subprocess
from collections.abc import Iterable
from pathlib import Path

from lab.common import processes, syscalls
from lab.common.errors import LabError
from lab.common.syscalls import MountFlag
from lab.net.supervisor.private_mounts import has_only_root

MAX_TASKS = 512
MAX_MEMORY_MEGABYTES = 512
MAX_FILE_MEGABYTES = 128
"""Each machine has these limits on its processes and threads, their memory, and its files."""

_USER_COUNT = 65536
_FIRST_PRIVATE_ID = 2_100_000_000
# Mininet makes one mount namespace for the node. With a second one, or with another user
# namespace, a script could mount a file system that has no limit on its size.
_FORBID_NAMESPACES = (
    "echo 0 >/proc/sys/user/max_user_namespaces && "
    'echo 1 >/proc/sys/user/max_mnt_namespaces && exec "$@"'
)


def _id_range() -> range:
    """Return the lab's ids to which a machine's users and groups are mapped. Its root is first."""
    # Each line has the first id inside the namespace, the first id outside, and the number of ids.
    lines = Path("/proc/self/uid_map").read_text().splitlines()
    count = next(int(line.split()[2]) for line in lines if line.split()[0] == "0")
    if count >= _FIRST_PRIVATE_ID + _USER_COUNT:
        return range(_FIRST_PRIVATE_ID, _FIRST_PRIVATE_ID + _USER_COUNT)
    return range(min(count, _USER_COUNT))


def make_user_namespace() -> int:
    """Return a file descriptor of a new user namespace."""
    ids = _id_range()
    command = ["unshare", "--user", "sh", "-c", "echo; read -r _"]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT) as holder:
        assert holder.stdout
        if error := holder.stdout.readline().decode(errors="replace").strip():
            raise LabError(f"the sandbox needs user namespaces, but {error}; see `lab doctor`")
        for name in ("uid_map", "gid_map"):
            Path(f"/proc/{holder.pid}/{name}").write_text(f"0 {ids.start} {len(ids)}")
        return os.open(f"/proc/{holder.pid}/ns/user", os.O_RDONLY)


def node_prefix(user_namespace: int) -> list[str]:
    """Return a prefix for Mininet's shell, so that this namespace will own the node's network."""
    line = ["nsenter", f"--user=/proc/{os.getpid()}/fd/{user_namespace}"]
    line += ["--preserve-credentials"] if has_only_root() else []
    return [*line, "sh", "-c", _FORBID_NAMESPACES, "lab"]


def command_prefix() -> list[str]:
    """Return a prefix that limits a command, and hides the user's environment variables.

    These programs must run before the command enters the machine, where a student can replace them.
    """
    line = ["env", "--ignore-environment", f"PATH={processes.ADMIN_PATH}", "LANG=C.UTF-8"]
    line += ["choom", "-n", "1000", "--", "setpriv", "--no-new-privs"]
    return [*line, "prlimit", "--core=0", f"--nproc={MAX_TASKS}"]


class OwnerMap:
    """An OwnerMap changes the owners of files, so that a machine sees the owners that they had."""

    def __init__(self) -> None:
        self._ids = _id_range()

    def apply(self, paths: Iterable[Path]) -> None:
        for path in paths if self._ids.start else ():
            with contextlib.suppress(FileNotFoundError):
                status = path.lstat()
                if max(status.st_uid, status.st_gid) < len(self._ids):
                    os.lchown(path, self._ids[status.st_uid], self._ids[status.st_gid])


def hide(root: Path, real_paths: Iterable[str]) -> None:
    """Cover these files and folders of the computer, if they are under a machine's root."""
    for real in real_paths:
        path = root / real.lstrip("/")
        with contextlib.suppress(PermissionError):  # Then the machine cannot reach it either.
            if path.is_dir():
                syscalls.mount("tmpfs", path, flags=MountFlag.READ_ONLY)
            elif path.exists():
                syscalls.bind_mount(os.devnull, str(path))


def excess(tasks: int, memory_bytes: int) -> str | None:
    """Return which limit a machine's processes exceed together, if any."""
    if tasks >= MAX_TASKS:
        return f"having {MAX_TASKS} processes and threads"
    if memory_bytes > MAX_MEMORY_MEGABYTES << 20:
        return f"using more than {MAX_MEMORY_MEGABYTES} MB of memory"
    return None
