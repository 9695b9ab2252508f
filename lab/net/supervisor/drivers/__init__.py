"""This package has a driver for each kind of router and switch. `base.py` explains drivers."""

from lab.net.channel import command_lines
from lab.net.supervisor.drivers.base import Driver, DriverContext
from lab.net.supervisor.drivers.builtin import BuiltinDriver
from lab.net.supervisor.drivers.daemon import DaemonDriver
from lab.net.supervisor.drivers.external import BuiltinAsExternalDriver, ExternalDriver
from lab.net.supervisor.drivers.kernel import KernelDriver
from lab.net.supervisor.drivers.manual import ManualDriver
from lab.net.supervisor.drivers.service import ServiceDriver
from lab.net.supervisor.drivers.switch import ExternalSwitchDriver, OwnSwitchDriver
from lab.net.supervisor.drivers.vns import VnsDriver
from lab.net.supervisor.fork_client import ForkClient
from lab.net.supervisor.machines.running import RunningMachine
from lab.topology.model import MANUAL_PROGRAM, IoMethod, NodeKind, Software

__all__ = ["Driver", "DriverContext", "driver_for"]

_DRIVER_BY_IO_METHOD: dict[IoMethod, type[ExternalDriver]] = {
    IoMethod.RAW: ExternalDriver,
    IoMethod.VNS: VnsDriver,
    IoMethod.VNS_JAVA: VnsDriver,
    IoMethod.LINUX: DaemonDriver,
}


def driver_for(
    context: DriverContext, fork_client: ForkClient, machine: RunningMachine | None
) -> Driver:
    """Return a new driver for the program that the context's node runs."""
    match context.node.software:
        case Software.BUILTIN if context.node.kind is NodeKind.SWITCH:
            return OwnSwitchDriver(context)
        case Software.EXTERNAL if context.node.kind is NodeKind.SWITCH:
            return (
                VnsDriver(context)
                if context.node.io_method.is_vns
                else ExternalSwitchDriver(context)
            )
        case Software.BUILTIN:
            return BuiltinDriver(context, fork_client)
        case Software.KERNEL if machine and context.node.daemon:
            return ServiceDriver(context, machine, context.node.daemon)
        case Software.KERNEL:
            return KernelDriver(context)
        case Software.EXTERNAL if context.node.program == MANUAL_PROGRAM:
            return ManualDriver(context)
        case Software.EXTERNAL if command_lines.is_builtin_router(context.node.program):
            return BuiltinAsExternalDriver(context, fork_client)
        case Software.EXTERNAL:
            return _DRIVER_BY_IO_METHOD[context.node.io_method](context)
