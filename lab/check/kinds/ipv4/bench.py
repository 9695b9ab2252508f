"""This module puts an IPv4 router on the bench, where the checker simulates every neighbour.

`BaseBench` sends frames and waits for frames, and knows no protocol. `BenchFixture` has the
neighbours and the routing table, and builds packets. `Bench` joins the two. It also lets the router
learn its neighbours' MACs before a check begins, so that a mistake in ARP fails only the checks of
ARP.
"""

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
from router.rip.settings import RipSettings

FrameMatcher = Callable[[Frame], bool]
_NRP_NEW = 1
"""An NRP router answers a frame that has this flag (rule 3 in docs/nrp.md)."""


def max_update_interval(timers: RipSettings) -> float:
    """Return how many seconds a check waits for the next regular RIP update.

    RFC 2453 3.8 allows an update to be late by a sixth of the period. This allows a little more.
    """
    return 1.25 * timers.update + 1


class Bench(BenchFixture, bench.BaseBench[Frame]):
    """A Bench lets a check send packets to one router, and wait for what the router sends."""

    def __init__(
        self, rig: Rig, course: Course, random: Random, cold: bool, workarounds: Workarounds
    ) -> None:
        BenchFixture.__init__(self, rig.topology, course, random, workarounds)
        bench.BaseBench.__init__(self, rig, Frame)
        self.cold = cold
        """On a cold bench, the router knows no neighbour's MAC when the check begins. A bench also
        becomes cold if the router crashes or hangs while it learns those MACs."""
        self.static_arp = not cold and self.has_quirk(Quirk.STATIC_ARP_PROVIDED)
        """If this is true, the router starts with a static ARP table. The table has the MACs of
        the neighbours that answer ARP."""

    @property
    def may_sweep(self) -> bool:
        """This is true if the router may delay an ARP request until its ARP timer next runs.

        One run of that timer is called a sweep.
        """
        return self.has_quirk(Quirk.SWEEPS_ARP_REQUESTS) and not self.static_arp

    def send(
        self, neighbour: Neighbour, packet: Any, note: str = "", *, quietly: bool = False
    ) -> None:
        """Send an IP packet, an Ethernet frame or raw bytes from a neighbour to the router.

        The first frame starts the router. A report shows the `note` in brackets after the frame,
        and leaves out a frame that was sent `quietly`.
        """
        self.start()
        frame = Frame(neighbour.interface, neighbour.on_the_wire(packet))
        self._send_arp_replies_for_packet(frame)
        self.send_frame(frame.interface, frame.data, None if quietly else note)

    def expect(
        self,
        what: str,
        match: FrameMatcher,
        on: Neighbour | None = None,
        within: float = EXPECT_TIMEOUT,
        cause: str = "",
    ) -> Frame:
        """Wait for a frame that matches, and return it. Fail the check if none comes.

        `what` names the frame for the student, as in "an echo reply", and `cause` is the hint under
        a failure. With `on`, the frame must come out on that neighbour's link. `within` is how many
        seconds the router may sleep before it sends the frame.
        """
        return self.await_frame(what, match, on.interface if on else None, within, cause)

    def set_carrier(self, neighbour: Neighbour, up: bool) -> None:
        """Bring the link to a neighbour up, or take it down."""
        self.log.note(f"took the link on {neighbour.interface} {'up' if up else 'down'}")
        self.run_step(SetCarrier(neighbour.interface, up))

    def shows_life(self) -> bool:
        """Send the router one frame of every kind, and return whether it sends anything at all."""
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
            a.frame(NRP(flag=_NRP_NEW, mac=a.mac)),
        ):
            self.send(a, packet, quietly=True)
        self.log.note(
            "sent an ARP request, a packet to forward, a ping, a packet with TTL 1 and an NRP NEW"
        )
        return self.poll(lambda frame: frame.time >= since, within=2 * EXPECT_TIMEOUT) is not None

    def setup(self) -> Setup:
        """Return the routing table, the static ARP table and the peers for starting the router."""
        macs = {}
        if self.static_arp:
            macs = {n.ip: n.mac for n in self.all_neighbours if n.answers_arp}
        table_text = self.table.to_text(self.workarounds.spare_line)
        extra_wait = ARP_SWEEP_SECONDS if self.may_sweep else 0
        return Setup(table_text, macs, self._make_arp_peers(), extra_wait)

    def silent_peers(self) -> frozenset[str]:
        """Return the addresses of the neighbours that do not answer ARP at the moment."""
        return frozenset(n.ip for n in self.all_neighbours if not n.answers_arp)

    def is_worth_showing(self, frame: Frame) -> bool:
        """Return whether a report should show an unexpected frame: IP, ARP, or NRP with routes."""
        return is_ip_or_arp(frame) or (NRP in frame.packet and bool(frame.packet.records))

    def warm_up(self) -> None:
        """Let the router learn the MAC of every neighbour, unless the bench is cold.

        No packet of the check then has to wait for ARP. So a mistake in the ARP queue fails only
        the checks of ARP.
        """
        if not self.cold and self.table.routes:
            self.log.show_progress("letting the router find its neighbours by ARP")
            try:
                for neighbour in self.all_neighbours:
                    if neighbour.answers_arp:
                        self._let_router_resolve(neighbour)
            except DeviceFailure as error:
                if isinstance(error, NeverStarted) or self._device.timeouts_disabled:
                    raise
                self.cold = True  # a router that crashes when it forwards may still answer ping
                self.restart()
                self.start()
                return
        # Discard the frames so far, except for RIP updates, which the check may be waiting for.
        self.take(lambda frame: is_ip_or_arp(frame) and not (self.rip_timers and frame.is_rip))

    def _let_router_resolve(self, neighbour: Neighbour) -> None:
        """Make the router learn a neighbour's MAC, usually by sending a packet through it."""
        is_on_first_link = neighbour.interface == self.neighbours[0].interface
        sender = self.neighbours[-1] if is_on_first_link else self.neighbours[0]
        target = self.address_in(neighbour.beyond)
        if self.workarounds.arp != "asks":
            self._send_unsolicited_reply(neighbour.ip, neighbour)
        elif self.table.lookup(target) is neighbour:
            data = sender.on_the_wire(self.simple_packet(sender, neighbour))
            self.run_step(Send(sender.interface, data, self.silent_peers(), await_expected=True))
            if self.follows_sr:  # the ARP request may not come until the next sweep
                self.poll(is_ip_or_arp, within=0)
        self.take(is_ip_or_arp)

    def _send_arp_replies_for_packet(self, frame: Frame) -> None:
        """If the router needs this workaround, give it MACs for both addresses of a packet."""
        if self.workarounds.arp == "is told of destinations" and frame.is_ip and not self.cold:
            for address in (str(frame.field("IP.dst")), str(frame.field("IP.src"))):
                self._send_unsolicited_reply(address, self.table.lookup(address))

    def _send_unsolicited_reply(self, address: str, owner: Neighbour | None) -> None:
        """Send an ARP reply that the router has not asked for."""
        if owner:
            reply = self._make_arp_peers().build_reply(owner, address)
            self.run_step(Send(owner.interface, reply, self.silent_peers()))
            self.settle()

    def _make_arp_peers(self) -> ArpPeers:
        # The checks of ARP use a cold bench. There, a reply must look like that of a real host.
        workarounds = Workarounds() if self.cold else self.workarounds
        return ArpPeers(self.all_neighbours, self.table, workarounds)


def is_ip_or_arp(frame: Frame) -> bool:
    return frame.normalized.is_ip or frame.normalized.is_arp
