"""A temporary folder, in which routers run with no namespace and no sandbox."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from lab.check.harness import sandbox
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
from lab.check.harness.timeouts import NoVerdict
from lab.check.harness.wires import Wires
from lab.common import processes
from lab.common.errors import LabError
from lab.net.channel import command_lines
from lab.net.channel.calls import ExitReason
from lab.net.programs.process import run_job
from lab.topology.model import Interface, IoMethod, Topology

_MAX_FOLDER_LENGTH = 60
"""So that a socket's path in it fits in 108 bytes."""


class UserspaceBackend(ProcessBackend):
    def __init__(self, via: IoMethod) -> None:
        self._via = via
        usual = tempfile.gettempdir()
        suits = len(os.fsencode(usual)) <= _MAX_FOLDER_LENGTH and not {" ", ":"} & set(usual)
        self._root = Path(tempfile.mkdtemp(prefix="lab-", dir=usual if suits else "/tmp")).resolve()
        self.submission_folder, self.scratch_folder = self._root / "submission", self._root / "tmp"
        self.scratch_in_sandbox = str(self.scratch_folder)
        for folder in (self.submission_folder, self.scratch_folder):
            folder.mkdir()
            folder.chmod(0o1777)
        if uid := sandbox.submission_uid():
            os.chown(self._root, -1, uid)
            self._root.chmod(0o750)
        self._library, self._pump = self._root / "preload.so", EpollLoop()
        self._devices: dict[str, Device] = {}

    def wrap(self, walls: sandbox.Sandbox, command: Sequence[str]) -> tuple[str, ...]:
        return walls.wrap_without_namespaces(
            command, str(self.submission_folder), self.scratch_in_sandbox
        )

    def build_network(self, topology: Topology) -> None:
        self._stop_routers()
        self._cables = SimulatedNetwork(topology)

    def device(self, node: str) -> Device:
        if node in self._devices:
            self._devices[node].stop()
        self._devices[node] = (VnsDevice if self._via.is_vns else RawDevice)(self._site(node))
        return self._devices[node]

    def device_on_terminal(self, node: str, command: Sequence[str]) -> Device:
        return UserspaceTerminalDevice(self._site(node), command)

    def wires(self, interfaces: Iterable[Interface]) -> Wires:
        return SimulatedWires(self._cables, self._pump, interfaces)

    def hosts(self) -> Hosts:
        return SimulatedHosts(self._cables, self._pump)

    def try_sandbox(self, walls: sandbox.Sandbox) -> None:
        trial = ["true"]
        if self._via is IoMethod.RAW:
            preload = f"LD_PRELOAD={self._built_library()}"
            trial = ["env", preload, "grep", "-qF", self._library.name, "/proc/self/maps"]
        failure, output = self.run_build(self.wrap(walls, trial))
        if failure:
            said = " ".join(output.decode(errors="replace").split())[-300:]
            raise LabError(
                f"no router can start here: a trial {failure} ({said}); if programs may not run "
                f"from {self._root.parent}, set TMPDIR to a folder from which they may"
            )

    def require_supported(self, walls: sandbox.Sandbox, command: Sequence[str]) -> None:
        folder = walls.user_folder or str(self.submission_folder)
        if tuple(command[:2]) == ("env", "-C"):
            folder, command = os.path.join(folder, command[2]), command[3:]
        program = command_lines.find_program(command[0], folder)
        if self._via is IoMethod.RAW and program and (why := preload_library.why_bypassed(program)):
            raise NoVerdict(
                f"no verdict: {command[0]} {why}, and can be checked only where namespaces work"
            )

    def run_build(self, command: Sequence[str]) -> tuple[ExitReason | None, bytes]:
        path = {"PATH": processes.search_path()}
        return run_job(command, sandbox.BUILD_LIMITS, sandbox.BUILD_TIMEOUT, path)

    def close(self) -> None:
        self._stop_routers()
        self._pump.close()
        shutil.rmtree(self._root, ignore_errors=True)

    def _stop_routers(self) -> None:
        while self._devices:
            self._devices.popitem()[1].stop()

    def _built_library(self) -> Path:
        if self._via is IoMethod.RAW and not self._library.exists():
            preload_library.build(self._library)
        return self._library

    def _site(self, name: str) -> DeviceContext:
        nodes = self._cables.topology.nodes
        folder = self._root / f"node{list(nodes).index(name)}"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        return DeviceContext(nodes[name], self._cables, self._pump, folder, self._built_library())
