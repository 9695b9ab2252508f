"""This backend checks devices in a real lab.

The links are veth pairs, the hosts are real Linux hosts, and the lab's supervisor starts the
routers. A submission runs in a sandbox.
"""

import os
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from lab.check.harness.backend import ProcessBackend
from lab.check.harness.backends.real_hosts import RealHosts
from lab.check.harness.device import BaseTerminalDevice, Device
from lab.check.harness.hosts import Hosts
from lab.check.harness.sandbox import (
    BUILD_LIMITS,
    BUILD_TIMEOUT,
    ROUTER_LIMITS,
    SCRATCH_FOLDER,
    SUBMISSION_FOLDER,
    Sandbox,
)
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
    """A LabBackend starts an empty lab, and builds networks in it as the checks need them."""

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
        for folder in (SUBMISSION_FOLDER, SCRATCH_FOLDER):
            os.mkdir(self._remote.path_from_outside(folder))
            os.chmod(self._remote.path_from_outside(folder), 0o777)
        self.scratch_folder = Path(self._remote.path_from_outside(SCRATCH_FOLDER))
        self.submission_folder = Path(self._remote.path_from_outside(SUBMISSION_FOLDER))

    @staticmethod
    def require_tools(tools: dict[str, str]) -> None:
        """Raise `LabError` if a program is missing. `tools` maps each to its Debian package."""
        requirements.require(requirements.check_tools(tools))

    @staticmethod
    def unavailable_reason() -> str | None:
        """Return why no lab can run on this machine, or None if a lab can run.

        This is only about problems that installing a package cannot solve.
        """
        requirements.require(requirements.check_tools({"unshare": "util-linux"}))
        return requirements.why_no_namespaces()

    def wrap(self, sandbox: Sandbox, command: Sequence[str]) -> tuple[str, ...]:
        """Return the command line that runs a command in the sandbox.

        The lab's own router needs no sandbox. Without one, the lab can start it by forking.
        """
        if command_lines.is_builtin_router(command):
            return tuple(command)
        return sandbox.wrap(command)

    def build_network(self, topology: Topology) -> None:
        self._remote.supervisor.build(topology, ROUTER_LIMITS)
        self._topology = topology

    def device(self, node: str) -> Device:
        return _LabDevice(self._remote, self._topology.nodes[node])

    def device_on_terminal(self, node: str, command: Sequence[str]) -> Device:
        return _LabTerminalDevice(self._remote, self._topology.nodes[node], command)

    def wires(self, interfaces: Iterable[Interface]) -> Wires:
        return _LabWires(self._remote, self._topology, interfaces)

    def hosts(self) -> Hosts:
        return RealHosts(Lab(self._remote.name), self._topology)

    def try_sandbox(self, sandbox: Sandbox) -> None:
        trial = [sys.executable, "-I", "-S", "-c", _OPEN_A_RAW_SOCKET]
        failure, output = self.run_build(sandbox.wrap(trial))
        if failure:
            last_output = " ".join(output.decode(errors="replace").split())[-300:]
            raise LabError(
                f"the checker's sandbox cannot start here: it {failure} ({last_output}); "
                f"{requirements.bubblewrap_remedy()}; {_NO_SANDBOX_HINT}"
            )

    def run_build(self, command: Sequence[str]) -> tuple[ExitReason | None, bytes]:
        return self._remote.supervisor.run_job(command, BUILD_LIMITS, BUILD_TIMEOUT)

    def close(self) -> None:
        self._supervisor.shut_down()


class _LabDevice(Device):
    """A _LabDevice is a router that the lab's supervisor runs."""

    def __init__(self, remote: LabConnection, node: Node) -> None:
        super().__init__(node.name, node.io_method)
        self._supervisor = remote.supervisor
        _, self._log_start = self._supervisor.read_log(node.name, 0)

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self._supervisor.start_router(self.node, table, macs)

    def state(self) -> ProgramState:
        return self._supervisor.program_state(self.node)

    def stop(self, gently: bool = False) -> None:
        self._supervisor.stop_router(self.node, gently)

    def output(self) -> str:
        output, _ = self._supervisor.read_log(self.node, self._log_start)
        return output.decode(errors="replace")


class _LabTerminalDevice(BaseTerminalDevice):
    """A _LabTerminalDevice is a router that runs in a node of the lab, on the user's terminal."""

    def __init__(self, remote: LabConnection, node: Node, command: Sequence[str]) -> None:
        super().__init__(node.name)
        self._remote = remote
        self._node = node
        self._command = command

    def _launch(self, table: str) -> "subprocess.Popen[bytes]":
        path = table_path(self._node.hostname)
        Path(self._remote.path_from_outside(path)).write_text(table)
        words = [*self._command, path, *(interface.name for interface in self._node.interfaces)]
        line = self._remote.wrap_command(
            self._node, words, terminal=command_lines.is_foreground_job()
        )
        return subprocess.Popen(line, env=processes.environment())

    def _socket_state(self) -> ProgramState:
        return self._remote.supervisor.program_state(self.node)


class _LabWires(Wires):
    """These wires are raw sockets on the checker's ends of the veth links."""

    def __init__(
        self, remote: LabConnection, topology: Topology, interfaces: Iterable[Interface]
    ) -> None:
        super().__init__()
        self._supervisor = remote.supervisor
        self._link_numbers = {
            end: number for number, link in enumerate(topology.links) for end in link.ends
        }
        self._taps = Taps(remote, interfaces)

    def _receive(self, seconds: float) -> list[CapturedFrame]:
        return self._taps.read(seconds)

    def _transmit(self, interface: Interface, data: bytes) -> None:
        self._taps.send(interface, data)

    def set_carrier(self, interface: Interface, up: bool) -> None:
        self._supervisor.set_link(self._link_numbers[interface], "up" if up else "down")

    def close(self) -> None:
        self._taps.close()
