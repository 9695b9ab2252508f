"""A router as a child of the checker, with raw sockets from the library or with VNS."""

import dataclasses
import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lab import processes
from lab.check.harness import sandbox
from lab.check.harness.backends.played.cables import Cables
from lab.check.harness.backends.userspace import taps
from lab.check.harness.backends.userspace.kernel import Kernel
from lab.check.harness.backends.userspace.pump import Pump
from lab.check.harness.device import Device, OnTerminal
from lab.net.channel import commands
from lab.net.channel.calls import NOT_STARTED, ProgramState
from lab.net.programs.process import Log, Process
from lab.net.programs.vns import files
from lab.net.programs.vns.bridge import Bridge
from lab.topology.model import Node


@dataclass(frozen=True)
class Site:
    """What surrounds one router."""

    node: Node
    cables: Cables
    pump: Pump
    folder: Path
    library: Path

    @property
    def table(self) -> Path:
        return self.folder / "table.txt"

    def environment(self) -> dict[str, str]:
        return {"LD_PRELOAD": str(self.library), "LAB_WIRES": str(self.folder)}

    def arguments(self, table: str) -> list[str]:
        self.table.write_text(table)
        return [str(self.table), *(interface.name for interface in self.node.interfaces)]

    def new_kernel(self) -> Kernel:
        with self.pump.lock:
            return Kernel(self.node, self.cables, self.pump, self.folder)

    def hand_over(self) -> None:
        """Let the router's user read its files, whatever the umask."""
        if uid := sandbox.user():
            for path in (self.folder, *self.folder.rglob("*")):
                os.chown(path, -1, uid)
                path.chmod(0o770 if path.is_socket() else 0o750)


class _Child(Device):
    def __init__(self, site: Site) -> None:
        super().__init__(site.node.name, site.node.via)
        self._site, self._log = site, Log()
        self._process: Process | None = None

    def output(self) -> str:
        return self._log.read(0)[0].decode(errors="replace")

    def _run(self, arguments: Sequence[str], environment: Mapping[str, str]) -> None:
        self._site.hand_over()
        command = [*self._site.node.program, *arguments]
        environment = commands.with_line_buffering({"PATH": processes.search_path(), **environment})
        self._process = Process(command, self._log, sandbox.ROUTER_LIMITS, environment)


class RawDevice(_Child):
    _kernel: Kernel | None = None

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self.stop()
        self._kernel = self._site.new_kernel()
        self._run(self._site.arguments(table), self._site.environment())

    def state(self) -> ProgramState:
        """One that waits for us to take its frames seems asleep, so sending counts as work."""
        if not (self._process and self._kernel):
            return self._process.state(False, False) if self._process else ProgramState(NOT_STARTED)
        pump, kernel = self._site.pump, self._kernel
        with pump.lock:
            pump.turn()
            before, sockets = kernel.messages, (kernel.is_listening(), kernel.has_unread())
        state = self._process.state(*sockets)
        pump.turn()
        return dataclasses.replace(state, busy=state.busy or kernel.messages > before)

    def stop(self, gently: bool = False) -> None:
        if self._process:
            self._process.stop(gently)
        with self._site.pump.lock:
            if self._kernel:
                self._site.pump.turn()
                self._kernel.close()
            self._kernel = None


class VnsDevice(_Child):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._bridge: Bridge | None = None
        self._taps: list[taps.Tap] = []

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self.stop()
        site, node = self._site, self._site.node
        with site.pump.lock:
            found = {i: taps.Tap(i, site.cables, site.pump) for i in node.interfaces}
        self._taps, ends = list(found.values()), taps.ends(found)
        near = (s for s in site.cables.topology.segments() if found.keys() & set(s.members))
        known = files.static_macs(node, macs, (i for segment in near for i in segment.members))
        arguments = files.write(node, str(site.table), table, known, ends.listener.getsockname()[1])
        self._bridge = Bridge(node, ends, bool(known), self._note, self._kill)
        self._run(arguments, {})

    def state(self) -> ProgramState:
        if self._bridge and self._process:
            return self._bridge.state(self._process)
        return ProgramState(NOT_STARTED)

    def stop(self, gently: bool = False) -> None:
        if self._bridge and self._process and self._taps:
            if gently:
                self._bridge.say_goodbye()
            self._process.stop(gently)
            self._bridge.close()
        with self._site.pump.lock:
            while self._taps:
                self._taps.pop().close()

    def _note(self, text: str) -> None:
        self._log.write(f"lab: {text}\n".encode())

    def _kill(self) -> None:
        if self._process:
            self._process.signal_all(signal.SIGKILL)


class TerminalDevice(OnTerminal):
    def __init__(self, site: Site, command: Sequence[str]) -> None:
        super().__init__(site.node.name)
        self._site, self._command, self._kernel = site, command, site.new_kernel()

    def _launch(self, table: str) -> "subprocess.Popen[bytes]":
        environment = processes.environment() | self._site.environment()
        return subprocess.Popen([*self._command, *self._site.arguments(table)], env=environment)

    def _sockets(self) -> ProgramState:
        with self._site.pump.lock:
            self._site.pump.turn()
            kernel = self._kernel
            return ProgramState(listening=kernel.is_listening(), unread=kernel.has_unread())
