"""Links and switches on the virtual clock: rate, queue, delay, jitter and loss, hop by hop."""

from collections.abc import Callable
from functools import partial
from random import Random

from lab.sim.clock import VirtualClock
from lab.topology.model import Interface, Link, NodeKind, Topology

LINK_DELAY_RANGE = (0.0002, 0.005)
"""Each link gets a delay from this range, on top of any that the topology gives it."""


class SimulatedLinks:
    def __init__(
        self,
        topology: Topology,
        clock: VirtualClock,
        random: Random,
        deliver: Callable[[Interface, bytes], None],
    ) -> None:
        self.loss = 0.0
        """On every link, besides its own."""
        self.states = dict.fromkeys(topology.links, "up")
        self.queue_drops = 0
        """Frames that found a link's queue full."""
        self._topology = topology
        self._clock = clock
        self._random = random
        self._deliver = deliver
        self._delays = {link: random.uniform(*LINK_DELAY_RANGE) for link in topology.links}
        self._across = {a: (k, b) for k in topology.links for a, b in (k.ends, k.ends[::-1])}
        self._paid_until: dict[Interface, float] = {}
        self._last_arrival: dict[Interface, float] = {}
        self._learned: dict[tuple[str, bytes], Interface] = {}

    def link_at(self, interface: Interface) -> Link:
        return self._across[interface][0]

    def send(self, near: Interface, frame: bytes) -> None:
        link, far = self._across[near]
        impairment, random = link.egress_impairment(near), self._random
        if self.states[link] != "up":
            return
        if any(loss and random.random() < loss for loss in (self.loss, impairment.loss)):
            return
        wait = self._queue(near, link, len(frame)) if impairment.rate else 0.0
        if wait is None:
            self.queue_drops += 1
            return
        jitter = impairment.jitter and random.uniform(-1, 1) * impairment.jitter
        arrival = self._clock.now + wait + self._delays[link] + max(0.0, impairment.delay + jitter)
        # Frames keep their order, as on a real wire.
        self._last_arrival[near] = arrival = max(arrival, self._last_arrival.get(near, 0.0))
        self._clock.call_at(arrival, partial(self._arrive, link, far, frame))

    def _queue(self, near: Interface, link: Link, size: int) -> float | None:
        """A token bucket like a lab's. Return how long the frame waits, or None if it is lost."""
        impairment, now = link.egress_impairment(near), self._clock.now
        speed = impairment.rate / 8
        owed = max(0.0, self._paid_until.get(near, 0.0) - now) * speed + size
        waiting = owed - impairment.burst_bytes(near.mtu)
        if waiting > impairment.queue_bytes(near.mtu):
            return None
        self._paid_until[near] = now + owed / speed
        return max(0.0, waiting / speed)

    def _arrive(self, link: Link, at: Interface, frame: bytes) -> None:
        if self.states[link] != "up":
            return
        node = self._topology.nodes[at.node]
        if node.kind is not NodeKind.SWITCH:
            return self._deliver(at, frame)
        self._learned[node.name, frame[6:12]] = at
        known = self._learned.get((node.name, frame[:6]))
        for out in [known] if known else node.interfaces:
            if out is not at:
                self.send(out, frame)
