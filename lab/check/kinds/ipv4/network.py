"""A whole network of the routers under test, with hosts that try it from end to end."""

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
from lab.topology import paths
from lab.topology.model import NodeKind, Topology

if TYPE_CHECKING:
    from lab import Lab

_HOST_TTL = 64


class Network:
    def __init__(
        self,
        backend: Backend,
        topology: Topology,
        course: Course,
        random: Random,
        workarounds: Workarounds,
    ) -> None:
        self.host_tools = backend.hosts()
        self.random, self.max_transfer_bytes = random, backend.max_transfer_bytes
        self.hosts = [host.name for host in topology.hosts]
        self.steps = self.host_tools.steps
        self.rip_timers = topology.rip
        """The timers that routers which speak RIP should use."""
        self._topology, self._course, self._workarounds = topology, course, workarounds
        self._devices = [backend.device(router.name) for router in topology.routers]
        self._across = {a: b for link in topology.links for a, b in (link.ends, link.ends[::-1])}
        watched = [self._across[router.interfaces[0]] for router in topology.routers]
        self._wires = backend.wires({*watched, *(host.interfaces[0] for host in topology.hosts)})
        self.clock = self._wires.clock
        self._graph = paths.node_graph(topology)

    @property
    def lab(self) -> "Lab":
        return self.host_tools.lab

    def run(self, host: str, command: list[str], seconds: float = 20) -> str:
        """Run a program on a host, and return its output."""
        output = self.host_tools.run(host, command, seconds)
        self.require_alive()
        return output

    def path(self, source: str, target: str) -> list[str]:
        """The routers on a shortest working path."""
        nodes = paths.shortest_path(self._graph, source, target)
        return [name for name in nodes if self._topology.nodes[name].kind is NodeKind.ROUTER]

    def is_shortest(self, source: str, hops: list[str]) -> bool:
        """Whether these routers, and the host after them, lie on any one of the shortest paths."""
        nodes, kinds = [source, *hops], {n: node.kind for n, node in self._topology.nodes.items()}
        if (
            not hops
            or not kinds.keys() >= set(hops)
            or len(hops) != len(self.path(source, hops[-1])) + 1
        ):
            return False
        between = (paths.shortest_path(self._graph, a, b)[1:-1] for a, b in pairwise(nodes))
        return all(kinds[name] is NodeKind.SWITCH for way in between for name in way)

    def owner(self, address: str) -> str:
        """The node that has an address, or else the address itself."""
        return next(
            (i.node for i in self._topology.interfaces() if i.address and str(i.ip) == address),
            address,
        )

    def mtu(self, source: str, target: str) -> int:
        """Of the narrowest link on a shortest path."""
        hops = set(pairwise(paths.shortest_path(self._graph, source, target)))
        return min(a.mtu for a, b in self._across.items() if (a.node, b.node) in hops)

    def set_link(self, a: str, b: str, state: str) -> None:
        """`state` is down, cut or up."""
        self.steps.append(f"set the link between {a} and {b} {state}")
        self.host_tools.set_link(a, b, state)
        (self._graph.add_edge if state == "up" else self._graph.remove_edge)(a, b)

    def expect_ping(
        self, source: str, target: str, within: float = 3, shortest: bool = False, cause: str = ""
    ) -> None:
        """Ping until a reply comes; with `shortest`, one whose TTL shows a shortest path."""
        due = len(self.path(target, source))
        sweeps = self.arp_sweep_delay(due)
        within += sweeps
        deadline = self.clock.monotonic() + within * slowdown_factor()
        # A router with no queue for ARP loses a ping each way, however slow the machine is.
        tries = 0 if self._course.table_style == "empty" else 2 * due + 1
        wait = 0.5 * slowdown_factor()
        while True:
            tries -= 1
            last_try = self.clock.monotonic() > deadline and tries <= 0
            ttl = self.host_tools.ping(source, target, wait)
            crossed = None if ttl is None else _HOST_TTL - ttl
            if ttl is not None and (crossed == due or not shortest):
                self.steps.append(f"{source} pinged {target}: answered")
                return
            self.require_alive()
            if last_try and (wait > sweeps or ttl is not None):
                break
            if last_try:  # a router with no ARP cache waits for its sweep with every packet
                wait += sweeps
            self.clock.sleep(0.05)
        self.host_tools.ping(source, target, 0.5 * slowdown_factor(), noted=True)
        self.require_alive()
        if ttl is not None:
            raise Failure(
                f"by its TTL, {target}'s reply to {source} crossed {crossed} routers; "
                f"the shortest path has {due}",
                cause,
            )
        raise Failure(f"the host {source} could not ping {target} within {within:g} s", cause)

    def arp_sweep_delay(self, routers: int) -> float:
        """Return how long so many routers may keep a packet and its answer waiting for ARP."""
        is_vns = any(router.io_method.is_vns for router in self._topology.routers)
        return 2 * routers * ARP_SWEEP_SECONDS if is_vns else 0

    def require_alive(self) -> None:
        for device in self._devices:
            device.require_alive()

    @property
    def cpu_seconds(self) -> float:
        return sum(device.cpu_seconds for device in self._devices)

    # For the runner

    def start(self) -> None:
        for device, router in zip(self._devices, self._topology.routers, strict=True):
            device.start(
                tables.format_routes(tables.routes_in_style(router, self._course.table_style))
            )
        for device in self._devices:
            device.await_ready()
        if self._workarounds.static_arp:
            self._give_hosts_their_gateways()

    def finish(self) -> tuple[str, bytes]:
        """End the routers; return their output and a pcap."""
        lines = []
        for device in sorted(self._devices, key=lambda device: bool(device.state().exit_reason)):
            device.stop()
            lines += [f"{device.node}: {line}" for line in device.output().splitlines()[-6:]]
        pcap = self._wires.take_pcap()
        self._wires.close()
        return "\n".join(lines), pcap

    def _give_hosts_their_gateways(self) -> None:
        gateways = {i.ip: i for router in self._topology.routers for i in router.interfaces}
        for host in self._topology.hosts:
            if host.gateway in gateways:
                self.host_tools.add_static_arp(host.name, gateways[host.gateway])
