"""This module runs the program under test on every router of a topology, for end-to-end checks."""

from itertools import pairwise
from random import Random
from typing import TYPE_CHECKING

from lab.check.definition import Course
from lab.check.harness.backend import Backend
from lab.check.harness.failure import Failure
from lab.check.kinds.ipv4 import tables
from lab.check.kinds.ipv4.quirks import ARP_SWEEP_SECONDS
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.common.machine_speed import slowdown_factor
from lab.common.text import format_count
from lab.topology import paths
from lab.topology.model import NodeKind, Topology
from router.rip.entry import RIP

if TYPE_CHECKING:
    from lab import Lab

_HOST_TTL = 64
"""A host sends its packets with this TTL."""
_PING_TIMEOUT = 0.5
_PAUSE_BETWEEN_PINGS = 0.05
_OUTPUT_LINES_PER_ROUTER = 6


class Network:
    """A Network lets a check use the hosts of a topology whose routers are all under test.

    Hosts and routers are given by name. The Network knows which links the check has taken down, so
    it can work out the path that a packet should take.
    """

    def __init__(
        self,
        backend: Backend,
        topology: Topology,
        course: Course,
        random: Random,
        workarounds: Workarounds,
    ) -> None:
        self.host_tools = backend.hosts()
        """This runs ping, traceroute and data transfers on the hosts."""
        self.random = random
        self.max_transfer_bytes = backend.max_transfer_bytes
        self.hosts = [host.name for host in topology.hosts]
        self.steps = self.host_tools.steps
        """These are the steps of the check so far, as a report shows them."""
        self.rip_timers = topology.settings_of(RIP)
        """These are the timers that the routers should use if they speak RIP."""
        self._topology = topology
        self._course = course
        self._workarounds = workarounds
        self._devices = [backend.device(router.name) for router in topology.routers]
        self._other_end = {a: b for link in topology.links for a, b in (link.ends, link.ends[::-1])}
        """This maps each interface to the interface at the other end of its link."""
        # The pcap has the frames on the first link of each router and of each host.
        beside_routers = [self._other_end[router.interfaces[0]] for router in topology.routers]
        on_hosts = [host.interfaces[0] for host in topology.hosts]
        self._wires = backend.wires({*beside_routers, *on_hosts})
        self.clock = self._wires.clock
        self._graph = paths.node_graph(topology)

    @property
    def lab(self) -> "Lab":
        """This is the running lab. A check that uses it is skipped where hosts are simulated."""
        return self.host_tools.lab

    def run(self, host: str, command: list[str], seconds: float = 20) -> str:
        """Run a program on a host, and return its output."""
        output = self.host_tools.run(host, command, seconds)
        self.require_alive()
        return output

    def path(self, source: str, target: str) -> list[str]:
        """Return the routers on a shortest path that uses only working links."""
        nodes = paths.shortest_path(self._graph, source, target)
        return [name for name in nodes if self._topology.nodes[name].kind is NodeKind.ROUTER]

    def is_shortest(self, source: str, hops: list[str]) -> bool:
        """Return whether the hops follow one of the shortest paths from `source`.

        `hops` names the routers in order, and then the host at the end of the path.
        """
        nodes = self._topology.nodes
        if not hops or any(hop not in nodes for hop in hops):
            return False
        *routers, target = hops
        if len(routers) != len(self.path(source, target)):
            return False
        for hop, next_hop in pairwise([source, *hops]):
            between = paths.shortest_path(self._graph, hop, next_hop)[1:-1]
            if any(nodes[name].kind is not NodeKind.SWITCH for name in between):
                return False
        return True

    def owner(self, address: str) -> str:
        """Return the name of the node that has an address, or the address if no node has it."""
        for interface in self._topology.interfaces():
            if interface.address and str(interface.ip) == address:
                return interface.node
        return address

    def mtu(self, source: str, target: str) -> int:
        """Return the smallest MTU of the links on a shortest path."""
        hops = set(pairwise(paths.shortest_path(self._graph, source, target)))
        return min(a.mtu for a, b in self._other_end.items() if (a.node, b.node) in hops)

    def set_link(self, a: str, b: str, state: str) -> None:
        """Set the link between two nodes to "down", "cut" or "up".

        A link that is down loses its carrier. A cut link keeps its carrier, but drops every frame.
        """
        self.steps.append(f"set the link between {a} and {b} to '{state}'")
        self.host_tools.set_link(a, b, state)
        if state == "up":
            self._graph.add_edge(a, b)
        else:
            self._graph.remove_edge(a, b)

    def expect_ping(
        self, source: str, target: str, within: float = 3, shortest: bool = False, cause: str = ""
    ) -> None:
        """Ping until a reply comes. Fail the check if none has come after `within` seconds.

        With `shortest`, a reply counts only if its TTL shows that it took a shortest path.
        """
        expected_routers = len(self.path(target, source))
        sweep_delay = self.arp_sweep_delay(expected_routers)
        within += sweep_delay
        deadline = self.clock.monotonic() + within * slowdown_factor()
        # Each router that has no ARP queue loses one ping in each direction. So there must be
        # enough pings for that, even if a slow machine has already passed the deadline. With an
        # empty table, the check measures how fast routes are learned, so only the deadline counts.
        min_pings_left = 0 if self._course.table_style == "empty" else 2 * expected_routers + 1
        timeout = _PING_TIMEOUT * slowdown_factor()
        while True:
            min_pings_left -= 1
            is_last_try = self.clock.monotonic() > deadline and min_pings_left <= 0
            ttl = self.host_tools.ping(source, target, timeout)
            crossed = None if ttl is None else _HOST_TTL - ttl
            if ttl is not None and (crossed == expected_routers or not shortest):
                self.steps.append(f"{source} pinged {target}: answered")
                return
            self.require_alive()
            if is_last_try and (timeout > sweep_delay or ttl is not None):
                break
            if is_last_try:
                # A router with no ARP cache waits for its ARP timer with every packet. So try once
                # more, with enough time for that.
                timeout += sweep_delay
            self.clock.sleep(_PAUSE_BETWEEN_PINGS)
        # The check has failed. With `noted`, one more ping is added to the steps in the report.
        self.host_tools.ping(source, target, _PING_TIMEOUT * slowdown_factor(), noted=True)
        self.require_alive()
        if ttl is not None:
            raise Failure(
                f"expected {target}'s reply to {source} to take a shortest path, through "
                f"{format_count(expected_routers, 'router')}; its TTL shows that it passed "
                f"through {crossed}",
                cause,
            )
        raise Failure(f"the host {source} could not ping {target} within {within:g} s", cause)

    def arp_sweep_delay(self, routers: int) -> float:
        """Return how long this many routers may delay a packet and its reply for their ARP timers.

        Some routers send an ARP request only when their timer next runs, which is called a sweep.
        Only routers that use VNS starter code get this extra time.
        """
        is_vns = any(router.io_method.is_vns for router in self._topology.routers)
        return 2 * routers * ARP_SWEEP_SECONDS if is_vns else 0

    def require_alive(self) -> None:
        """Fail the check if any router has crashed or exited."""
        for device in self._devices:
            device.require_alive()

    @property
    def cpu_seconds(self) -> float:
        """This is the CPU time that all the routers have used together."""
        return sum(device.cpu_seconds for device in self._devices)

    # The runner uses these.

    def start(self) -> None:
        """Start every router with its routing table, and wait until all of them are ready."""
        for device, router in zip(self._devices, self._topology.routers, strict=True):
            routes = tables.routes_in_style(router, self._course.table_style)
            device.start(tables.format_routes(routes))
        for device in self._devices:
            device.await_ready()
        if self._workarounds.static_arp:
            self._give_hosts_gateway_macs()

    def finish(self) -> tuple[str, bytes]:
        """Stop the routers, and return the last lines of their output and a pcap."""
        lines = []
        # A router that has exited comes last, because a report shows only the end of the output.
        for device in sorted(self._devices, key=lambda device: bool(device.state().exit_reason)):
            device.stop()
            last_lines = device.output().splitlines()[-_OUTPUT_LINES_PER_ROUTER:]
            lines += [f"{device.node}: {line}" for line in last_lines]
        pcap = self._wires.take_pcap()
        self._wires.close()
        return "\n".join(lines), pcap

    def _give_hosts_gateway_macs(self) -> None:
        """Give each host a static ARP entry for its gateway, which may not answer ARP requests."""
        gateways = {i.ip: i for router in self._topology.routers for i in router.interfaces}
        for host in self._topology.hosts:
            if host.gateway in gateways:
                self.host_tools.add_static_arp(host.name, gateways[host.gateway])
