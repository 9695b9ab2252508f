"""A router as a child of the checker, with raw sockets from the library or with VNS."""

import dataclasses
import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lab.check.harness import sandbox
from lab.check.harness.backends.simulated.network import SimulatedNetwork
from lab.check.harness.backends.userspace import vns_sockets
from lab.check.harness.backends.userspace.event_loop import EpollLoop
from lab.check.harness.backends.userspace.socket_emulator import SocketEmulator
from lab.check.harness.device import BaseTerminalDevice, Device
from lab.common import processes
from lab.net.channel import command_lines
from lab.net.channel.calls import NOT_STARTED, ProgramState
from lab.net.programs.process import LogBuffer, Process
from lab.net.programs.vns import files
from lab.net.programs.vns.server import VnsServer
from lab.topology.model import Node


@dataclass(frozen=True)
class DeviceContext:
    """What surrounds one router."""

    node: Node
    network: SimulatedNetwork
    loop: EpollLoop
    folder: Path
    library: Path

    @property
    def table_path(self) -> Path:
        return self.folder / "table.txt"

    def environment(self) -> dict[str, str]:
        return {"LD_PRELOAD": str(self.library), "LAB_WIRES": str(self.folder)}

    def prepare_arguments(self, table: str) -> list[str]:
        self.table_path.write_text(table)
        return [str(self.table_path), *(interface.name for interface in self.node.interfaces)]

    def new_emulator(self) -> SocketEmulator:
        with self.loop.lock:
            return SocketEmulator(self.node, self.network, self.loop, self.folder)

    def grant_access(self) -> None:
        """Let the router's user read its files, whatever the umask."""
        if uid := sandbox.submission_uid():
            for path in (self.folder, *self.folder.rglob("*")):
                os.chown(path, -1, uid)
                path.chmod(0o770 if path.is_socket() else 0o750)


class _ProcessDevice(Device):
    def __init__(self, site: DeviceContext) -> None:
        super().__init__(site.node.name, site.node.io_method)
        self._site, self._log = site, LogBuffer()
        self._process: Process | None = None

    def output(self) -> str:
        return self._log.read(0)[0].decode(errors="replace")

    def _run(self, arguments: Sequence[str], environment: Mapping[str, str]) -> None:
        self._site.grant_access()
        command = [*self._site.node.program, *arguments]
        environment = command_lines.with_line_buffering(
            {"PATH": processes.search_path(), **environment}
        )
        self._process = Process(command, self._log, sandbox.ROUTER_LIMITS, environment)


class RawDevice(_ProcessDevice):
    _kernel: SocketEmulator | None = None

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self.stop()
        self._kernel = self._site.new_emulator()
        self._run(self._site.prepare_arguments(table), self._site.environment())

    def state(self) -> ProgramState:
        """One that waits for us to take its frames seems asleep, so sending counts as work."""
        if not (self._process and self._kernel):
            return self._process.state(False, False) if self._process else ProgramState(NOT_STARTED)
        pump, kernel = self._site.loop, self._kernel
        with pump.lock:
            pump.run_once()
            before, sockets = kernel.message_count, (kernel.is_listening(), kernel.has_unread())
        state = self._process.state(*sockets)
        pump.run_once()
        return dataclasses.replace(state, busy=state.busy or kernel.message_count > before)

    def stop(self, gently: bool = False) -> None:
        if self._process:
            self._process.stop(gently)
        with self._site.loop.lock:
            if self._kernel:
                self._site.loop.run_once()
                self._kernel.close()
            self._kernel = None


class VnsDevice(_ProcessDevice):
    def __init__(self, site: DeviceContext) -> None:
        super().__init__(site)
        self._bridge: VnsServer | None = None
        self._taps: list[vns_sockets.VnsSocketPair] = []

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self.stop()
        site, node = self._site, self._site.node
        with site.loop.lock:
            found = {
                i: vns_sockets.VnsSocketPair(i, site.network, site.loop) for i in node.interfaces
            }
        self._taps, ends = list(found.values()), vns_sockets.open_server_sockets(found)
        near = (s for s in site.network.topology.segments() if found.keys() & set(s.members))
        known = files.static_arp_table(node, macs, (i for segment in near for i in segment.members))
        arguments = files.write(
            node, str(site.table_path), table, known, ends.listener.getsockname()[1]
        )
        self._bridge = VnsServer(node, ends, bool(known), self._note, self._kill)
        self._run(arguments, {})

    def state(self) -> ProgramState:
        if self._bridge and self._process:
            return self._bridge.state(self._process)
        return ProgramState(NOT_STARTED)

    def stop(self, gently: bool = False) -> None:
        if self._bridge and self._process and self._taps:
            if gently:
                self._bridge.send_close()
            self._process.stop(gently)
            self._bridge.close()
        with self._site.loop.lock:
            while self._taps:
                self._taps.pop().close()

    def _note(self, text: str) -> None:
        self._log.write(f"lab: {text}\n".encode())

    def _kill(self) -> None:
        if self._process:
            self._process.signal_tree(signal.SIGKILL)


class UserspaceTerminalDevice(BaseTerminalDevice):
    def __init__(self, site: DeviceContext, command: Sequence[str]) -> None:
        super().__init__(site.node.name)
        self._site, self._command, self._kernel = site, command, site.new_emulator()

    def _launch(self, table: str) -> "subprocess.Popen[bytes]":
        environment = processes.environment() | self._site.environment()
        return subprocess.Popen(
            [*self._command, *self._site.prepare_arguments(table)], env=environment
        )

    def _sockets(self) -> ProgramState:
        with self._site.loop.lock:
            self._site.loop.run_once()
            kernel = self._kernel
            return ProgramState(listening=kernel.is_listening(), has_unread=kernel.has_unread())
