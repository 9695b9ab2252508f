"""This module simulates the links and the switches of a topology.

A frame arrives at once: `send` follows it over links and through switches, and calls the listeners
of each interface on its way. Hold the event loop's lock for every call.
"""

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

# These are the fields of the Ethernet header.
DESTINATION_MAC = slice(0, 6)
SOURCE_MAC = slice(6, 12)
ETHERTYPE = slice(12, 14)


def is_group_address(mac: bytes) -> bool:
    """Return whether a MAC address is a multicast address or the broadcast address."""
    return (mac[0] & 1) == 1  # the lowest bit of the first byte is the group bit (IEEE 802)


class EventLoop(Protocol):
    """An EventLoop moves frames between the simulated network and the devices."""

    lock: threading.Condition

    def run_once(self) -> None:
        """Pass on the frames that are waiting now, without waiting for more."""

    def wait(self, seconds: float) -> None:
        """Wait until frames have moved, for at most `seconds`. The caller must hold the lock."""


class SimulatedNetwork:
    """A SimulatedNetwork carries frames between the interfaces of a topology."""

    def __init__(self, topology: Topology, clock: Clock = time) -> None:
        self.topology = topology
        self.clock = clock
        self.listeners: dict[Interface, list[FrameCallback]] = defaultdict(list)
        """A listener gets the frames that its interface receives, or that others send from it."""
        self.on_carrier: dict[Interface, Callable[[Interface], None]] = {}
        """An interface's callback is called whenever the state of its link is set."""
        self.links = {end: link for link in topology.links for end in link.ends}
        self._states = dict.fromkeys(topology.links, "up")
        self._mac_table: dict[tuple[str, bytes], Interface] = {}
        """This maps a switch's name and a MAC address to the port on which it was learned."""

    def has_carrier(self, interface: Interface) -> bool:
        return self._states[self.links[interface]] != "down"

    def set_state(self, link: Link, state: str) -> None:
        """Set a link to "up", "down" or "cut". A cut link keeps its carrier but drops frames."""
        self._states[link] = state
        for end in link.ends:
            if end in self.on_carrier:
                self.on_carrier[end](end)

    def send(
        self, interface: Interface, frame: bytes, when: float, sender: FrameCallback | None = None
    ) -> None:
        """Send a frame from an interface. The listener `sender` is not given its own frame."""
        switches_passed = set()  # a frame crosses each switch once, so it cannot circle in a ring
        egress_queue = [interface]
        while egress_queue:
            near = egress_queue.pop(0)
            link = self.links[near]
            far = link.ends[1] if near is link.ends[0] else link.ends[0]
            if not 0 <= len(frame) - ethernet.HEADER_SIZE <= min(near.mtu, far.mtu):
                continue  # the frame is shorter than its header, or too long for the link
            self._notify_listeners(CapturedFrame(near, when, frame, outgoing=True), sender)
            if self._states[link] == "up":
                self._notify_listeners(CapturedFrame(far, when, frame, outgoing=False), None)
                node = self.topology.nodes[far.node]
                is_plain_switch = node.kind is NodeKind.SWITCH and not node.program
                if is_plain_switch and far.node not in switches_passed:
                    switches_passed.add(far.node)
                    egress_queue += self._switch_frame(far, frame)

    def _notify_listeners(self, frame: CapturedFrame, sender: FrameCallback | None) -> None:
        for listener in self.listeners[frame.interface]:
            if listener != sender:
                listener(frame)

    def _switch_frame(self, ingress: Interface, frame: bytes) -> list[Interface]:
        """Act as a learning switch: learn the source, and return the frame's egress ports."""
        switch = ingress.node
        if not is_group_address(frame[SOURCE_MAC]):
            self._mac_table[switch, frame[SOURCE_MAC]] = ingress
        known_port = self._mac_table.get((switch, frame[DESTINATION_MAC]))
        ports = [known_port] if known_port else self.topology.nodes[switch].interfaces
        return [port for port in ports if port is not ingress]
