"""This backend runs devices that are Python objects, on a virtual clock.

The engine runs checks on its models here, and the tests run faulty routers here.

It starts no thread. A frame for a device becomes a step in a queue, and the backend runs the queue
whenever a check waits. If the queue is empty, the clock jumps to the next timer of any device, or
to the end of the wait. A wait therefore costs no real time.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import Protocol

from lab.check.harness.backend import Backend
from lab.check.harness.backends.simulated.hosts import SimulatedHosts
from lab.check.harness.backends.simulated.network import SimulatedNetwork
from lab.check.harness.backends.simulated.wires import SimulatedWires
from lab.check.harness.device import Device
from lab.check.harness.hosts import Hosts
from lab.check.harness.trace import BenchStep, Send, SetCarrier, Setup, Start, Terminate, Wait
from lab.check.harness.wires import Wires
from lab.net.channel.calls import STOPPED, ExitReason, ProgramState
from lab.net.observe.capture import CapturedFrame
from lab.topology.model import Interface, Node, Topology

_STEP_SECONDS = 1e-4
"""Each step takes this long, so that time also passes while devices send frames in a loop."""
_MAX_STEPS_PER_RUN = 2000


class MemoryProgram(Protocol):
    """A MemoryProgram is the logic of a device, as a Python object."""

    exit_reason: ExitReason | None
    """This is None while the program runs."""
    hangs: bool
    """This is true once the program has stopped reading frames."""
    cpu_seconds: float

    @property
    def next_tick(self) -> float:
        """This is the time of its next timer. The backend gives it a `Wait` step then."""

    def run(self, step: BenchStep, now: float) -> Iterable[tuple[str, bytes]]:
        """Handle one step, and return the frames to send, each with its interface."""


ProgramFactory = Callable[[Topology, Node, Setup], MemoryProgram]


class MemoryBackend(Backend):
    """A MemoryBackend is also the `Clock` and the `EventLoop` of its simulated network."""

    max_transfer_bytes = 30_000
    has_real_clock = False

    def __init__(self, make_program: ProgramFactory) -> None:
        self.make_program = make_program
        self.clock = self
        self.lock = threading.Condition()
        """The simulated hosts and wires take this lock, because `UserspaceBackend` runs them with
        a second thread. Here there is only one thread, so nothing ever waits for the lock."""
        self.queue: deque[tuple[_MemoryDevice, BenchStep]] = deque()
        """These are the steps that the devices have not handled yet."""
        self._now = 0.0
        self._devices: dict[str, _MemoryDevice] = {}

    def time(self) -> float:
        return self._now

    monotonic = time

    def sleep(self, seconds: float) -> None:
        deadline = self._now + seconds
        while self._now < deadline:
            self.wait(deadline - self._now)

    def run_once(self) -> None:
        """Let the devices handle the steps in the queue, and any steps that those cause."""
        for _ in range(_MAX_STEPS_PER_RUN):
            if not self.queue:
                return
            self._now += _STEP_SECONDS
            device, step = self.queue.popleft()
            device.handle(step)
        # The devices answer each other without end. Real queues would overflow and lose frames too.
        self.queue.clear()

    def wait(self, seconds: float) -> None:
        """Run the queue. If it is empty, first advance the clock by `seconds`, or to a timer."""
        if not self.queue:
            ticks = {device: device.next_tick for device in self._devices.values()}
            wake_time = min([self._now + max(seconds, _STEP_SECONDS), *ticks.values()])
            self._now = max(self._now, wake_time)
            for device, tick in ticks.items():
                if tick <= self._now:
                    self.queue.append((device, Wait(0)))
        self.run_once()

    def build_network(self, topology: Topology) -> None:
        self.close()
        self.network = SimulatedNetwork(topology, self)

    def device(self, node: str) -> Device:
        if node not in self._devices:
            self._devices[node] = _MemoryDevice(self, self.network.topology.nodes[node])
        return self._devices[node]

    def wires(self, interfaces: Iterable[Interface]) -> Wires:
        return SimulatedWires(self.network, self, interfaces)

    def hosts(self) -> Hosts:
        return SimulatedHosts(self.network, self)

    def close(self) -> None:
        while self._devices:
            _, device = self._devices.popitem()
            device.stop()


class _MemoryDevice(Device):
    """A _MemoryDevice connects a `MemoryProgram` to the simulated network."""

    def __init__(self, backend: MemoryBackend, node: Node) -> None:
        super().__init__(node.name, node.io_method, backend)
        self._backend = backend
        self._node = node
        self._network = backend.network
        self._program: MemoryProgram | None = None
        for interface in node.interfaces:
            self._network.listeners[interface].append(self._on_frame)
            self._network.on_carrier[interface] = self._on_carrier_change

    @property
    def next_tick(self) -> float:
        program = self._program
        if program and not (program.exit_reason or program.hangs):
            return program.next_tick
        return math.inf

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self._program = self._backend.make_program(
            self._network.topology, self._node, Setup(table, macs)
        )
        self.handle(Start())

    def state(self) -> ProgramState:
        self._backend.run_once()
        if not (program := self._program):
            return ProgramState(STOPPED)
        return ProgramState(
            program.exit_reason,
            busy=False,
            listening=True,
            has_unread=program.hangs,
            cpu_seconds=program.cpu_seconds,
        )

    def stop(self, gently: bool = False) -> None:
        if gently:
            self.handle(Terminate())
        self._program = None
        self._backend.queue = deque(
            (device, step) for device, step in self._backend.queue if device is not self
        )

    def output(self) -> str:
        return ""

    def handle(self, step: BenchStep) -> None:
        """Give a step to the program if it still runs, and send the frames that it returns."""
        program = self._program
        now = self.clock.time()
        if program and not (program.exit_reason or program.hangs):
            for name, data in program.run(step, now):
                self._network.send(self._node.interface(name), data, now, self._on_frame)

    def _on_frame(self, frame: CapturedFrame) -> None:
        if not frame.outgoing:
            self._backend.queue.append((self, Send(frame.interface.name, frame.data)))

    def _on_carrier_change(self, interface: Interface) -> None:
        up = self._network.has_carrier(interface)
        self._backend.queue.append((self, SetCarrier(interface.name, up)))
