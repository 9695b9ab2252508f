"""Linux's own forwarding as the router."""

from lab.net.channel.calls import NOT_STARTED, STOPPED, ExitReason, ProgramState
from lab.net.supervisor import kernel_settings as kernel
from lab.net.supervisor.drivers.base import Driver
from lab.topology.model import StaticRoute
from router import routefile


class KernelDriver(Driver):
    _ending: ExitReason | None = NOT_STARTED

    def start(self, table: str | None) -> None:
        node, space = self.context.node, self.context.namespace
        if table is not None:
            ports = [interface.to_port() for interface in node.interfaces]
            routes, _ = routefile.parse(enumerate(table.splitlines(), 1), ports, "the table")
            node.routes = StaticRoute.from_routes(routes, ports)
        up = {i.name for i in node.interfaces if self.context.links.has_carrier(i)}
        self.context.links.discard_saved_routes(node.name)
        space.set_sysctls(kernel.forwarding_sysctls(node))
        space.run_batch(
            "ip",
            kernel.STACK_ON_RULES + kernel.FLUSH_STATIC_AND_ARP + kernel.route_commands(node, up),
        )
        self._ending = None

    def is_ready(self) -> bool:
        return not self._ending

    def stop(self, gently: bool) -> None:
        if not self._ending:
            self.context.namespace.set_sysctls(kernel.STACK_OFF_SYSCTLS)
            self.context.namespace.run_batch("ip", kernel.STACK_OFF_RULES)
            self._ending = STOPPED

    def exit_reason(self) -> ExitReason | None:
        return self._ending

    def program_state(self) -> ProgramState:
        return ProgramState(self._ending, listening=self.is_ready())
