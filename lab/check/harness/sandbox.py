"""The sandbox limits what a submission, and its build, can read, write and use.

This module only makes command lines. Each is a chain of programs, and each program starts the next:

- `bwrap` (bubblewrap) makes namespaces, and mounts only the files that the submission may see.
- `choom` makes the submission the first process that Linux kills when memory runs out.
- `setpriv` drops privileges, and changes to another user if it can.
- `prlimit` limits the size of files and the number of processes.
- `setarch` turns off address space randomisation.

Where there are no namespaces, only the last three are used. docs/teachers.md says what the sandbox
does not protect against.
"""

import glob
import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path

import lab
import router
from lab.common import processes
from lab.net.channel import command_lines
from lab.net.channel.calls import ResourceLimits
from lab.net.channel.private_files import TABLES_DIR, WORK_DIR, WORK_MEGABYTES

ROUTER_LIMITS = ResourceLimits(memory=512 << 20, output=64 << 20)
BUILD_LIMITS = ResourceLimits(memory=2048 << 20, output=16 << 20)
BUILD_TIMEOUT = 60
MAX_TASKS = 512
"""A submission may have this many processes and threads."""

SUBMISSION_FOLDER = f"{WORK_DIR}/submission"
SCRATCH_FOLDER = f"{WORK_DIR}/tmp"

_SYSTEM_FOLDERS = ("/usr", "/bin", "/sbin", "/lib*", "/sys")
_ETC_FILES = (
    "alternatives",
    "ld.so.*",
    "passwd",
    "group",
    "hosts",
    "localtime",
    "protocols",
    "services",
    "java*",
    "python3*",
)
_ENVIRONMENT = {
    "LANG": "C.UTF-8",
    "PYTHONUNBUFFERED": "1",
    "PYTHONDONTWRITEBYTECODE": "1",
    # AddressSanitizer must accept that the lab's libraries are loaded before its own.
    "ASAN_OPTIONS": "verify_asan_link_order=0:detect_stack_use_after_return=1"
    ":detect_leaks=0:quarantine_size_mb=32",
}
_PRLIMIT = ("prlimit", "--core=0", f"--fsize={WORK_MEGABYTES << 20}")
_NOBODY_UID = 65534
_FIRST_PRIVATE_UID = 2_000_000_000
"""No account has a user id this high, so a submission can have one to itself."""
_LAST_PRIVATE_UID = 2_100_000_000


def submission_uid() -> int | None:
    """Return the user id under which a submission runs, or None if it must keep the checker's.

    Only root can change to another user, and only to an id that its user namespace maps. If enough
    ids are mapped, each process of the checker has a separate id for its submission.
    """
    # Each line has the first id inside the namespace, the first id outside, and the number of ids.
    lines = Path("/proc/self/uid_map").read_text().splitlines()
    mapped_ids = max((int(line.split()[2]) for line in lines), default=0)
    if os.getuid() != 0 or mapped_ids <= _NOBODY_UID:
        return None
    if mapped_ids > _LAST_PRIVATE_UID:
        return _FIRST_PRIVATE_UID + os.getpid()
    return _NOBODY_UID


