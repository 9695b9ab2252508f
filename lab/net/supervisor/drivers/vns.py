"""This module has the driver of an external program that uses VNS, such as Stanford's `sr`."""

import signal
import socket
from collections.abc import Iterable, Mapping
from pathlib import Path

from lab.net.channel import command_lines
from lab.net.channel.calls import ExitReason, ProgramState
from lab.net.channel.private_files import WORK_DIR
from lab.net.programs.process import Process
from lab.net.programs.vns import files, server
from lab.net.supervisor.drivers.external import ExternalDriver
from lab.topology.model import IoMethod, StaticRoute

_PORT = 8888
"""This TCP port is in the router's own network namespace, so nobody outside can reach it."""


class VnsDriver(ExternalDriver):
    """A VnsDriver runs a program together with the VNS server to which it connects."""

    _server: server.VnsServer | None = None
    _static_arp: Mapping[str, str] | None = None

    def set_static_arp(self, macs: Mapping[str, str] | None) -> None:
        self._static_arp = macs

    def routes(self) -> Iterable[StaticRoute]:
        """Return the routes that the router's starter code can use.

        `sr` gets no route without a next hop, because it would send ARP requests for 0.0.0.0. It
        has a host route to each neighbour instead. CS640's router does not need those host routes.
        """
        if self.context.node.io_method is IoMethod.VNS:
            return (route for route in super().routes() if route.gateway)
        # The host route to a neighbour is a /32 whose address is the route's own next hop.
        return (route for route in super().routes() if route.prefix != (route.gateway, 32))

    def launch(self, table: str, interfaces: list[str]) -> Process:
        node = self.context.node
        command = [*node.program, *self.write_files(table)]
        if node.io_method is IoMethod.VNS and not self.context.limits:
            # In the checker, which sets limits, the sandbox has its own auth_key.
            command = [*command_lines.auth_key_prefix(WORK_DIR), *command]
        self._server = self.new_server(self.open_listener())
        return self._run(command)

    def write_files(self, table: str) -> list[str]:
        """Rewrite the route file at this path for the starter code, and return the arguments."""
        return files.write(
            self.context.node, table, Path(table).read_text(), self._arp_table(), _PORT
        )

    def open_listener(self) -> socket.socket:
        listener = self.context.namespace.open_socket(socket.AF_INET, socket.SOCK_STREAM)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((files.SERVER_ADDRESS, _PORT))
        return listener

    def new_server(self, listener: socket.socket) -> server.VnsServer:
        node, namespace = self.context.node, self.context.namespace
        taps = {interface: namespace.open_tap(interface.name) for interface in node.interfaces}
        sockets = server.VnsSockets(taps, listener, namespace.read_proc_net)
        return server.VnsServer(node, sockets, bool(self._arp_table()), self._note, self._kill)

    def _arp_table(self) -> Mapping[str, str]:
        return files.static_arp_table(
            self.context.node, self._static_arp, self.context.neighbours()
        )

    def stop(self, gently: bool) -> None:
        if self._server and gently:
            self._server.send_close()
        super().stop(gently)
        if self._server:
            self._server.close()

    def exit_reason(self) -> ExitReason | None:
        if self._server and self._process:
            return self._server.exit_reason(self._process)
        return super().exit_reason()

    def program_state(self) -> ProgramState:
        if self._server and self._process:
            return self._server.state(self._process)
        return super().program_state()

    def _note(self, text: str) -> None:
        """Add a line from the lab to the router's log."""
        self.log.write(f"lab: {text}\n".encode())

    def _kill(self) -> None:
        if self._process:
            self._process.signal_tree(signal.SIGKILL)
