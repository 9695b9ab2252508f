"""An IPv4 router on the bench, with the checker playing every neighbour."""

from collections.abc import Callable
from random import Random
from typing import Any

from lab.check.definition import Course
from lab.check.harness import bench
from lab.check.harness.bench import EXPECT_TIMEOUT, Rig
from lab.check.harness.failure import DeviceFailure, NeverStarted
from lab.check.harness.trace import Send, SetCarrier, Setup
from lab.check.kinds.ipv4.fixture import BenchFixture
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.peers import ArpPeers
from lab.check.kinds.ipv4.quirks import ARP_SWEEP_SECONDS, Quirk
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.dissect import NRP
from router.rip.settings import RipSettings as RipSettings

FrameMatcher = Callable[[Frame], bool]


def max_update_interval(timers: RipSettings) -> float:
    """RFC 2453 3.8 lets an update come a sixth late."""
    return 1.25 * timers.update + 1


class Bench(BenchFixture, bench.BaseBench[Frame]):
    def __init__(
        self, rig: Rig, course: Course, random: Random, cold: bool, workarounds: Workarounds
    ) -> None:
        BenchFixture.__init__(self, rig.topology, course, random, workarounds)
        bench.BaseBench.__init__(self, rig, Frame)
        self.cold = cold
        """It is also set if the router did not survive meeting its neighbours."""
        self.static_arp = not cold and self.has_quirk(Quirk.STATIC_ARP_PROVIDED)
        """Whether the router is given the MACs of the neighbours that answer ARP, as it starts."""

    @property
    def may_sweep(self) -> bool:
        return self.has_quirk(Quirk.SWEEPS_ARP_REQUESTS) and not self.static_arp

    @property
    def steps(self) -> list[str]:
        return self.log.steps

    def send(
        self, neighbour: Neighbour, packet: Any, note: str = "", *, quietly: bool = False
    ) -> None:
        """Send an IP packet, an Ethernet frame or raw bytes. The first one starts the router."""
        self.start()
        frame = Frame(neighbour.interface, neighbour.on_the_wire(packet))
        self._tell_of_its_ends(frame)
        self.send_frame(frame.interface, frame.data, None if quietly else note)

    def expect(
        self,
        what: str,
        match: FrameMatcher,
        on: Neighbour | None = None,
        within: float = EXPECT_TIMEOUT,
        cause: str = "",
    ) -> Frame:
        """Wait for a frame. `within` is how long the router may sleep before sending it."""
        return self.await_frame(what, match, on.interface if on else None, within, cause)

    def set_carrier(self, neighbour: Neighbour, up: bool) -> None:
        self.log.note(f"took the link on {neighbour.interface} {'up' if up else 'down'}")
        self.run_step(SetCarrier(neighbour.interface, up))

    def shows_life(self) -> bool:
        """Return whether the router sends anything at all when given something of every kind."""
        a, b = self.neighbours[0], self.neighbours[-1]
        self.start()
        if self.rip_timers and self.poll(
            lambda frame: frame.is_rip, max_update_interval(self.rip_timers)
        ):
            return True
        since = self.clock.time()
        for packet in (
            a.arp_request(a.router_ip),
            self.simple_packet(a, b),
            self.ping(a.ip, a.router_ip),
            self.simple_packet(a, b, ttl=1),
            a.frame(NRP(flag=1, mac=a.mac)),
        ):
            self.send(a, packet, quietly=True)
        self.log.note(
            "sent an ARP request, a packet to forward, a ping, an expiring packet and an NRP NEW"
        )
        return self.poll(lambda frame: frame.time >= since, within=2 * EXPECT_TIMEOUT) is not None

    def setup(self) -> Setup:
        known = {n.ip: n.mac for n in self.all_neighbours if n.answers_arp and self.static_arp}
        table = self.table.to_text(self.workarounds.spare_line)
        return Setup(table, known, self._peers(), ARP_SWEEP_SECONDS if self.may_sweep else 0)

    def silent_peers(self) -> frozenset[str]:
        return frozenset(n.ip for n in self.all_neighbours if not n.answers_arp)

    def is_worth_showing(self, frame: Frame) -> bool:
        return is_ip_or_arp(frame) or (NRP in frame.packet and bool(frame.packet.records))

    def warm_up(self) -> None:
        """Have everybody resolved now, so that a flaw in the ARP queue costs only ARP's checks."""
        if not self.cold and self.table.routes:
            self.log.show_progress("letting the router find its neighbours by ARP")
            try:
                for neighbour in (n for n in self.all_neighbours if n.answers_arp):
                    self._introduce(neighbour)
            except DeviceFailure as error:
                if isinstance(error, NeverStarted) or self._device.timeouts_disabled:
                    raise
                self.cold = True  # a router that dies of forwarding may still answer ping
                self.restart()
                return self.start()
        self.take(lambda frame: is_ip_or_arp(frame) and not (self.rip_timers and frame.is_rip))

    def _introduce(self, neighbour: Neighbour) -> None:
        is_first = neighbour.interface == self.neighbours[0].interface
        sender, target = self.neighbours[-1 if is_first else 0], self.address_in(neighbour.beyond)
        if self.workarounds.arp != "asks":
            self._tell_of(neighbour.ip, neighbour)
        elif self.table.lookup(target) is neighbour:
            data = sender.on_the_wire(self.simple_packet(sender, neighbour))
            self.run_step(Send(sender.interface, data, self.silent_peers(), await_expected=True))
            if self.follows_sr:
                self.poll(is_ip_or_arp, 0)
        self.take(is_ip_or_arp)

    def _tell_of_its_ends(self, frame: Frame) -> None:
        if self.workarounds.arp == "is told of destinations" and frame.is_ip and not self.cold:
            for address in (str(frame.field("IP.dst")), str(frame.field("IP.src"))):
                self._tell_of(address, self.table.lookup(address))

    def _tell_of(self, address: str, owner: Neighbour | None) -> None:
        """Send an ARP reply that nobody has asked for."""
        if owner:
            self.run_step(
                Send(
                    owner.interface, self._peers().build_reply(owner, address), self.silent_peers()
                )
            )
            self.settle()

    def _peers(self) -> ArpPeers:
        """A cold bench is for the checks of ARP, so there a reply is like a real host's."""
        return ArpPeers(
            self.all_neighbours, self.table, Workarounds() if self.cold else self.workarounds
        )


def is_ip_or_arp(frame: Frame) -> bool:
    return frame.normalized.is_ip or frame.normalized.is_arp
