"""The supervisor's answers to its clients. `channel/calls.py` says what each call is for."""

import math
import os
import socket
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from lab.common.errors import NetworkError
from lab.convergence.external import SniffedRoutes
from lab.net.channel import command_lines
from lab.net.channel.calls import (
    FROZEN,
    AddressesByInterface,
    ChangedNodes,
    ExitReason,
    LinkState,
    ProgramState,
    ResourceLimits,
    SupervisorApi,
)
from lab.net.programs.process import LogBuffer, Process, run_job
from lab.net.supervisor import build, web
from lab.net.supervisor.change_watcher import ChangeWatcher
from lab.net.supervisor.drivers import Driver, DriverContext, driver_for
from lab.net.supervisor.fork_client import ForkClient
from lab.net.supervisor.hosts_file import HostsFile
from lab.net.supervisor.link_manager import LinkManager
from lab.net.supervisor.namespace import NodeNamespace
from lab.net.supervisor.soft_netem import SoftNetem
from lab.topology.impairment import ImpairmentPair
from lab.topology.model import Software, Topology
from router.report import Status
from router.routing import Digests

# The first is answered while the network is being built. The others wait for programs.
_WITHOUT_LOCK = (
    "topology",
    "changed_nodes",
    "statuses",
    "digests",
    "prepare_to_enter",
    "run_command",
)

T = TypeVar("T")


