"""Wires and subjects in a real lab: veth links, and routers under the lab's supervisor."""

import os
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from lab.check.harness import sandbox
from lab.check.harness.backend import ProcessBackend
from lab.check.harness.backends.real_hosts import RealHosts
from lab.check.harness.device import BaseTerminalDevice, Device
from lab.check.harness.hosts import Hosts
from lab.check.harness.wires import Wires
from lab.common import processes
from lab.common.errors import LabError
from lab.net.channel import command_lines
from lab.net.channel.calls import ExitReason, ProgramState
from lab.net.channel.private_files import table_path
from lab.net.channel.remote import LabConnection
from lab.net.client import requirements
from lab.net.client.lab import Lab
from lab.net.client.supervisor_process import SupervisorProcess
from lab.net.observe.capture import CapturedFrame, Taps
from lab.topology.model import Interface, Node, Topology

_NO_SANDBOX_HINT = "or, for code that you trust, add --no-sandbox"
_OPEN_A_RAW_SOCKET = """
import _socket, sys
try: _socket.socket(_socket.AF_PACKET, _socket.SOCK_RAW)
except OSError as error: sys.exit(f"it may not open a raw socket: {error.strerror}")
"""


class LabBackend(ProcessBackend):
    """An empty lab with a scratch folder, in which networks are built as the checks need them."""

    scratch_in_sandbox = "/tmp"

    def __init__(self) -> None:
        try:
            requirements.require(
                [*requirements.check_tools(), *requirements.check_tools(requirements.CHECKER_TOOLS)]
            )
        except LabError as error:
            raise LabError(f"{error}; {_NO_SANDBOX_HINT}") from None
        self._supervisor = SupervisorProcess()
        self._remote = LabConnection(self._supervisor.name)
        for folder in (sandbox.SUBMISSION_FOLDER, sandbox.SCRATCH_FOLDER):
            os.mkdir(self._remote.path_from_outside(folder))
            os.chmod(self._remote.path_from_outside(folder), 0o777)
        self.scratch_folder = Path(self._remote.path_from_outside(sandbox.SCRATCH_FOLDER))
        self.submission_folder = Path(self._remote.path_from_outside(sandbox.SUBMISSION_FOLDER))

    @staticmethod
    def require_tools(tools: dict[str, str]) -> None:
        """Each with its Debian package."""
        requirements.require(requirements.check_tools(tools))

    @staticmethod
    def unavailable_reason() -> str | None:
        """Why this machine can have no lab whatever is installed, if it cannot."""
        requirements.require(requirements.check_tools({"unshare": "util-linux"}))
        return requirements.why_no_namespaces()

    def wrap(self, walls: sandbox.Sandbox, command: Sequence[str]) -> tuple[str, ...]:
        """The lab's own router needs no sandbox, and without one it can be forked."""
        return tuple(command) if command_lines.is_builtin_router(command) else walls.wrap(command)

    def build_network(self, topology: Topology) -> None:
        self._remote.supervisor.build(topology, sandbox.ROUTER_LIMITS)
        self._topology = topology

    def device(self, node: str) -> Device:
        return _LabDevice(self._remote, self._topology.nodes[node])

    def device_on_terminal(self, node: str, command: Sequence[str]) -> Device:
        return _LabTerminalDevice(self._remote, self._topology.nodes[node], command)

    def wires(self, interfaces: Iterable[Interface]) -> Wires:
        return _LabWires(self._remote, self._topology, interfaces)

    def hosts(self) -> Hosts:
        return RealHosts(Lab(self._remote.name), self._topology)

    def try_sandbox(self, walls: sandbox.Sandbox) -> None:
        trial = [sys.executable, "-I", "-S", "-c", _OPEN_A_RAW_SOCKET]
        failure, output = self.run_build(walls.wrap(trial))
        if failure:
            said = " ".join(output.decode(errors="replace").split())[-300:]
            raise LabError(
                f"the checker's sandbox cannot start here: it {failure} ({said}); "
                f"{requirements.bubblewrap_remedy()}; {_NO_SANDBOX_HINT}"
            )

    def run_build(self, command: Sequence[str]) -> tuple[ExitReason | None, bytes]:
        return self._remote.supervisor.run_job(command, sandbox.BUILD_LIMITS, sandbox.BUILD_TIMEOUT)

    def close(self) -> None:
        self._supervisor.shut_down()


class _LabDevice(Device):
    def __init__(self, remote: LabConnection, node: Node) -> None:
        super().__init__(node.name, node.io_method)
        self._supervisor = remote.supervisor
        self._log_start = self._supervisor.read_log(node.name, 0)[1]

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self._supervisor.start_router(self.node, table, macs)

    def state(self) -> ProgramState:
        return self._supervisor.program_state(self.node)

    def stop(self, gently: bool = False) -> None:
        self._supervisor.stop_router(self.node, gently)

    def output(self) -> str:
        return self._supervisor.read_log(self.node, self._log_start)[0].decode(errors="replace")


class _LabTerminalDevice(BaseTerminalDevice):
    def __init__(self, remote: LabConnection, node: Node, command: Sequence[str]) -> None:
        super().__init__(node.name)
        self._remote, self._node, self._command = remote, node, command

    def _launch(self, table: str) -> "subprocess.Popen[bytes]":
        path = table_path(self._node.hostname)
        Path(self._remote.path_from_outside(path)).write_text(table)
        words = [*self._command, path, *(interface.name for interface in self._node.interfaces)]
        line = self._remote.wrap_command(
            self._node, words, terminal=command_lines.is_foreground_job()
        )
        return subprocess.Popen(line, env=processes.environment())

    def _sockets(self) -> ProgramState:
        return self._remote.supervisor.program_state(self.node)


class _LabWires(Wires):
    def __init__(
        self, remote: LabConnection, topology: Topology, interfaces: Iterable[Interface]
    ) -> None:
        super().__init__()
        self._supervisor = remote.supervisor
        self._numbers = {end: n for n, link in enumerate(topology.links) for end in link.ends}
        self._taps = Taps(remote, interfaces)

    def _receive(self, seconds: float) -> list[CapturedFrame]:
        return self._taps.read(seconds)

    def _transmit(self, interface: Interface, data: bytes) -> None:
        self._taps.send(interface, data)

    def set_carrier(self, interface: Interface, up: bool) -> None:
        self._supervisor.set_link(self._numbers[interface], "up" if up else "down")

    def close(self) -> None:
        self._taps.close()
