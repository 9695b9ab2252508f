"""A discrete-event simulation of a topology's routers. Hosts do nothing but answer ARP."""

import math
from collections.abc import Callable
from functools import partial
from random import Random

from lab.common.errors import NetworkError
from lab.convergence import builtin, rip
from lab.convergence.adjacency import Adjacency, convergence_timeout
from lab.sim.clock import VirtualClock
from lab.sim.links import LINK_DELAY_RANGE, SimulatedLinks
from lab.topology.model import (
    Interface,
    Link,
    Node,
    NodeKind,
    RoutingMode,
    Topology,
    to_router_address,
)
from router import report
from router.core import Router
from router.port import Port
from router.wire import arp, ethernet

START_JITTER = 0.01
CONVERGENCE_TIMEOUT = 300.0


class Simulator:
    def __init__(self, topology: Topology, seed: int = 0, loss: float = 0.0) -> None:
        self.topology = topology
        self.frames_sent = 0
        self.frames_at_convergence = 0
        """Sent up to the last change of a table."""
        self.routers: dict[str, Router] = {}
        """Those that run."""
        self.on_change: Callable[[], None] = lambda: None
        """Called after each event that changed a table."""
        self.on_start: Callable[[str], None] = lambda _: None
        """Called with the name of each router that starts."""
        self._random = Random(seed)
        self._clock = VirtualClock()
        self.links = SimulatedLinks(topology, self._clock, self._random, self._deliver)
        self.links.loss = loss
        self.link_states = self.links.states
        self._wakeups: dict[str, float] = {}
        self._changes: dict[str, int] = {}
        self._last_change = 0.0
        self._ports: dict[Interface, Port] = {}
        self._interfaces: dict[Port, Interface] = {}
        self._segments = {m: s for s in topology.segments() for m in s.members}
        for node in topology.routers:
            self._clock.call_at(
                self._random.uniform(0, START_JITTER), partial(self.start_router, node)
            )

    @property
    def now(self) -> float:
        return self._clock.now

    def start_router(self, node: Node) -> None:
        """Start a router, or start it again."""
        ports = [interface.to_port() for interface in node.interfaces]
        for interface, port in zip(node.interfaces, ports, strict=True):
            port.up = self.link_states[self.links.link_at(interface)] != "down"
            segment = self._segments[interface]
            port.delay, port.rate = segment.longest_delay, segment.slowest_rate
            self._ports[interface], self._interfaces[port] = port, interface
        static = [route.to_route(ports) for route in node.routes]
        settings = self.topology.nrp if node.speaks_nrp else None
        rip_settings = self.topology.rip if node.speaks_rip else None
        seed = self._random.getrandbits(32)
        self.routers[node.name] = Router(ports, static, settings, self.now, seed, rip_settings)
        loopbacks = tuple(map(to_router_address, node.loopbacks))
        self.routers[node.name].set_addresses(None, loopbacks, self.now)
        self.on_start(node.name)
        self._changes.pop(node.name, None)
        self._after_call(node.name)

    def stop_router(self, node: Node, crash: bool) -> None:
        if node.name in self.routers:
            if not crash:
                self.routers[node.name].stop()
                self._after_call(node.name)
            del self.routers[node.name]

    def set_link(self, link: Link, state: str) -> None:
        """`state` is up, down or cut."""
        self.link_states[link] = state
        for end in link.ends:
            if end.node in self.routers:
                self.routers[end.node].set_carrier(self._ports[end], state != "down", self.now)
                self._after_call(end.node)

    def run(self, seconds: float) -> None:
        self._clock.run(seconds)

    def converge(self) -> float:
        """Run until nothing more will change; return how long the last change took to come."""
        began, topology = self.now, self.topology
        longest = max((s.longest_delay for s in self._segments.values()), default=0.0)
        in_flight = START_JITTER + 4 * LINK_DELAY_RANGE[1] + 2 * longest
        allowed = max(CONVERGENCE_TIMEOUT, convergence_timeout(topology))
        wiring, cause = None, "tables keep changing"
        while self.now < began + allowed:
            self.run(in_flight)
            if self.now < self._last_change + in_flight:
                continue
            wiring = wiring or self._wiring()
            if not (problems := self._problems(wiring)):
                changed = self._last_change
                self.run(in_flight)  # what was said last may still be on its way
                if self._last_change == changed and not self._problems(wiring):
                    return max(0.0, changed - began)
            cause = next(iter(problems.values()), cause)
            self.run((self.now - began) / 20)  # a look is costly, so a long wait has few
        raise NetworkError(f"routing has not settled in {allowed:g} simulated seconds: {cause}")

    def _wiring(self) -> tuple[Adjacency, Adjacency]:
        """NRP's and RIP's."""
        states = {
            link: "cut" if state == "up" and 1 in (self.links.loss, link.impairment.loss) else state
            for link, state in self.link_states.items()
        }
        nrp = Adjacency(self.topology, states, self.routers)
        return nrp, Adjacency(self.topology, states, self.routers, RoutingMode.RIP)

    def _problems(self, wirings: tuple[Adjacency, Adjacency]) -> dict[str, str]:
        routers, macs = self.routers, {interface.mac for interface in self._ports}
        wiring, rip_wiring = wirings
        rows = {name: report.routes(routers[name]) for name in rip_wiring.speakers}
        return (
            builtin.problems(wiring, {name: report.status(r) for name, r in routers.items()}, macs)
            or builtin.digest_mismatches(
                wiring, {n: r.routing.digests() for n, r in routers.items()}
            )
            or rip.builtin_problems(
                rip_wiring, {n: {r["prefix"]: r for r in t} for n, t in rows.items()}
            )
        )

    def _after_call(self, name: str) -> None:
        router = self.routers[name]
        for port, frame, _ in router.output.frames:
            self.frames_sent += 1
            self.links.send(self._interfaces[port], frame)
        router.output.frames.clear()
        wakeup = max(router.next_tick, self.now)
        if wakeup < self._wakeups.get(name, math.inf):
            self._wakeups[name] = wakeup
            self._clock.call_at(wakeup, partial(self._tick, name, wakeup))
        if self._changes.get(name) != router.table.changes:
            self._changes[name], self._last_change = router.table.changes, self.now
            self.frames_at_convergence = self.frames_sent
            self.on_change()

    def _tick(self, name: str, wakeup: float) -> None:
        if self._wakeups.get(name) == wakeup:
            del self._wakeups[name]
            if name in self.routers:
                self.routers[name].tick(self.now)
                self._after_call(name)

    def _deliver(self, receiver: Interface, frame: bytes) -> None:
        if receiver.node in self.routers:
            self.routers[receiver.node].receive(self._ports[receiver], frame, self.now)
            self._after_call(receiver.node)
        elif (
            frame[12:14] == ethernet.ARP
            and self.topology.nodes[receiver.node].kind is NodeKind.HOST
        ):
            asked, host = arp.parse(frame[ethernet.HEADER_SIZE :]), receiver.to_port()
            if host.owns(asked.target_ip):
                reply = arp.ArpMessage(
                    arp.REPLY, host.mac, asked.target_ip, asked.sender_mac, asked.sender_ip
                )
                self.links.send(
                    receiver, asked.sender_mac + host.mac + ethernet.ARP + arp.build(reply)
                )
