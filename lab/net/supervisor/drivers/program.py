"""Somebody else's router, started as `CMD RTABLE IFACE...`."""

import math
import os
import time
from collections.abc import Iterable

from lab.errors import LabError
from lab.net.channel import commands
from lab.net.programs.process import Process
from lab.net.supervisor.drivers.base import Site
from lab.net.supervisor.drivers.overhearing import Listener
from lab.net.supervisor.drivers.raw_sockets import MAKE_AGAIN, RawSocketDriver
from lab.net.supervisor.forked import WarmParent
from lab.settling.others import Overheard
from lab.topology.model import StaticRoute
from router import routefile

_POLLING_SECONDS = 3


class ProgramDriver(RawSocketDriver):
    _listening_since = math.inf
    _listener: Listener | None = None

    def launch(self, table: str, interfaces: list[str]) -> Process:
        return self._run([*self.site.node.program, table, *interfaces])

    def _run(self, command: list[str]) -> Process:
        where = [*self.site.space.nsenter(), *commands.in_directory(self.site.node.directory)]
        limits = self.site.limits
        environment = None if limits else commands.with_line_buffering(os.environ)
        return Process([*where, *command], self.log, limits, environment, limits is not None)

    def routes(self) -> Iterable[StaticRoute]:
        """Four columns have no room for a metric, so a prefix gets only its best route."""
        routes = self.site.node.routes
        best = {r.prefix: r for r in sorted(routes, key=lambda r: r.metric)[::-1]}
        return (route for route in routes if best[route.prefix] is route and not route.refusal)

    def lines(self) -> Iterable[str]:
        return (routefile.format_columns(r.prefix, r.gateway, r.interface) for r in self.routes())

    def start(self, table: str | None) -> None:
        self._listening_since = math.inf
        self.overhear()
        super().start(table)

    def overhear(self) -> None:
        if self.site.node.learns_routes:
            self._listener = Listener(self.site.node, self.site.space)

    def require_interfaces(self) -> None:
        """Its table names interfaces by their numbers, so it needs them all."""
        node = self.site.node
        for interface in node.interfaces:
            if interface.deleted:
                raise LabError(
                    f"{node.name}'s program needs {interface.name}, which has been deleted; "
                    + MAKE_AGAIN
                )
            if node.via.is_vns and not interface.address:
                raise LabError(f"VNS needs an address on {interface.name} of {node.name}")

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


class ForkedDriver(ProgramDriver):
    """Our router, treated as any other program is. It is forked, which is quicker than a start."""

    def __init__(self, site: Site, parent: WarmParent) -> None:
        super().__init__(site)
        self._parent = parent
        parent.warm_up()

    def _run(self, command: list[str]) -> Process:
        arguments = command[len(commands.our_router()) :]
        child = self._parent.fork(arguments, self.site.space.descriptors.values())
        return Process(child, self.log, self.site.limits)
