"""A check's own ends of the cables."""

from collections import deque
from collections.abc import Iterable

from lab.check.harness.backends.simulated.network import EventLoop, SimulatedNetwork
from lab.check.harness.wires import Wires
from lab.net.observe.capture import CapturedFrame
from lab.topology.model import Interface

_MAX_QUEUED = 10_000


class SimulatedWires(Wires):
    def __init__(
        self, cables: SimulatedNetwork, pump: EventLoop, interfaces: Iterable[Interface]
    ) -> None:
        super().__init__(cables.clock)
        self._cables, self._pump, self._interfaces = cables, pump, list(interfaces)
        self._heard: deque[CapturedFrame] = deque(maxlen=_MAX_QUEUED)
        with pump.lock:
            for interface in self._interfaces:
                cables.listeners[interface].append(self._hear)

    def _hear(self, frame: CapturedFrame) -> None:
        self._heard.append(frame)

    def _receive(self, seconds: float) -> list[CapturedFrame]:
        with self._pump.lock:
            self._pump.run_once()
            deadline = self.clock.monotonic() + seconds
            while not self._heard and (left := deadline - self.clock.monotonic()) > 0:
                self._pump.wait(left)
            frames = sorted(self._heard, key=lambda frame: frame.time)
            self._heard.clear()
        return frames

    def _transmit(self, interface: Interface, data: bytes) -> None:
        with self._pump.lock:
            self._cables.send(interface, data, self.clock.time(), self._hear)

    def set_carrier(self, interface: Interface, up: bool) -> None:
        with self._pump.lock:
            self._cables.set_state(self._cables.links[interface], "up" if up else "down")

    def close(self) -> None:
        with self._pump.lock:
            for interface in self._interfaces:
                self._cables.listeners[interface].remove(self._hear)
