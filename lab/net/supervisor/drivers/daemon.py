"""A routing daemon, such as BIRD, on a node where Linux does the forwarding."""

import dataclasses

from lab.net.channel.calls import ProgramState
from lab.net.supervisor.drivers.base import Site
from lab.net.supervisor.drivers.kernel import KernelDriver
from lab.net.supervisor.drivers.program import ProgramDriver
from router.wire import rip

_LEFT_BY_DAEMONS = [f"route flush proto {name}" for name in ("bird", "zebra", "rip", "boot")]


class DaemonDriver(ProgramDriver):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._kernel = KernelDriver(site)

    def start(self, table: str | None) -> None:
        self.site.space.sysctl({"ipv4/ip_unprivileged_port_start": 0})
        self.site.space.batch("ip", _LEFT_BY_DAEMONS)
        # The checker gives a table. Unless RIP is to announce it, the daemon must install it.
        is_graded_on_it = table is not None and not self.site.node.speaks_rip
        self._kernel.start("" if is_graded_on_it else table)
        super().start(table)

    def stop(self, gently: bool) -> None:
        super().stop(gently)
        self._kernel.stop(gently)

    def state(self) -> ProgramState:
        rows = [row.split() for row in self.site.space.read("udp")[1:]]
        queues = [row[4].partition(":")[2] for row in rows if row[1].endswith(f":{rip.PORT:04X}")]
        listening = bool(queues) or not self.site.node.speaks_rip
        unread = any(int(queue, 16) for queue in queues)
        return dataclasses.replace(super().state(), listening=listening, unread=unread)
