"""Devices that are Python objects, on a virtual clock: a wait costs no real time.

The engine runs checks on its models here, and the tests run faulty routers here.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import Protocol

from lab.check.harness.backend import Backend
from lab.check.harness.backends.played.cables import Cables
from lab.check.harness.backends.played.hosts import PlayedHosts
from lab.check.harness.backends.played.wires import PlayedWires
from lab.check.harness.device import Device
from lab.check.harness.hosts import Hosts
from lab.check.harness.trace import Carrier, Send, Setup, Start, Step, Terminate, Wait
from lab.check.harness.wires import Wires
from lab.net.channel.calls import STOPPED, Ending, ProgramState
from lab.net.observe.capture import Captured
from lab.topology.model import Interface, Node, Topology

_STEP_SECONDS = 1e-4
"""Each step takes this long, so that time passes in an endless loop of frames too."""
_STEPS_IN_A_TURN = 2000


class Program(Protocol):
    ending: Ending | None
    hangs: bool
    processor_seconds: float

    @property
    def next_tick(self) -> float:
        """The time at which it wants a `Wait` step, to run its timers."""

    def run(self, step: Step, now: float) -> Iterable[tuple[str, bytes]]:
        """Handle one step, and return the frames to send, each with its interface."""


MakeProgram = Callable[[Topology, Node, Setup], Program]


class InMemory(Backend):
    """It is also the clock and the pump of its cables."""

    largest_transfer = 30_000

    def __init__(self, make: MakeProgram) -> None:
        self.make, self.lock = make, threading.Condition()
        self.waiting: deque[tuple[_Device, Step]] = deque()
        self._now = 0.0
        self._devices: dict[str, _Device] = {}

    def time(self) -> float:
        return self._now

    monotonic = time

    def sleep(self, seconds: float) -> None:
        deadline = self._now + seconds
        while self._now < deadline:
            self.wait(deadline - self._now)

    def turn(self) -> None:
        for _ in range(_STEPS_IN_A_TURN):
            if not self.waiting:
                return
            self._now += _STEP_SECONDS
            device, step = self.waiting.popleft()
            device.handle(step)
        self.waiting.clear()  # devices that answer each other for ever overflow their queues

    def wait(self, seconds: float) -> None:
        if not self.waiting:
            ticks = {device: device.next_tick for device in self._devices.values()}
            wake = min([self._now + max(seconds, _STEP_SECONDS), *ticks.values()])
            self._now = max(self._now, wake)
            self.waiting += ((device, Wait(0)) for device, at in ticks.items() if at <= self._now)
        self.turn()

    def build(self, topology: Topology) -> None:
        self.close()
        self.cables = Cables(topology, self)

    def device(self, node: str) -> Device:
        if node not in self._devices:
            self._devices[node] = _Device(self, self.cables.topology.nodes[node])
        return self._devices[node]

    def wires(self, interfaces: Iterable[Interface]) -> Wires:
        return PlayedWires(self.cables, self, interfaces)

    def hosts(self) -> Hosts:
        return PlayedHosts(self.cables, self)

    def close(self) -> None:
        while self._devices:
            self._devices.popitem()[1].stop()


class _Device(Device):
    def __init__(self, backend: InMemory, node: Node) -> None:
        super().__init__(node.name, node.via, backend)
        self._backend, self._node, self._cables = backend, node, backend.cables
        self._program: Program | None = None
        for interface in node.interfaces:
            self._cables.listeners[interface].append(self._hear)
            self._cables.on_carrier[interface] = self._notice_carrier

    @property
    def next_tick(self) -> float:
        program = self._program
        return program.next_tick if program and not (program.ending or program.hangs) else math.inf

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self._program = self._backend.make(self._cables.topology, self._node, Setup(table, macs))
        self.handle(Start())

    def state(self) -> ProgramState:
        self._backend.turn()
        if not (program := self._program):
            return ProgramState(STOPPED)
        seconds = program.processor_seconds
        return ProgramState(program.ending, False, True, program.hangs, seconds)

    def stop(self, gently: bool = False) -> None:
        if gently:
            self.handle(Terminate())
        self._program = None
        self._backend.waiting = deque(job for job in self._backend.waiting if job[0] is not self)

    def output(self) -> str:
        return ""

    def handle(self, step: Step) -> None:
        program, now = self._program, self.clock.time()
        if program and not (program.ending or program.hangs):
            for name, data in program.run(step, now):
                self._cables.send(self._node.interface(name), data, now, self._hear)

    def _hear(self, frame: Captured) -> None:
        if not frame.outgoing:
            self._backend.waiting.append((self, Send(frame.interface.name, frame.data)))

    def _notice_carrier(self, interface: Interface) -> None:
        up = self._cables.has_carrier(interface)
        self._backend.waiting.append((self, Carrier(interface.name, up)))
