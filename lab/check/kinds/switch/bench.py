"""A SwitchBench tests one switch, with the checker's hosts on all its four ports."""

from collections.abc import Collection
from random import Random
from typing import NamedTuple

from lab.check.definition import Course
from lab.check.harness.bench import EXPECT_TIMEOUT, BaseBench, Rig
from lab.check.harness.failure import CannotRun, Failure, UnexpectedFrame
from lab.check.harness.frame import BaseFrame
from lab.check.harness.trace import Setup
from lab.check.kinds.switch import frames
from lab.check.kinds.switch.dialects import DIALECTS, PortConfig, SwitchConfig
from lab.check.kinds.switch.frames import Probe, ProbeMaker

_PRIORITY = 14
_READ_SECONDS = 0.1


class Station(NamedTuple):
    """A Station is one of the checker's hosts. Behind a trunk, its frames arrive with a tag."""

    mac: bytes
    port: str
    vlan: int


class SwitchBench(BaseBench[BaseFrame]):
    """At first all ports are in one VLAN, and a standard switch has its spanning tree off."""

    def __init__(self, rig: Rig, course: Course, random: Random) -> None:
        super().__init__(rig, BaseFrame)
        self.course = course
        self.dialect = dialect = DIALECTS[course.table_style]
        self.random = random
        self.probes = ProbeMaker(dialect, random)
        self.ports = [link.ends[0].name for link in rig.topology.links]
        # RL's switches expect their last two ports to be trunks.
        last = PortConfig(is_trunk=dialect.is_rl)
        self.configure([PortConfig(), PortConfig(), last, last])

    def configure(self, ports: list[PortConfig], with_tree: bool = False) -> None:
        """Choose the configuration with which the switch will start."""
        by_name = dict(zip(self.ports, ports, strict=True))
        self.config = SwitchConfig(by_name, _PRIORITY, self.dialect.settings(with_tree))

    def configure_vlans(self, first: int = 1, second: int = 2) -> None:
        """Put the first two ports into these VLANs, and make the others trunks for both."""
        if not self.dialect.tag_type:
            raise CannotRun("this course's switch has no VLANs")
        trunk = PortConfig((first, second), is_trunk=True)
        self.configure([PortConfig((first,)), PortConfig((second,)), trunk, trunk])

    def setup(self) -> Setup:
        return Setup(self.config.to_text())

    def warm_up(self) -> None:
        if len({*self.config.ports.values()}) > 1:
            ports = (
                f"{name} is a trunk" if is_trunk else f"{name} is in VLAN {vlans[0]}"
                for name, (vlans, is_trunk) in self.config.ports.items()
            )
            self.log.note(f"the switch's port {', '.join(ports)}")

    def station(self, port: int, vlan: int | None = None, digit_sum: int | None = None) -> Station:
        """Return a new host on the port with this index. By default it is in the first VLAN."""
        name = self.ports[port]
        return Station(self.probes.mac(digit_sum), name, vlan or self.config.ports[name].vlans[0])

    def frame_on(self, port: str, vlan: int, probe: Probe) -> bytes:
        """Return a probe as it crosses the link of this port."""
        if not self.config.ports[port].is_trunk:
            return probe.data
        return frames.with_tag(probe.data, frames.make_tag(self.dialect, vlan, probe.source))

    def send(self, sender: Station, destination: bytes, size: int = 80) -> Probe:
        """Send a UDP packet from a host to a MAC."""
        probe = self.probes.udp(sender.mac, destination, size)
        self.send_frame(sender.port, self.frame_on(sender.port, sender.vlan, probe))
        return probe

    def announce(self, sender: Station) -> Probe:
        """Send a broadcast, from which the switch learns where the host is."""
        probe = self.probes.broadcast(sender.mac)
        self.send_frame(sender.port, self.frame_on(sender.port, sender.vlan, probe))
        self.settle()
        return probe

    def wait(self, seconds: float) -> None:
        """Let this much real time pass. A switch's timers do not stop while it is busy."""
        self.log.note(f"waited for {seconds:.1f} s")
        end = self.clock.monotonic() + seconds
        while (remaining := end - self.clock.monotonic()) > 0:
            self._read(min(remaining, _READ_SECONDS))
            self._state()

    def expect(self, probe: Probe, port: str, cause: str) -> BaseFrame:
        """Wait for a copy of the probe on this port."""

        def is_copy(frame: BaseFrame) -> bool:
            return frame.interface == port and probe.is_in(frame.data)

        return self.await_frame("a copy of that frame", is_copy, port, EXPECT_TIMEOUT, cause)

    def expect_exact(self, probe: Probe, port: str, vlan: int, cause: str) -> None:
        """Wait for a copy, which must have the right tag or none, and no other change."""
        sent, expected = self.expect(probe, port, cause).data, self.frame_on(port, vlan, probe)
        if sent.ljust(60, b"\0") != expected.ljust(60, b"\0"):  # A short frame may be padded.
            start = slice(frames.MACS_SIZE, frames.MACS_SIZE + 6)
            rows = [
                ("length", str(len(expected)), str(len(sent))),
                ("bytes 12 to 17", expected[start].hex(" "), sent[start].hex(" ")),
            ]
            raise Failure(f"the copy on {port} is not the expected frame", cause, rows)

    def forbid(self, probe: Probe, ports: Collection[str], cause: str) -> None:
        """Fail if any further copy of the probe has left by one of these ports."""
        for frame in self.take(lambda frame: probe.is_in(frame.data) and frame.interface in ports):
            self.log.note_frame(frame, to_router=False, remark="unexpected")
            raise UnexpectedFrame(f"the switch sent an unexpected copy on {frame.interface}", cause)

    def expect_only(self, probe: Probe, ports: Collection[str], cause: str) -> None:
        """Expect one copy of the probe on each of these ports, and no other copy."""
        for port in ports:
            self.expect(probe, port, cause)
        self.forbid(probe, self.ports, cause)

    def is_worth_showing(self, frame: BaseFrame) -> bool:
        return False  # The inbox has the copies of earlier frames, and the switch's own messages.
