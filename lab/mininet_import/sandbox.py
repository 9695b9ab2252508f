"""This module builds the command line that runs a script in a sandbox.

In the sandbox, a script has no network, and is not *real root*: the root user of the machine. It
sees no other process, and cannot change any file of the machine. The command line is a chain, in
which each program starts the next:

1. bubblewrap (`bwrap`) makes all files read-only. It covers some folders with an empty tmpfs, which
   is a file system in memory.
2. `copy_folders.py` fills the folders in which the script may write.
3. If the lab runs as real root, `setpriv` changes to the user `nobody`.
4. `unshare` makes that user root in new namespaces, so that Mininet can build a network there.
5. `prlimit` and `choom` limit what the script can take from the machine.
"""

import functools
import os
import shutil
import stat
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from lab.common import processes

NOBODY = 65534
"""This is the ID of the user `nobody`, and of that user's group."""
RUNTIME_FOLDER = Path("/run/readback")
"""This folder holds the lab's own files in the sandbox. It does not exist outside."""
_REQUIRED_TOOLS = {
    "bwrap": "bubblewrap",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "sysctl": "procps",
}
"""This maps each program that the sandbox needs to the Debian package that has it."""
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
"""A folder that is or contains one of these is never replaced by a copy."""
_TMPFS_BYTES = 64 << 20
# `prlimit` allows 4096 processes, 4 GB of address space for each, and no core dumps.
# `choom` makes the script the first process that Linux kills when memory runs out.
_LIMITS = ["prlimit", "--nproc=4096", f"--as={4 << 30}", "--core=0", "choom", "-n", "1000", "--"]


@functools.cache
def unavailable_reason(remedy: str = "try sudo, or `lab doctor`") -> str | None:
    """Return why the sandbox cannot start on this machine, or None if it can."""
    if sys.platform != "linux":
        return "running a script needs Linux"
    for tool, package in _REQUIRED_TOOLS.items():
        if not shutil.which(tool, path=processes.search_path()):
            return f"running a script needs the package {package}"
    trial = [*_bwrap_command([]), *_unshare_command(), "ip", "link", "add", "type", "veth"]
    result = subprocess.run(trial, capture_output=True, text=True, env=processes.environment())
    if result.returncode:
        error_text = " ".join(result.stderr.split())
        return f"the sandbox for scripts cannot start ({error_text}); {remedy}"
    return None


def wrap(command: Sequence[str], script: Path) -> list[str]:
    """Return a command line that runs the command in the sandbox.

    The script gets writable copies of its own folder and of the working directory.
    """
    working_folder = Path.cwd()
    wanted = sorted({script.parent.resolve(), script.resolve().parent, working_folder})
    folders = [folder for folder in wanted if not _contains_system_folder(folder)]
    line = _bwrap_command(folders)
    for number, folder in enumerate(folders):
        line += ["--ro-bind", str(folder), str(RUNTIME_FOLDER / str(number))]
    owner = NOBODY if _is_real_root() else os.getuid()
    copy = processes.python_command(
        "lab.mininet_import.copy_folders", str(owner), *map(str, folders), "--"
    )
    return [*line, "--chdir", str(working_folder), *copy, *_unshare_command(), *_LIMITS, *command]


def _contains_system_folder(folder: Path) -> bool:
    return any(Path(system).is_relative_to(folder) for system in _SYSTEM_FOLDERS)


def _bwrap_command(writable: list[Path]) -> list[str]:
    """Return the start of the command line. The `writable` folders are empty at first."""
    runtime_folder = [*_tmpfs_options(), str(RUNTIME_FOLDER)]
    return ["bwrap", *_isolation_options(), *_folder_options(writable), *runtime_folder]


