"""A discrete-event simulation of a topology's routers. Hosts do nothing but answer ARP."""

import math
from collections.abc import Callable
from functools import partial
from random import Random

from lab.errors import NetworkError
from lab.settling import ours, rip
from lab.settling.wiring import Wiring, time_allowed
from lab.sim.clock import Clock
from lab.sim.wires import WIRE_DELAY, Wires
from lab.topology.model import Interface, Kind, Link, Node, Routing, Topology, for_router
from router import report
from router.core import Router
from router.port import Port
from router.wire import arp, ethernet

START_SPREAD = 0.01
GIVE_UP_AFTER = 300.0


class Simulator:
    def __init__(self, topology: Topology, seed: int = 0, loss: float = 0.0) -> None:
        self.topology = topology
        self.frames_sent = 0
        self.frames_when_settled = 0
        """Sent up to the last change of a table."""
        self.routers: dict[str, Router] = {}
        """Those that run."""
        self.on_change: Callable[[], None] = lambda: None
        """Called after each event that changed a table."""
        self.on_start: Callable[[str], None] = lambda _: None
        """Called with the name of each router that starts."""
        self._random = Random(seed)
        self._clock = Clock()
        self.wires = Wires(topology, self._clock, self._random, self._deliver)
        self.wires.loss = loss
        self.states = self.wires.states
        self._wakeups: dict[str, float] = {}
        self._changes: dict[str, int] = {}
        self._last_change = 0.0
        self._ports: dict[Interface, Port] = {}
        self._interfaces: dict[Port, Interface] = {}
        self._segments = {m: s for s in topology.segments() for m in s.members}
        for node in topology.routers:
            self._clock.at(self._random.uniform(0, START_SPREAD), partial(self.start, node))

    @property
    def now(self) -> float:
        return self._clock.now

    def start(self, node: Node) -> None:
        """Start a router, or start it again."""
        ports = [interface.port() for interface in node.interfaces]
        for interface, port in zip(node.interfaces, ports, strict=True):
            port.up = self.states[self.wires.link_at(interface)] != "down"
            segment = self._segments[interface]
            port.delay, port.rate = segment.longest_delay, segment.slowest_rate
            self._ports[interface], self._interfaces[port] = port, interface
        static = [route.for_router(ports) for route in node.routes]
        settings = self.topology.nrp if node.speaks_nrp else None
        rip_settings = self.topology.rip if node.speaks_rip else None
        seed = self._random.getrandbits(32)
        self.routers[node.name] = Router(ports, static, settings, self.now, seed, rip_settings)
        loopbacks = tuple(map(for_router, node.loopbacks))
        self.routers[node.name].set_addresses(None, loopbacks, self.now)
        self.on_start(node.name)
        self._changes.pop(node.name, None)
        self._after_call(node.name)

    def stop(self, node: Node, crash: bool) -> None:
        if node.name in self.routers:
            if not crash:
                self.routers[node.name].stop()
                self._after_call(node.name)
            del self.routers[node.name]

    def set_link(self, link: Link, state: str) -> None:
        """`state` is up, down or cut."""
        self.states[link] = state
        for end in link.ends:
            if end.node in self.routers:
                self.routers[end.node].set_carrier(self._ports[end], state != "down", self.now)
                self._after_call(end.node)

    def run(self, seconds: float) -> None:
        self._clock.run(seconds)

    def settle(self) -> float:
        """Run until nothing more will change; return how long the last change took to come."""
        began, topology = self.now, self.topology
        longest = max((s.longest_delay for s in self._segments.values()), default=0.0)
        in_flight = START_SPREAD + 4 * WIRE_DELAY[1] + 2 * longest
        allowed = max(GIVE_UP_AFTER, time_allowed(topology))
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

    def _wiring(self) -> tuple[Wiring, Wiring]:
        """NRP's and RIP's."""
        states = {
            link: "cut" if state == "up" and 1 in (self.wires.loss, link.impairment.loss) else state
            for link, state in self.states.items()
        }
        nrp = Wiring(self.topology, states, self.routers)
        return nrp, Wiring(self.topology, states, self.routers, Routing.RIP)

    def _problems(self, wirings: tuple[Wiring, Wiring]) -> dict[str, str]:
        routers, macs = self.routers, {interface.mac for interface in self._ports}
        wiring, rip_wiring = wirings
        rows = {name: report.routes(routers[name]) for name in rip_wiring.speakers}
        return (
            ours.problems(wiring, {name: report.status(r) for name, r in routers.items()}, macs)
            or ours.disagreements(wiring, {n: r.routing.digests() for n, r in routers.items()})
            or rip.problems(rip_wiring, {n: {r["prefix"]: r for r in t} for n, t in rows.items()})
        )

    def _after_call(self, name: str) -> None:
        router = self.routers[name]
        for port, frame, _ in router.output.frames:
            self.frames_sent += 1
            self.wires.send(self._interfaces[port], frame)
        router.output.frames.clear()
        wakeup = max(router.next_tick, self.now)
        if wakeup < self._wakeups.get(name, math.inf):
            self._wakeups[name] = wakeup
            self._clock.at(wakeup, partial(self._tick, name, wakeup))
        if self._changes.get(name) != router.table.changes:
            self._changes[name], self._last_change = router.table.changes, self.now
            self.frames_when_settled = self.frames_sent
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
        elif frame[12:14] == ethernet.ARP and self.topology.nodes[receiver.node].kind is Kind.HOST:
            asked, host = arp.parse(frame[ethernet.HEADER_SIZE :]), receiver.port()
            if host.owns(asked.target_ip):
                reply = arp.Message(
                    arp.REPLY, host.mac, asked.target_ip, asked.sender_mac, asked.sender_ip
                )
                self.wires.send(
                    receiver, asked.sender_mac + host.mac + ethernet.ARP + arp.build(reply)
                )
