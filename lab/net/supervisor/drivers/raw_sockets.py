"""What our router and other programs have in common: a process, a table file and raw sockets."""

from abc import abstractmethod
from pathlib import Path

from lab.net.channel.calls import NOT_STARTED, ProgramState
from lab.net.channel.private_files import table_path
from lab.net.supervisor.drivers.base import Driver
from lab.net.supervisor.process import Process
from lab.topology.model import StaticRoute
from router import routefile


class RawSocketDriver(Driver):
    _process: Process | None = None

    @abstractmethod
    def command(self, table: str) -> list[str]:
        """All of the command line but the interfaces."""

    def line(self, route: StaticRoute) -> str:
        return routefile.format_columns(route.prefix, route.gateway, route.interface)

    def start(self, table: str | None) -> None:
        node, space = self.site.node, self.site.space
        if table is None:
            table = "".join(f"{self.line(route)}\n" for route in node.routes)
        path = table_path(node.hostname)
        Path(path).write_text(table)
        command = [*self.command(path), *(interface.name for interface in node.interfaces)]
        space.ignore_raw_sockets()
        self._process = Process([*space.nsenter(), *command], self.log, self.site.limits)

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
