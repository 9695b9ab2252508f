"""The walls around a submission and its build. docs/teachers.md says what they are not."""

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
    # The lab's libraries are loaded before the sanitizer's.
    "ASAN_OPTIONS": "verify_asan_link_order=0:detect_stack_use_after_return=1"
    ":detect_leaks=0:quarantine_size_mb=32",
}
_PRLIMIT = ("prlimit", "--core=0", f"--fsize={WORK_MEGABYTES << 20}")


def submission_uid() -> int | None:
    """Under real root, an id of its own for this process's submission; else we have but one."""
    lines = Path("/proc/self/uid_map").read_text().splitlines()
    most = max((int(line.split()[2]) for line in lines), default=0)
    if os.getuid() or most < 65535:
        return None
    return 2_000_000_000 + os.getpid() if most > 2_100_000_000 else 65534


@dataclass(frozen=True)
class Sandbox:
    user_folder: str | None = None
    """A folder of the machine to work in. Otherwise it is SUBMISSION, in the lab's memory."""
    exposed: tuple[str, ...] = ()
    """What it may read, besides the system's programs and this Python."""
    hidden: tuple[str, ...] = ()
    """Folders that it may not see, even inside those."""
    with_builtin_router: bool = False
    """Otherwise the lab's own code is out of sight, so that no submission can pass it off."""
    first_on_path: tuple[str, ...] = ()
    may_change_routes: bool = False
    """In the kernel of its own node, as a routing daemon must."""

    @classmethod
    def for_user_command(
        cls, command: Sequence[str], folder: str, exposed: Sequence[str]
    ) -> "Sandbox":
        """A user's own router works in their folder, and can read beside the files it names."""
        program = command_lines.find_program(command[0], folder) or ""
        named = [program, *(os.path.join(folder, word) for word in command[1:] if "/" in word)]
        paths = [
            Path(form(path))
            for path in named
            if os.path.exists(path)
            for form in (os.path.abspath, os.path.realpath)
        ]
        wide = {Path("/"), Path("/tmp"), Path("/etc"), Path.home()}
        beside = [path if path.is_dir() or path.parent in wide else path.parent for path in paths]
        outside = [
            str(path)
            for path in beside
            if path != Path("/") and (folder == "/" or not path.is_relative_to(folder))
        ]
        environment = _active_virtualenv()
        return cls(
            None if folder == "/" else folder,
            (*exposed, *outside, *environment),
            with_builtin_router=_names_our_router(command, folder),
            first_on_path=tuple(f"{root}/bin" for root in environment[:1]),
        )

    def wrap(self, command: Sequence[str]) -> tuple[str, ...]:
        """The command line that runs `command` within the walls."""
        ours = [str(Path(package.__path__[0])) for package in (router, lab)]
        shown, unseen = (ours[:1], ours[1:]) if self.with_builtin_router else ([], ours)
        python = [sys.prefix, sys.base_prefix, *shown]
        system = [
            path
            for pattern in (*_SYSTEM_FOLDERS, *(f"/etc/{name}" for name in _ETC_FILES))
            for path in glob.glob(pattern)
        ]
        readable = list(dict.fromkeys([*system, *python, *self.exposed, TABLES_DIR]))
        home = self.user_folder or "/submission"
        line = [
            "bwrap",
            "--unshare-pid",
            "--unshare-ipc",
            "--unshare-uts",
            "--cap-add",
            "ALL",
            "--proc",
            "/proc",
            "--dev",
            "/dev",
        ]
        line += ["--bind", SCRATCH_FOLDER, "/tmp", "--bind", SCRATCH_FOLDER, "/dev/shm"]
        mounts = [(path, "--ro-bind", path) for path in readable if path != home] + [
            (home, "--bind", self.user_folder or SUBMISSION_FOLDER)
        ]
        for target, how, source in sorted(mounts):  # so that no folder covers one inside it
            line += [
                word
                for parent in reversed(Path(target).parents[:-1])
                for word in ("--dir", str(parent))
            ]
            line += [how, source, target]
        for folder in (*self.hidden, *unseen):
            if any(Path(folder).is_relative_to(path) for path in [*readable, home]) and not Path(
                home
            ).is_relative_to(folder):
                line += ["--tmpfs", folder, "--remount-ro", folder]
        line += ["--remount-ro", "/dev", "--remount-ro", "/", "--chdir", home, "--clearenv"]
        for name, value in command_lines.with_line_buffering(self._environment("/tmp")).items():
            line += ["--setenv", name, value]
        privileges = ["choom", "-n", "1000", "--", *self._drop_privileges()]
        line += ["--", *privileges, *_PRLIMIT, f"--nproc={MAX_TASKS}"]
        return (*line, *_same_addresses(), *command)

    def wrap_without_namespaces(
        self, command: Sequence[str], submission: str, tmp: str
    ) -> tuple[str, ...]:
        """The same where there are no namespaces. Only root can give it a user of its own."""
        settings = (f"{name}={value}" for name, value in self._environment(tmp).items())
        line = ["env", "-C", self.user_folder or submission, *settings, f"TMPDIR={tmp}"]
        line += ["setpriv", "--no-new-privs", "--pdeathsig=KILL"]
        if os.getuid() == 0:  # raw sockets here would be on the machine's own network
            line += ["--bounding-set=-net_raw,-net_admin", "--inh-caps=-all"]
        uid = None if self.user_folder or self.with_builtin_router else submission_uid()
        line += [*_as_user(uid), *_PRLIMIT, *[f"--nproc={MAX_TASKS}"] * bool(uid)]
        return (*line, *_same_addresses(), *command)

    def _environment(self, home: str) -> dict[str, str]:
        path = [*self.first_on_path, str(Path(sys.executable).parent), processes.search_path()]
        return {**_ENVIRONMENT, "HOME": home, "PATH": ":".join(path)}

    def _drop_privileges(self) -> list[str]:
        """All that is left is the right to open raw sockets."""
        uid = submission_uid()
        # A stranger could not write in the user's own folder, the one writable thing in sight.
        kept = "-all,+net_raw" + (",+dac_override" if uid and self.user_folder else "")
        kept += ",+net_admin" * self.may_change_routes
        line = [
            "setpriv",
            "--no-new-privs",
            f"--bounding-set={kept}",
            f"--inh-caps={kept}",
            f"--ambient-caps={kept}",
        ]
        return [*line, *_as_user(uid)]


