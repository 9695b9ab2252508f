"""This module has the drivers of the switches that are programs."""

import dataclasses
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from lab.net.channel import command_lines
from lab.net.channel.private_files import control_path
from lab.net.programs.process import Process
from lab.net.supervisor.drivers.external import ExternalDriver
from lab.net.supervisor.drivers.raw_sockets import RawSocketDriver
from lab.topology.model import Interface
from router.bridge.settings import DEFAULT_PRIORITY, BridgeSettings
from router.wire import vlan


def config_lines(
    ports: Sequence[Interface], priority: int | None, settings: BridgeSettings
) -> Iterator[str]:
    """Yield the lines of a switch's configuration file. Every value is written out."""
    yield f"priority {DEFAULT_PRIORITY if priority is None else priority}"
    for port in ports:
        numbers = " ".join(map(str, port.vlans or [vlan.DEFAULT]))
        yield f"{'trunk' if port.is_trunk else 'access'} {port.name} {numbers}"
    for name, value in dataclasses.asdict(settings).items():
        yield f"set {name} {value}"


class _SwitchDriver(RawSocketDriver):
    """A switch gets a configuration file in place of a route file."""

    def route_file_lines(self) -> Iterable[str]:
        context = self.context
        return config_lines(context.interfaces, context.node.priority, context.topology.switching)


class OwnSwitchDriver(_SwitchDriver):
    """An OwnSwitchDriver runs the lab's own switch."""

    def launch(self, table: str, interfaces: list[str]) -> Process:
        control = control_path(self.context.node.hostname)
        Path(control).unlink(missing_ok=True)
        command = [*command_lines.builtin_switch(), "--config", table, "--control", control]
        prefix = self.context.namespace.nsenter_prefix()
        return Process([*prefix, *command, *interfaces], self.log)

    def is_ready(self) -> bool:
        """Return whether the control socket exists. The switch opens that socket last."""
        return os.path.exists(control_path(self.context.node.hostname))


class ExternalSwitchDriver(_SwitchDriver, ExternalDriver):
    """An ExternalSwitchDriver starts a program as `CMD CONFIG IFACE...`."""
