"""This module answers the calls of the supervisor's clients. `channel/calls.py` describes them."""

import math
import os
import pickle
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

from lab.common.errors import LabError, NetworkError
from lab.convergence.daemons import DaemonReport
from lab.net.channel import command_lines
from lab.net.channel.calls import (
    FROZEN,
    STOPPED,
    AddressesByInterface,
    ChangedNodes,
    Entrance,
    ExitKind,
    ExitReason,
    IpSettings,
    LinkState,
    ProgramState,
    ResourceLimits,
    SavedState,
    SupervisorApi,
)
from lab.net.programs.process import LogBuffer, Process, run_job
from lab.net.supervisor import build, kernel_tables, linux_bridge, web
from lab.net.supervisor.change_watcher import ChangeWatcher
from lab.net.supervisor.changes import ChangeRecorder
from lab.net.supervisor.drivers import Driver, DriverContext, driver_for
from lab.net.supervisor.fork_client import ForkClient
from lab.net.supervisor.hosts_file import HostsFile
from lab.net.supervisor.link_manager import LinkManager
from lab.net.supervisor.machines import daemon_state
from lab.net.supervisor.machines.running import RunningMachine, start_machines
from lab.net.supervisor.namespace import NodeNamespace
from lab.net.supervisor.soft_netem import SoftNetem
from lab.net.supervisor.startup_script import StartupScript
from lab.protocols.support import SniffedRoutes
from lab.topology.impairment import ImpairmentPair
from lab.topology.model import Software, Topology
from router.bridge.report import BridgeStatus
from router.report import Row, Status
from router.routing import Digests

# These calls do not take the lock. `topology` must be answered while the network is being built.
# The others may have to wait for programs, and must not block other calls meanwhile.
_WITHOUT_LOCK = (
    "topology",
    "changed_nodes",
    "statuses",
    "digests",
    "prepare_to_enter",
    "run_command",
    "command_output",
    "run_shutdown_scripts",
    "daemon_reports",
)

T = TypeVar("T")


