"""The supervisor's side of a lab. Clients call the public methods of `Network`."""

import socket
import threading
from collections.abc import Sequence
from typing import Any

from lab.net.inside import build
from lab.net.inside.links import Links
from lab.net.inside.namespace import Namespace
from lab.net.inside.process import Log, Process
from lab.net.inside.relay import Relay
from lab.net.inside.routers import RunningRouter
from lab.net.state import Limits, LinkState, ProgramState
from lab.topology.impairment import Impairment
from lab.topology.model import Interface, StaticRoute, Topology


class Network:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        """Held around each call."""
        self.current: Topology | None = None
        self._mininet: Any = None
        self._spaces: dict[str, Namespace] = {}
        self._routers: dict[str, RunningRouter] = {}
        self._relay = Relay()

    def build(self, topology: Topology, limits: Limits | None) -> None:
        """Make the nodes and links, in place of any earlier ones. No router runs yet."""
        self._demolish()
        self._mininet, self._spaces = build.build(topology)
        self._links = Links(topology, self._spaces, self._relay)
        indexes = {
            end: build.interface_index(n, side)
            for n, link in enumerate(topology.links)
            for side, end in enumerate(link.ends)
        }
        for node in topology.routers:
            own = {indexes[interface] for interface in node.interfaces}
            self._routers[node.name] = RunningRouter(
                node, self._spaces[node.name], own, topology.nrp, limits
            )
        self.current = topology
        self._find_delays()

    def descriptors(self, node: str) -> tuple[int, int]:
        return self._spaces[node].descriptors

    def open_socket(self, node: str, family: int, kind: int, protocol: int) -> socket.socket:
        return self._spaces[node].open_socket(family, kind, protocol)

    def open_tap(self, node: str, interface: str) -> socket.socket:
        return self._spaces[node].tap(interface)

    def start_router(self, name: str, routes: list[StaticRoute] | None = None) -> None:
        router = self._routers[name]
        if routes is not None:
            router.node.routes = routes
        up = {i.name for i in router.node.interfaces if self._links.has_carrier(i)}
        router.start(self.delays(name), up)

    def release_routers(self, names: list[str]) -> None:
        for name in names:
            self._routers[name].release()

    def stop_router(self, name: str, gently: bool) -> None:
        self._routers[name].stop(gently)

    def endings(self) -> dict[str, str | None]:
        """For each router, how it ended, or None if it runs."""
        return {name: router.ending() for name, router in self._routers.items()}

    def ending(self, name: str) -> str | None:
        return self._routers[name].ending()

    def program_state(self, name: str) -> ProgramState:
        return self._routers[name].state()

    def log(self, name: str, offset: int) -> tuple[bytes, int]:
        return self._routers[name].log.read(offset)

    def link_states(self) -> list[LinkState]:
        return self._links.states()

    def set_link(self, number: int, state: str) -> None:
        self._links.set_state(number, state)

    def impair(self, number: int, impairment: Impairment) -> None:
        self._links.impair(number, impairment)
        self._find_delays()

    def delays(self, name: str) -> dict[str, float]:
        return {i.name: self._delays[i] for i in self._routers[name].node.interfaces}

    def run_job(
        self, command: Sequence[str], limits: Limits, seconds: float
    ) -> tuple[str | None, bytes]:
        """Run a program with no network at all; return why it failed, and its output."""
        log = Log()
        process = Process(command, log, limits)
        in_time = process.wait(seconds)
        failure = process.ending() if process.exit_code() else None
        process.stop(gently=False)
        return failure if in_time else f"took more than {seconds:g} s", log.read(0)[0]

    def _find_delays(self) -> None:
        assert self.current
        self._delays: dict[Interface, float] = {}
        for segment in self.current.segments():
            self._delays |= dict.fromkeys(segment.members, segment.longest_delay)

    def _demolish(self) -> None:
        if self.current is None:
            return
        for router in self._routers.values():
            router.stop(gently=False)
        self._links.close()
        for space in self._spaces.values():
            space.close()
        for node in self._mininet.hosts:
            node.terminate()
        self.current, self._routers = None, {}
