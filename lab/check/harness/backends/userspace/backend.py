"""This backend runs routers as child processes, with no namespaces and no sandbox."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from lab.check.harness.backend import ProcessBackend
from lab.check.harness.backends.simulated.hosts import SimulatedHosts
from lab.check.harness.backends.simulated.network import SimulatedNetwork
from lab.check.harness.backends.simulated.wires import SimulatedWires
from lab.check.harness.backends.userspace import preload_library
from lab.check.harness.backends.userspace.devices import (
    DeviceContext,
    RawDevice,
    UserspaceTerminalDevice,
    VnsDevice,
)
from lab.check.harness.backends.userspace.event_loop import EpollLoop
from lab.check.harness.device import Device
from lab.check.harness.hosts import Hosts
from lab.check.harness.sandbox import BUILD_LIMITS, BUILD_TIMEOUT, Sandbox, submission_uid
from lab.check.harness.timeouts import NoVerdict
from lab.check.harness.wires import Wires
from lab.common import processes
from lab.common.errors import LabError
from lab.net.channel import command_lines
from lab.net.channel.calls import ExitReason
from lab.net.programs.process import run_job
from lab.topology.model import Interface, IoMethod, Topology

_MAX_FOLDER_LENGTH = 60
"""The path of a Unix socket must fit in 108 bytes, so the folder's path must be short."""


class UserspaceBackend(ProcessBackend):
    """A UserspaceBackend keeps all its files in a temporary folder, which `close` deletes."""

    def __init__(self, io_method: IoMethod) -> None:
        self._io_method = io_method
        self._root = _make_temporary_folder()
        self.submission_folder = self._root / "submission"
        self.scratch_folder = self._root / "tmp"
        self.scratch_in_sandbox = str(self.scratch_folder)
        for folder in (self.submission_folder, self.scratch_folder):
            folder.mkdir()
            folder.chmod(0o1777)  # as in /tmp, every user may create files here
        if uid := submission_uid():
            # A submission's group has the same id as its user. -1 leaves the owner unchanged.
            os.chown(self._root, -1, uid)
            self._root.chmod(0o750)
        self._library = self._root / "preload.so"
        self._loop = EpollLoop()
        self._devices: dict[str, Device] = {}

    def wrap(self, sandbox: Sandbox, command: Sequence[str]) -> tuple[str, ...]:
        return sandbox.wrap_without_namespaces(
            command, str(self.submission_folder), self.scratch_in_sandbox
        )

    def build_network(self, topology: Topology) -> None:
        self._stop_routers()
        self._network = SimulatedNetwork(topology)

    def device(self, node: str) -> Device:
        if node in self._devices:
            self._devices[node].stop()
        device_class = VnsDevice if self._io_method.is_vns else RawDevice
        self._devices[node] = device_class(self._new_context(node))
        return self._devices[node]

    def device_on_terminal(self, node: str, command: Sequence[str]) -> Device:
        return UserspaceTerminalDevice(self._new_context(node), command)

    def wires(self, interfaces: Iterable[Interface]) -> Wires:
        return SimulatedWires(self._network, self._loop, interfaces)

    def hosts(self) -> Hosts:
        return SimulatedHosts(self._network, self._loop)

    def try_sandbox(self, sandbox: Sandbox) -> None:
        trial = ["true"]
        if self._io_method is IoMethod.RAW:
            # This command succeeds only if the library really is loaded into it.
            preload = f"LD_PRELOAD={self._built_library()}"
            trial = ["env", preload, "grep", "-qF", self._library.name, "/proc/self/maps"]
        failure, output = self.run_build(self.wrap(sandbox, trial))
        if failure:
            last_output = " ".join(output.decode(errors="replace").split())[-300:]
            raise LabError(
                f"no router can start here: a test program {failure} ({last_output}); "
                f"if this machine does not let programs run from {self._root.parent}, "
                "set TMPDIR to a folder from which they can run"
            )

    def require_supported(self, sandbox: Sandbox, command: Sequence[str]) -> None:
        folder = sandbox.user_folder or str(self.submission_folder)
        if tuple(command[:2]) == ("env", "-C"):  # the command is `env -C FOLDER PROGRAM ...`
            folder = os.path.join(folder, command[2])
            command = command[3:]
        program = command_lines.find_program(command[0], folder)
        uses_library = self._io_method is IoMethod.RAW
        if uses_library and program and (reason := preload_library.why_bypassed(program)):
            raise NoVerdict(
                f"no verdict: {command[0]} {reason}, so it can be checked only on a machine "
                "where the checker can create network namespaces"
            )

    def run_build(self, command: Sequence[str]) -> tuple[ExitReason | None, bytes]:
        environment = {"PATH": processes.search_path()}
        return run_job(command, BUILD_LIMITS, BUILD_TIMEOUT, environment)

    def close(self) -> None:
        self._stop_routers()
        self._loop.close()
        shutil.rmtree(self._root, ignore_errors=True)

    def _stop_routers(self) -> None:
        with processes.interrupts_deferred():
            while self._devices:
                _, device = self._devices.popitem()
                device.stop()

    def _built_library(self) -> Path:
        """Return the path of the preload library. Build it first if it is needed and missing."""
        if self._io_method is IoMethod.RAW and not self._library.exists():
            preload_library.build(self._library)
        return self._library

    def _new_context(self, name: str) -> DeviceContext:
        """Make an empty folder for the node with this name, and return its device's context."""
        nodes = self._network.topology.nodes
        folder = self._root / f"node{list(nodes).index(name)}"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        return DeviceContext(nodes[name], self._network, self._loop, folder, self._built_library())


def _make_temporary_folder() -> Path:
    """Make a folder in the usual temporary folder, or in /tmp if the usual path cannot be used."""
    parent = tempfile.gettempdir()
    # LD_PRELOAD is a list of paths, which spaces and colons separate.
    if len(os.fsencode(parent)) > _MAX_FOLDER_LENGTH or " " in parent or ":" in parent:
        parent = "/tmp"
    return Path(tempfile.mkdtemp(prefix="lab-", dir=parent)).resolve()
