"""This module starts one machine, and runs programs in it.

A machine is a node with more namespaces: for its mounts, its process ids and its shared memory. Its
process 1 only waits. It ignores SIGCHLD, so the kernel reaps the daemons that exit.

A thread can enter namespaces without the rest of its process. So each step that needs the machine's
view of the files runs in a temporary thread.
"""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from mmap import PAGESIZE
from pathlib import Path
from typing import NamedTuple, TypeVar

from lab.common import processes, syscalls
from lab.common.errors import LabError
from lab.net.channel import command_lines
from lab.net.channel.calls import Entrance
from lab.net.channel.private_files import RUN_DIR, WORK_DIR
from lab.net.programs.process import LogBuffer, Process
from lab.net.supervisor import private_mounts
from lab.net.supervisor.machines import file_system, sandbox, template
from lab.net.supervisor.namespace import NodeNamespace
from lab.topology.machine import Machine, MachineFile, MachineSandbox
from lab.topology.model import Node, Topology

T = TypeVar("T")

_INIT_SCRIPT = (
    'mount -n -t proc -o nosuid,nodev,noexec proc "$1/proc" && exec env --ignore-signal=CHLD cat'
)
_DROPPED_CAPABILITIES = "-sys_time,-sys_module,-sys_boot,-sys_rawio,-mknod"
"""In root's lab, these would let a command in a machine change the real computer by accident."""
_KERNELS_FOLDERS = (("proc",), ("sys",), ("dev",))
_MAX_SYSLOG_BYTES = 8192
PROBLEMS_FILE = "/run/startup-problems"
"""Programs in the machine write a line to this file for each thing that they cannot do."""
_OUTPUT_TIMEOUT = 20
_MAX_READ_BYTES = 1 << 20
_ANSWER_TIMEOUT = 3
_MAX_ANSWER_BYTES = 16 << 20
_LIMIT_CHECK_INTERVAL = 0.1


class MachineProcess(NamedTuple):
    """A MachineProcess has the ids that a process and its parent have in their machine."""

    pid: int
    parent: int
    name: str
    threads: int
    resident_bytes: int


def _in_temporary_thread(function: Callable[[], T]) -> T:
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function).result()


