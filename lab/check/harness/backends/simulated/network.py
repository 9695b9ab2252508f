"""A topology's links and switches, in memory. Every call needs the pump's lock."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Protocol

from lab.check.harness.timeouts import Clock
from lab.net.observe.capture import CapturedFrame
from lab.topology.model import Interface, Link, NodeKind, Topology
from router.wire import ethernet

FrameCallback = Callable[[CapturedFrame], None]


class EventLoop(Protocol):
    """What moves frames between the cables and the devices."""

    lock: threading.Condition

    def run_once(self) -> None:
        """Pass on the frames that wait now."""

    def wait(self, seconds: float) -> None:
        """With the lock held, wait until frames have moved, but no longer than this."""


class SimulatedNetwork:
    def __init__(self, topology: Topology, clock: Clock = time) -> None:
        self.topology, self.clock = topology, clock
        self.listeners: dict[Interface, list[FrameCallback]] = defaultdict(list)
        """Each hears the frames that come to an interface, and those that others send from it."""
        self.on_carrier: dict[Interface, Callable[[Interface], None]] = {}
        self.links = {end: link for link in topology.links for end in link.ends}
        self._states = dict.fromkeys(topology.links, "up")
        self._learned: dict[tuple[str, bytes], Interface] = {}

    def has_carrier(self, interface: Interface) -> bool:
        return self._states[self.links[interface]] != "down"

    def set_state(self, link: Link, state: str) -> None:
        """`state` is up, down or cut."""
        self._states[link] = state
        for end in link.ends:
            if end in self.on_carrier:
                self.on_carrier[end](end)

    def send(
        self, interface: Interface, frame: bytes, when: float, sender: FrameCallback | None = None
    ) -> None:
        passed = set()  # so that a ring of switches ends
        for near in (queue := [interface]):
            link = self.links[near]
            far = link.ends[near is link.ends[0]]
            if not 0 <= len(frame) - ethernet.HEADER_SIZE <= min(near.mtu, far.mtu):
                continue
            self._tell(CapturedFrame(near, when, frame, outgoing=True), sender)
            if self._states[link] == "up":
                self._tell(CapturedFrame(far, when, frame, outgoing=False), None)
                if self.topology.nodes[far.node].kind is NodeKind.SWITCH and far.node not in passed:
                    passed.add(far.node)
                    queue += self._switched(far, frame)

    def _tell(self, frame: CapturedFrame, sender: FrameCallback | None) -> None:
        for listener in self.listeners[frame.interface]:
            if listener != sender:
                listener(frame)

    def _switched(self, port: Interface, frame: bytes) -> list[Interface]:
        if not frame[6] & 1:
            self._learned[port.node, frame[6:12]] = port
        known = self._learned.get((port.node, frame[:6]))
        ports = [known] if known else self.topology.nodes[port.node].interfaces
        return [other for other in ports if other is not port]
