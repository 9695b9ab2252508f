"""A discrete-event simulation of a topology's routers and links. Hosts play no part."""

import heapq
import math
from collections.abc import Callable
from functools import partial
from itertools import count
from random import Random

from lab.errors import NetworkError
from lab.topology.model import Interface, Link, Node, Topology
from router.core import Router
from router.port import Port
from router.routefile import STATIC_DISTANCE
from router.table import Route, Source
from router.wire.ethernet import BROADCAST

WIRE_DELAY = (0.0002, 0.005)
"""Each link gets a delay from this range, on top of any that the topology gives it."""
START_SPREAD = 0.01
GIVE_UP_AFTER = 300.0


class Simulator:
    def __init__(self, topology: Topology, seed: int = 0, loss: float = 0.0) -> None:
        self.topology = topology
        self.loss = loss
        self.now = 0.0
        self.frames_sent = 0
        self.frames_when_settled = 0
        """Sent up to the last change of a table."""
        self.routers: dict[str, Router] = {}
        """Those that run."""
        self.states = dict.fromkeys(topology.links, "up")
        self.on_change: Callable[[], None] = lambda: None
        """Called after each event that changed a table."""
        self._random = Random(seed)
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._wakeups: dict[str, float] = {}
        self._changes: dict[str, int] = {}
        self._last_change = 0.0
        self._silent_fault_at = -math.inf
        self._ports: dict[Interface, Port] = {}
        self._interfaces: dict[Port, Interface] = {}
        self._link_of = {end: link for link in topology.links for end in link.ends}
        self._delays = {
            k: self._random.uniform(*WIRE_DELAY) + k.impairment.delay for k in topology.links
        }
        self._known_delays = {m: s.longest_delay for s in topology.segments() for m in s.members}
        self._rewire()
        for node in topology.routers:
            self._at(self._random.uniform(0, START_SPREAD), partial(self.start, node))

    def start(self, node: Node) -> None:
        """Start a router afresh."""
        ports = [interface.port() for interface in node.interfaces]
        for interface, port in zip(node.interfaces, ports, strict=True):
            port.up = self.states[self._link_of[interface]] != "down"
            port.delay = self._known_delays[interface]
            self._ports[interface], self._interfaces[port] = port, interface
        static = [
            Route(r.prefix, Source.STATIC, STATIC_DISTANCE, ports[r.interface], r.gateway)
            for r in node.routes
        ]
        settings = self.topology.nrp if node.nrp else None
        self.routers[node.name] = Router(
            ports, static, settings, self.now, self._random.getrandbits(32)
        )
        self._changes.pop(node.name, None)
        self._after_call(node.name)

    def stop(self, node: Node, crash: bool) -> None:
        if node.name in self.routers:
            if not crash:
                self.routers[node.name].stop()
                self._after_call(node.name)
            del self.routers[node.name]
            self._silent_fault_at = self.now

    def set_link(self, link: Link, state: str) -> None:
        """`state` is up, down or cut."""
        # A neighbour beyond a switch sees no carrier change; nor does anybody see a cut.
        beyond_switch = any(end.address is None for end in link.ends)
        if beyond_switch or "cut" in (state, self.states[link]):
            self._silent_fault_at = self.now
        self.states[link] = state
        self._rewire()
        for end in link.ends:
            if end.node in self.routers:
                self.routers[end.node].set_carrier(self._ports[end], state != "down", self.now)
                self._after_call(end.node)

    def run(self, seconds: float) -> None:
        end = self.now + seconds
        while self._events and self._events[0][0] <= end:
            self.now, _, action = heapq.heappop(self._events)
            action()
        self.now = end

    def settle(self) -> float:
        """Run until nothing more will change; return how long the last change took to come."""
        began, timers = self.now, self.topology.nrp
        in_flight = START_SPREAD + 4 * max(self._delays.values()) + max(self._known_delays.values())
        silence = timers.dead + timers.keepalive
        lossy = self.loss or any(link.impairment.loss for link in self.topology.links)
        while self.now < began + GIVE_UP_AFTER:
            self.run(in_flight)
            quiet = self.now - max(self._last_change, began) >= (silence if lossy else in_flight)
            busy = any(router.routing.progress()["busy"] for router in self.routers.values())
            if quiet and not busy and self.now > self._silent_fault_at + silence + in_flight:
                self.run(in_flight)  # what was said last may still be on its way
                if self._last_change < self.now - 2 * in_flight:
                    return max(0.0, self._last_change - began)
        raise NetworkError(f"routing has not settled in {GIVE_UP_AFTER:g} simulated seconds")

    def _at(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time, next(self._order), action))

    def _rewire(self) -> None:
        working = self.topology.segments(
            link for link, state in self.states.items() if state == "up"
        )
        self._segment_of = {member: segment for segment in working for member in segment.members}

    def _after_call(self, name: str) -> None:
        router = self.routers[name]
        for port, frame, _ in router.output.frames:
            self._transmit(self._interfaces[port], frame)
        router.output.frames.clear()
        wakeup = max(router.next_tick, self.now)
        if wakeup < self._wakeups.get(name, math.inf):
            self._wakeups[name] = wakeup
            self._at(wakeup, partial(self._tick, name, wakeup))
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

    def _transmit(self, sender: Interface, frame: bytes) -> None:
        self.frames_sent += 1
        segment = self._segment_of.get(sender)
        for receiver in segment.members if segment else ():
            port = self._ports.get(receiver)
            if port and receiver is not sender and frame[:6] in (BROADCAST, port.mac):
                path = dict.fromkeys((self._link_of[sender], self._link_of[receiver]))
                losses = (self.loss, *(link.impairment.loss for link in path))
                if not any(loss and self._random.random() < loss for loss in losses):
                    arrival = self.now + sum(self._delays[link] for link in path)
                    self._at(arrival, partial(self._deliver, sender, receiver, frame))

    def _deliver(self, sender: Interface, receiver: Interface, frame: bytes) -> None:
        segment = self._segment_of.get(receiver)
        if receiver.node in self.routers and segment and segment is self._segment_of.get(sender):
            self.routers[receiver.node].receive(self._ports[receiver], frame, self.now)
            self._after_call(receiver.node)
