"""This module connects a check to the links of a simulated network."""

from collections import deque
from collections.abc import Iterable

from lab.check.harness.backends.simulated.network import EventLoop, SimulatedNetwork
from lab.check.harness.wires import Wires
from lab.net.observe.capture import CapturedFrame
from lab.topology.model import Interface

_MAX_QUEUED = 10_000


class SimulatedWires(Wires):
    """SimulatedWires listen on some interfaces, and queue the frames until a check reads them."""

    def __init__(
        self, network: SimulatedNetwork, loop: EventLoop, interfaces: Iterable[Interface]
    ) -> None:
        super().__init__(network.clock)
        self._network = network
        self._loop = loop
        self._interfaces = list(interfaces)
        self._received: deque[CapturedFrame] = deque(maxlen=_MAX_QUEUED)
        with loop.lock:
            for interface in self._interfaces:
                network.listeners[interface].append(self._on_frame)

    def _on_frame(self, frame: CapturedFrame) -> None:
        self._received.append(frame)

    def _receive(self, seconds: float) -> list[CapturedFrame]:
        with self._loop.lock:
            self._loop.run_once()
            deadline = self.clock.monotonic() + seconds
            while not self._received and (remaining := deadline - self.clock.monotonic()) > 0:
                self._loop.wait(remaining)
            frames = sorted(self._received, key=lambda frame: frame.time)
            self._received.clear()
        return frames

    def _transmit(self, interface: Interface, data: bytes) -> None:
        with self._loop.lock:
            self._network.send(interface, data, self.clock.time(), self._on_frame)

    def set_carrier(self, interface: Interface, up: bool) -> None:
        with self._loop.lock:
            self._network.set_state(self._network.links[interface], "up" if up else "down")

    def close(self) -> None:
        with self._loop.lock:
            for interface in self._interfaces:
                self._network.listeners[interface].remove(self._on_frame)
