"""What our router and other programs have in common: a process, a table file and raw sockets."""

from abc import abstractmethod
from collections.abc import Iterable
from pathlib import Path

from lab.net.channel.calls import NOT_STARTED, Ending, ProgramState
from lab.net.channel.private_files import table_path
from lab.net.programs.process import Process
from lab.net.supervisor.drivers.base import Driver


class RawSocketDriver(Driver):
    _process: Process | None = None

    @abstractmethod
    def launch(self, table: str, interfaces: list[str]) -> Process:
        """Start it in the node, on the route file at that path."""

    @abstractmethod
    def lines(self) -> Iterable[str]:
        """The node's routes, for its route file."""

    def start(self, table: str | None) -> None:
        node, space = self.site.node, self.site.space
        if table is None:
            table = "".join(f"{line}\n" for line in self.lines())
        path = table_path(node.hostname)
        Path(path).write_text(table)
        space.ignore_raw_sockets()
        self._process = self.launch(path, [interface.name for interface in node.interfaces])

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
        wanted = {self.site.links.indexes[interface] for interface in self.site.node.interfaces}
        listening, unread = 0 in bound or bound >= wanted, any(s.unread_bytes for s in sockets)
        if not self._process:
            return ProgramState(NOT_STARTED, listening=listening, unread=unread)
        return self._process.state(listening, unread)
