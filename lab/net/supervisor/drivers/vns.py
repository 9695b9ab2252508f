"""Somebody else's router that gets its frames by VNS, such as Stanford's `sr`."""

import dataclasses
import signal
from collections.abc import Iterable, Mapping
from pathlib import Path

from lab.errors import LabError
from lab.net.channel import commands
from lab.net.channel.calls import ProgramState
from lab.net.channel.private_files import WORK, table_path
from lab.net.supervisor.drivers.program import ProgramDriver
from lab.net.supervisor.process import Process
from lab.net.supervisor.vns import bridge, files, messages
from lab.topology.model import StaticRoute, Via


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
        node, macs = self.site.node, self._static_macs()
        if len(interfaces) > messages.MOST_INTERFACES:
            raise LabError(f"{node.name} has more than VNS's {messages.MOST_INTERFACES} interfaces")
        routes = files.routes(Path(table).read_text(), node)
        Path(table).write_text(routes)
        command = [*node.program, *commands.vns_arguments(node, table if routes else None)]
        if macs:
            cache = table_path(f"{node.hostname}.arp")
            Path(cache).write_text(files.arp_cache(macs))
            command += ["-a", cache]
        if node.via is Via.VNS and not self.site.limits:  # a sandbox has its own
            command = [*commands.beside_auth_key(WORK), *command]
        self._bridge = bridge.Bridge(node, self.site.space, bool(macs), self._note, self._kill)
        return self._run(command)

    def stop(self, gently: bool) -> None:
        if self._bridge and gently:
            self._bridge.say_goodbye()
        super().stop(gently)
        if self._bridge:
            self._bridge.close()

    def ending(self) -> str | None:
        server = self._bridge
        if server and server.failure:
            return server.failure
        ending = super().ending()
        # A program that crashes closes its connection first, and the crash is the better reason.
        if server and server.has_left and self._process and not ending:
            return super().ending() if self._process.wait(0.2) else "closed its VNS connection"
        return ending

    def state(self) -> ProgramState:
        """What it has read by the first look makes it busy. What it sent before it went to sleep
        is on the wire after the second."""
        if not self._bridge:
            return super().state()
        unread = self._bridge.has_unread()
        state = super().state()
        unread = self._bridge.has_unread() or unread
        return dataclasses.replace(state, listening=self._bridge.is_open, unread=unread)

    def _static_macs(self) -> Mapping[str, str]:
        node = self.site.node
        if node.via is not Via.VNS_JAVA or self._macs is not None:
            return self._macs or {}
        known = [*node.interfaces, *self.site.neighbours()] if node.static_arp else []
        return {str(a.ip): interface.mac for interface in known for a in interface.addresses}

    def _note(self, text: str) -> None:
        self.log.write(f"lab: {text}\n".encode())

    def _kill(self) -> None:
        if self._process:
            self._process.signal_all(signal.SIGKILL)
