"""Starting and stopping whatever does the routing in a router's node."""

import dataclasses
import signal
from pathlib import Path

from lab.net import commands, kernel
from lab.net.inside.namespace import Namespace
from lab.net.inside.process import Log, Process
from lab.net.state import NOT_STARTED, Limits, ProgramState, control_path, table_path
from lab.topology.model import KERNEL, Node
from router import routefile
from router.nrp.settings import Settings


class RunningRouter:
    def __init__(
        self, node: Node, space: Namespace, indexes: set[int], nrp: Settings, limits: Limits | None
    ) -> None:
        self.node = node
        self.log = Log()
        self._space = space
        self._indexes = indexes
        self._nrp = nrp
        self._limits = limits
        self._process: Process | None = None
        self._kernel_routes = False
        self._idle_because = NOT_STARTED

    def start(self, delays: dict[str, float], interfaces_up: set[str]) -> None:
        self.stop(gently=False)
        if self.node.program == KERNEL:
            self._space.sysctl(kernel.forwarding(self.node))
            self._space.batch(
                "ip", kernel.UNSILENCE + kernel.FORGET + kernel.routes(self.node, interfaces_up)
            )
            self._kernel_routes = True
            return
        table = table_path(self.node.hostname)
        Path(table).write_text(
            "".join(f"{routefile.format_columns(*route)}\n" for route in self.node.routes)
        )
        if self.node.program:
            command = [*commands.in_directory(self.node.directory), *self.node.program, table]
        else:
            command = self._our_command(table, delays)
        command += [interface.name for interface in self.node.interfaces]
        self._space.ignore_raw_sockets()
        self._process = Process([*self._space.nsenter(), *command], self.log, self._limits)

    def release(self) -> None:
        """Our own router waits for this once it is ready."""
        if self._process:
            self._process.send_signal(signal.SIGUSR1)

    def stop(self, gently: bool) -> None:
        if self._kernel_routes:
            self._space.sysctl(kernel.SILENT)
            self._space.batch("ip", kernel.SILENCE)
            self._kernel_routes, self._idle_because = False, "was stopped"
        if self._process:
            self._process.stop(gently)

    def ending(self) -> str | None:
        if self._process:
            return self._process.ending()
        return None if self._kernel_routes else self._idle_because

    def state(self) -> ProgramState:
        if not self._process:
            return ProgramState(self.ending(), listening=self._kernel_routes)
        sockets = self._space.raw_sockets()
        bound = {raw.interface for raw in sockets}
        return ProgramState(
            self._process.ending(),
            self._process.exit_code(),
            busy=self._process.busy(),
            listening=0 in bound or bound >= self._indexes,
            unread=any(raw.unread_bytes for raw in sockets),
        )

    def _our_command(self, table: str, delays: dict[str, float]) -> list[str]:
        control = control_path(self.node.hostname)
        Path(control).unlink(missing_ok=True)
        command = [*commands.our_router(), "--paused", "--control", control, "--rtable", table]
        if not self.node.nrp:
            return [*command, "--no-nrp"]
        command += [f"--passive={i.name}" for i in self.node.interfaces if i.passive]
        command += [f"--delay={name}={delay:f}" for name, delay in delays.items() if delay]
        settings = dataclasses.asdict(self._nrp).items()
        return command + [
            f"--nrp={name}={value}" for name, value in settings if value != getattr(Settings, name)
        ]
