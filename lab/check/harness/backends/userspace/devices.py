"""These devices run a router as a child process of the checker.

The router gets its frames from emulated raw sockets (`RawDevice`), or by VNS (`VnsDevice`).
"""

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
    """A DeviceContext holds what one device needs: its node, the network, and its files."""

    node: Node
    network: SimulatedNetwork
    loop: EpollLoop
    folder: Path
    """This folder holds the device's route file, and the files of its socket emulator."""
    library: Path

    @property
    def table_path(self) -> Path:
        return self.folder / "table.txt"

    def environment(self) -> dict[str, str]:
        """Return the variables that load the preload library, and lead it to the emulator."""
        return {"LD_PRELOAD": str(self.library), "LAB_WIRES": str(self.folder)}

    def prepare_arguments(self, table: str) -> list[str]:
        """Write the route file, and return the arguments `RTABLE IFACE...` for the router."""
        self.table_path.write_text(table)
        return [str(self.table_path), *(interface.name for interface in self.node.interfaces)]

    def new_emulator(self) -> SocketEmulator:
        with self.loop.lock:
            return SocketEmulator(self.node, self.network, self.loop, self.folder)

    def grant_access(self) -> None:
        """Let the user that runs the router use the files in the folder, whatever the umask is."""
        if uid := sandbox.submission_uid():
            for path in (self.folder, *self.folder.rglob("*")):
                os.chown(path, -1, uid)  # keep the owner, and set the group to the router's
                path.chmod(0o770 if path.is_socket() else 0o750)


class _ProcessDevice(Device):
    """A _ProcessDevice runs a router as a child process, and keeps its output."""

    def __init__(self, context: DeviceContext) -> None:
        super().__init__(context.node.name, context.node.io_method)
        self._context = context
        self._log = LogBuffer()
        self._process: Process | None = None

    def output(self) -> str:
        output, _ = self._log.read(0)
        return output.decode(errors="replace")

    def _run(self, arguments: Sequence[str], environment: Mapping[str, str]) -> None:
        self._context.grant_access()
        command = [*self._context.node.program, *arguments]
        environment = command_lines.with_line_buffering(
            {"PATH": processes.search_path(), **environment}
        )
        with processes.interrupts_deferred():
            self._process = Process(command, self._log, sandbox.ROUTER_LIMITS, environment)


class RawDevice(_ProcessDevice):
    """A RawDevice is a router that uses raw sockets, which the preload library emulates."""

    _emulator: SocketEmulator | None = None

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self.stop()
        self._emulator = self._context.new_emulator()
        self._run(self._context.prepare_arguments(table), self._context.environment())

    def state(self) -> ProgramState:
        """Return the router's state. It counts as busy if it has just sent something.

        A router that is blocked until the emulator reads its frames would otherwise seem asleep.
        """
        if not self._process:
            return ProgramState(NOT_STARTED)
        if not self._emulator:
            return self._process.state(listening=False, unread=False)
        loop, emulator = self._context.loop, self._emulator
        with loop.lock:
            loop.run_once()
            messages_before = emulator.message_count
            listening = emulator.is_listening()
            has_unread = emulator.has_unread()
        state = self._process.state(listening, has_unread)
        loop.run_once()
        has_sent = emulator.message_count > messages_before
        return dataclasses.replace(state, busy=state.busy or has_sent)

    def stop(self, gently: bool = False) -> None:
        if self._process:
            self._process.stop(gently)
        with self._context.loop.lock:
            if self._emulator:
                self._context.loop.run_once()  # this passes on the router's last frames
                self._emulator.close()
            self._emulator = None


class VnsDevice(_ProcessDevice):
    """A VnsDevice is a router that exchanges its frames with a VNS server, over TCP."""

    def __init__(self, context: DeviceContext) -> None:
        super().__init__(context)
        self._server: VnsServer | None = None
        self._socket_pairs: list[vns_sockets.VnsSocketPair] = []

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self.stop()
        context, node = self._context, self._context.node
        with context.loop.lock:
            pairs = {
                interface: vns_sockets.VnsSocketPair(interface, context.network, context.loop)
                for interface in node.interfaces
            }
        sockets = vns_sockets.open_server_sockets(pairs)
        self._socket_pairs = list(pairs.values())
        interfaces_on_its_links = (
            interface
            for segment in context.network.topology.segments()
            if any(member in pairs for member in segment.members)
            for interface in segment.members
        )
        static_arp = files.static_arp_table(node, macs, interfaces_on_its_links)
        _, port = sockets.listener.getsockname()
        arguments = files.write(node, str(context.table_path), table, static_arp, port)
        self._server = VnsServer(node, sockets, bool(static_arp), self._log_note, self._kill)
        self._run(arguments, {})

    def state(self) -> ProgramState:
        if self._server and self._process:
            return self._server.state(self._process)
        return ProgramState(NOT_STARTED)

    def stop(self, gently: bool = False) -> None:
        if self._server and self._process and self._socket_pairs:
            if gently:
                self._server.send_close()
            self._process.stop(gently)
            self._server.close()
        with self._context.loop.lock:
            while self._socket_pairs:
                self._socket_pairs.pop().close()

    def _log_note(self, text: str) -> None:
        self._log.write(f"lab: {text}\n".encode())

    def _kill(self) -> None:
        if self._process:
            self._process.signal_tree(signal.SIGKILL)


class UserspaceTerminalDevice(BaseTerminalDevice):
    """This device is a router with emulated raw sockets that runs on the user's terminal."""

    def __init__(self, context: DeviceContext, command: Sequence[str]) -> None:
        super().__init__(context.node.name)
        self._context = context
        self._command = command
        self._emulator = context.new_emulator()

    def _launch(self, table: str) -> "subprocess.Popen[bytes]":
        environment = processes.environment() | self._context.environment()
        return subprocess.Popen(
            [*self._command, *self._context.prepare_arguments(table)], env=environment
        )

    def _socket_state(self) -> ProgramState:
        with self._context.loop.lock:
            self._context.loop.run_once()
            return ProgramState(
                listening=self._emulator.is_listening(), has_unread=self._emulator.has_unread()
            )
