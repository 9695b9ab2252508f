"""This module starts one machine, and runs programs in it.

A machine is a node with two more namespaces: one for its mounts, and one for its process ids. Its
process 1 only sleeps. It ignores SIGCHLD, so the kernel reaps the daemons that exit.

A thread can enter namespaces without the rest of its process. So each step that needs the machine's
view of the files runs in a temporary thread.
"""

import contextlib
import os
import socket
import subprocess
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

from lab.common import processes, syscalls
from lab.common.errors import LabError
from lab.net.channel import command_lines
from lab.net.channel.calls import Entrance
from lab.net.channel.private_files import RUN_DIR
from lab.net.programs.process import LogBuffer, Process
from lab.net.supervisor import private_mounts
from lab.net.supervisor.machines import file_system, template
from lab.net.supervisor.namespace import NodeNamespace
from lab.topology.machine import Machine, MachineFile
from lab.topology.model import Node, Topology

T = TypeVar("T")

_INIT_SCRIPT = (
    'mount -n -t proc -o nosuid,nodev,noexec proc "$1/proc" && '
    "exec env --ignore-signal=CHLD sleep infinity >&- 2>&-"
)
_DROPPED_CAPABILITIES = "-sys_time,-sys_module,-sys_boot,-sys_rawio,-mknod"
"""In root's lab, these would let a command in a machine change the real computer by accident."""
_MAX_SYSLOG_BYTES = 8192
PROBLEMS_FILE = "/run/startup-problems"
"""Programs in the machine write a line to this file for each thing that they cannot do."""
_OUTPUT_TIMEOUT = 20


class MachineProcess(NamedTuple):
    """A MachineProcess has the ids that a process and its parent have in their machine."""

    pid: int
    parent: int
    name: str


def _in_temporary_thread(function: Callable[[], T]) -> T:
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function).result()


