"""The lab's own router, which has a control socket."""

import contextlib
import dataclasses
import os
import signal
from pathlib import Path

from lab.errors import NetworkError
from lab.net.channel import commands
from lab.net.channel.control import Control
from lab.net.channel.private_files import control_path
from lab.net.supervisor.drivers.base import Site
from lab.net.supervisor.drivers.raw_sockets import RawSocketDriver
from router.nrp.settings import Settings
from router.report import Status


class OurDriver(RawSocketDriver):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._path = control_path(site.node.hostname)
        self._control = Control(self._path, NetworkError)

    def command(self, table: str) -> list[str]:
        node, delays = self.site.node, self.site.links.delays
        command = [*commands.our_router(), "--paused", "--control", self._path, "--rtable", table]
        if not node.speaks_nrp:
            return [*command, "--no-nrp"]
        command += [f"--passive={i.name}" for i in node.interfaces if i.passive]
        command += [f"--delay={i.name}={delays[i]:f}" for i in node.interfaces if delays[i]]
        settings = dataclasses.asdict(self.site.nrp).items()
        return command + [
            f"--nrp={name}={value}" for name, value in settings if value != getattr(Settings, name)
        ]

    def start(self) -> None:
        Path(self._path).unlink(missing_ok=True)
        super().start()

    def ready(self) -> bool:
        """It opens its control socket last."""
        return os.path.exists(self._path)

    def release(self) -> None:
        if self._process:
            self._process.send_signal(signal.SIGUSR1)

    def status(self) -> Status:
        return self._control.status()

    def links_changed(self) -> None:
        with contextlib.suppress(NetworkError):  # a stopped router is told when it starts
            for interface in self.site.node.interfaces:
                self._control.set_delay(interface.name, self.site.links.delays[interface])
