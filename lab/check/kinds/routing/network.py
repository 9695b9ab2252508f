"""A RoutingNetwork runs a copy of a submission on each router, with the checker in every link.

The checker passes each frame on to the other end of its link. So it can cut a link, and can follow
a probe from link to link. It plays the hosts itself: they answer ARP, and nothing else.
"""

import contextlib
from collections import Counter
from collections.abc import Iterable, Mapping
from random import Random

import networkx as nx

from lab.check.harness.device import Device
from lab.check.harness.failure import DeviceFailure
from lab.check.harness.step_log import StepLog
from lab.check.harness.wires import Wires
from lab.check.kinds.routing import probes
from lab.check.kinds.routing.layout import Layout
from lab.check.kinds.routing.probes import Fate, Way
from lab.check.kinds.routing.rules import RoutingRules
from lab.topology.model import Interface, Link
from router.drops import Malformed
from router.wire import arp, ethernet
from router.wire.address import parse_mac

MAX_FRAMES_PER_SECOND = 1000
"""The checker passes on at most this many of one router's own frames in a second."""
_LAST_LINES = 40


class RoutingNetwork:
    """The checks of a routing assignment get a RoutingNetwork. Its routers are not yet started."""

    def __init__(
        self,
        layout: Layout,
        rules: RoutingRules,
        devices: Mapping[str, Device],
        wires: Wires,
        random: Random,
    ) -> None:
        self.rules = rules
        self.topology = layout.seen
        self.random = random
        self.clock = wires.clock
        self.log = StepLog()
        self.running: list[str] = []
        self.broken: dict[Link, str] = {}
        """The state of each of these links is "down" or "cut"."""
        self.link_use: Counter[Link] = Counter()
        """This counts the probes that have crossed each link."""
        self.flooders: set[str] = set()
        """These routers have sent more frames than the checker passes on."""
        self.suspect = next(iter(devices))
        """If a check fails, the report shows the output of this router."""
        self._layout, self._devices, self._wires = layout, devices, wires
        self._links = {end: link for link in self.topology.links for end in link.ends}
        self._senders = {tap: interface for interface, tap in layout.tap.items()}
        self._ways: list[Way] = []
        self._frame_counts: Counter[tuple[str, int]] = Counter()
        self._began = self.clock.monotonic()

    # What the checker's runner needs

    @property
    def steps(self) -> list[str]:
        return self.log.steps

    @property
    def cpu_seconds(self) -> float:
        """This is the time of the busiest copy. A limit must not depend on the number of copies."""
        return max(device.cpu_seconds for device in self._devices.values())

    def finish(self) -> tuple[str, bytes]:
        """Stop the routers. Return the output of the one of most interest, and a pcap file."""
        exited = [name for name in self.running if self._devices[name].state().exit_reason]
        name = exited[0] if exited else self.suspect
        for device in self._devices.values():
            device.stop()
        lines = self._devices[name].output().splitlines()[-_LAST_LINES:]
        pcap = self._wires.take_pcap()
        self._wires.close()
        return "".join(f"{name}: {line}\n" for line in lines), pcap

    # Events

    def note(self, text: str) -> None:
        self.log.note(f"at {self.clock.monotonic() - self._began:.1f} s: {text}")

    def start(self, *routers: str) -> None:
        """Start these routers, or else all of them. Each gets an empty route file."""
        names = list(routers or self._devices)
        for name in names:
            self._devices[name].start("")
        self.running += names
        for name in names:
            self._devices[name].await_ready()
        self.note(f"started {', '.join(names)}")

    def kill(self, *routers: str) -> None:
        for name in routers:
            self._devices[name].stop()
            self.running.remove(name)
        self.note(f"killed {' and '.join(routers)}; the links keep their carrier")

    def set_link(self, link: Link, state: str) -> None:
        """Make a link "up", "down" or "cut". A cut link keeps its carrier."""
        if "down" in (state, self.broken.get(link)):
            for end in link.ends:
                if end in self._layout.tap:
                    self._wires.set_carrier(self._layout.tap[end], state != "down")
        self.broken.pop(link, None)
        if state != "up":
            self.broken[link] = state
        words = {"up": "works again", "down": "has lost its carrier", "cut": "is cut silently"}
        self.note(f"the link {name_of(link)} {words[state]}")

    def graph(self, without: Iterable[str] = ()) -> nx.Graph:
        """Return the running routers and the working links between them."""
        graph = nx.Graph()
        graph.add_nodes_from(name for name in self.running if name not in without)
        for link in self.topology.links:
            if link not in self.broken and all(end.node in graph for end in link.ends):
                graph.add_edge(*(end.node for end in link.ends))
        return graph

    def peer(self, interface: Interface) -> Interface:
        return self._layout.peer[interface]

    def works(self, interface: Interface) -> bool:
        return self._links[interface] not in self.broken

    # Probes

    def probe(self, router: str, target: Interface) -> Way:
        """Give a router a probe. Its way is filled in while `run` passes the frames on."""
        interfaces = [i for i in self.topology.nodes[router].interfaces if self.works(i)]
        ingress = self.random.choice(interfaces)
        way = Way(target, [router], self.clock.monotonic())
        frame = probes.build(len(self._ways), self.peer(ingress), ingress, target)
        self._ways.append(way)
        self._wires.send(self._layout.tap[ingress], frame)
        return way

    def run(self, seconds: float) -> None:
        """Pass on the routers' frames for this long. Fail if a router has crashed."""
        end = self.clock.monotonic() + seconds
        while (remaining := end - self.clock.monotonic()) > 0:
            for frame in self._wires.read(min(remaining, 0.05)):
                if not frame.outgoing:
                    self._relay(self._senders[frame.interface], frame.data)
        for name in self.running:
            try:
                self._devices[name].require_alive()
            except DeviceFailure:
                self.note(f"{name} is no longer working")
                raise

    def _relay(self, sender: Interface, frame: bytes) -> None:
        if sender.node not in self.running:
            return
        number = probes.number_of(frame)
        if number is not None:
            if number >= len(self._ways) or not self._follow(self._ways[number], sender, frame):
                return
        elif not self._may_pass(sender, frame):
            return
        receiver = self.peer(sender)
        if frame[ethernet.ETHERTYPE] == ethernet.ARP:
            self._answer_arp(sender, frame)
        if receiver.node in self.running:
            self._wires.send(self._layout.tap[receiver], frame)

    def _may_pass(self, sender: Interface, frame: bytes) -> bool:
        if not self.works(sender) or probes.quotes_a_probe(frame):
            return False
        key = (sender.node, int(self.clock.monotonic()))
        self._frame_counts[key] += 1
        if self._frame_counts[key] > MAX_FRAMES_PER_SECOND:
            self.flooders.add(sender.node)
            return False
        return True

    def _follow(self, way: Way, sender: Interface, frame: bytes) -> bool:
        """Record that a router has sent a probe. Return whether the probe travels on."""
        receiver, link = self.peer(sender), self._links[sender]
        if sender.node in way.left:
            way.fate, way.remark = Fate.COPIED, f"but {sender.node} sent more than one copy of it"
        if way.fate is not Fate.NOT_FORWARDED:
            return False
        way.left.add(sender.node)
        is_loop = receiver.node in way.path
        way.path.append(receiver.node)
        self.link_use[link] += 1
        is_router = receiver in self._layout.tap
        if link in self.broken:
            way.fate, way.remark = Fate.DEAD_END, f"but that last link is {self.broken[link]}"
        elif is_router and receiver.node not in self.running:
            way.fate, way.remark = Fate.DEAD_END, f"but {receiver.node} is not running"
        elif not self._is_for(receiver.node, frame):
            mac = frame[ethernet.DESTINATION].hex(":")
            way.fate, way.remark = Fate.WRONG_MAC, f"but it was sent to {mac}, not {receiver.mac}"
        elif receiver.node == way.target.node:
            way.fate = Fate.ARRIVED
        elif is_loop:
            way.fate = Fate.LOOPED
        elif not is_router:
            way.fate, way.remark = Fate.DEAD_END, f"but {receiver.node} is another host"
        return way.fate is Fate.NOT_FORWARDED

    def _is_for(self, node: str, frame: bytes) -> bool:
        """Return whether a frame is for any MAC of a node. Some stacks use one for all links."""
        macs = (parse_mac(interface.mac) for interface in self.topology.nodes[node].interfaces)
        return frame[ethernet.DESTINATION] in (ethernet.BROADCAST, *macs)

    def _answer_arp(self, asker: Interface, frame: bytes) -> None:
        """Answer an ARP request for a host, for the probes' source, or in place of Linux."""
        owner = self.peer(asker)
        ours = [probes.source_address(owner, asker)]
        is_host = owner not in self._layout.tap
        if is_host or self.rules.start_style.relies_on_kernel_arp:
            ours.append(int(owner.ip))
        with contextlib.suppress(Malformed):
            request, mac = arp.parse(frame[ethernet.PAYLOAD]), parse_mac(owner.mac)
            if request.operation == arp.REQUEST and request.target_ip in ours:
                self._wires.send(self._layout.tap[asker], arp.reply_frame(request, mac))


def name_of(link: Link) -> str:
    return " - ".join(end.node for end in link.ends)
