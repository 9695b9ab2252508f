"""One router on a test bench, with the checker playing every neighbour.

Nothing here waits for a fixed time. A frame that is due is waited for while the router is
at work, and for a moment after it has gone to sleep; silence is proved by a later answer.
"""

import dataclasses
import time
from collections import deque
from collections.abc import Callable
from ipaddress import IPv4Address, IPv4Network
from random import Random
from typing import Any

from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.l2 import Ether

from lab.check import tables
from lab.check.failure import Failure
from lab.check.frames import Frame
from lab.check.neighbour import Neighbour, knock
from lab.check.subject import POLL, Subject
from lab.check.wires import Wires
from lab.dissect import NRP
from lab.dissect.summary import summarize
from lab.errors import LabError
from lab.net.remote import Remote
from lab.topology.model import Topology

PATIENCE = 0.5
"""Seconds of the router's sleep after which a frame that is due has not come."""
BUSY_SECONDS = 2.5
"""How much longer a router gets while it wants the processor."""
MAX_INBOX = 5000

Match = Callable[[Frame], bool]


class Bench:
    def __init__(
        self,
        remote: Remote,
        topology: Topology,
        wires: Wires,
        table: str,
        random: Random,
        cold: bool,
    ) -> None:
        self.random = random
        """Seeded from the run's seed and the check's name."""
        self.steps: list[str] = []
        self._remote, self._topology, self._wires, self._cold = remote, topology, wires, cold
        self._router = topology.routers[0]
        self._subject = Subject(remote, self._router.name)
        self._far_ends = {link.ends[0].name: link.ends[1] for link in topology.links}
        self._sides = {far: name for name, far in self._far_ends.items()}
        self._inbox: deque[Frame] = deque(maxlen=MAX_INBOX)
        self._started = self._answered = False
        self._links_down: set[int] = set()
        self._taken = [i.address.network for i in self._router.interfaces if i.address]
        self._table = tables.Table(table, [i.name for i in self._router.interfaces])
        self.neighbours = [self._first_neighbour(link.ends[0].name) for link in topology.links]
        """One on each of the router's interfaces."""
        self._everybody = list(self.neighbours)

    # Setting the scene, before the first frame

    def three(self) -> list[Neighbour]:
        """Neighbours on three different interfaces."""
        if len(self.neighbours) < 3:
            raise LabError("it needs a router with three interfaces")
        return self.neighbours[:3]

    def add_neighbour(self, beside: Neighbour) -> Neighbour:
        """Another machine on the same link, with a /24 routed through it."""
        used = {beside.router_ip, *(other.ip for other in self._everybody)}
        free = [
            a
            for n in range(1, min(beside.subnet.num_addresses, 256) - 1)
            if (a := str(beside.subnet[n])) not in used
        ]
        if not free:
            raise LabError(f"it needs room for another address in {beside.subnet}")
        mac = (b"\x02" + self.random.randbytes(5)).hex(":")
        neighbour = dataclasses.replace(
            beside,
            ip=self.random.choice(free),
            mac=mac,
            beyond=self.unused_network(),
            answers_arp=True,
        )
        self._everybody.append(neighbour)
        self._table.add_behind(neighbour)
        return neighbour

    def add_route(self, prefix: str | IPv4Network, via: Neighbour) -> None:
        if self._started:
            raise LabError(
                "it adds a route after the first frame, when the router has already read its table"
            )
        self._table.add(IPv4Network(prefix), via)

    def fill_table(self) -> list[tuple[IPv4Network, Neighbour]]:
        """Add 64,000 routes; return some of them, the first and the last among them."""
        return self._table.fill(self.neighbours, self._taken, self.random)

    # Making packets

    def unused_network(self) -> IPv4Network:
        """A /24 that no route covers yet."""
        while True:
            network = IPv4Network(
                f"172.{self.random.randint(16, 31)}.{self.random.randint(1, 254)}.0/24"
            )
            if not any(network.overlaps(taken) for taken in self._taken):
                self._taken.append(network)
                return network

    def address_in(self, network: IPv4Network | None) -> str:
        assert network
        return str(network[self.random.randrange(1, network.num_addresses - 1)])

    def udp(
        self, source: Neighbour | str, target: Neighbour | str, size: int = 128, **fields: Any
    ) -> Any:
        """An IP packet of `size` bytes, with random data. A neighbour means an address past it."""
        ports = UDP(
            sport=self.random.randint(40000, 50000), dport=self.random.randint(40000, 50000)
        )
        return self._packet(source, target, ports, size, fields)

    def ping(
        self, source: Neighbour | str, target: Neighbour | str, size: int = 84, **fields: Any
    ) -> Any:
        echo = ICMP(
            type=8, id=self.random.randint(0x100, 0x7FFF), seq=self.random.randint(0x100, 0x7FFF)
        )
        return self._packet(source, target, echo, size, fields)

    # The script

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
        began = time.monotonic()
        while True:
            state = self._subject.require_alive()
            got_arp = any(frame.is_arp for frame in self._read(0))
            waited = time.monotonic() - began
            # A router that polls never sleeps, so an empty queue has to do.
            if waited > BUSY_SECONDS or not (
                got_arp or state.unread or (state.busy and waited < 0.1)
            ):
                return
            time.sleep(POLL)

    def set_carrier(self, neighbour: Neighbour, up: bool) -> None:
        self.start()
        number = list(self._far_ends).index(neighbour.interface)
        self.steps.append(f"took the link on {neighbour.interface} {'up' if up else 'down'}")
        (self._links_down.discard if up else self._links_down.add)(number)
        self._remote.call("set_link", number, "up" if up else "down")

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
        if not self._cold and self._table.routes:
            self._introduce_neighbours()
        self.settle()
        self.take(lambda frame: frame.is_arp or frame.is_ip)

    # For the runner

    def finish(self) -> tuple[str, bytes]:
        """End the router; return its output and a pcap."""
        self._subject.stop()
        for number in self._links_down:
            self._remote.call("set_link", number, "up")
        return self._subject.output(), self._wires.take_pcap()

    def _first_neighbour(self, interface: str) -> Neighbour:
        near, far = self._router.interface(interface), self._far_ends[interface]
        assert near.address
        neighbour = Neighbour(
            str(far.ip),
            far.mac,
            interface,
            str(near.ip),
            near.mac,
            near.address.network,
            near.mtu,
            self.unused_network(),
        )
        self._table.add_link(neighbour)
        self._table.add_behind(neighbour)
        return neighbour

    def _packet(
        self,
        source: Neighbour | str,
        target: Neighbour | str,
        inner: Any,
        size: int,
        fields: dict[str, Any],
    ) -> Any:
        src, dst = (
            end if isinstance(end, str) else self.address_in(end.beyond) for end in (source, target)
        )
        defaults = {"id": self.random.randint(0x100, 0xFFFF), "ttl": self.random.randint(20, 100)}
        headers = IP(src=src, dst=dst, **{**defaults, **fields}) / inner
        return headers / self.random.randbytes(size - len(headers))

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
            if frame.is_arp:
                self._answer_arp(frame)
        return frames

    def _answer_arp(self, frame: Frame) -> None:
        """Answer even a garbled request: only the checks about requests should suffer for it."""
        data = frame.data
        if len(data) < 42 or data[20:22] not in (b"\0\1", b"\1\0"):
            return
        here = [n for n in self._everybody if n.interface == frame.interface]
        target, *garbled = map(IPv4Address, (data[38:42], data[28:32], data[38:42][::-1]))
        owners = [
            (n, a)
            for a in (target, *garbled)
            for n in here
            if str(a) == n.ip or (n.beyond and a in n.beyond)
        ]
        if target not in here[0].subnet:
            owners.append((here[0], target))
        for neighbour, address in owners[:1]:
            if neighbour.answers_arp:
                self._wires.send(
                    self._far_ends[frame.interface], bytes(neighbour.arp_reply(str(address)))
                )
