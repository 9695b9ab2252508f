"""Wires and subjects in a real lab: veth links, and routers under the lab's supervisor."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from lab.check.bench import sandbox
from lab.check.bench.subject import Subject
from lab.check.bench.wires import Wires
from lab.net.channel.calls import ProgramState
from lab.net.channel.remote import Remote
from lab.net.client import requirements
from lab.net.client.lab import Lab
from lab.net.client.supervisor_process import Supervisor
from lab.net.observe.capture import Captured, Taps
from lab.topology.model import Interface, StaticRoute, Topology


class CheckLab:
    """An empty lab with a scratch folder, in which networks are built as the checks need them."""

    def __init__(self) -> None:
        requirements.require(requirements.tools(requirements.CHECKER_TOOLS))
        self._supervisor = Supervisor()
        self._remote = Remote(self._supervisor.name)
        for folder in (sandbox.SUBMISSION, sandbox.SCRATCH):
            os.mkdir(self._remote.path(folder))
            os.chmod(self._remote.path(folder), 0o777)
        self.submission_folder = Path(self._remote.path(sandbox.SUBMISSION))

    def build(self, topology: Topology) -> None:
        """In place of the network before it, whose wires must be closed."""
        self._remote.supervisor.build(topology, sandbox.ROUTER_LIMITS)
        self._topology = topology

    def subject(self, node: str) -> Subject:
        return _LabSubject(self._remote, node)

    def wires(self, interfaces: Iterable[Interface]) -> Wires:
        return _LabWires(self._remote, self._topology, interfaces)

    def hosts(self) -> Lab:
        return Lab(self._remote.name)

    def run_build(self, command: Sequence[str]) -> tuple[str | None, bytes]:
        """Why it failed, if it did, and its output."""
        return self._remote.supervisor.run_job(command, sandbox.BUILD_LIMITS, sandbox.BUILD_SECONDS)

    def close(self) -> None:
        self._supervisor.end()


class _LabSubject(Subject):
    def __init__(self, remote: Remote, node: str) -> None:
        super().__init__(node)
        self._supervisor = remote.supervisor
        self._log_start = self._supervisor.log(node, 0)[1]

    def _launch(self, routes: list[StaticRoute]) -> None:
        self._supervisor.start_router(self.node, routes)

    def state(self) -> ProgramState:
        return self._supervisor.program_state(self.node)

    def stop(self, gently: bool = False) -> None:
        self._supervisor.stop_router(self.node, gently)

    def output(self) -> str:
        return self._supervisor.log(self.node, self._log_start)[0].decode(errors="replace")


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
