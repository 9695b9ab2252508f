"""One router on a test bench, with the checker playing every neighbour.

Nothing here waits for a fixed time. A frame that is due is waited for while the router is
at work, and for a moment after it has gone to sleep; silence is proved by a later answer.
"""

import time
from collections import deque
from collections.abc import Callable
from random import Random
from typing import Any

from scapy.layers.l2 import Ether

from lab.check.bench.frames import Frame
from lab.check.bench.neighbour import Neighbour, knock
from lab.check.bench.scene import Scene
from lab.check.bench.subject import POLL, Subject
from lab.check.bench.wires import Wires
from lab.check.failure import Failure
from lab.dissect import NRP
from lab.dissect.summary import summarize
from lab.topology.model import Interface, Topology

PATIENCE = 0.5
"""Seconds of the router's sleep after which a frame that is due has not come."""
BUSY_SECONDS = 2.5
"""How much longer a router gets while it wants the processor."""
MAX_INBOX = 5000

Match = Callable[[Frame], bool]


class Bench(Scene):
    def __init__(
        self,
        topology: Topology,
        subject: Subject,
        wires: Wires,
        table: str,
        random: Random,
        cold: bool,
    ) -> None:
        super().__init__(topology, table, random)
        self.steps: list[str] = []
        self.cold = cold
        """Also set if the router did not survive meeting its neighbours."""
        self._subject, self._wires = subject, wires
        self._sides = {far: name for name, far in self._far_ends.items()}
        self._inbox: deque[Frame] = deque(maxlen=MAX_INBOX)
        self._answered = False
        self._links_down: set[Interface] = set()

    def send(
        self, neighbour: Neighbour, packet: Any, note: str = "", *, quietly: bool = False
    ) -> None:
        """Send an IP packet, an Ethernet frame or raw bytes. The first one starts the router."""
        self.start()
        data = bytes(packet if isinstance(packet, Ether | bytes) else neighbour.frame(packet))
        if not quietly:
            self.steps.append(
                f"sent to {neighbour.interface}: {summarize(data)}{f' ({note})' if note else ''}"
            )
        self._answered = False
        self._wires.send(self._far_ends[neighbour.interface], data)

    def poll(self, match: Match, within: float = PATIENCE) -> Frame | None:
        """The first frame that matches and that no earlier step took, if one comes."""
        self.start()
        began = time.monotonic()
        idle, candidates = 0.0, list(self._inbox)
        while True:
            if frame := next(filter(match, candidates), None):
                if frame in self._inbox:
                    self._inbox.remove(frame)
                return frame
            before = time.monotonic()
            if idle >= within or before > began + within + BUSY_SECONDS:
                return None
            candidates = self._read(min(0.05, within))
            if not any(map(match, candidates)) and not self._subject.require_alive().busy:
                idle += min(time.monotonic() - before, 0.1)  # our own slowness does not count
                candidates += self._read(0)

    def expect(
        self,
        what: str,
        match: Match,
        on: Neighbour | None = None,
        within: float = PATIENCE,
        cause: str = "",
    ) -> Frame:
        """Wait for a frame. `within` is how long the router may sleep before sending it."""
        frame = self.poll(match, within)
        if frame is None:
            others = [
                f
                for f in self._inbox
                if f.is_ip or f.is_arp or (NRP in f.packet and f.packet.records)
            ]
            self.steps += [
                f"got from {other.interface}: {other} (not what was due)" for other in others[-4:]
            ]
            raise Failure(
                f"expected {what}{f' from {on.interface}' if on else ''}, but it did not come",
                cause,
            )
        self.steps.append(f"got from {frame.interface}: {frame}")
        self._answered = True
        if on and frame.interface != on.interface:
            raise Failure(f"{what} came out of {frame.interface}, not {on.interface}", cause)
        return frame

    def expect_nothing(self, what: str, match: Match, cause: str = "") -> None:
        """Fail if such a frame has come by the time the router has answered something later."""
        if not self._answered and not self.shows_life():
            raise Failure("the router answers nothing at all, so its silence proves nothing")
        for frame in self.take(match)[:1]:
            self.steps.append(f"got from {frame.interface}: {frame}")
            raise Failure(f"the router sent {what}, and should not have", cause)

    def take(self, match: Match) -> list[Frame]:
        """Every matching frame so far, once the router has nothing left to do."""
        self.settle()
        taken = [frame for frame in self._inbox if match(frame)]
        for frame in taken:
            self._inbox.remove(frame)
        return taken

    def settle(self) -> None:
        """Wait until the router has read all that was sent and is asleep."""
        self.start()
        began = last_read = time.monotonic()
        while True:
            state = self._subject.require_alive()
            got_arp = any(frame.is_arp for frame in self._read(0))
            waited = time.monotonic() - began
            last_read = last_read if state.unread else time.monotonic()
            if time.monotonic() > last_read + PATIENCE + BUSY_SECONDS:
                raise Failure(
                    "the router has stopped reading frames",
                    "it is stuck in a loop, or waits for something other than the next frame",
                )
            # A router that polls never sleeps, so an empty queue has to do.
            at_work = got_arp or (state.busy and waited < 0.1)
            if not state.unread and (not at_work or waited > BUSY_SECONDS):
                return
            time.sleep(POLL)

    def set_carrier(self, neighbour: Neighbour, up: bool) -> None:
        self.start()
        far = self._far_ends[neighbour.interface]
        self.steps.append(f"took the link on {neighbour.interface} {'up' if up else 'down'}")
        (self._links_down.discard if up else self._links_down.add)(far)
        self._wires.set_carrier(far, up)

    def terminate(self) -> list[Frame]:
        """Send the router SIGTERM, and return the frames that it sent before it ended."""
        self.steps.append("sent SIGTERM")
        self._subject.stop(gently=True)
        return self._read(0)

    def shows_life(self) -> bool:
        """Whether the router sends anything at all when given something of every kind."""
        a, b = self.neighbours[0], self.neighbours[-1]
        self.start()
        since = time.time()
        nrp = a.frame(NRP(flag=1, mac=a.mac))
        for packet in (
            a.arp_request(a.router_ip),
            self.udp(a, b),
            self.ping(a.ip, a.router_ip),
            self.udp(a, b, ttl=1),
            nrp,
        ):
            self.send(a, packet, quietly=True)
        self.steps.append(
            "sent an ARP request, a packet to forward, a ping, an expiring packet and an NRP NEW"
        )
        return self.poll(lambda frame: frame.time >= since, within=2 * PATIENCE) is not None

    def start(self) -> None:
        """Start the router now, if no step has yet."""
        if self._started:
            return
        self._started = True
        self._subject.start(self._table.routes)
        self._subject.await_ready(self._knock)
        if not self.cold and self._table.routes:
            try:
                self._introduce_neighbours()
            except Failure:  # a router that dies of forwarding may still answer ping
                self.cold, self._started = True, False
                return self.start()
        self.settle()
        self.take(lambda frame: frame.is_arp or frame.is_ip)

    # For the runner

    def finish(self) -> tuple[str, bytes]:
        """End the router; return its output and a pcap."""
        self._subject.stop()
        for far in self._links_down:
            self._wires.set_carrier(far, True)
        return self._subject.output(), self._wires.take_pcap()

    def _knock(self) -> None:
        neighbour = self.neighbours[0]
        self._wires.send(self._far_ends[neighbour.interface], knock(neighbour.mac, neighbour.ip))

    def _introduce_neighbours(self) -> None:
        """Have everybody resolved now, so that a flaw in the ARP queue costs only ARP's checks."""
        for neighbour in (n for n in self._everybody if n.answers_arp):
            sender = self.neighbours[
                -1 if neighbour.interface == self.neighbours[0].interface else 0
            ]
            self.send(sender, self.udp(sender, neighbour), quietly=True)
            self.take(lambda frame: frame.is_arp or frame.is_ip)

    def _read(self, seconds: float) -> list[Frame]:
        frames = [
            Frame(self._sides[c.interface], c.data, c.time)
            for c in self._wires.read(seconds)
            if not c.outgoing
        ]
        self._inbox += frames
        for frame in frames:
            if frame.is_arp and (reply := self._arp_reply_to(frame)):
                self._wires.send(self._far_ends[frame.interface], bytes(reply))
        return frames
