"""Devices that are Python objects, on a virtual clock: a wait costs no real time.

The engine runs checks on its models here, and the tests run faulty routers here.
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
"""Each step takes this long, so that time passes in an endless loop of frames too."""
_MAX_STEPS_PER_RUN = 2000


class MemoryProgram(Protocol):
    exit_reason: ExitReason | None
    hangs: bool
    cpu_seconds: float

    @property
    def next_tick(self) -> float:
        """The time at which it wants a `Wait` step, to run its timers."""

    def run(self, step: BenchStep, now: float) -> Iterable[tuple[str, bytes]]:
        """Handle one step, and return the frames to send, each with its interface."""


ProgramFactory = Callable[[Topology, Node, Setup], MemoryProgram]


class MemoryBackend(Backend):
    """It is also the clock and the pump of its cables."""

    max_transfer_bytes = 30_000

    def __init__(self, make: ProgramFactory) -> None:
        self.make_program, self.lock = make, threading.Condition()
        self.queue: deque[tuple[_MemoryDevice, BenchStep]] = deque()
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
        for _ in range(_MAX_STEPS_PER_RUN):
            if not self.queue:
                return
            self._now += _STEP_SECONDS
            device, step = self.queue.popleft()
            device.handle(step)
        self.queue.clear()  # devices that answer each other for ever overflow their queues

    def wait(self, seconds: float) -> None:
        if not self.queue:
            ticks = {device: device.next_tick for device in self._devices.values()}
            wake = min([self._now + max(seconds, _STEP_SECONDS), *ticks.values()])
            self._now = max(self._now, wake)
            self.queue += ((device, Wait(0)) for device, at in ticks.items() if at <= self._now)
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
            self._devices.popitem()[1].stop()


class _MemoryDevice(Device):
    def __init__(self, backend: MemoryBackend, node: Node) -> None:
        super().__init__(node.name, node.io_method, backend)
        self._backend, self._node, self._cables = backend, node, backend.network
        self._program: MemoryProgram | None = None
        for interface in node.interfaces:
            self._cables.listeners[interface].append(self._hear)
            self._cables.on_carrier[interface] = self._notice_carrier

    @property
    def next_tick(self) -> float:
        program = self._program
        return (
            program.next_tick
            if program and not (program.exit_reason or program.hangs)
            else math.inf
        )

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self._program = self._backend.make_program(
            self._cables.topology, self._node, Setup(table, macs)
        )
        self.handle(Start())

    def state(self) -> ProgramState:
        self._backend.run_once()
        if not (program := self._program):
            return ProgramState(STOPPED)
        seconds = program.cpu_seconds
        return ProgramState(program.exit_reason, False, True, program.hangs, seconds)

    def stop(self, gently: bool = False) -> None:
        if gently:
            self.handle(Terminate())
        self._program = None
        self._backend.queue = deque(job for job in self._backend.queue if job[0] is not self)

    def output(self) -> str:
        return ""

    def handle(self, step: BenchStep) -> None:
        program, now = self._program, self.clock.time()
        if program and not (program.exit_reason or program.hangs):
            for name, data in program.run(step, now):
                self._cables.send(self._node.interface(name), data, now, self._hear)

    def _hear(self, frame: CapturedFrame) -> None:
        if not frame.outgoing:
            self._backend.queue.append((self, Send(frame.interface.name, frame.data)))

    def _notice_carrier(self, interface: Interface) -> None:
        up = self._cables.has_carrier(interface)
        self._backend.queue.append((self, SetCarrier(interface.name, up)))
