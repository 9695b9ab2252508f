"""What our router and other programs have in common: a process, a table file and raw sockets."""

from abc import abstractmethod
from collections.abc import Iterable
from pathlib import Path

from lab.errors import LabError
from lab.net.channel.calls import NOT_STARTED, Ending, ProgramState
from lab.net.channel.private_files import table_path
from lab.net.programs.process import Process
from lab.net.supervisor.drivers.base import Driver

MAKE_AGAIN = "`lab down` and `lab up` make the network again"


class RawSocketDriver(Driver):
    _process: Process | None = None

    @abstractmethod
    def launch(self, table: str, interfaces: list[str]) -> Process:
        """Start it in the node, on the route file at that path."""

    @abstractmethod
    def lines(self) -> Iterable[str]:
        """The node's routes, for its route file."""

    def start(self, table: str | None) -> None:
        path = self.write_table(table)
        self.site.space.ignore_raw_sockets()
        self._process = self.launch(path, [i.name for i in self.site.interfaces])

    def write_table(self, table: str | None) -> str:
        """Write this table, or else the node's routes, and return the file's path."""
        if table is None:
            table = "".join(f"{line}\n" for line in self.lines())
        path = table_path(self.site.node.hostname)
        Path(path).write_text(table)
        return path

    def require_interfaces(self) -> None:
        if not self.site.interfaces:
            raise LabError(f"{self.site.node.name} has no interface left; {MAKE_AGAIN}")

    def stop(self, gently: bool) -> None:
        if self._process:
            self._process.stop(gently)

    def ending(self) -> Ending | None:
        return self._process.ending() if self._process else NOT_STARTED

    def frozen(self) -> bool:
        return bool(self._process and self._process.frozen())

    def state(self) -> ProgramState:
        sockets = self.site.space.raw_sockets()
        bound = {raw.interface for raw in sockets}
        wanted = {self.site.links.indexes[interface] for interface in self.site.interfaces}
        listening, unread = 0 in bound or bound >= wanted, any(s.unread_bytes for s in sockets)
        if not self._process:
            return ProgramState(NOT_STARTED, listening=listening, unread=unread)
        return self._process.state(listening, unread)
