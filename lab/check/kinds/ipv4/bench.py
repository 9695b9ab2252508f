"""One router on a test bench, with the checker playing every neighbour.

Nothing here waits for a fixed time. A frame that is due is waited for while the router is
at work, and for a moment after it has gone to sleep; silence is proved by a later answer.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from random import Random
from typing import Any

from lab.check.harness.device import POLL, START_SECONDS, Device
from lab.check.harness.failure import Ended, Failure, Missing, NeverStarted, Stuck, Unwanted
from lab.check.harness.record import Record
from lab.check.harness.timeouts import Timeout
from lab.check.harness.wires import Wires
from lab.check.kinds.ipv4.frame import Frame
from lab.check.kinds.ipv4.neighbour import Neighbour
from lab.check.kinds.ipv4.scene import Scene
from lab.check.kinds.ipv4.workarounds import Workarounds
from lab.dissect import NRP
from lab.net.channel.calls import ProgramState
from lab.topology.model import Interface, Topology
from router.rip.settings import Settings as RipSettings

TIMEOUT = 0.5
"""Seconds of the router's sleep after which a frame that is due has not come."""
BUSY_SECONDS = 2.5
"""How much processor time it gets besides."""
SWEEP = 1.2
"""The VNS courses' routers look at their ARP requests once a second. Some send the first request
only then, or the packets that waited."""
MAX_INBOX = 5000

Match = Callable[[Frame], bool]


def longest_period(timers: RipSettings) -> float:
    """RFC 2453 3.8 lets an update come a sixth late."""
    return 1.25 * timers.update + 1


