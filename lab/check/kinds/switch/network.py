"""A SwitchNetwork runs several copies of a switch, with the checker in the middle of every link.

Each port leads to the checker, which passes frames on to the other end of the link. So it knows the
path of each frame, can cut a link, and can end a storm. It does not read the switches' own
messages, because in some courses their format is free.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple

from lab.check.harness.device import POLL_SECONDS, Device
from lab.check.harness.failure import DeviceFailure, DeviceHung, Failure
from lab.check.harness.step_log import StepLog
from lab.check.harness.timeouts import Clock, Timeout
from lab.check.harness.wires import Wires
from lab.check.kinds.switch.dialects import Dialect, PortConfig, SwitchConfig
from lab.check.kinds.switch.frames import Probe, ProbeMaker
from lab.topology.model import Interface, Topology

MAX_CROSSINGS = 30
"""A frame that has crossed the links this often is circling, and goes no further."""
_MAX_OTHER_FRAMES = 500
"""The links pass on at most this many of the switches' own frames in a second."""
_BUSY_POLLING_SECONDS = 0.05
_READ_SECONDS = 3
_UNUSED_NEIGHBOUR = 9

Builder = Callable[[list[list[str]]], tuple[Topology, list[Device], Wires]]
"""This builds switches with these ports, and returns the checker's ends of their links."""


def await_idle(device: Device) -> None:
    """Wait until a switch has read every frame, and has gone to sleep."""
    read_timeout = device.timeout(sleep_budget=_READ_SECONDS, work_budget=_READ_SECONDS)
    # A switch that polls its sockets in a loop never sleeps.
    busy_timeout = Timeout(_READ_SECONDS, _BUSY_POLLING_SECONDS, device.clock)
    while True:
        state = device.require_alive()
        if not state.has_unread and (not state.busy or busy_timeout.has_expired(state)):
            return
        if read_timeout.has_expired(state):
            raise DeviceHung("the switch has stopped reading frames")
        device.clock.sleep(POLL_SECONDS / 2)


class Journey(NamedTuple):
    """A Journey is what happened to one probe."""

    crossings: list[tuple[int, int]]
    """These are the switches at the two ends of each link that a copy crossed, in order."""
    arrivals: Counter[int]
    """This counts the copies that reached each switch's host."""

    @property
    def is_storm(self) -> bool:
        return len(self.crossings) >= MAX_CROSSINGS


@dataclass
class _Scene:
    """A _Scene holds the switches and the links of a network that has been built."""

    devices: list[Device]
    configs: list[SwitchConfig]
    wires: Wires
    host_ends: list[Interface]
    other_end: dict[Interface, Interface]
    switch_at: dict[Interface, int]
    running: list[int] = field(default_factory=list)


