"""This module sets up the checks of a switch, as `environment.py` does for a router."""

import re
from collections.abc import Callable

from lab.check.assignment import AssignmentItem
from lab.check.harness.backend import ProcessBackend
from lab.check.harness.bench import Rig
from lab.check.harness.device import Device
from lab.check.harness.failure import Failure
from lab.check.harness.wires import Wires
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.kinds.switch.bench import SwitchBench
from lab.check.kinds.switch.calibrate import find_greeting
from lab.check.kinds.switch.dialects import Dialect, SwitchConfig
from lab.check.kinds.switch.network import SwitchNetwork, await_idle
from lab.check.run.environment import CheckEnvironment, StartupFailure, Testbed
from lab.net.channel.calls import ProgramState
from lab.topology.model import Topology

_ROUTER = re.compile(r"\b([Yy]our|[Tt]he|[Aa]) router\b")


class SwitchEnvironment(CheckEnvironment):
    """A SwitchEnvironment takes its topologies from the course's dialect, and from the checks."""

    @property
    def _dialect(self) -> Dialect:
        assert self.assignment.dialect
        return self.assignment.dialect

    def bench_topology(self, source: Topology, program: tuple[str, ...]) -> Topology:
        return self._dialect.bench_topology(program)

    def make_rig(self, source: Topology) -> Rig:
        return self.adapt(super().make_rig(source))

    def make_bench(self, rig: Rig, name: str, cold: bool) -> SwitchBench:
        bench = SwitchBench(rig, self.assignment.course, self._random(name))
        if self.workarounds.greeting:
            bench.advise(
                "blocks its trunks until it has heard another switch",
                "A switch that takes itself for the root opens all its ports. So that this "
                "costs no points, the checker sent your switch a BPDU before each check.",
            )
        return bench

    def set_up(self, item: AssignmentItem) -> Testbed:
        if not item.check.on_network:
            return super().set_up(item)
        random = self._random(item.check.name)
        return SwitchNetwork(self._dialect, random, self._build_switches, self._backend.clock)

    def calibrate(self) -> Workarounds | StartupFailure:
        def new_bench() -> SwitchBench:
            return self.make_bench(self.make_rig(self.assignment.items[0].topology), "", cold=False)

        self.workarounds = Workarounds()
        bench = new_bench()
        try:
            bench.start()
        except Failure as failure:
            output, _pcap = bench.finish()
            problem, details, crashed = StartupFailure.of(failure, [], output)
            return StartupFailure(self.reword(problem), self.reword(details), crashed)
        bench.finish()
        return Workarounds(greeting=find_greeting(new_bench).hex() if self._dialect.is_rl else "")

    def adapt(self, rig: Rig) -> Rig:
        def greet() -> None:
            for link in rig.topology.links[2:]:
                rig.wires.send(link.ends[1], bytes.fromhex(self.workarounds.greeting))
            await_idle(rig.device)

        after_start = greet if self.workarounds.greeting else None
        return rig._replace(device=self._configured(rig.device, 0, after_start))

    def _configured(
        self, device: Device, number: int, after_start: Callable[[], None] | None = None
    ) -> Device:
        if not isinstance(self._backend, ProcessBackend):
            return device
        return _SwitchProgram(device, self._dialect, number, after_start)

    def reword(self, text: str) -> str:
        arguments = "ID" if self._dialect.is_rl else "CONFIG"
        text = text.replace("CMD RTABLE", f"CMD {arguments}")
        return _ROUTER.sub(r"\1 switch", text.replace("its routing table", "its configuration"))

    def _build_switches(self, port_names: list[list[str]]) -> tuple[Topology, list[Device], Wires]:
        topology = self._dialect.topology(port_names, self._program())
        self._build(topology)
        switches = enumerate(topology.switches)
        devices = [self._configured(self._backend.device(s.name), n) for n, s in switches]
        return topology, devices, self._backend.wires(link.ends[1] for link in topology.links)


class _SwitchProgram(Device):
    """A _SwitchProgram gives a real program its configuration in the course's own format."""

    def __init__(
        self, device: Device, dialect: Dialect, number: int, after_start: Callable[[], None] | None
    ) -> None:
        super().__init__(device.node, dialect.io_method, device.clock)
        self.timeouts_disabled = device.timeouts_disabled
        self._device, self._dialect, self._number = device, dialect, number
        self._after_start = after_start

    def await_ready(self) -> None:
        super().await_ready()
        if self._after_start:
            self._after_start()

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self._device.start(self._dialect.file_text(SwitchConfig.from_text(table), self._number))

    def state(self) -> ProgramState:
        return self._device.state()

    def stop(self, gently: bool = False) -> None:
        self._device.stop(gently)

    def output(self) -> str:
        return self._device.output()
