"""What runs on a router's node. `base.py` says what a driver does; there is one for each engine."""

from lab.net.channel import commands
from lab.net.supervisor.drivers.base import Driver, Site
from lab.net.supervisor.drivers.by_hand import ByHandDriver
from lab.net.supervisor.drivers.daemon import DaemonDriver
from lab.net.supervisor.drivers.kernel import KernelDriver
from lab.net.supervisor.drivers.ours import OurDriver
from lab.net.supervisor.drivers.program import ForkedDriver, ProgramDriver
from lab.net.supervisor.drivers.vns import VnsDriver
from lab.net.supervisor.forked import WarmParent
from lab.topology.model import BY_HAND, Engine, Via

__all__ = ["Driver", "Site", "driver_for"]

_FOR_PROGRAMS: dict[Via, type[ProgramDriver]] = {
    Via.RAW: ProgramDriver,
    Via.VNS: VnsDriver,
    Via.VNS_JAVA: VnsDriver,
    Via.LINUX: DaemonDriver,
}


def driver_for(site: Site, parent: WarmParent) -> Driver:
    match site.node.engine:
        case Engine.OURS:
            return OurDriver(site, parent)
        case Engine.KERNEL:
            return KernelDriver(site)
        case Engine.PROGRAM if site.node.program == BY_HAND:
            return ByHandDriver(site)
        case Engine.PROGRAM if commands.is_our_router(site.node.program):
            return ForkedDriver(site, parent)
        case Engine.PROGRAM:
            return _FOR_PROGRAMS[site.node.via](site)
