"""A routing daemon, such as BIRD, on a node where Linux does the forwarding."""

import dataclasses

from lab.net.channel.calls import ProgramState
from lab.net.supervisor.drivers.base import DriverContext
from lab.net.supervisor.drivers.external import ExternalDriver
from lab.net.supervisor.drivers.kernel import KernelDriver
from router.wire import rip

_FLUSH_DAEMON_ROUTES = [f"route flush proto {name}" for name in ("bird", "zebra", "rip", "boot")]


class DaemonDriver(ExternalDriver):
    def __init__(self, site: DriverContext) -> None:
        super().__init__(site)
        self._kernel = KernelDriver(site)

    def start(self, table: str | None) -> None:
        self.context.namespace.set_sysctls({"ipv4/ip_unprivileged_port_start": 0})
        self.context.namespace.run_batch("ip", _FLUSH_DAEMON_ROUTES)
        # The checker gives a table. Unless RIP is to announce it, the daemon must install it.
        is_graded_on_it = table is not None and not self.context.node.speaks_rip
        self._kernel.start("" if is_graded_on_it else table)
        super().start(table)

    def stop(self, gently: bool) -> None:
        super().stop(gently)
        self._kernel.stop(gently)

    def program_state(self) -> ProgramState:
        rows = [row.split() for row in self.context.namespace.read_proc_net("udp")[1:]]
        queues = [row[4].partition(":")[2] for row in rows if row[1].endswith(f":{rip.PORT:04X}")]
        listening = bool(queues) or not self.context.node.speaks_rip
        unread = any(int(queue, 16) for queue in queues)
        return dataclasses.replace(super().program_state(), listening=listening, has_unread=unread)