@cache
def _same_addresses() -> tuple[str, ...]:
    """With random addresses, what a program finds in memory that it never set changes from run
    to run, and so would its score. A container may not let us turn them off."""
    words = ("setarch", "--addr-no-randomize")
    trial = subprocess.run(
        ["env", *words, "true"], env=processes.environment(), capture_output=True, check=False
    )
    return () if trial.returncode else words


def _as_user(uid: int | None) -> list[str]:
    """Options of setpriv."""
    return [f"--reuid={uid}", f"--regid={uid}", "--clear-groups"] if uid else []


def _active_virtualenv() -> list[str]:
    """Its folder, and that of the Python that it was made from."""
    root = os.environ.get("VIRTUAL_ENV", "")
    python = Path(root, "bin", "python")
    if not os.path.isabs(root) or not python.exists():
        return []
    base = python.resolve().parents[1]
    return [root] if base == Path("/") else [root, str(base)]


def _names_our_router(command: Sequence[str], folder: str) -> bool:
    """`lab-router`, or `python -m router` where there is no router of the user's own."""
    own = [path for name in ("router", "router.py") if (path := Path(folder, name)).exists()]
    is_ours = all(path.samefile(router.__path__[0]) for path in own)
    return any(Path(word).name == "lab-router" for word in command) or (
        is_ours and ("-m", "router") in pairwise(command)
    )
