"""The lab's own router, which has a control socket."""

import contextlib
import os
import signal
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from lab.errors import NetworkError
from lab.net.channel import commands
from lab.net.channel.control import Control
from lab.net.channel.private_files import control_path
from lab.net.programs.process import Process
from lab.net.supervisor import kernel_settings
from lab.net.supervisor.drivers.base import Site
from lab.net.supervisor.drivers.raw_sockets import RawSocketDriver
from lab.net.supervisor.forked import WarmParent
from router.report import Status
from router.routing import Digests
from router.settings import unusual

_NAMED_NEIGHBOURS = 1000
_MIRROR_SECONDS = 30


class OurDriver(RawSocketDriver):
    def __init__(self, site: Site, parent: WarmParent) -> None:
        super().__init__(site)
        self._parent = parent
        self._path = control_path(site.node.hostname)
        self._control = Control(self._path, NetworkError)
        self._next_hops: dict[str, str] | None = None
        """None while nobody can have used `ip` here. Following the kernel costs time and memory."""
        node = site.node
        subnets = {i.address.network for i in node.interfaces if i.address}
        if not len(node.addresses) == len(subnets) == len(node.interfaces):
            self._next_hops = {}  # only the kernel can tell it of such addresses

    def launch(self, table: str, interfaces: list[str]) -> Process:
        arguments = [*self._options(table), *interfaces]
        child = self._parent.fork(arguments, self.site.space.descriptors.values())
        return Process(child, self.log, self.site.limits)

    def _options(self, table: str) -> list[str]:
        node = self.site.node
        command = ["--paused", "--control", self._path, "--rtable", table]
        command += ["--follow-kernel"] * (self._next_hops is not None)
        if not node.learns_routes:
            return [*command, "--no-nrp"]
        command += [f"--passive={i.name}" for i in self.site.interfaces if i.passive]
        neighbours = self.site.neighbours()[:_NAMED_NEIGHBOURS]
        command += [f"--neighbour={i.mac}={i.node}" for i in neighbours]
        if node.speaks_rip:
            return command + commands.rip_arguments(self.site.topology.rip)
        for name, delay, rate in self._links():
            command += [f"--delay={name}={delay:f}"] * bool(delay)
            command += [f"--rate={name}={rate:.0f}"] * bool(rate)
        settings = unusual(self.site.topology.nrp).items()
        return command + [f"--nrp={name}={value}" for name, value in settings]

    def lines(self) -> Iterable[str]:
        node = self.site.node
        usable = (r for r in node.routes if r.refusal or not node.interfaces[r.interface].deleted)
        return (route.as_line(node) for route in usable)

    def start(self, table: str | None) -> None:
        Path(self._path).unlink(missing_ok=True)
        super().start(table)

    def stop(self, gently: bool) -> None:
        super().stop(gently)
        if self._next_hops is not None:
            self.site.space.batch("ip", kernel_settings.FORGET_LEARNED)

    def ready(self) -> bool:
        """It opens its control socket last."""
        return os.path.exists(self._path)

    def release(self) -> None:
        if self._process:
            self._process.send_signal(signal.SIGUSR1)
        if self._next_hops:
            with contextlib.suppress(NetworkError):
                self._control.follow_later(self._next_hops)

    def entered(self, next_hops: dict[str, str]) -> None:
        """Return when `ip route` would show the whole table."""
        self._next_hops = next_hops
        deadline = time.monotonic() + _MIRROR_SECONDS
        with contextlib.suppress(NetworkError):  # a stopped router is told when it starts
            if self.frozen():
                return self._control.follow_later(next_hops)
            while self._control.follow(next_hops) and time.monotonic() < deadline:
                time.sleep(0.005)

    def status(self) -> Status:
        return self._control.status()

    def digests(self) -> Digests:
        return self._control.digests()

    def links_changed(self) -> None:
        with contextlib.suppress(NetworkError):  # a stopped router is told when it starts
            for link in self._links():
                self._control.set_link(*link)

    def _links(self) -> Iterator[tuple[str, float, float]]:
        for interface in self.site.interfaces:
            segment = self.site.links.segments[interface]
            yield interface.name, segment.longest_delay, segment.slowest_rate
