"""This module sets up the checks of a switch, as `environment.py` does for a router."""

import re
from collections.abc import Callable
from typing import Any

from lab.check.assignment import Assignment, AssignmentItem
from lab.check.harness.backend import Backend, ProcessBackend
from lab.check.harness.bench import BaseBench, Rig
from lab.check.harness.device import Device
from lab.check.harness.failure import Failure
from lab.check.harness.wires import Wires
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.check.kinds.switch.bench import SwitchBench
from lab.check.kinds.switch.dialects import Dialect, SwitchConfig
from lab.check.kinds.switch.network import SwitchNetwork
from lab.check.run.environment import CheckEnvironment, StartupFailure, Testbed
from lab.net.channel.calls import ProgramState
from lab.topology.model import Topology

_ROUTER = re.compile(r"\b([Yy]our|[Tt]he|[Aa]) router\b")


def make_environment(
    backend: Backend, assignment: Assignment, seed: int, program: Callable[[], tuple[str, ...]]
) -> CheckEnvironment:
    """Return the environment for the assignment's kind of device."""
    environment_type = SwitchEnvironment if assignment.dialect else CheckEnvironment
    return environment_type(backend, assignment, seed, program)


class SwitchEnvironment(CheckEnvironment):
    """A SwitchEnvironment takes its topologies from the course's dialect, and from the checks."""

    @property
    def _dialect(self) -> Dialect:
        assert self.assignment.dialect
        return self.assignment.dialect

    def bench_topology(self, source: Topology, program: tuple[str, ...]) -> Topology:
        return self._dialect.bench_topology(program)

    def make_rig(self, source: Topology) -> Rig:
        rig = super().make_rig(source)
        return rig._replace(device=self.adapt(rig.device))

    def make_bench(self, rig: Rig, name: str, cold: bool) -> BaseBench[Any]:
        return SwitchBench(rig, self._dialect, self._random(name))

    def set_up(self, item: AssignmentItem) -> Testbed:
        if not item.check.on_network:
            return super().set_up(item)
        random = self._random(item.check.name)
        return SwitchNetwork(self._dialect, random, self._build_switches, self._backend.clock)

    def calibrate(self) -> Workarounds | StartupFailure:
        """Test only that the switch starts. A switch has no workarounds."""
        bench = self.make_bench(self.make_rig(self.assignment.items[0].topology), "", cold=False)
        try:
            bench.start()
        except Failure as failure:
            output, _pcap = bench.finish()
            problem, details, crashed = StartupFailure.of(failure, [], output)
            return StartupFailure(self.reword(problem), self.reword(details), crashed)
        bench.finish()
        return Workarounds()

    def adapt(self, device: Device, number: int = 0) -> Device:
        is_program = isinstance(self._backend, ProcessBackend)
        return _SwitchProgram(device, self._dialect, number) if is_program else device

    def reword(self, text: str) -> str:
        arguments = "ID" if self._dialect.is_rl else "CONFIG"
        text = text.replace("CMD RTABLE", f"CMD {arguments}")
        return _ROUTER.sub(r"\1 switch", text.replace("its routing table", "its configuration"))

    def _build_switches(self, port_names: list[list[str]]) -> tuple[Topology, list[Device], Wires]:
        topology = self._dialect.topology(port_names, self._program())
        self._build(topology)
        switches = enumerate(topology.switches)
        devices = [self.adapt(self._backend.device(s.name), number) for number, s in switches]
        return topology, devices, self._backend.wires(link.ends[1] for link in topology.links)


class _SwitchProgram(Device):
    """A _SwitchProgram gives a real program its configuration in the course's own format."""

    def __init__(self, device: Device, dialect: Dialect, number: int) -> None:
        super().__init__(device.node, dialect.io_method, device.clock)
        self.timeouts_disabled = device.timeouts_disabled
        self._device, self._dialect, self._number = device, dialect, number

    def start(self, table: str, macs: dict[str, str] | None = None) -> None:
        self._device.start(self._dialect.file_text(SwitchConfig.from_text(table), self._number))

    def state(self) -> ProgramState:
        return self._device.state()

    def stop(self, gently: bool = False) -> None:
        self._device.stop(gently)

    def output(self) -> str:
        return self._device.output()