class RunningMachine:
    """A RunningMachine holds the namespaces of a node that has its own files and processes."""

    def __init__(self, node: Node, machine: Machine, namespace: NodeNamespace) -> None:
        self.node = node
        self.namespace = namespace
        self.log = LogBuffer()
        """This has the output of the start-up script, and all that daemons send to syslog."""
        self.seen_processes: set[str] = set()
        """These are the names of all the processes that `processes` has ever found."""
        self._machine = machine
        self._descriptors = dict(namespace.descriptors)
        self._shared_paths: set[str] = set()
        self._share_lock = threading.Lock()
        try:
            self._init, syslog = _in_temporary_thread(self._boot)
            for path, real_folder in machine.shared_folders.items():
                self._share_lab_folder(real_folder, path)
        except OSError as error:
            raise LabError(f"{node.name} cannot have its own files: {error}") from None
        threading.Thread(target=self._copy_syslog, args=(syslog,), daemon=True).start()

    def _boot(self) -> tuple["subprocess.Popen[bytes]", socket.socket]:
        """Make the namespaces and the files. Return process 1, and the socket /dev/log."""
        files = {
            "/etc/hosts": MachineFile(Path(RUN_DIR, "hosts").read_bytes()),
            "/etc/hostname": MachineFile(f"{self.node.hostname}\n".encode()),
            **self._machine.files,
        }
        syscalls.unshare(syscalls.CLONE_FS | syscalls.CLONE_NEWNS | syscalls.CLONE_NEWPID)
        syscalls.setns(self._descriptors["net"])
        syscalls.setns(self._descriptors["uts"])
        self._layers = file_system.mount_new_root()
        init = subprocess.Popen(
            ["sh", "-c", _INIT_SCRIPT, "init", file_system.NEW_ROOT],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        assert init.stdout
        with init.stdout:  # It closes its output when /proc is mounted.
            if error := init.stdout.read():
                raise OSError(" ".join(error.decode(errors="replace").split()))
        self._descriptors["mount"] = os.open("/proc/thread-self/ns/mnt", os.O_RDONLY)
        self._pid_namespace = os.open(f"/proc/{init.pid}/ns/pid", os.O_RDONLY)
        file_system.enter_new_root()
        file_system.write_files(files)
        self.boot_time_ns = max(os.lstat(path).st_ctime_ns for path in files)
        """A file that has changed after this time was not written by the lab."""
        socket.sethostname(files["/etc/hostname"].data.decode("ascii", "ignore").strip()[:64])
        syslog = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        syslog.bind("/dev/log")
        os.chmod("/dev/log", 0o666)
        return init, syslog

    def _copy_syslog(self, syslog: socket.socket) -> None:
        while True:
            message = syslog.recv(_MAX_SYSLOG_BYTES)
            _priority, _, text = message.partition(b">")  # A message begins like `<30>`.
            self.log.write(text.rstrip(b"\0\n") + b"\n")

    def _share(self, real_folder: str, path: str) -> None:
        """Let the machine see and change a real folder, at `path`."""

        def mount() -> None:
            tree = syscalls.open_tree(real_folder)
            try:
                syscalls.unshare(syscalls.CLONE_FS)
                syscalls.setns(self._descriptors["mount"])
                os.makedirs(path, exist_ok=True)
                syscalls.move_mount(tree, path)
            finally:
                os.close(tree)

        _in_temporary_thread(mount)

    def _share_lab_folder(self, real_folder: str, path: str) -> None:
        """Share a folder with all machines. If it cannot be made, they share one in memory."""
        try:
            os.makedirs(real_folder, exist_ok=True)
        except OSError as error:
            self.log.write(f"{path} ends with the lab: {error}\n".encode(errors="replace"))
            real_folder = f"{RUN_DIR}/shared{path}"
            os.makedirs(real_folder, exist_ok=True)
        self._share(real_folder, path)

    def share_users_folder(self, folder: str) -> None:
        """Let the machine see the folder in which a user runs a command, at the same path.

        If the machine has its own folder at that path, such as /etc or /root, that one stays.
        """
        with self._share_lock:
            is_parent_of_shared = any(Path(p).is_relative_to(folder) for p in self._shared_paths)
            is_own = self.real_path(folder).exists() and not is_parent_of_shared
            in_template = (template.TEMPLATE / folder.lstrip("/")).exists()
            if folder not in self._shared_paths and not is_own and not in_template:
                with contextlib.suppress(OSError):  # The command then starts in /.
                    self._share(folder, folder)
                    self._shared_paths.add(folder)

    def real_path(self, path: str) -> Path:
        """Return the path by which the supervisor reaches a file of the machine."""
        return Path(f"/proc/{self._init.pid}/root{path}")

    def entrance(self) -> Entrance:
        variables = {"HOME": "/root", "PATH": processes.ADMIN_PATH, **self._machine.environment}
        settings = [f"{name}={value}" for name, value in variables.items()]
        return Entrance(
            self._descriptors,
            self._pid_namespace,
            before=private_mounts.fake_ids_prefix() if private_mounts.has_only_root() else [],
            after=[
                "/usr/bin/env",
                "-u",
                "TMPDIR",
                *settings,
                "setpriv",
                "--bounding-set",
                _DROPPED_CAPABILITIES,
            ],
        )

    def start(self, command: Sequence[str]) -> Process:
        """Start a program in the machine. Its output goes to the machine's log."""
        return Process(self._wrap(command), self.log)

    def output_of(self, command: Sequence[str]) -> bytes | None:
        """Run a program in the machine. Return its output, or None if it fails."""
        try:
            return subprocess.check_output(
                self._wrap(command),
                stdin=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                timeout=_OUTPUT_TIMEOUT,
            )
        except subprocess.SubprocessError:
            return None

    def _wrap(self, command: Sequence[str]) -> list[str]:
        entrance = self.entrance()
        descriptors = {**entrance.descriptors, "pid": self._pid_namespace}
        nsenter = command_lines.nsenter_prefix(os.getpid(), descriptors)
        return [*entrance.before, *nsenter, *entrance.after, *command]

    def start_shutdown_script(self) -> Process | None:
        script = self._machine.shutdown_script
        return self.start(["bash", "-c", script]) if script else None

    def processes(self) -> list[MachineProcess]:
        """Return the living processes."""
        found = []
        for folder in self.real_path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):  # It has just exited.
                # The file begins like `57 (zebra) S 1`. A name may have spaces and parentheses.
                start, _, rest = (folder / "stat").read_text(errors="replace").rpartition(") ")
                state, parent, *_ = rest.split()
                if state != "Z":
                    name = start.partition("(")[2]
                    found.append(MachineProcess(int(folder.name), int(parent), name))
        self.seen_processes |= {process.name for process in found}
        return found

    def written_files(self) -> dict[str, Path]:
        """Return the real path of each file that was written or deleted, by its path here."""
        return file_system.written_files(Path(f"/proc/self/fd/{self._layers}"))


def start_machines(
    topology: Topology, namespaces: Mapping[str, NodeNamespace]
) -> dict[str, RunningMachine]:
    """Give each machine of the topology its files. No script and no daemon runs yet."""
    machines = {node: node.machine for node in topology.nodes.values() if node.machine}
    if not machines:
        return {}
    template.build(path for machine in machines.values() for path in machine.files)
    running = {}
    for node, machine in machines.items():
        running[node.name] = RunningMachine(node, machine, namespaces[node.name])
        machine.files = {}  # Every client gets a copy of the topology, and needs no files in it.
    return running