def _start_init() -> "subprocess.Popen[bytes]":
    """Start a machine's process 1, and return when it has loaded all of its code.

    It has the supervisor's privileges, so it must load nothing from the machine's own files.
    """
    init = subprocess.Popen(
        ["sh", "-c", _INIT_SCRIPT, "init", file_system.NEW_ROOT],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    assert init.stdin
    assert init.stdout
    with contextlib.suppress(BrokenPipeError):
        init.stdin.write(b"\n")  # `cat` sends this back.
    if (answer := init.stdout.readline()) != b"\n":
        raise OSError(" ".join(answer.decode(errors="replace").split()))
    return init


class RunningMachine:
    """A RunningMachine holds the namespaces of a node that has its own files and processes."""

    def __init__(
        self,
        node: Node,
        machine: Machine,
        namespace: NodeNamespace,
        confinement: MachineSandbox | None,
    ) -> None:
        self.node = node
        self.namespace = namespace
        self.log = LogBuffer()
        """This has the output of the start-up script, and all that daemons send to syslog."""
        self.seen_processes: set[str] = set()
        """These are the names of all the processes that `processes` has ever found."""
        self.kill_reason: str | None = None
        """If the sandbox has killed all the machine's processes, this says why."""
        self._machine = machine
        self._confinement = confinement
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
        if confinement:
            threading.Thread(target=self._enforce_limits, daemon=True).start()

    def _boot(self) -> tuple["subprocess.Popen[bytes]", socket.socket]:
        """Make the namespaces and the files. Return process 1, and the socket /dev/log."""
        files = {
            "/etc/hosts": MachineFile(Path(RUN_DIR, "hosts").read_bytes()),
            "/etc/hostname": MachineFile(f"{self.node.hostname}\n".encode()),
            **self._machine.files,
        }
        namespaces = syscalls.CLONE_NEWNS | syscalls.CLONE_NEWPID | syscalls.CLONE_NEWIPC
        syscalls.unshare(syscalls.CLONE_FS | namespaces)
        syscalls.setns(self._descriptors["net"])
        syscalls.setns(self._descriptors["uts"])
        self._layers = file_system.mount_new_root(self._confinement)
        init = _start_init()
        for kind, name in (("mount", "mnt"), ("ipc", "ipc")):
            self._descriptors[kind] = os.open(f"/proc/thread-self/ns/{name}", os.O_RDONLY)
        self._pid_namespace = os.open(f"/proc/{init.pid}/ns/pid", os.O_RDONLY)
        owners = sandbox.OwnerMap() if self._confinement else None
        file_system.enter_new_root()
        self._root = os.open("/", os.O_PATH)
        file_system.write_files(files)
        if owners:
            written = {each for name in files for each in (Path(name), *Path(name).parents)}
            written |= {Path("/", name) for name in template.PROGRAM_FOLDERS}
            owners.apply(path for path in written if path.parts[1:2] not in _KERNELS_FOLDERS)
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

    def _enforce_limits(self) -> None:
        while not self.kill_reason:
            time.sleep(_LIMIT_CHECK_INTERVAL)
            running = self.processes()
            tasks = sum(process.threads for process in running)
            memory = sum(process.resident_bytes for process in running)
            if sandbox.excess(0, memory):  # That sum counts a shared page once for each process.
                memory = sum(self._proportional_bytes(process.pid) for process in running)
            self.kill_reason = sandbox.excess(tasks, memory)
        self._init.kill()  # The kernel then kills every other process of the machine.

    def _proportional_bytes(self, pid: int) -> int:
        """Return a process's memory, with its share of each shared page. This is slow to read."""
        with contextlib.suppress(OSError):
            text = self.real_path(f"/proc/{pid}/smaps_rollup").read_text(errors="replace")
            return sum(int(size) << 10 for size in re.findall(r"(?m)^Pss: +(\d+)", text))
        return 0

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
        """Share a folder with all machines. If it cannot be made, they share one in memory.

        In the sandbox, they always share a copy in memory.
        """
        if self._confinement:
            copy = Path(f"{WORK_DIR}/shared{path}")
            if not copy.exists():
                copy.mkdir(parents=True)
                if os.path.isdir(real_folder):
                    shutil.copytree(real_folder, copy, symlinks=True, dirs_exist_ok=True)
                sandbox.OwnerMap().apply([copy, *copy.rglob("*")])
            real_folder = str(copy)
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
        if self._confinement:
            return
        with self._share_lock:
            is_parent_of_shared = any(Path(p).is_relative_to(folder) for p in self._shared_paths)
            is_own = self.real_path(folder).exists() and not is_parent_of_shared
            in_template = (template.TEMPLATE / folder.lstrip("/")).exists()
            if folder not in self._shared_paths and not is_own and not in_template:
                with contextlib.suppress(OSError):  # The command then starts in /.
                    self._share(folder, folder)
                    self._shared_paths.add(folder)

    def real_path(self, path: str) -> Path:
        """Return the path by which the supervisor reaches a file of the machine.

        A symbolic link on that path may lead to the real computer's files. So use the methods below
        for any file that a program in the machine can replace.
        """
        return Path(f"/proc/self/fd/{self._root}{path}")

    def _open(self, path: str, flags: int) -> int:
        return syscalls.open_in_root(self._root, path, flags, not self._confinement)

    def read_text(self, path: str) -> str:
        """Return the start of a file, or "" if it cannot be read at once."""
        with contextlib.suppress(OSError), open(self._open(path, os.O_NONBLOCK), "rb") as file:
            return (file.read(_MAX_READ_BYTES) or b"").decode(errors="replace")
        return ""

    def write_text(self, path: str, text: str) -> None:
        flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NONBLOCK
        with open(self._open(path, flags), "w", errors="surrogateescape") as file:
            file.write(text)

    def ask(self, path: str, question: bytes, end: bytes) -> bytes:
        """Send a question to a daemon's Unix socket, and return the answer.

        `end` is a regular expression for the answer's last bytes.
        """
        deadline, answer = time.monotonic() + _ANSWER_TIMEOUT, b""
        with socket.socket(socket.AF_UNIX) as sock:
            sock.settimeout(_ANSWER_TIMEOUT)
            descriptor = self._open(path, os.O_PATH)
            try:
                sock.connect(f"/proc/self/fd/{descriptor}")
            finally:
                os.close(descriptor)
            sock.sendall(question)
            while not re.search(end + rb"\Z", answer[-4096:], re.DOTALL):
                data = sock.recv(1 << 20)
                if not data or len(answer) > _MAX_ANSWER_BYTES or time.monotonic() > deadline:
                    raise ConnectionResetError
                answer += data
        return answer

    def entrance(self) -> Entrance:
        variables = {"HOME": "/root", "PATH": processes.ADMIN_PATH, **self._machine.environment}
        settings = [f"{name}={value}" for name, value in variables.items()]
        before = sandbox.command_prefix() if self._confinement else []
        if private_mounts.has_only_root():
            before += private_mounts.fake_ids_prefix()
        return Entrance(
            self._descriptors,
            self._pid_namespace,
            before=before,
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

    def start(self, command: Sequence[str], log: LogBuffer | None = None) -> Process:
        """Start a program in the machine. By default, its output goes to the machine's log."""
        return Process(self._wrap(command), log or self.log)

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
                state, parent, *fields = rest.split()
                if state != "Z":
                    pid, name = int(folder.name), start.partition("(")[2]
                    threads, pages = int(fields[15]), int(fields[19])  # See proc_pid_stat(5).
                    found.append(MachineProcess(pid, int(parent), name, threads, pages * PAGESIZE))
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
    if topology.sandbox:
        sandbox.OwnerMap().apply([template.TEMPLATE, *template.TEMPLATE.rglob("*")])
    running = {}
    for node, machine in machines.items():
        running[node.name] = RunningMachine(node, machine, namespaces[node.name], topology.sandbox)
        machine.files = {}  # Every client gets a copy of the topology, and needs no files in it.
    return running