class SupervisorService(SupervisorApi):
    """The SupervisorService owns a lab's nodes, links and routers, and implements every call."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._topology: Topology | None = None
        self._mininet: Any = None
        self._namespaces: dict[str, NodeNamespace] = {}
        self._drivers: dict[str, Driver] = {}
        self._machines: dict[str, RunningMachine] = {}
        self._startup_scripts: dict[str, StartupScript] = {}
        self._host_logs: defaultdict[str, LogBuffer] = defaultdict(LogBuffer)
        self._recorder: ChangeRecorder | None = None
        self._start_time = datetime.now().isoformat(" ", "milliseconds")
        self._saved_folders: set[str] = set()
        self._known_hashes: set[bytes] = set()
        self._netem = SoftNetem()
        self._fork_client = ForkClient()
        self._query_pool = ThreadPoolExecutor(32)
        self._last_silent_failure = -math.inf
        """This is the time of the last change that routers can detect only by a timeout."""
        self._entered_nodes: set[str] = set()
        """A user's program has run in these nodes, and may have changed their addresses."""
        self._changes: ChangedNodes = {}
        self._topology_lock = threading.Lock()
        self._own_namespaces = {
            kind: os.open(f"/proc/self/ns/{name}", os.O_RDONLY)
            for kind, name in (("net", "net"), ("mount", "mnt"), ("uts", "uts"))
        }

    def dispatch(self, method: str, arguments: Sequence[object]) -> object:
        """Call the method with this name. Most calls run one at a time."""
        if method != "build":
            self._sync_topology()
        if method in _WITHOUT_LOCK:
            return getattr(self, method)(*arguments)
        with self._lock:
            return getattr(self, method)(*arguments)

    def topology(self) -> Topology | None:
        return self._topology

    def changed_nodes(self) -> ChangedNodes:
        return self._changes

    def _sync_topology(self) -> None:
        """Copy a user's changes into the topology, so that each call sees the lab as it is now."""
        with self._topology_lock:
            if not self._topology:
                return
            changes = self._watcher.update()
            if changes != self._changes:
                self._changes = changes
                self._hosts_file.update()

    def build(self, topology: Topology, limits: ResourceLimits | None) -> None:
        self._remove_network()
        self._first_topology = b"" if limits else pickle.dumps(topology)  # This is for `lab save`.
        if any(router.has_control_socket for router in topology.routers):
            self._fork_client.start_server()  # It starts up while the network is being built.
        self._mininet, self._namespaces = build.build_network(topology)
        self._links = LinkManager(topology, self._namespaces, self._netem)
        self._entered_nodes, self._changes = set(), {}
        self._hosts_file = HostsFile(topology)
        self._watcher = ChangeWatcher(topology, self._namespaces, self._links.indexes)
        self._machines = start_machines(topology, self._namespaces)
        for name in self._machines:  # A machine's own programs may change its interfaces.
            self._entered_nodes.add(name)
            self._watcher.watch(name)
        # Only the checker sets limits. There, no program changes an interface or fetches a page.
        if not limits:
            has_ipv6 = topology.has_ipv6
            for node in topology.nodes.values():
                # With IPv6, a router advertisement can give any node an address.
                if node.software is Software.EXTERNAL or (has_ipv6 and node.has_ip_stack):
                    self._watcher.watch(node.name)
                if node.serves_web:
                    web.serve(node.name, self._namespaces[node.name])
        drivers = {}
        for node in (node for node in topology.nodes.values() if node.has_driver):
            namespace = self._namespaces[node.name]
            context = DriverContext(node, namespace, self._links, topology, limits)
            drivers[node.name] = driver_for(
                context, self._fork_client, self._machines.get(node.name)
            )
        self._drivers = drivers
        self._topology = topology

    # Nodes

    def prepare_to_enter(self, node: str | None, folder: str | None = None) -> Entrance:
        if node is None:
            return Entrance(self._own_namespaces)
        self._entered_nodes.add(node)
        self._watcher.watch(node)
        if node in self._drivers:
            driver = self._drivers[node]
            next_hops = {}
            for neighbour in driver.context.neighbours():
                if addresses := self._addresses_of(neighbour.node).get(neighbour.name):
                    next_hops[neighbour.mac] = str(addresses[0].ip)
            driver.on_node_entered(next_hops)
        if self._recorder:
            self._recorder.before_user_enters(node)
        if machine := self._machines.get(node):
            if folder:
                machine.share_users_folder(folder)
            return machine.entrance()
        return Entrance(self._namespaces[node].descriptors)

    def set_power(self, node: str, on: bool) -> bool:
        if on == (node not in self._links.nodes_off):
            return False
        if not on and node in self._drivers:
            self._drivers[node].stop(gently=False)
        if self._links.set_power(node, on):
            self._last_silent_failure = time.monotonic()
        return True

    def kernel_routes(self, node: str) -> list[Row]:
        return kernel_tables.routes(self._namespaces[node])

    def ip_settings(self, nodes: list[str], ip_version: int) -> dict[str, IpSettings]:
        read = partial(kernel_tables.ip_settings, version=ip_version)
        found = self._query_pool.map(read, (self._namespaces[name] for name in nodes))
        return dict(zip(nodes, found, strict=True))

    def kernel_route_hashes(self) -> dict[str, int]:
        return {
            n: kernel_tables.routes_hash(self._namespaces[n]) for n in self._entered_linux_nodes()
        }

    def kernel_matched_route(
        self, node: str, destination: str, source: str, ingress: str | None
    ) -> list[Row]:
        return kernel_tables.matched_route(self._namespaces[node], destination, source, ingress)

    def firewall_counters(self, ip_version: int) -> dict[str, dict[str, int]]:
        names = self._entered_linux_nodes()
        namespaces = (self._namespaces[name] for name in names)
        read = partial(kernel_tables.firewall_counters, ip_version=ip_version)
        counters = self._query_pool.map(read, namespaces)
        return {name: rules for name, rules in zip(names, counters, strict=True) if rules}

    def _entered_linux_nodes(self) -> list[str]:
        """Return the nodes whose kernel tables matter, and may have been changed by a program."""
        assert self._topology
        nodes = self._topology.nodes
        return [name for name in sorted(self._entered_nodes) if nodes[name].uses_kernel_tables]

    def kernel_arp(self, node: str) -> list[Row]:
        return kernel_tables.arp(self._namespaces[node])

    def addresses(self, nodes: list[str]) -> dict[str, AddressesByInterface]:
        return {name: self._addresses_of(name) for name in nodes}

    def run_command(self, node: str, line: str, seconds: float) -> tuple[ExitReason | None, bytes]:
        # A server that fails to start often explains that only to its machine's syslog.
        log = self._machines[node].log if node in self._machines else LogBuffer()
        _, offset = log.read(0)
        process = self._start_shell(node, line, log)
        failure = None
        if not process.wait(seconds):
            process.stop(gently=False)
            failure = ExitReason(ExitKind.TIMED_OUT, f"has not finished after {seconds:g} s")
        elif process.exit_code():
            failure = process.exit_reason()
        output, _ = log.read(offset)
        return failure, output

    def command_output(self, node: str, line: str, seconds: float) -> tuple[int | None, str]:
        log = LogBuffer()
        process = self._start_shell(node, line, log)
        status = process.exit_code() if process.wait(seconds) else None
        process.stop(gently=False)
        if node in self.killed_machines():
            return None, ""
        return status, log.read(0)[0].decode(errors="replace")

    def _start_shell(self, node: str, line: str, log: LogBuffer) -> Process:
        assert self._topology
        self.prepare_to_enter(node)
        if machine := self._machines.get(node):
            return machine.start(["sh", "-c", line], log)
        nsenter = self._namespaces[node].nsenter_prefix()
        chdir = command_lines.chdir_prefix(self._topology.nodes[node].directory)
        return Process([*nsenter, *chdir, "sh", "-c", line], log)

    def read_file(self, node: str, path: str) -> str:
        if machine := self._machines.get(node):
            return machine.read_text(path)
        namespace = self._namespaces[node]
        return namespace.output_of([*namespace.nsenter_prefix(), "cat", path])

    def killed_machines(self) -> dict[str, str]:
        return {name: m.kill_reason for name, m in self._machines.items() if m.kill_reason}

    def process_names(self, machine: str) -> list[str]:
        return [process.name for process in self._machines[machine].processes()]

    def open_socket(self, node: str, family: int, kind: int, protocol: int) -> socket.socket:
        return self._namespaces[node].open_socket(family, kind, protocol)

    def open_tap(self, node: str, interface: str) -> socket.socket:
        return self._namespaces[node].open_tap(interface)

    def run_job(
        self, command: Sequence[str], limits: ResourceLimits, seconds: float
    ) -> tuple[ExitReason | None, bytes]:
        return run_job(command, limits, seconds)

    # Scripts, machines and saving

    def run_startup_scripts(self) -> None:
        assert self._topology
        folder = os.path.dirname(self._topology.main_file or "/")
        for name, node in self._topology.nodes.items():
            if node.startup_script or node.machine:
                self.prepare_to_enter(name)
                script = StartupScript(node, self._namespaces[name], self._machines.get(name))
                script.start(self._log_of(name), folder)
                self._startup_scripts[name] = script

    def nodes_starting(self) -> list[str]:
        return [name for name, script in self._startup_scripts.items() if script.is_running()]

    def startup_problems(self) -> dict[str, list[str]]:
        return {name: script.problems() for name, script in self._startup_scripts.items()}

    def record_changes(self) -> None:
        assert self._topology
        self._recorder = ChangeRecorder(self._topology, self._namespaces, self._machines)

    def saved_state(self) -> SavedState:
        if not (self._topology and self._recorder):
            raise LabError("the lab is still starting, so it cannot be saved")
        self._links.require_none_down()
        for name, driver in self._drivers.items():
            if (
                driver.exit_reason() == STOPPED
                and driver.context.node.software is not Software.EXTERNAL
            ):
                raise LabError(f"{name} is stopped, so its state cannot be saved; start it first")
        first_topology: Topology = pickle.loads(self._first_topology)
        for first, now in zip(first_topology.links, self._topology.links, strict=True):
            first.impairments = now.impairments
        changes = self._recorder.changes()
        trees = [node.machine.files for node in first_topology.nodes.values() if node.machine]
        trees += [each.files for each in changes.values()]
        self._known_hashes |= {file.hash for tree in trees for file in tree.values()}
        known = self._saved_folders, self._known_hashes
        return SavedState(first_topology, changes, self._start_time, *known)

    def remember_saved_folder(self, folder: str) -> None:
        self._saved_folders.add(folder)

    def run_shutdown_scripts(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        scripts = [machine.start_shutdown_script() for machine in self._machines.values()]
        for script in filter(None, scripts):
            script.wait(max(0, deadline - time.monotonic()))

    def stopped_daemons(self) -> dict[str, dict[str, str | None]]:
        return {name: daemon_state.stopped_daemons(m) for name, m in self._machines.items()}

    def daemon_reports(self, with_policies: bool = False) -> dict[str, DaemonReport]:
        read = partial(daemon_state.report, with_policies=with_policies)
        reports = self._query_pool.map(read, self._machines.values())
        return {name: r for name, r in zip(self._machines, reports, strict=True) if r}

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
        self._last_silent_failure = time.monotonic()

    def exit_reasons(self) -> dict[str, ExitReason | None]:
        return {name: self.exit_reason(name) for name in self._drivers}

    def exit_reason(self, name: str) -> ExitReason | None:
        driver = self._drivers[name]
        if exit_reason := driver.exit_reason():
            return exit_reason
        return FROZEN if driver.is_frozen() else None

    def program_state(self, name: str) -> ProgramState:
        return self._drivers[name].program_state()

    def statuses(self) -> dict[str, Status | SniffedRoutes | None]:
        return self._query_running_routers(lambda driver: driver.routing_status())

    def digests(self, protocol: str) -> dict[str, Digests | None]:
        return self._query_running_routers(lambda driver: driver.digests(protocol))

    def seconds_since_silent_failure(self) -> float:
        return time.monotonic() - self._last_silent_failure

    def seconds_since_routers_logged(self) -> float:
        own = (d for d in self._drivers.values() if d.context.node.has_control_socket)
        return time.monotonic() - max((driver.log.last_write for driver in own), default=0.0)

    def read_log(self, name: str, offset: int) -> tuple[bytes, int]:
        return self._log_of(name).read(offset)

    def _log_of(self, name: str) -> LogBuffer:
        assert self._topology
        if name in self._machines and self._topology.nodes[name].software is Software.KERNEL:
            return self._machines[name].log
        return self._drivers[name].log if name in self._drivers else self._host_logs[name]

    # Switches

    def bridge_status(self, name: str) -> BridgeStatus:
        assert self._topology
        try:
            return linux_bridge.status(self._topology.nodes[name], self._namespaces[name])
        except KeyError:
            raise NetworkError(f"the interface bridge0 of {name} has been deleted") from None

    def bridge_macs(self, name: str) -> list[Row]:
        return linux_bridge.macs(self._namespaces[name])

    # Links

    def link_states(self) -> list[LinkState]:
        return self._links.states()

    def set_link(self, number: int, state: str) -> None:
        if self._links.is_silent_change(number, state):
            self._last_silent_failure = time.monotonic()
        self._links.set_state(number, state)

    def impair(self, number: int, impairments: ImpairmentPair) -> None:
        if self._topology:
            old_impairments = self._topology.links[number].impairments
            if any(impairment.loss for impairment in (*impairments, *old_impairments)):
                self._last_silent_failure = time.monotonic()
        for member in self._links.impair(number, impairments):
            if member.node in self._drivers:
                self._drivers[member.node].on_links_changed()

    def _addresses_of(self, name: str) -> AddressesByInterface:
        """Return a node's addresses. Ask the kernel only if a user may have changed them."""
        if name in self._entered_nodes:
            return self._namespaces[name].addresses()
        assert self._topology
        node = self._topology.nodes[name]
        return {"lo": [*node.loopbacks], **{i.name: [*i.addresses] for i in node.interfaces}}

    def _query_running_routers(self, query: Callable[[Driver], T | None]) -> dict[str, T | None]:
        """Query all running routers in parallel, and return their answers by name.

        A router that does not answer gets None. A router with nothing to report is left out.
        """
        running = (name for name, exit_reason in self.exit_reasons().items() if not exit_reason)
        futures = {name: self._query_pool.submit(query, self._drivers[name]) for name in running}
        answers: dict[str, T | None] = {}
        for name, future in futures.items():
            try:
                if answer := future.result():
                    answers[name] = answer
            except NetworkError:
                answers[name] = None
        return answers

    def _remove_network(self) -> None:
        if self._topology is None:
            return
        with self._topology_lock:
            self._topology = None
            self._watcher.close()
        for driver in self._drivers.values():
            driver.stop(gently=False)
        self._links.close()
        for namespace in self._namespaces.values():
            namespace.close()
        for node in self._mininet.hosts:
            node.terminate()
        self._drivers = {}