class SupervisorService(SupervisorApi):
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._topology: Topology | None = None
        self._mininet: Any = None
        self._spaces: dict[str, NodeNamespace] = {}
        self._drivers: dict[str, Driver] = {}
        self._relay = SoftNetem()
        self._parent = ForkClient()
        self._askers = ThreadPoolExecutor(32)
        self._silent_fault_at = -math.inf
        self._entered: set[str] = set()
        self._changes: ChangedNodes = {}
        self._updating = threading.Lock()
        self._home = {
            kind: os.open(f"/proc/self/ns/{name}", os.O_RDONLY)
            for kind, name in (("net", "net"), ("mount", "mnt"), ("uts", "uts"))
        }

    def dispatch(self, method: str, arguments: Sequence[object]) -> object:
        if method != "build":
            self._follow_changes()
        if method in _WITHOUT_LOCK:
            return getattr(self, method)(*arguments)
        with self._lock:
            return getattr(self, method)(*arguments)

    def topology(self) -> Topology | None:
        return self._topology

    def changed_nodes(self) -> ChangedNodes:
        return self._changes

    def _follow_changes(self) -> None:
        """Every call is answered for the lab as it now is."""
        with self._updating:
            if self._topology and (changes := self._watcher.update()) != self._changes:
                self._changes = changes
                self._hosts_file.update()

    def build(self, topology: Topology, limits: ResourceLimits | None) -> None:
        self._demolish()
        if any(router.has_control_socket for router in topology.routers):
            self._parent.start_server()  # while the network is being built
        self._mininet, self._spaces = build.build_network(topology)
        self._links = LinkManager(topology, self._spaces, self._relay)
        self._entered, self._changes = set(), {}
        self._hosts_file = HostsFile(topology)
        self._watcher = ChangeWatcher(topology, self._spaces, self._links.indexes)
        if not limits:  # in the checker, no program changes an interface or asks for a page
            for node in topology.nodes.values():
                if node.software is Software.EXTERNAL:
                    self._watcher.watch(node.name)
                if node.serves_web:
                    web.serve(node.name, self._spaces[node.name])
        self._drivers = {
            n.name: driver_for(
                DriverContext(n, self._spaces[n.name], self._links, topology, limits), self._parent
            )
            for n in topology.routers
        }
        self._topology = topology

    # Nodes

    def prepare_to_enter(self, node: str | None) -> dict[str, int]:
        if node is None:
            return self._home
        self._entered.add(node)
        self._watcher.watch(node)
        if node in self._drivers:
            neighbours = self._drivers[node].context.neighbours()
            now = {i.mac: self._addresses_of(i.node).get(i.name, []) for i in neighbours}
            self._drivers[node].on_node_entered({mac: str(a[0].ip) for mac, a in now.items() if a})
        return self._spaces[node].descriptors

    def addresses(self, nodes: list[str]) -> dict[str, AddressesByInterface]:
        return {name: self._addresses_of(name) for name in nodes}

    def run_command(self, node: str, line: str, seconds: float) -> tuple[str | None, bytes]:
        assert self._topology
        self.prepare_to_enter(node)
        folder, log = command_lines.chdir_prefix(self._topology.nodes[node].directory), LogBuffer()
        process = Process([*self._spaces[node].nsenter_prefix(), *folder, "sh", "-c", line], log)
        if not process.wait(seconds):
            process.stop(gently=False)
            return f"has not ended after {seconds:g} s", log.read(0)[0]
        return str(process.exit_reason()) if process.exit_code() else None, log.read(0)[0]

    def open_socket(self, node: str, family: int, kind: int, protocol: int) -> socket.socket:
        return self._spaces[node].open_socket(family, kind, protocol)

    def open_tap(self, node: str, interface: str) -> socket.socket:
        return self._spaces[node].open_tap(interface)

    def run_job(
        self, command: Sequence[str], limits: ResourceLimits, seconds: float
    ) -> tuple[ExitReason | None, bytes]:
        return run_job(command, limits, seconds)

    # Routers

    def start_router(
        self, name: str, table: str | None = None, macs: dict[str, str] | None = None
    ) -> None:
        driver = self._drivers[name]
        driver.require_interfaces()
        driver.stop(gently=False)
        driver.set_static_arp(macs)
        driver.start(table)

    def routers_not_ready(self, names: list[str]) -> dict[str, ExitReason | None]:
        return {n: self._drivers[n].exit_reason() for n in names if not self._drivers[n].is_ready()}

    def unpause_routers(self, names: list[str]) -> None:
        for name in names:
            self._drivers[name].unpause()

    def stop_router(self, name: str, gently: bool) -> None:
        self._drivers[name].stop(gently)
        self._silent_fault_at = time.monotonic()

    def exit_reasons(self) -> dict[str, ExitReason | None]:
        return {name: self.exit_reason(name) for name in self._drivers}

    def exit_reason(self, name: str) -> ExitReason | None:
        driver = self._drivers[name]
        return driver.exit_reason() or (FROZEN if driver.is_frozen() else None)

    def program_state(self, name: str) -> ProgramState:
        return self._drivers[name].program_state()

    def statuses(self) -> dict[str, Status | SniffedRoutes | None]:
        return self._ask_all(lambda driver: driver.routing_status())

    def digests(self) -> dict[str, Digests | None]:
        return self._ask_all(lambda driver: driver.digests())

    def seconds_since_silent_failure(self) -> float:
        return time.monotonic() - self._silent_fault_at

    def read_log(self, name: str, offset: int) -> tuple[bytes, int]:
        return self._drivers[name].log.read(offset)

    # Links

    def link_states(self) -> list[LinkState]:
        return self._links.states()

    def set_link(self, number: int, state: str) -> None:
        if self._links.is_silent_change(number, state):
            self._silent_fault_at = time.monotonic()
        self._links.set_state(number, state)

    def impair(self, number: int, ways: ImpairmentPair) -> None:
        if self._topology and any(
            w.loss for w in (*ways, *self._topology.links[number].impairments)
        ):
            self._silent_fault_at = time.monotonic()
        for member in self._links.impair(number, ways):
            if member.node in self._drivers:
                self._drivers[member.node].on_links_changed()

    def _addresses_of(self, name: str) -> AddressesByInterface:
        if name in self._entered:
            return self._spaces[name].addresses()
        assert self._topology
        node = self._topology.nodes[name]
        return {"lo": [*node.loopbacks], **{i.name: [*i.addresses] for i in node.interfaces}}

    def _ask_all(self, question: Callable[[Driver], T | None]) -> dict[str, T | None]:
        running = (name for name, ending in self.exit_reasons().items() if not ending)
        asked = {name: self._askers.submit(question, self._drivers[name]) for name in running}
        answers: dict[str, T | None] = {}
        for name, future in asked.items():
            try:
                if answer := future.result():
                    answers[name] = answer
            except NetworkError:
                answers[name] = None
        return answers

    def _demolish(self) -> None:
        if self._topology is None:
            return
        with self._updating:
            self._topology = None
            self._watcher.close()
        for driver in self._drivers.values():
            driver.stop(gently=False)
        self._links.close()
        for space in self._spaces.values():
            space.close()
        for node in self._mininet.hosts:
            node.terminate()
        self._drivers = {}
