"""This module has the driver of an external program that uses raw sockets."""

import math
import os
import time
from collections.abc import Iterable

from lab.common.errors import LabError
from lab.net.channel import command_lines
from lab.net.programs.process import Process
from lab.net.supervisor.drivers.base import DriverContext
from lab.net.supervisor.drivers.raw_sockets import REBUILD_HINT, RawSocketDriver
from lab.net.supervisor.drivers.sniffer import Sniffer
from lab.net.supervisor.fork_client import ForkClient
from lab.protocols.support import SniffedRoutes
from lab.topology.model import NodeKind, StaticRoute
from router import routefile
from router.wire.address import Prefix

_BUSY_POLL_GRACE_SECONDS = 3
"""A program that never sleeps counts as ready when it has been listening for this long."""


class ExternalDriver(RawSocketDriver):
    """An ExternalDriver starts a program as `CMD RTABLE IFACE...`, and sniffs its routes."""

    _listening_since = math.inf
    _sniffer: Sniffer | None = None

    def launch(self, table: str, interfaces: list[str]) -> Process:
        return self._run([*self.context.node.program, table, *interfaces])

    def _run(self, command: list[str]) -> Process:
        prefix = [
            *self.context.namespace.nsenter_prefix(),
            *command_lines.chdir_prefix(self.context.node.directory),
        ]
        limits = self.context.limits
        # Only the checker sets limits. Its command includes a sandbox, which sets the environment.
        environment = None if limits else command_lines.with_line_buffering(os.environ)
        in_sandbox = limits is not None
        return Process([*prefix, *command], self.log, limits, environment, in_sandbox)

    def routes(self) -> Iterable[StaticRoute]:
        """Return the routes for the program's route file.

        The file has four columns: prefix, next hop, mask and interface number. There is no room for
        a metric, so each prefix gets only its best route. Nor can the file express a `refusal`,
        such as a blackhole route.
        """
        routes = self.context.node.routes
        best: dict[Prefix, StaticRoute] = {}
        for route in sorted(routes, key=lambda route: route.metric):
            best.setdefault(route.prefix, route)
        return (route for route in routes if best[route.prefix] is route and not route.refusal)

    def route_file_lines(self) -> Iterable[str]:
        return (routefile.format_columns(r.prefix, r.gateway, r.interface) for r in self.routes())

    def start(self, table: str | None) -> None:
        self._listening_since = math.inf
        self.start_sniffer()
        super().start(table)

    def start_sniffer(self) -> None:
        if self.context.node.learns_routes:
            self._sniffer = Sniffer(self.context.node, self.context.namespace)

    def require_interfaces(self) -> None:
        """Require every interface, because the route file refers to them by their numbers."""
        node = self.context.node
        for interface in node.interfaces:
            if interface.deleted:
                raise LabError(
                    f"{node.name}'s program needs {interface.name}, which has been deleted; "
                    + REBUILD_HINT
                )
            if node.io_method.is_vns and node.kind is NodeKind.ROUTER and not interface.address:
                raise LabError(f"VNS needs an address on {interface.name} of {node.name}")

    def stop(self, gently: bool) -> None:
        super().stop(gently)
        if self._sniffer:
            self._sniffer.close()

    def routing_status(self) -> SniffedRoutes | None:
        return self._sniffer.snapshot() if self._sniffer else None

    def is_ready(self) -> bool:
        """Return whether the program has opened its raw sockets and gone to sleep.

        A program that polls its sockets in a busy loop never sleeps, so it is ready after a delay.
        """
        state, now = self.program_state(), time.monotonic()
        if state.exit_reason or not state.listening:
            return False
        self._listening_since = min(self._listening_since, now)
        return not state.busy or now > self._listening_since + _BUSY_POLL_GRACE_SECONDS


class BuiltinAsExternalDriver(ExternalDriver):
    """This driver treats the lab's own router as an external program.

    It still uses the fork server, because that is faster than starting Python.
    """

    def __init__(self, context: DriverContext, fork_client: ForkClient) -> None:
        super().__init__(context)
        self._fork_client = fork_client
        fork_client.start_server()

    def _run(self, command: list[str]) -> Process:
        arguments = command[len(command_lines.builtin_router()) :]
        child = self._fork_client.fork(arguments, self.context.namespace.descriptors.values())
        return Process(child, self.log, self.context.limits)
