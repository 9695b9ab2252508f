"""The lab's own router, which has a control socket."""

import contextlib
import os
import signal
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from lab.common.errors import NetworkError
from lab.net.channel import command_lines
from lab.net.channel.control import ControlClient
from lab.net.channel.private_files import control_path
from lab.net.programs.process import Process
from lab.net.supervisor import kernel_settings
from lab.net.supervisor.drivers.base import DriverContext
from lab.net.supervisor.drivers.raw_sockets import RawSocketDriver
from lab.net.supervisor.fork_client import ForkClient
from router.report import Status
from router.routing import Digests
from router.settings import non_defaults

_MAX_NAMED_NEIGHBOURS = 1000
_KERNEL_SYNC_TIMEOUT = 30


class BuiltinDriver(RawSocketDriver):
    def __init__(self, site: DriverContext, parent: ForkClient) -> None:
        super().__init__(site)
        self._parent = parent
        self._path = control_path(site.node.hostname)
        self._control = ControlClient(self._path, NetworkError)
        self._next_hops: dict[str, str] | None = None
        """None while nobody can have used `ip` here. Following the kernel costs time and memory."""
        node = site.node
        subnets = {i.address.network for i in node.interfaces if i.address}
        if not len(node.addresses) == len(subnets) == len(node.interfaces):
            self._next_hops = {}  # only the kernel can tell it of such addresses

    def launch(self, table: str, interfaces: list[str]) -> Process:
        arguments = [*self._options(table), *interfaces]
        child = self._parent.fork(arguments, self.context.namespace.descriptors.values())
        return Process(child, self.log, self.context.limits)

    def _options(self, table: str) -> list[str]:
        node = self.context.node
        command = ["--paused", "--control", self._path, "--rtable", table]
        command += ["--follow-kernel"] * (self._next_hops is not None)
        if not node.learns_routes:
            return [*command, "--no-nrp"]
        command += [f"--passive={i.name}" for i in self.context.interfaces if i.passive]
        neighbours = self.context.neighbours()[:_MAX_NAMED_NEIGHBOURS]
        command += [f"--neighbour={i.mac}={i.node}" for i in neighbours]
        if node.speaks_rip:
            return command + command_lines.rip_arguments(self.context.topology.rip)
        for name, delay, rate in self._links():
            command += [f"--delay={name}={delay:f}"] * bool(delay)
            command += [f"--rate={name}={rate:.0f}"] * bool(rate)
        settings = non_defaults(self.context.topology.nrp).items()
        return command + [f"--nrp={name}={value}" for name, value in settings]

    def route_file_lines(self) -> Iterable[str]:
        node = self.context.node
        usable = (r for r in node.routes if r.refusal or not node.interfaces[r.interface].deleted)
        return (route.as_route_file_line(node) for route in usable)

    def start(self, table: str | None) -> None:
        Path(self._path).unlink(missing_ok=True)
        super().start(table)

    def stop(self, gently: bool) -> None:
        super().stop(gently)
        if self._next_hops is not None:
            self.context.namespace.run_batch("ip", kernel_settings.FLUSH_LEARNED_ROUTES)

    def is_ready(self) -> bool:
        """It opens its control socket last."""
        return os.path.exists(self._path)

    def unpause(self) -> None:
        if self._process:
            self._process.send_signal(signal.SIGUSR1)
        if self._next_hops:
            with contextlib.suppress(NetworkError):
                self._control.sync_kernel_nowait(self._next_hops)

    def on_node_entered(self, next_hops: dict[str, str]) -> None:
        """Return when `ip route` would show the whole table."""
        self._next_hops = next_hops
        deadline = time.monotonic() + _KERNEL_SYNC_TIMEOUT
        with contextlib.suppress(NetworkError):  # a stopped router is told when it starts
            if self.is_frozen():
                return self._control.sync_kernel_nowait(next_hops)
            while self._control.sync_kernel(next_hops) and time.monotonic() < deadline:
                time.sleep(0.005)

    def routing_status(self) -> Status:
        return self._control.status()

    def digests(self) -> Digests:
        return self._control.digests()

    def on_links_changed(self) -> None:
        with contextlib.suppress(NetworkError):  # a stopped router is told when it starts
            for link in self._links():
                self._control.set_link(*link)

    def _links(self) -> Iterator[tuple[str, float, float]]:
        for interface in self.context.interfaces:
            segment = self.context.links.segments[interface]
            yield interface.name, segment.longest_delay, segment.slowest_rate
