"""This module has the driver of a routing daemon, such as BIRD."""

import dataclasses

from lab.net.channel.calls import ProgramState
from lab.net.supervisor.drivers.base import DriverContext
from lab.net.supervisor.drivers.external import ExternalDriver
from lab.net.supervisor.drivers.kernel import KernelDriver
from lab.protocols import support_for
from router.registry import TITLE_BY_KERNEL_NUMBER

_FLUSH_DAEMON_ROUTES = [
    f"route flush proto {name}" for name in ("bird", "zebra", "boot", *TITLE_BY_KERNEL_NUMBER)
]
"""These `ip` commands remove the routes that an earlier daemon has left in the kernel. Linux marks
each route with who added it. "boot" is the mark of a plain `ip route add`."""


class DaemonDriver(ExternalDriver):
    """A DaemonDriver runs a program that only supplies routes. Linux forwards the packets."""

    def __init__(self, context: DriverContext) -> None:
        super().__init__(context)
        self._kernel = KernelDriver(context)
        ports = (support_for(protocol).udp_port for protocol in context.node.routing.protocols)
        self._udp_port = next(ports, None)

    def start(self, table: str | None) -> None:
        # Let the daemon open a UDP port below 1024, even if it has no privileges.
        self.context.namespace.set_sysctls({"ipv4/ip_unprivileged_port_start": 0})
        self.context.namespace.run_batch("ip", _FLUSH_DAEMON_ROUTES)
        # Only the checker passes a table. It tests whether the daemon installs those routes, so the
        # kernel starts with an empty table. With a routing protocol, the daemon's task is to
        # advertise the routes, so there the lab installs them.
        daemon_installs_table = table is not None and not self._udp_port
        self._kernel.start("" if daemon_installs_table else table)
        super().start(table)

    def stop(self, gently: bool) -> None:
        super().stop(gently)
        self._kernel.stop(gently)

    def program_state(self) -> ProgramState:
        """Return the daemon's state, judged by its UDP sockets on its protocol's port."""
        rx_queue_sizes = []
        for line in self.context.namespace.read_proc_net("udp")[1:]:  # Skip the heading.
            # An address is IP:PORT, and the sizes of the queues are TX:RX, all in hexadecimal.
            _, local_address, _, _, queues, *_ = line.split()
            if self._udp_port and local_address.endswith(f":{self._udp_port:04X}"):
                _, _, rx_queue = queues.partition(":")
                rx_queue_sizes.append(int(rx_queue, 16))
        listening = bool(rx_queue_sizes) or not self._udp_port
        unread = any(rx_queue_sizes)
        return dataclasses.replace(super().program_state(), listening=listening, has_unread=unread)
