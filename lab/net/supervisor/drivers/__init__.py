"""What runs on a router's node. `base.py` says what a driver does; there is one for each engine."""

from lab.net.channel import command_lines
from lab.net.supervisor.drivers.base import Driver, DriverContext
from lab.net.supervisor.drivers.builtin import BuiltinDriver
from lab.net.supervisor.drivers.daemon import DaemonDriver
from lab.net.supervisor.drivers.external import BuiltinAsExternalDriver, ExternalDriver
from lab.net.supervisor.drivers.kernel import KernelDriver
from lab.net.supervisor.drivers.manual import ManualDriver
from lab.net.supervisor.drivers.vns import VnsDriver
from lab.net.supervisor.fork_client import ForkClient
from lab.topology.model import MANUAL_PROGRAM, IoMethod, Software

__all__ = ["Driver", "DriverContext", "driver_for"]

_FOR_PROGRAMS: dict[IoMethod, type[ExternalDriver]] = {
    IoMethod.RAW: ExternalDriver,
    IoMethod.VNS: VnsDriver,
    IoMethod.VNS_JAVA: VnsDriver,
    IoMethod.LINUX: DaemonDriver,
}


def driver_for(site: DriverContext, parent: ForkClient) -> Driver:
    match site.node.software:
        case Software.BUILTIN:
            return BuiltinDriver(site, parent)
        case Software.KERNEL:
            return KernelDriver(site)
        case Software.EXTERNAL if site.node.program == MANUAL_PROGRAM:
            return ManualDriver(site)
        case Software.EXTERNAL if command_lines.is_builtin_router(site.node.program):
            return BuiltinAsExternalDriver(site, parent)
        case Software.EXTERNAL:
            return _FOR_PROGRAMS[site.node.io_method](site)
