"""This module has the driver of the lab's own router.

That router can *follow the kernel*. It then learns of the `ip` commands in its node, and copies its
routing table into the kernel, where `ip route` shows it.
"""

import contextlib
import os
import signal
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from lab.common.errors import NetworkError
from lab.net.channel.control import ControlClient
from lab.net.channel.private_files import control_path
from lab.net.programs.process import Process
from lab.net.supervisor import kernel_settings
from lab.net.supervisor.drivers.base import DriverContext
from lab.net.supervisor.drivers.raw_sockets import RawSocketDriver
from lab.net.supervisor.fork_client import ForkClient
from router.linux import protocol_options
from router.report import Status
from router.routing import Digests
from router.settings import non_defaults

_MAX_NAMED_NEIGHBOURS = 1000
"""The router is told the names of at most this many neighbours, for its log."""
_KERNEL_SYNC_TIMEOUT = 30
_CROWDED_NODES_PER_CORE = 50


class BuiltinDriver(RawSocketDriver):
    """A BuiltinDriver forks the lab's own router, and talks to it through its control socket."""

    def __init__(self, context: DriverContext, fork_client: ForkClient) -> None:
        super().__init__(context)
        self._fork_client = fork_client
        self._control_path = control_path(context.node.hostname)
        self._control = ControlClient(self._control_path, NetworkError)
        self._next_hops: dict[str, str] | None = None
        """These are the neighbours' IP addresses by MAC, or None if the router need not follow the
        kernel. Following costs time and memory, so it begins only when a user may run `ip` here."""
        node = context.node
        subnets = {i.address.network for i in node.interfaces if i.address}
        one_subnet_per_interface = len(node.addresses) == len(subnets) == len(node.interfaces)
        if not one_subnet_per_interface:
            # Unless each interface has one address in a subnet of its own, the router must learn
            # its addresses from the kernel. So it follows the kernel from the start.
            self._next_hops = {}

    def launch(self, table: str, interfaces: list[str]) -> Process:
        arguments = [*self._options(table), *interfaces]
        child = self._fork_client.fork(arguments, self.context.namespace.descriptors.values())
        if len(self.context.topology.nodes) > _CROWDED_NODES_PER_CORE * len(
            os.sched_getaffinity(0)
        ):
            # A router that wakes its neighbour then finishes its own turn first. So each turn
            # handles more frames, and fewer routes change twice.
            with contextlib.suppress(OSError):
                os.sched_setscheduler(child.pid, os.SCHED_BATCH, os.sched_param(0))
        return Process(child, self.log, self.context.limits)

    def _options(self, table: str) -> list[str]:
        """Return the router's command-line options. `table` is the path of its route file."""
        node = self.context.node
        options = ["--paused", "--control", self._control_path, "--rtable", table]
        if self._next_hops is not None:
            options.append("--follow-kernel")
        topology = self.context.topology
        options += protocol_options.arguments_for(topology.protocols_of(node))
        if not node.learns_routes:
            return options
        point_to_point = topology.point_to_point_interfaces(self.context.links_of_node())
        for interface in self.context.interfaces:
            if interface.passive:
                options.append(f"--passive={interface.name}")
            if interface in point_to_point:
                options.append(f"--point-to-point={interface.name}")
            for key, value in non_defaults(interface.options).items():
                if key != "point_to_point":
                    options.append(f"--{key}={interface.name}={value}")
        for name, delay, rate in self._link_parameters():
            if delay:
                options.append(f"--delay={name}={delay:f}")
            if rate:
                options.append(f"--rate={name}={rate:.0f}")
        neighbours = self.context.neighbours()[:_MAX_NAMED_NEIGHBOURS]
        return options + [f"--neighbour={i.mac}={i.node}" for i in neighbours]

    def route_file_lines(self) -> Iterable[str]:
        node = self.context.node
        # A `refusal`, such as a blackhole route, needs no interface.
        usable = (r for r in node.routes if r.refusal or not node.interfaces[r.interface].deleted)
        return (route.as_route_file_line(node) for route in usable)

    def start(self, table: str | None) -> None:
        Path(self._control_path).unlink(missing_ok=True)
        super().start(table)

    def stop(self, gently: bool) -> None:
        super().stop(gently)
        if self._next_hops is not None:
            self.context.namespace.run_batch("ip", kernel_settings.FLUSH_LEARNED_ROUTES)

    def is_ready(self) -> bool:
        """Return whether the control socket exists. The router opens that socket last."""
        return os.path.exists(self._control_path)

    def unpause(self) -> None:
        if self._process:
            self._process.send_signal(signal.SIGUSR1)
        if self._next_hops:
            with contextlib.suppress(NetworkError):
                self._control.sync_kernel_nowait(self._next_hops)

    def on_node_entered(self, next_hops: dict[str, str]) -> None:
        """Make the router follow the kernel, and wait until `ip route` shows its whole table."""
        self._next_hops = next_hops
        deadline = time.monotonic() + _KERNEL_SYNC_TIMEOUT
        with contextlib.suppress(NetworkError):  # A stopped router learns this when it starts.
            if self.is_frozen():
                self._control.sync_kernel_nowait(next_hops)
                return
            while self._control.sync_kernel(next_hops) and time.monotonic() < deadline:
                time.sleep(0.005)

    def routing_status(self) -> Status:
        return self._control.status()

    def digests(self, protocol: str) -> Digests:
        return self._control.digests(protocol)

    def on_links_changed(self) -> None:
        with contextlib.suppress(NetworkError):  # A stopped router learns this when it starts.
            for link in self._link_parameters():
                self._control.set_link(*link)

    def _link_parameters(self) -> Iterator[tuple[str, float, float]]:
        """Yield each interface's name, with the longest delay and slowest rate on its segment."""
        for interface in self.context.interfaces:
            segment = self.context.links.segments[interface]
            yield interface.name, segment.longest_delay, segment.slowest_rate