@dataclass(frozen=True)
class Sandbox:
    """A Sandbox says what one submission may see and do, and wraps commands to enforce that."""

    user_folder: str | None = None
    """The program works in this folder of the machine.

    If this is None, it works in `SUBMISSION_FOLDER`, which the lab keeps in memory.
    """
    exposed: tuple[str, ...] = ()
    """The program may read these paths, besides the system's programs and this Python."""
    hidden: tuple[str, ...] = ()
    """The program may not see these folders, even if they are inside a path that it may read."""
    with_builtin_router: bool = False
    """If this is true, the program can import the lab's own router.

    Otherwise all of the lab's code is hidden, so that no submission can earn points by running it.
    """
    first_on_path: tuple[str, ...] = ()
    """These folders come first in the program's PATH."""
    may_change_routes: bool = False
    """If this is true, the program may change its node's kernel routes, as routing daemons do."""

    @classmethod
    def for_user_command(
        cls, command: Sequence[str], folder: str, exposed: Sequence[str]
    ) -> "Sandbox":
        """Return the sandbox for a router that the user runs from their own folder.

        The router works in that folder. It can also read the folders of the files that its command
        names, and the active virtual environment.
        """
        # The folder "/" is never exposed, because the router would then see the whole machine.
        needed_outside = [
            str(path)
            for path in _paths_needed_by(command, folder)
            if path != Path("/") and (folder == "/" or not path.is_relative_to(folder))
        ]
        virtualenv = _active_virtualenv()
        return cls(
            user_folder=None if folder == "/" else folder,
            exposed=(*exposed, *needed_outside, *virtualenv),
            with_builtin_router=_runs_builtin_router(command, folder),
            first_on_path=(f"{virtualenv[0]}/bin",) if virtualenv else (),
        )

    def wrap(self, command: Sequence[str]) -> tuple[str, ...]:
        """Return the command line that runs `command` in the sandbox."""
        home = self.user_folder or "/submission"
        line = ["bwrap", "--unshare-pid", "--unshare-ipc", "--unshare-uts"]
        line += ["--cap-add", "ALL"]  # setpriv drops the capabilities below
        line += self._mount_options(home)
        line += ["--chdir", home, "--clearenv"]
        for name, value in command_lines.with_line_buffering(self._environment("/tmp")).items():
            line += ["--setenv", name, value]
        line += ["--", "choom", "-n", "1000", "--", *self._drop_privileges()]
        line += [*_PRLIMIT, f"--nproc={MAX_TASKS}"]
        return (*line, *_disable_address_randomisation(), *command)

    def wrap_without_namespaces(
        self, command: Sequence[str], submission_folder: str, scratch_folder: str
    ) -> tuple[str, ...]:
        """Return the command line that limits `command` on a machine without namespaces.

        No files are hidden there. The command runs as a separate user only if the checker is root.
        """
        variables = [f"{name}={value}" for name, value in self._environment(scratch_folder).items()]
        working_folder = self.user_folder or submission_folder
        line = ["env", "-C", working_folder, *variables, f"TMPDIR={scratch_folder}"]
        line += ["setpriv", "--no-new-privs", "--pdeathsig=KILL"]
        if os.getuid() == 0:  # a raw socket here would be on the machine's own network
            line += ["--bounding-set=-net_raw,-net_admin", "--inh-caps=-all"]
        uid = None if self.user_folder or self.with_builtin_router else submission_uid()
        line += [*_user_options(uid), *_PRLIMIT]
        if uid:  # this limit counts all the processes of a user, so it needs a separate user
            line.append(f"--nproc={MAX_TASKS}")
        return (*line, *_disable_address_randomisation(), *command)

    def _mount_options(self, home: str) -> list[str]:
        """Return the options of bwrap that build the file system which the program sees."""
        router_package, lab_package = (str(Path(package.__path__[0])) for package in (router, lab))
        python = [sys.prefix, sys.base_prefix]
        if self.with_builtin_router:
            python.append(router_package)
            hidden = [*self.hidden, lab_package]
        else:
            hidden = [*self.hidden, router_package, lab_package]
        readable = list(dict.fromkeys([*_system_paths(), *python, *self.exposed, TABLES_DIR]))

        options = ["--proc", "/proc", "--dev", "/dev"]
        options += ["--bind", SCRATCH_FOLDER, "/tmp", "--bind", SCRATCH_FOLDER, "/dev/shm"]
        mounts = [(path, "--ro-bind", path) for path in readable if path != home]
        mounts.append((home, "--bind", self.user_folder or SUBMISSION_FOLDER))
        # In sorted order, a folder is mounted before the paths inside it, and so cannot cover them.
        for target, bind_option, source in sorted(mounts):
            for parent in reversed(Path(target).parents[:-1]):  # the last parent is "/" itself
                options += ["--dir", str(parent)]
            options += [bind_option, source, target]
        for folder in hidden:
            is_mounted = any(Path(folder).is_relative_to(path) for path in [*readable, home])
            if is_mounted and not Path(home).is_relative_to(folder):
                options += ["--tmpfs", folder, "--remount-ro", folder]  # an empty folder covers it
        return [*options, "--remount-ro", "/dev", "--remount-ro", "/"]

    def _environment(self, home: str) -> dict[str, str]:
        path = [*self.first_on_path, str(Path(sys.executable).parent), processes.search_path()]
        return {**_ENVIRONMENT, "HOME": home, "PATH": ":".join(path)}

    def _drop_privileges(self) -> list[str]:
        """Return the setpriv command that leaves a router only the capabilities that it needs."""
        uid = submission_uid()
        capabilities = "-all,+net_raw"
        if uid and self.user_folder:
            # A separate user could not write in the user's folder without this. No other folder
            # of the machine is mounted for writing.
            capabilities += ",+dac_override"
        if self.may_change_routes:
            capabilities += ",+net_admin"
        return [
            "setpriv",
            "--no-new-privs",
            f"--bounding-set={capabilities}",
            f"--inh-caps={capabilities}",
            f"--ambient-caps={capabilities}",
            *_user_options(uid),
        ]


