"""Somebody else's router, started as `CMD RTABLE IFACE...`."""

import math
import os
import time
from collections.abc import Iterable

from lab.common.errors import LabError
from lab.convergence.external import SniffedRoutes
from lab.net.channel import command_lines
from lab.net.programs.process import Process
from lab.net.supervisor.drivers.base import DriverContext
from lab.net.supervisor.drivers.raw_sockets import REBUILD_HINT, RawSocketDriver
from lab.net.supervisor.drivers.sniffer import Sniffer
from lab.net.supervisor.fork_client import ForkClient
from lab.topology.model import StaticRoute
from router import routefile

_BUSY_POLL_GRACE_SECONDS = 3


class ExternalDriver(RawSocketDriver):
    _listening_since = math.inf
    _listener: Sniffer | None = None

    def launch(self, table: str, interfaces: list[str]) -> Process:
        return self._run([*self.context.node.program, table, *interfaces])

    def _run(self, command: list[str]) -> Process:
        where = [
            *self.context.namespace.nsenter_prefix(),
            *command_lines.chdir_prefix(self.context.node.directory),
        ]
        limits = self.context.limits
        environment = None if limits else command_lines.with_line_buffering(os.environ)
        return Process([*where, *command], self.log, limits, environment, limits is not None)

    def routes(self) -> Iterable[StaticRoute]:
        """Four columns have no room for a metric, so a prefix gets only its best route."""
        routes = self.context.node.routes
        best = {r.prefix: r for r in sorted(routes, key=lambda r: r.metric)[::-1]}
        return (route for route in routes if best[route.prefix] is route and not route.refusal)

    def route_file_lines(self) -> Iterable[str]:
        return (routefile.format_columns(r.prefix, r.gateway, r.interface) for r in self.routes())

    def start(self, table: str | None) -> None:
        self._listening_since = math.inf
        self.start_sniffer()
        super().start(table)

    def start_sniffer(self) -> None:
        if self.context.node.learns_routes:
            self._listener = Sniffer(self.context.node, self.context.namespace)

    def require_interfaces(self) -> None:
        """Its table names interfaces by their numbers, so it needs them all."""
        node = self.context.node
        for interface in node.interfaces:
            if interface.deleted:
                raise LabError(
                    f"{node.name}'s program needs {interface.name}, which has been deleted; "
                    + REBUILD_HINT
                )
            if node.io_method.is_vns and not interface.address:
                raise LabError(f"VNS needs an address on {interface.name} of {node.name}")

    def stop(self, gently: bool) -> None:
        super().stop(gently)
        if self._listener:
            self._listener.close()

    def routing_status(self) -> SniffedRoutes | None:
        return self._listener.snapshot() if self._listener else None

    def is_ready(self) -> bool:
        """It opens raw sockets and goes to sleep. One that polls never sleeps."""
        state, now = self.program_state(), time.monotonic()
        if state.exit_reason or not state.listening:
            return False
        self._listening_since = min(self._listening_since, now)
        return not state.busy or now > self._listening_since + _BUSY_POLL_GRACE_SECONDS


class BuiltinAsExternalDriver(ExternalDriver):
    """Our router, treated as any other program is. It is forked, which is quicker than a start."""

    def __init__(self, site: DriverContext, parent: ForkClient) -> None:
        super().__init__(site)
        self._parent = parent
        parent.start_server()

    def _run(self, command: list[str]) -> Process:
        arguments = command[len(command_lines.builtin_router()) :]
        child = self._parent.fork(arguments, self.context.namespace.descriptors.values())
        return Process(child, self.log, self.context.limits)
