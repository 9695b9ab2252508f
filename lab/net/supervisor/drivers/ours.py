"""The lab's own router, which has a control socket."""

import contextlib
import dataclasses
import os
import signal
from collections.abc import Iterator
from pathlib import Path

from lab.errors import NetworkError
from lab.net.channel import commands
from lab.net.channel.control import Control
from lab.net.channel.private_files import control_path
from lab.net.supervisor.drivers.base import Site
from lab.net.supervisor.drivers.raw_sockets import RawSocketDriver
from lab.topology.model import StaticRoute
from router.nrp.settings import Settings
from router.report import Status
from router.routefile import STATIC_DISTANCE
from router.routing import Digests


class OurDriver(RawSocketDriver):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._path = control_path(site.node.hostname)
        self._control = Control(self._path, NetworkError)

    def command(self, table: str) -> list[str]:
        node = self.site.node
        command = [*commands.our_router(), "--paused", "--control", self._path, "--rtable", table]
        if not node.speaks_nrp:
            return [*command, "--no-nrp"]
        command += [f"--passive={i.name}" for i in node.interfaces if i.passive]
        for name, delay, rate in self._links():
            command += [f"--delay={name}={delay:f}"] * bool(delay)
            command += [f"--rate={name}={rate:.0f}"] * bool(rate)
        settings = dataclasses.asdict(self.site.nrp).items()
        return command + [
            f"--nrp={name}={value}" for name, value in settings if value != getattr(Settings, name)
        ]

    def line(self, route: StaticRoute) -> str:
        plain = route.distance == STATIC_DISTANCE
        return super().line(route) + ("" if plain else f" distance {route.distance}")

    def start(self, table: str | None) -> None:
        Path(self._path).unlink(missing_ok=True)
        super().start(table)

    def ready(self) -> bool:
        """It opens its control socket last."""
        return os.path.exists(self._path)

    def release(self) -> None:
        if self._process:
            self._process.send_signal(signal.SIGUSR1)

    def status(self) -> Status:
        return self._control.status()

    def digests(self) -> Digests:
        return self._control.digests()

    def links_changed(self) -> None:
        with contextlib.suppress(NetworkError):  # a stopped router is told when it starts
            for link in self._links():
                self._control.set_link(*link)

    def _links(self) -> Iterator[tuple[str, float, float]]:
        for interface in self.site.node.interfaces:
            segment = self.site.links.segments[interface]
            yield interface.name, segment.longest_delay, segment.slowest_rate