def _isolation_options() -> list[str]:
    """Return the options that make every file read-only, and hide the network and processes."""
    options = ["--die-with-parent", "--new-session", "--ro-bind", "/", "/", "--dev", "/dev"]
    options += ["--unshare-pid", "--unshare-net", "--unshare-ipc", "--unshare-uts"]
    # Linux lets new namespaces mount their own /proc and /sys only if the existing mounts are
    # complete and writable.
    options += ["--bind", "/proc", "/proc", "--bind", "/sys", "/sys"]
    if os.getuid() == 0:
        options += ["--cap-add", "ALL"]
    return options


def _folder_options(writable: list[Path]) -> list[str]:
    """Return the options that cover some folders with a tmpfs, but keep needed paths visible."""
    needed = [*writable, *_python_folders()]
    covered = _covered_folders(writable, needed)
    options = []
    # Sorting puts each folder before the folders inside it, which is the order for mounting.
    for folder in sorted(covered | _restored_folders(needed, covered)):
        if folder in covered:
            options += [*_tmpfs_options(), str(folder)]
        else:
            options += ["--ro-bind", str(folder), str(folder)]
    return options


def _python_folders() -> list[Path]:
    """Return the folders of Python and of the lab's code, which must be readable in the sandbox."""
    folders = [Path(sys.prefix), Path(sys.base_prefix)]
    folders += [Path(processes.PACKAGE_ROOT, name) for name in ("lab", "router")]
    return [folder.resolve() for folder in folders]


def _covered_folders(writable: list[Path], needed: list[Path]) -> set[Path]:
    """Return the folders that an empty tmpfs covers."""
    temporary = {Path(folder).resolve() for folder in _TMPFS_FOLDERS if os.path.isdir(folder)}
    return {*temporary, *writable, *_closed_parents(needed)}


def _restored_folders(needed: list[Path], covered: set[Path]) -> set[Path]:
    """Return the folders that a tmpfs would hide, although they lead to a needed path.

    Each is mounted again, read-only. The script then sees all its contents, not only the path.
    """
    on_the_path = {folder for path in needed for folder in (path, *path.parents)}
    return {folder for folder in on_the_path - covered if folder.parent in covered}


@functools.cache
def _tmpfs_options() -> list[str]:
    """Return the options that mount an empty tmpfs. The name of the folder must follow them.

    The bubblewrap of Ubuntu 22.04 has no --size. The kernel's limit then applies: half the memory.
    """
    usage = subprocess.run(["bwrap", "--help"], capture_output=True, env=processes.environment())
    size = ["--size", str(_TMPFS_BYTES)] if b"--size" in usage.stdout else []
    return ["--perms", "1777", *size, "--tmpfs"]


def _closed_parents(paths: Iterable[Path]) -> list[Path]:
    """Return the parents of these paths that the user `nobody` may not enter, such as /root."""
    if not _is_real_root():  # Only real root changes to that user.
        return []
    parents = (folder for path in paths for folder in path.parents)
    return [folder for folder in parents if not folder.stat().st_mode & stat.S_IXOTH]


def _unshare_command() -> list[str]:
    """Return the part of the command line that makes the script root in namespaces of its own."""
    line = ["unshare", "--user", "--map-root-user", "--net", "--mount", "--uts"]
    # The shell is process 1 of the new namespace. It runs the rest of the command line ("$@").
    line += ["--pid", "--fork", "--mount-proc", "sh", "-c", '"$@"; exit', "lab"]
    if not _is_real_root():
        return line
    # Some systems let only root create a user namespace, so CAP_SYS_ADMIN is kept for `unshare`.
    # The process loses that capability over the machine when it enters the new namespace.
    as_nobody = [f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]
    return ["setpriv", *as_nobody, "--inh-caps=-all,+sys_admin", "--ambient-caps=+sys_admin", *line]


def _is_real_root() -> bool:
    """Return whether this process is root, and can change to the user `nobody`.

    Root in an ordinary user's namespace cannot, because no other user exists there.
    """
    if os.getuid() != 0:
        return False
    for line in Path("/proc/self/uid_map").read_text().splitlines():
        first_uid, _first_uid_outside, count = map(int, line.split())
        if first_uid <= NOBODY < first_uid + count:
            return True
    return False
