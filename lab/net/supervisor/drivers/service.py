"""This module has the driver of a router that has the key `daemon`: Linux with FRR or BIRD."""

from lab.net.channel.calls import ExitKind, ExitReason
from lab.net.programs.process import Process
from lab.net.supervisor.drivers.base import DriverContext
from lab.net.supervisor.drivers.kernel import KernelDriver
from lab.net.supervisor.machines.daemon_state import ROUTING_PROCESSES
from lab.net.supervisor.machines.frr import CHECK_FRR_CONFIG
from lab.net.supervisor.machines.running import RunningMachine
from lab.topology.machine import Daemon

_MAIN_PROCESS = {Daemon.FRR: "zebra", Daemon.BIRD: "bird"}
_STOP_TIMEOUT = 10


class ServiceDriver(KernelDriver):
    """A ServiceDriver starts and stops a daemon in a machine, by the daemon's own init script."""

    def __init__(self, context: DriverContext, machine: RunningMachine, daemon: Daemon) -> None:
        super().__init__(context)
        self.log = machine.log
        self._machine = machine
        self._daemon = daemon
        self._has_users_config = bool(context.node.machine and context.node.machine.config)
        self._start_script: Process | None = None

    def start(self, table: str | None) -> None:
        super().start(table)
        script = f"/etc/init.d/{self._daemon.value} start"
        if self._daemon is Daemon.FRR and self._has_users_config:
            script = f"{CHECK_FRR_CONFIG}; {script}"
        self._start_script = self._machine.start(["sh", "-c", script])

    def is_ready(self) -> bool:
        return not self._is_starting() and not self.exit_reason()

    def stop(self, gently: bool) -> None:
        if gently:
            self._machine.start([f"/etc/init.d/{self._daemon.value}", "stop"]).wait(_STOP_TIMEOUT)
        super().stop(gently)
        if pids := [str(p.pid) for p in self._machine.processes() if p.name in ROUTING_PROCESSES]:
            self._machine.start(["kill", "-KILL", *pids]).wait(_STOP_TIMEOUT)

    def exit_reason(self) -> ExitReason | None:
        if reason := super().exit_reason():
            return reason
        process = _MAIN_PROCESS[self._daemon]
        if self._is_starting() or process in (p.name for p in self._machine.processes()):
            return None
        return ExitReason(ExitKind.EXITED, f"has no running {process}")

    def _is_starting(self) -> bool:
        return self._start_script is not None and self._start_script.exit_code() is None
