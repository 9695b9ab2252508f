"""This module has the driver that uses Linux's own forwarding as the router."""

from lab.net.channel.calls import NOT_STARTED, STOPPED, ExitReason, ProgramState
from lab.net.supervisor import kernel_settings as kernel
from lab.net.supervisor.drivers.base import Driver
from lab.topology.model import StaticRoute
from router import routefile


class KernelDriver(Driver):
    """A KernelDriver turns the IP stack of a node on and off. It runs no process."""

    _exit_reason: ExitReason | None = NOT_STARTED

    def start(self, table: str | None) -> None:
        node, namespace = self.context.node, self.context.namespace
        if table is not None:
            ports = [interface.to_port() for interface in node.interfaces]
            routes, _ = routefile.parse(enumerate(table.splitlines(), 1), ports, "the table")
            node.routes = StaticRoute.from_routes(routes, ports)
        up = {i.name for i in node.interfaces if self.context.links.has_carrier(i)}
        self.context.links.discard_saved_routes(node.name)
        namespace.set_sysctls(kernel.forwarding_sysctls(node))
        namespace.run_batch(
            "ip",
            kernel.STACK_ON_RULES + kernel.FLUSH_STATIC_AND_ARP + kernel.route_commands(node, up),
        )
        self._exit_reason = None

    def is_ready(self) -> bool:
        return not self._exit_reason

    def stop(self, gently: bool) -> None:
        if not self._exit_reason:
            self.context.namespace.set_sysctls(kernel.STACK_OFF_SYSCTLS)
            self.context.namespace.run_batch("ip", kernel.STACK_OFF_RULES)
            self._exit_reason = STOPPED

    def exit_reason(self) -> ExitReason | None:
        return self._exit_reason

    def program_state(self) -> ProgramState:
        return ProgramState(self._exit_reason, listening=self.is_ready())
