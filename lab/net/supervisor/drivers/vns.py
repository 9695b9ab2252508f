"""Somebody else's router that gets its frames by VNS, such as Stanford's `sr`."""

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
"""In the router's own network namespace, so that nobody outside can reach it."""


class VnsDriver(ExternalDriver):
    _bridge: server.VnsServer | None = None
    _macs: Mapping[str, str] | None = None

    def set_static_arp(self, macs: Mapping[str, str] | None) -> None:
        self._macs = macs

    def routes(self) -> Iterable[StaticRoute]:
        """`sr` would ask ARP for the next hop 0.0.0.0. It has a route to each neighbour instead,
        and CS640's router needs none of those."""
        if self.context.node.io_method is IoMethod.VNS:
            return (route for route in super().routes() if route.gateway)
        return (route for route in super().routes() if route.prefix != (route.gateway, 32))

    def launch(self, table: str, interfaces: list[str]) -> Process:
        node = self.context.node
        command = [*node.program, *self.write_files(table)]
        if node.io_method is IoMethod.VNS and not self.context.limits:  # a sandbox has its own
            command = [*command_lines.auth_key_prefix(WORK_DIR), *command]
        self._bridge = self.new_server(self.open_listener())
        return self._run(command)

    def write_files(self, table: str) -> list[str]:
        """Rewrite the table at this path as the starter reads it, and return its arguments."""
        return files.write(
            self.context.node, table, Path(table).read_text(), self._arp_table(), _PORT
        )

    def open_listener(self) -> socket.socket:
        listener = self.context.namespace.open_socket(socket.AF_INET, socket.SOCK_STREAM)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((files.SERVER_ADDRESS, _PORT))
        return listener

    def new_server(self, listener: socket.socket) -> server.VnsServer:
        node, space = self.context.node, self.context.namespace
        ends = server.VnsSockets(
            {i: space.open_tap(i.name) for i in node.interfaces}, listener, space.read_proc_net
        )
        return server.VnsServer(node, ends, bool(self._arp_table()), self._note, self._kill)

    def _arp_table(self) -> Mapping[str, str]:
        return files.static_arp_table(self.context.node, self._macs, self.context.neighbours())

    def stop(self, gently: bool) -> None:
        if self._bridge and gently:
            self._bridge.send_close()
        super().stop(gently)
        if self._bridge:
            self._bridge.close()

    def exit_reason(self) -> ExitReason | None:
        if self._bridge and self._process:
            return self._bridge.exit_reason(self._process)
        return super().exit_reason()

    def program_state(self) -> ProgramState:
        if self._bridge and self._process:
            return self._bridge.state(self._process)
        return super().program_state()

    def _note(self, text: str) -> None:
        self.log.write(f"lab: {text}\n".encode())

    def _kill(self) -> None:
        if self._process:
            self._process.signal_tree(signal.SIGKILL)