def _system_paths() -> list[str]:
    """Return the system's folders and files that every program may read."""
    patterns = [*_SYSTEM_FOLDERS, *(f"/etc/{name}" for name in _ETC_FILES)]
    return [path for pattern in patterns for path in glob.glob(pattern)]


def _paths_needed_by(command: Sequence[str], folder: str) -> list[Path]:
    """Return the paths to expose so that a command finds its files, and the files beside them."""
    program = command_lines.find_program(command[0], folder) or ""
    named = [program, *(os.path.join(folder, word) for word in command[1:] if "/" in word)]
    # These folders hold too much else, so a file directly in one of them is exposed alone.
    shared_folders = {Path("/"), Path("/tmp"), Path("/etc"), Path.home()}
    needed = []
    for name in filter(os.path.exists, named):
        # If the name is a symbolic link, both the link and its target are needed.
        for path in (Path(os.path.abspath(name)), Path(os.path.realpath(name))):
            needed.append(path if path.is_dir() or path.parent in shared_folders else path.parent)
    return needed


@cache
def _disable_address_randomisation() -> tuple[str, ...]:
    """Return the command prefix that gives a program the same memory addresses in every run.

    With random addresses, the contents of uninitialised memory change from run to run, and so could
    the score of a program that reads it. The prefix is empty where a container forbids it.
    """
    prefix = ("setarch", "--addr-no-randomize")
    trial = subprocess.run(
        ["env", *prefix, "true"], env=processes.environment(), capture_output=True, check=False
    )
    return prefix if trial.returncode == 0 else ()


def _user_options(uid: int | None) -> list[str]:
    """Return the options of setpriv that change to this user, and to the group of the same id."""
    return [f"--reuid={uid}", f"--regid={uid}", "--clear-groups"] if uid else []


def _active_virtualenv() -> list[str]:
    """Return the folder of the active virtual environment, and then the folder of its base Python.

    The list is empty if no environment is active.
    """
    root = os.environ.get("VIRTUAL_ENV", "")
    python = Path(root, "bin", "python")
    if not os.path.isabs(root) or not python.exists():
        return []
    base = python.resolve().parents[1]  # the link leads to BASE/bin/python
    return [root] if base == Path("/") else [root, str(base)]


def _runs_builtin_router(command: Sequence[str], folder: str) -> bool:
    """Return whether the command runs the lab's own router.

    `lab-router` does. So does `python -m router`, unless the folder has a module of the user's own
    with that name.
    """
    candidates = [Path(folder, "router"), Path(folder, "router.py")]
    module_is_builtin = all(
        path.samefile(router.__path__[0]) for path in candidates if path.exists()
    )
    if any(Path(word).name in ("lab-router", "lab-switch") for word in command):
        return True
    return module_is_builtin and ("-m", "router") in pairwise(command)