class SwitchNetwork:
    """The switches are numbered from 0. Each has one host, on its first port."""

    def __init__(self, dialect: Dialect, random: Random, build: Builder, clock: Clock) -> None:
        self.dialect = dialect
        self.probes = ProbeMaker(dialect, random)
        self.clock = clock
        self.log = StepLog()
        self._build = build
        self._scene: _Scene | None = None
        self._cut: set[frozenset[int]] = set()
        self._other_frames: Counter[int] = Counter()
        self._probe: Probe | None = None
        self._journey = Journey([], Counter())

    @property
    def steps(self) -> list[str]:
        return self.log.steps

    @property
    def cpu_seconds(self) -> float:
        return sum(device.cpu_seconds for device in self._scene.devices) if self._scene else 0

    @property
    def size(self) -> int:
        return len(self._built().devices)

    def _built(self) -> _Scene:
        assert self._scene, "call `connect` first"
        return self._scene

    def connect(self, priorities: Sequence[int], links: Sequence[tuple[int, int]]) -> None:
        """Make a switch for each priority. No switch may have more than two links."""
        neighbours: list[list[int]] = [[] for _ in priorities]
        for a, b in sorted(map(sorted, links)):
            neighbours[a].append(b)
            neighbours[b].append(a)
        names = [
            self.dialect.port_names(number, [*others, _UNUSED_NEIGHBOUR][:2])
            for number, others in enumerate(neighbours)
        ]
        topology, devices, wires = self._build(names)
        far_ends = [link.ends[1] for link in topology.links]
        ends = [far_ends[4 * number : 4 * number + 4] for number in range(len(priorities))]
        free = [iter(own[2:]) for own in ends]
        other_end: dict[Interface, Interface] = {}
        for a, b in sorted(map(sorted, links)):
            at_a, at_b = next(free[a]), next(free[b])
            other_end |= {at_a: at_b, at_b: at_a}
        between = PortConfig(is_trunk=self.dialect.is_rl)
        settings = self.dialect.settings(with_tree=True)
        configs = [
            SwitchConfig(
                dict(zip(own, [PortConfig()] * 2 + [between] * 2, strict=True)), priority, settings
            )
            for own, priority in zip(names, priorities, strict=True)
        ]
        switch_at = {end: number for number, own in enumerate(ends) for end in own}
        self._scene = _Scene(
            devices, configs, wires, [own[0] for own in ends], other_end, switch_at
        )
        joined = ", ".join(f"s{a} - s{b}" for a, b in links)
        ranks = ", ".join(f"s{number} {value}" for number, value in enumerate(priorities))
        self.log.note(f"the links are {joined}; the priorities are {ranks}; hN is the host of sN")

    def start(self, *switches: int) -> None:
        scene = self._built()
        for number in switches:
            scene.devices[number].start(scene.configs[number].to_text())
        for number in switches:
            scene.devices[number].await_ready()
        scene.running += switches
        self.log.note(f"started {', '.join(f's{number}' for number in switches)}")

    def cut(self, a: int, b: int) -> None:
        self._cut.add(frozenset((a, b)))
        self.log.note(f"cut the link s{a} - s{b}, which keeps its carrier")

    def run(self, seconds: float) -> None:
        """Let the switches talk to each other for this long."""
        end = self.clock.monotonic() + seconds
        while (remaining := end - self.clock.monotonic()) > 0:
            self._relay(min(remaining, 0.05))

    def send(self, switch: int, probe: Probe) -> Journey:
        """Send a probe from a switch's host, and follow it until the switches are idle."""
        scene = self._built()
        self._probe, self._journey = probe, Journey([], Counter())
        scene.wires.send(scene.host_ends[switch], probe.data)
        while True:
            for number in scene.running:
                self._await_idle(number)
            if not self._relay(0):
                return self._journey

    def finish(self) -> tuple[str, bytes]:
        """Stop the switches. Return their output and a pcap file."""
        if not self._scene:
            return "", b""
        outputs = []
        for number, device in enumerate(self._scene.devices):
            device.stop()
            outputs += [f"s{number}: {line}\n" for line in device.output().splitlines()[-5:]]
        pcap = self._scene.wires.take_pcap()
        self._scene.wires.close()
        return "".join(outputs), pcap

    def _await_idle(self, number: int) -> None:
        try:
            await_idle(self._built().devices[number])
        except DeviceFailure as failure:
            self.log.note(f"s{number} is no longer working")
            failure.cause = failure.cause or "a switch must keep running, whatever it receives"
            raise

    def _relay(self, seconds: float) -> bool:
        """Pass on the frames that the switches have sent. Return whether the probe was one."""
        scene = self._built()
        has_moved = False
        for frame in scene.wires.read(seconds):
            if frame.outgoing:
                continue
            near, far = frame.interface, scene.other_end.get(frame.interface)
            is_probe = bool(self._probe and self._probe.is_in(frame.data))
            if is_probe and near in scene.host_ends:
                self._journey.arrivals[scene.switch_at[near]] += 1
            if far is None:
                continue
            crossing = scene.switch_at[near], scene.switch_at[far]
            if frozenset(crossing) in self._cut or crossing[1] not in scene.running:
                continue
            if is_probe:
                if self._journey.is_storm:
                    continue
                self._journey.crossings.append(crossing)
                has_moved = True
            elif not self._may_pass_other_frame():
                continue
            scene.wires.send(far, frame.data)
        return has_moved

    def _may_pass_other_frame(self) -> bool:
        second = int(self.clock.monotonic())
        self._other_frames[second] += 1
        return self._other_frames[second] <= _MAX_OTHER_FRAMES


class TreeProblem(Failure):
    """The hosts do not receive what they should. That may be only because the tree is not ready."""
