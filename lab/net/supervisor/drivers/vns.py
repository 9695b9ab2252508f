"""Somebody else's router that gets its frames by VNS, such as Stanford's `sr`."""

import signal
import socket
from collections.abc import Iterable, Mapping
from pathlib import Path

from lab.net.channel import commands
from lab.net.channel.calls import Ending, ProgramState
from lab.net.channel.private_files import WORK
from lab.net.programs.process import Process
from lab.net.programs.vns import bridge, files
from lab.net.supervisor.drivers.program import ProgramDriver
from lab.topology.model import StaticRoute, Via

_PORT = 8888
"""In the router's own network namespace, so that nobody outside can reach it."""


class VnsDriver(ProgramDriver):
    _bridge: bridge.Bridge | None = None
    _macs: Mapping[str, str] | None = None

    def give_macs(self, macs: Mapping[str, str] | None) -> None:
        self._macs = macs

    def routes(self) -> Iterable[StaticRoute]:
        """`sr` would ask ARP for the next hop 0.0.0.0. It has a route to each neighbour instead,
        and CS640's router needs none of those."""
        if self.site.node.via is Via.VNS:
            return (route for route in super().routes() if route.gateway)
        return (route for route in super().routes() if route.prefix != (route.gateway, 32))

    def launch(self, table: str, interfaces: list[str]) -> Process:
        node = self.site.node
        command = [*node.program, *self.write_files(table)]
        if node.via is Via.VNS and not self.site.limits:  # a sandbox has its own
            command = [*commands.beside_auth_key(WORK), *command]
        self._bridge = self.new_bridge(self.open_listener())
        return self._run(command)

    def write_files(self, table: str) -> list[str]:
        """Rewrite the table at this path as the starter reads it, and return its arguments."""
        return files.write(self.site.node, table, Path(table).read_text(), self._arp_table(), _PORT)

    def open_listener(self) -> socket.socket:
        listener = self.site.space.open_socket(socket.AF_INET, socket.SOCK_STREAM)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((files.ADDRESS, _PORT))
        return listener

    def new_bridge(self, listener: socket.socket) -> bridge.Bridge:
        node, space = self.site.node, self.site.space
        ends = bridge.Ends({i: space.tap(i.name) for i in node.interfaces}, listener, space.read)
        return bridge.Bridge(node, ends, bool(self._arp_table()), self._note, self._kill)

    def _arp_table(self) -> Mapping[str, str]:
        return files.static_macs(self.site.node, self._macs, self.site.neighbours())

    def stop(self, gently: bool) -> None:
        if self._bridge and gently:
            self._bridge.say_goodbye()
        super().stop(gently)
        if self._bridge:
            self._bridge.close()

    def ending(self) -> Ending | None:
        if self._bridge and self._process:
            return self._bridge.ending(self._process)
        return super().ending()

    def state(self) -> ProgramState:
        if self._bridge and self._process:
            return self._bridge.state(self._process)
        return super().state()

    def _note(self, text: str) -> None:
        self.log.write(f"lab: {text}\n".encode())

    def _kill(self) -> None:
        if self._process:
            self._process.signal_all(signal.SIGKILL)