class Bench(Scene):
    def __init__(
        self,
        topology: Topology,
        device: Device,
        wires: Wires,
        table: str,
        random: Random,
        cold: bool,
        workarounds: Workarounds | None = None,
    ) -> None:
        super().__init__(topology, table, random, workarounds)
        self.record = Record()
        self.steps = self.record.steps
        self.cold = cold
        """Also set if the router did not survive meeting its neighbours."""
        self.static_arp = not cold and self._is_java
        """Whether it is given the MACs of the neighbours that answer ARP, as it starts."""
        self._device, self._wires = device, wires
        self._sides = {far: name for name, far in self._far_ends.items()}
        self._inbox: deque[Frame] = deque(maxlen=MAX_INBOX)
        self._answered = self._has_read = self._was_sent = self._introducing = False
        self._links_down: set[Interface] = set()

    @property
    def may_sweep(self) -> bool:
        return self.follows_sr or (self._is_java and not self.static_arp)

    def send(
        self, neighbour: Neighbour, packet: Any, note: str = "", *, quietly: bool = False
    ) -> None:
        """Send an IP packet, an Ethernet frame or raw bytes. The first one starts the router."""
        self.start()
        if self._was_sent and not self._has_read:  # to tell one that hangs from one that never read
            self.settle()
        data = neighbour.on_the_wire(packet)
        frame = Frame(neighbour.interface, data, time.time())
        if self.workarounds.arp == "is told of destinations" and frame.is_ip and not self.cold:
            self._tell_of(str(frame.field("IP.dst")), str(frame.field("IP.src")))
        self.record.sent.append(frame)
        if not quietly:
            self.record.note_frame(frame, True, note)
        self._answered, self._was_sent = False, True
        self._wires.send(self._far_ends[neighbour.interface], data)

    def poll(self, match: Match, within: float = TIMEOUT, sweep: bool = True) -> Frame | None:
        """The first frame that matches and that no earlier step took, if one comes."""
        self.start()
        within += SWEEP * (sweep and self.may_sweep)
        patience = self._device.timeout(within, within + self._work_allowed())
        candidates, spent = list(self._inbox), False
        while True:
            if frame := next(filter(match, candidates), None):
                if frame in self._inbox:
                    self._inbox.remove(frame)
                return frame
            if spent:
                return None
            candidates = self._read(min(0.05, within / 2))
            if not any(map(match, candidates)):
                state = self._state()
                spent = patience.has_expired(state)
                candidates += self._read(0)
                if spent and state.unread and not any(map(match, candidates)):
                    raise self._stuck()

    def expect(
        self,
        what: str,
        match: Match,
        on: Neighbour | None = None,
        within: float = TIMEOUT,
        cause: str = "",
    ) -> Frame:
        """Wait for a frame. `within` is how long the router may sleep before sending it."""
        self.start()
        what_and_where = f"{what}{f' from {on.interface}' if on else ''}"
        self.record.follower(f"waiting for {what_and_where}")
        frame = self.poll(match, within)
        if frame is None:
            others = [f for f in self._inbox if is_traffic(f) or _has_routes(f)]
            for other in others[-4:]:
                self.record.note_frame(other, False, "not what was due")
            raise Missing(f"expected {what_and_where}, but it did not come", cause)
        self.record.note_frame(frame, False)
        self._answered = True
        if on and frame.interface != on.interface:
            raise Missing(f"{what} came out of {frame.interface}, not {on.interface}", cause)
        return frame

    def expect_nothing(self, what: str, match: Match, cause: str = "") -> None:
        """Fail if such a frame has come by the time the router has answered something later."""
        if not self._answered and not self.shows_life():
            raise Failure("the router answers nothing at all, so its silence proves nothing")
        for frame in self.take(match)[:1]:
            self.record.note_frame(frame, False)
            raise Unwanted(f"the router sent {what}, and should not have", cause)

    def put_back(self, frame: Frame) -> None:
        """Let later steps match a frame that a step has taken."""
        self._inbox.append(frame)

    def advise(self, does: str, should: str) -> None:
        """Tell the student of a fault that costs nothing."""
        self.record.advice.append((does, should))

    def take(self, match: Match) -> list[Frame]:
        """Every matching frame so far, once the router has nothing left to do."""
        self.settle()
        taken = [frame for frame in self._inbox if match(frame)]
        for frame in taken:
            self._inbox.remove(frame)
        return taken

    def settle(self) -> ProgramState:
        """Wait until the router has read all that was sent and is asleep."""
        self.start()
        reading = self._device.timeout(math.inf, TIMEOUT + self._work_allowed())
        # A router that polls never sleeps, and one that asks without end never falls quiet.
        working, asking = Timeout(math.inf, 0.05), Timeout(BUSY_SECONDS, BUSY_SECONDS)
        while True:
            state = self._state()
            got_arp = any(frame.as_meant.is_arp for frame in self._read(0))
            if reading.has_expired(state) and state.unread:
                raise self._stuck()
            is_done = not state.unread and (not state.busy or working.has_expired(state))
            if (asking.has_expired(state) or not got_arp) and is_done:
                return state
            time.sleep(POLL)

    def set_carrier(self, neighbour: Neighbour, up: bool) -> None:
        self.start()
        far = self._far_ends[neighbour.interface]
        self.record.note(f"took the link on {neighbour.interface} {'up' if up else 'down'}")
        (self._links_down.discard if up else self._links_down.add)(far)
        self._wires.set_carrier(far, up)

    def terminate(self) -> list[Frame]:
        """Send the router SIGTERM, and return the frames that it sent before it ended."""
        self.record.note("sent SIGTERM")
        self._device.stop(gently=True)
        return self._read(0)

    def shows_life(self) -> bool:
        """Whether the router sends anything at all when given something of every kind."""
        a, b = self.neighbours[0], self.neighbours[-1]
        self.start()
        if self.rip and self.poll(lambda frame: frame.is_rip, longest_period(self.rip)):
            return True
        since, sent = time.time(), self.record.sent.copy()
        for packet in (
            a.arp_request(a.router_ip),
            self.plain(a, b),
            self.ping(a.ip, a.router_ip),
            self.plain(a, b, ttl=1),
            a.frame(NRP(flag=1, mac=a.mac)),
        ):
            self.send(a, packet, quietly=True)
        self.record.note(
            "sent an ARP request, a packet to forward, a ping, an expiring packet and an NRP NEW"
        )
        alive = self.poll(lambda frame: frame.time >= since, within=2 * TIMEOUT) is not None
        self.record.sent = sent
        return alive

    def start(self) -> None:
        """Start the router now, if no step has yet."""
        if self._started:
            return
        self._started, self._has_read, self._was_sent = True, False, False
        known = {n.ip: n.mac for n in self.everybody if n.answers_arp and self.static_arp}
        self._device.start(self.table.text(self.workarounds.spare_line), known)
        self._device.await_ready()
        if not self.cold and self.table.routes:
            try:
                self._introduce_neighbours()
            except Ended as error:
                if isinstance(error, NeverStarted) or self._device.unhurried:
                    raise
                self.cold = True  # a router that dies of forwarding may still answer ping
                self.restart()
                return self.start()
        self.take(lambda frame: is_traffic(frame) and not (self.rip and frame.is_rip))

    def restart(self) -> None:
        """End the router. The next step starts a new one, so routes can be added until then."""
        self._device.stop()
        self._started = False
        while self._wires.read(0):
            pass
        self._inbox.clear()

    # For the runner

    def finish(self) -> tuple[str, bytes]:
        """End the router; return its output and a pcap."""
        self.restart()
        while self._links_down:
            self._wires.set_carrier(self._links_down.pop(), True)
        return self._device.output(), self._wires.take_pcap()

    def _state(self) -> ProgramState:
        state = self._device.require_alive()
        self._has_read |= self._was_sent and not state.unread
        return state

    def _work_allowed(self) -> float:
        return BUSY_SECONDS if self._has_read else START_SECONDS

    def _stuck(self) -> Failure:
        cause = "a router waits for nothing but the next frame, and has no endless loop"
        if self._has_read:
            return Stuck("the router has stopped reading frames", cause)
        return NeverStarted(f"after {START_SECONDS:g} s the router has not read a frame", cause)

    def _introduce_neighbours(self) -> None:
        """Have everybody resolved now, so that a flaw in the ARP queue costs only ARP's checks."""
        self.record.follower("letting the router find its neighbours by ARP")
        self._introducing = True
        try:
            for neighbour in (n for n in self.everybody if n.answers_arp):
                sender = self.neighbours[-(neighbour.interface == self.neighbours[0].interface)]
                target = self.address_in(neighbour.beyond)
                if self.workarounds.arp != "asks":
                    self._tell_of(neighbour.ip, owner=neighbour)
                elif self.table.lookup(target) is neighbour:
                    self.send(sender, self.plain(sender, neighbour), quietly=True)
                    if self.follows_sr:
                        self.poll(is_traffic, 0)
                self.take(is_traffic)
        finally:
            self._introducing = False
            self.record.sent.clear()

    def _tell_of(self, *addresses: str, owner: Neighbour | None = None) -> None:
        """Send ARP replies that nobody has asked for."""
        for address in addresses:
            if via := owner or self.table.lookup(address):
                self._was_sent = True
                self._reply(via.interface, via.arp_reply(address))
                self.settle()

    def _reply(self, interface: str, reply: Any) -> Frame:
        """A cold bench is for checks of ARP, so there a reply is as a real host's."""
        data = bytes(reply) if self.cold else self.workarounds.reshape(bytes(reply))
        self._wires.send(self._far_ends[interface], data)
        return Frame(interface, data)

    def _read(self, seconds: float) -> list[Frame]:
        frames = [
            Frame(self._sides[c.interface], c.data, c.time)
            for c in self._wires.read(seconds)
            if not c.outgoing
        ]
        self._inbox += frames
        self.record.received += frames
        for frame in frames:
            if frame.as_meant.is_arp and (reply := self._arp_reply_to(frame)):
                answer = self._reply(frame.interface, reply)
                if not self._introducing and len(self.steps) < MAX_INBOX:
                    self.record.note_frame(
                        answer, True, f"as it asked for {frame.field('ARP.pdst')}"
                    )
        return frames


def is_traffic(frame: Frame) -> bool:
    return frame.as_meant.is_ip or frame.as_meant.is_arp


def _has_routes(frame: Frame) -> bool:
    return NRP in frame.packet and bool(frame.packet.records)
