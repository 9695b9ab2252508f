"""What our router and other programs have in common: a process, a table file and raw sockets."""

from abc import abstractmethod
from collections.abc import Iterable
from pathlib import Path

from lab.net.channel.calls import NOT_STARTED, ProgramState
from lab.net.channel.private_files import table_path
from lab.net.supervisor.drivers.base import Driver
from lab.net.supervisor.process import Process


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

    def ending(self) -> str | None:
        return self._process.ending() if self._process else NOT_STARTED

    def frozen(self) -> bool:
        return bool(self._process and self._process.frozen())

    def state(self) -> ProgramState:
        """The sockets are looked at first: what it has read by then makes it busy."""
        sockets = self.site.space.raw_sockets()
        bound = {raw.interface for raw in sockets}
        wanted = {self.site.links.indexes[interface] for interface in self.site.node.interfaces}
        process = self._process
        return ProgramState(
            self.ending(),
            process.exit_code() if process else None,
            busy=bool(process and process.busy()),
            listening=0 in bound or bound >= wanted,
            unread=any(raw.unread_bytes for raw in sockets),
            processor=process.processor_seconds() if process else 0.0,
        )
