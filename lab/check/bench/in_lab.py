"""Wires and subjects in a real lab: veth links, and routers under the lab's supervisor."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from lab import processes
from lab.check.bench import sandbox
from lab.check.bench.subject import Subject
from lab.check.bench.wires import Wires
from lab.errors import LabError
from lab.net.channel import commands
from lab.net.channel.calls import ProgramState
from lab.net.channel.private_files import table_path
from lab.net.channel.remote import Remote
from lab.net.client import requirements
from lab.net.client.lab import Lab
from lab.net.client.supervisor_process import Supervisor
from lab.net.observe.capture import Captured, Taps
from lab.topology.model import Interface, Node, Topology

_OPEN_A_RAW_SOCKET = """
import _socket, sys
try: _socket.socket(_socket.AF_PACKET, _socket.SOCK_RAW)
except OSError as error: sys.exit(f"it may not open a raw socket: {error.strerror}")
"""


class CheckLab:
    """An empty lab with a scratch folder, in which networks are built as the checks need them."""

    def __init__(self) -> None:
        self.require_tools(requirements.CHECKER_TOOLS)
        self._supervisor = Supervisor()
        self._remote = Remote(self._supervisor.name)
        for folder in (sandbox.SUBMISSION, sandbox.SCRATCH):
            os.mkdir(self._remote.path(folder))
            os.chmod(self._remote.path(folder), 0o777)
        self.scratch_folder = Path(self._remote.path(sandbox.SCRATCH))
        self.submission_folder = Path(self._remote.path(sandbox.SUBMISSION))

    @staticmethod
    def require_tools(tools: dict[str, str]) -> None:
        """Each with its Debian package."""
        requirements.require(requirements.tools(tools))

    def build(self, topology: Topology) -> None:
        """In place of the network before it, whose wires must be closed."""
        self._remote.supervisor.build(topology, sandbox.ROUTER_LIMITS)
        self._topology = topology

    def subject(self, node: str) -> Subject:
        return _LabSubject(self._remote, self._topology.nodes[node])

    def subject_on_terminal(self, node: str, command: Sequence[str]) -> Subject:
        return _TerminalSubject(self._remote, self._topology.nodes[node], command)

    def wires(self, interfaces: Iterable[Interface]) -> Wires:
        return _LabWires(self._remote, self._topology, interfaces)

    def hosts(self) -> Lab:
        return Lab(self._remote.name)

    def empty_submission_folder(self) -> None:
        """No process of the submission may be running. Links in it are not followed."""
        shutil.rmtree(self.submission_folder)
        self.submission_folder.mkdir()
        self.submission_folder.chmod(0o777)

    def try_sandbox(self, walls: sandbox.Sandbox) -> None:
        """A sandbox that cannot start must not be taken for a router that cannot."""
        trial = [sys.executable, "-I", "-S", "-c", _OPEN_A_RAW_SOCKET]
        failure, output = self.run_build(walls.wrap(trial))
        if failure:
            said = " ".join(output.decode(errors="replace").split())[-300:]
            raise LabError(
                f"the checker's sandbox cannot start here: it {failure} ({said}); "
                f"{requirements.bubblewrap_remedy()}"
            )

    def run_build(self, command: Sequence[str]) -> tuple[str | None, bytes]:
        """Why it failed, if it did, and its output."""
        return self._remote.supervisor.run_job(command, sandbox.BUILD_LIMITS, sandbox.BUILD_SECONDS)

    def close(self) -> None:
        self._supervisor.end()


class _LabSubject(Subject):
    def __init__(self, remote: Remote, node: Node) -> None:
        super().__init__(node.name, node.via)
        self._supervisor = remote.supervisor
        self._log_start = self._supervisor.log(node.name, 0)[1]

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self._supervisor.start_router(self.node, table, macs)

    def state(self) -> ProgramState:
        return self._supervisor.program_state(self.node)

    def stop(self, gently: bool = False) -> None:
        self._supervisor.stop_router(self.node, gently)

    def output(self) -> str:
        return self._supervisor.log(self.node, self._log_start)[0].decode(errors="replace")


class _TerminalSubject(Subject):
    """The user's own router, outside the sandbox, with the user's input and output."""

    unhurried = True

    def __init__(self, remote: Remote, node: Node, command: Sequence[str]) -> None:
        super().__init__(node.name)
        self._remote, self._node, self._command = remote, node, command
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        path = table_path(self._node.hostname)
        Path(self._remote.path(path)).write_text(table)
        words = [*self._command, path, *(interface.name for interface in self._node.interfaces)]
        line = self._remote.command(self._node, words, terminal=commands.has_terminal_to_itself())
        self._process = subprocess.Popen(line, env=processes.environment())

    def state(self) -> ProgramState:
        sockets = self._remote.supervisor.program_state(self.node)
        code = self._process.poll() if self._process else None
        ending = None if code is None else "has ended"
        return ProgramState(ending, listening=sockets.listening, unread=sockets.unread)

    def stop(self, gently: bool = False) -> None:
        """At a terminal that is left to the user, who may be in the middle of a step."""
        if self._process and self._process.poll() is None:
            if os.isatty(0) and not gently:
                print("\nThe check is over. End the router to go on.", file=sys.stderr)
            else:
                self._process.terminate()
            self._process.wait()

    def output(self) -> str:
        return ""


class _LabWires(Wires):
    def __init__(self, remote: Remote, topology: Topology, interfaces: Iterable[Interface]) -> None:
        super().__init__()
        self._supervisor = remote.supervisor
        self._numbers = {end: n for n, link in enumerate(topology.links) for end in link.ends}
        self._taps = Taps(remote, interfaces)

    def _receive(self, seconds: float) -> list[Captured]:
        return self._taps.read(seconds)

    def _transmit(self, interface: Interface, data: bytes) -> None:
        self._taps.send(interface, data)

    def set_carrier(self, interface: Interface, up: bool) -> None:
        self._supervisor.set_link(self._numbers[interface], "up" if up else "down")

    def close(self) -> None:
        self._taps.close()
