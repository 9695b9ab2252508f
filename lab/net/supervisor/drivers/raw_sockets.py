"""This module has the base class of the drivers whose router is a process."""

from abc import abstractmethod
from collections.abc import Iterable
from pathlib import Path

from lab.common.errors import LabError
from lab.net.channel.calls import NOT_STARTED, ExitReason, ProgramState
from lab.net.channel.private_files import table_path
from lab.net.programs.process import Process
from lab.net.supervisor.drivers.base import Driver

REBUILD_HINT = "to build the network again, run `lab down` and `lab up`"


class RawSocketDriver(Driver):
    """A RawSocketDriver runs a process that reads a route file and opens raw sockets."""

    _process: Process | None = None

    @abstractmethod
    def launch(self, table: str, interfaces: list[str]) -> Process:
        """Start the router's process in the node. `table` is the path of its route file."""

    @abstractmethod
    def route_file_lines(self) -> Iterable[str]:
        """Return the node's routes as the lines of a route file."""

    def start(self, table: str | None) -> None:
        path = self.write_table(table)
        self.context.namespace.ignore_raw_sockets()
        self._process = self.launch(path, [i.name for i in self.context.interfaces])

    def write_table(self, table: str | None) -> str:
        """Write this table, or else the node's routes, and return the file's path."""
        if table is None:
            table = "".join(f"{line}\n" for line in self.route_file_lines())
        path = table_path(self.context.node.hostname)
        Path(path).write_text(table)
        return path

    def require_interfaces(self) -> None:
        if not self.context.interfaces:
            raise LabError(f"{self.context.node.name} has no interface left; {REBUILD_HINT}")

    def stop(self, gently: bool) -> None:
        if self._process:
            self._process.stop(gently)

    def exit_reason(self) -> ExitReason | None:
        return self._process.exit_reason() if self._process else NOT_STARTED

    def is_frozen(self) -> bool:
        return bool(self._process and self._process.is_frozen())

    def program_state(self) -> ProgramState:
        sockets = self.context.namespace.raw_sockets()
        bound = {raw.ifindex for raw in sockets}
        wanted = {self.context.links.indexes[interface] for interface in self.context.interfaces}
        listening = 0 in bound or wanted.issubset(bound)  # The index 0 means all interfaces.
        unread = any(raw.unread_bytes for raw in sockets)
        if not self._process:
            return ProgramState(NOT_STARTED, listening=listening, has_unread=unread)
        return self._process.state(listening, unread)
