"""Somebody else's router, started as `CMD RTABLE IFACE...`."""

import math
import time

from lab.net.channel import commands
from lab.net.supervisor.drivers.overhearing import Listener
from lab.net.supervisor.drivers.raw_sockets import RawSocketDriver
from lab.settling.others import Overheard

_POLLING_SECONDS = 3


class ProgramDriver(RawSocketDriver):
    _listening_since = math.inf
    _listener: Listener | None = None

    def command(self, table: str) -> list[str]:
        node = self.site.node
        return [*commands.in_directory(node.directory), *node.program, table]

    def start(self, table: str | None) -> None:
        self._listening_since = math.inf
        if self.site.node.speaks_nrp:
            self._listener = Listener(self.site.node, self.site.space)
        super().start(table)

    def stop(self, gently: bool) -> None:
        super().stop(gently)
        if self._listener:
            self._listener.close()

    def status(self) -> Overheard | None:
        return self._listener.overheard() if self._listener else None

    def ready(self) -> bool:
        """It opens raw sockets and goes to sleep. One that polls never sleeps."""
        state, now = self.state(), time.monotonic()
        if state.ending or not state.listening:
            return False
        self._listening_since = min(self._listening_since, now)
        return not state.busy or now > self._listening_since + _POLLING_SECONDS
