"""Linux's own forwarding as the router."""

from lab.net.channel.calls import NOT_STARTED, STOPPED, Ending, ProgramState
from lab.net.supervisor import kernel_settings as kernel
from lab.net.supervisor.drivers.base import Driver
from lab.topology.model import StaticRoute
from router import routefile


class KernelDriver(Driver):
    _ending: Ending | None = NOT_STARTED

    def start(self, table: str | None) -> None:
        node, space = self.site.node, self.site.space
        if table is not None:
            ports = [interface.port() for interface in node.interfaces]
            routes, _ = routefile.parse(enumerate(table.splitlines(), 1), ports, "the table")
            node.routes = StaticRoute.all_of(routes, ports)
        up = {i.name for i in node.interfaces if self.site.links.has_carrier(i)}
        self.site.links.forget_routes(node.name)
        space.sysctl(kernel.forwarding(node))
        space.batch("ip", kernel.UNSILENCE + kernel.FORGET + kernel.routes(node, up))
        self._ending = None

    def ready(self) -> bool:
        return not self._ending

    def stop(self, gently: bool) -> None:
        if not self._ending:
            self.site.space.sysctl(kernel.SILENT)
            self.site.space.batch("ip", kernel.SILENCE)
            self._ending = STOPPED

    def ending(self) -> Ending | None:
        return self._ending

    def state(self) -> ProgramState:
        return ProgramState(self._ending, listening=self.ready())
