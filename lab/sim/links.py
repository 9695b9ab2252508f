"""This module simulates links on the virtual clock.

A frame crosses one link at a time. On each link it may be lost, it waits in a queue if the link has
a rate limit, and it is delayed. A subinterface's frames cross its trunk with a tag.
"""

from collections.abc import Callable
from functools import partial
from random import Random

from lab.sim.clock import VirtualClock
from lab.topology.model import Interface, Link, Topology
from router.wire import vlan

LINK_DELAY_RANGE = (0.0002, 0.005)
"""Each link gets a random delay from this range of seconds, besides any delay in the topology."""


class SimulatedLinks:
    """SimulatedLinks carries frames between the interfaces of a topology.

    It calls `deliver` for each frame that arrives at a node.
    """

    def __init__(
        self,
        topology: Topology,
        clock: VirtualClock,
        random: Random,
        deliver: Callable[[Interface, bytes], None],
    ) -> None:
        self.loss = 0.0
        """Every link loses this share of the frames, besides any loss in the topology."""
        self.states = dict.fromkeys(topology.links, "up")
        """The state of each link is "up", "down" or "cut"."""
        self.queue_drops = 0
        """This is the number of frames that were dropped because a link's queue was full."""
        self._clock = clock
        self._random = random
        self._deliver = deliver
        self._delays = {link: random.uniform(*LINK_DELAY_RANGE) for link in topology.links}
        self._link_and_peer: dict[Interface, tuple[Link, Interface]] = {}
        for link in topology.links:
            first, second = link.ends
            self._link_and_peer[first] = (link, second)
            self._link_and_peer[second] = (link, first)
        self._bucket_full_at: dict[Interface, float] = {}
        """This is the time at which an interface's token bucket will be full (see `_enqueue`)."""
        self._last_arrival: dict[Interface, float] = {}
        ends = (end for link in topology.links for end in link.ends)
        self._trunks = {sub: end for end in ends for sub in end.subinterfaces}

    def link_at(self, interface: Interface) -> Link:
        link, _ = self._link_and_peer[self._trunks.get(interface, interface)]
        return link

    def send(self, egress: Interface, frame: bytes) -> None:
        """Send a frame from an interface. Unless it is lost, it arrives later at the other end."""
        if egress in self._trunks:
            egress, frame = self._trunks[egress], vlan.with_tag(frame, egress.vlans[0])
        link, peer = self._link_and_peer[egress]
        impairment = link.egress_impairment(egress)
        if self.states[link] != "up":
            return
        for loss in (self.loss, impairment.loss):
            if loss and self._random.random() < loss:
                return
        wait = self._enqueue(egress, link, len(frame)) if impairment.rate else 0.0
        if wait is None:
            self.queue_drops += 1
            return
        jitter = self._random.uniform(-1, 1) * impairment.jitter if impairment.jitter else 0.0
        arrival = self._clock.now + wait + self._delays[link] + max(0.0, impairment.delay + jitter)
        # Frames keep their order, as on a real wire.
        arrival = max(arrival, self._last_arrival.get(egress, 0.0))
        self._last_arrival[egress] = arrival
        self._clock.call_at(arrival, partial(self._arrive, link, peer, frame))

    def _enqueue(self, egress: Interface, link: Link, size: int) -> float | None:
        """Return how many seconds a frame waits for the rate limit, or None if the queue is full.

        The limit is a token bucket, as in a real lab. A frame takes one token for each byte, and
        the bucket refills at the link's rate. The bucket holds enough tokens for one burst. Bytes
        beyond that wait in the queue.
        """
        impairment = link.egress_impairment(egress)
        now = self._clock.now
        bytes_per_second = impairment.rate / 8
        seconds_until_full = max(0.0, self._bucket_full_at.get(egress, 0.0) - now)
        tokens_taken = seconds_until_full * bytes_per_second + size
        queued_bytes = tokens_taken - impairment.burst_bytes(egress.mtu)
        if queued_bytes > impairment.queue_bytes(egress.mtu):
            return None
        self._bucket_full_at[egress] = now + tokens_taken / bytes_per_second
        return max(0.0, queued_bytes / bytes_per_second)

    def _arrive(self, link: Link, ingress: Interface, frame: bytes) -> None:
        if self.states[link] != "up":
            return
        if not ingress.subinterfaces:
            self._deliver(ingress, frame)
        for sub in ingress.subinterfaces:
            if vlan.is_tagged(frame) and sub.vlans == (vlan.number(frame),):
                self._deliver(sub, vlan.without_tag(frame))
