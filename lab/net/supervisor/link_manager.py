"""Faults on links: carrier, silent cuts and impairments."""

import dataclasses
import time

from lab.common.errors import LabError
from lab.net.channel.calls import LinkState
from lab.net.supervisor import kernel_settings
from lab.net.supervisor.build import interface_index
from lab.net.supervisor.namespace import NodeNamespace
from lab.net.supervisor.soft_netem import SoftNetem
from lab.topology.impairment import Impairment, ImpairmentPair
from lab.topology.model import Interface, Link, NodeKind, Topology
from router.linux import interfaces
from router.linux.netlink import KernelRoute


class LinkManager:
    def __init__(
        self, topology: Topology, spaces: dict[str, NodeNamespace], relay: SoftNetem
    ) -> None:
        self._topology = topology
        self._spaces = spaces
        self._relay = relay
        self._cut: set[int] = set()
        self._limited: set[Interface] = set()
        self._lost_routes: dict[Interface, list[KernelRoute]] = {}
        """The routes that Linux forgot when the lab took an interface down."""
        self.indexes = {
            end: interface_index(number, side)
            for number, link in enumerate(topology.links)
            for side, end in enumerate(link.ends)
        }
        self.segments = {m: s for s in topology.segments() for m in s.members}
        for number, link in enumerate(topology.links):
            self._apply(number, link.impairments)
        self._await_carrier(list(topology.interfaces()))

    def states(self) -> list[LinkState]:
        """Read from the kernel, so it is true even of a link that was changed by hand."""
        received = {}
        for name, space in self._spaces.items():
            for line in space.read_proc_net("dev")[2:]:
                interface, _, numbers = line.partition(":")
                received[name, interface.strip()] = [int(number) for number in numbers.split()[:2]]
        states = []
        for number, link in enumerate(self._topology.links):
            state = "cut" if number in self._cut else "up"
            if not self.has_carrier(link.ends[0]):
                state = "deleted" if link.ends[0].deleted else "down"
            a, b = (received.get((end.node, end.name), [0, 0]) for end in link.ends)
            drops = self._relay.drops(link.ends)
            states.append(LinkState(state, link.impairments, a[1] + b[1], a[0] + b[0], drops))
        return states

    def has_carrier(self, interface: Interface) -> bool:
        try:
            with self._spaces[interface.node].enter():
                return interfaces.has_carrier(interface.name)
        except OSError:  # somebody deleted it
            return False

    def is_silent_change(self, number: int, state: str) -> bool:
        """No carrier shows a cut, or its end, or what happens beyond a switch."""
        nodes = (self._topology.nodes[end.node] for end in self._topology.links[number].ends)
        at_switch = any(node.kind is NodeKind.SWITCH for node in nodes)
        return at_switch or state == "cut" or number in self._cut

    def set_state(self, number: int, state: str) -> None:
        link = self._existing(number)
        if state == "down":
            for end in link.ends:
                self._take_down(end)
            return
        (self._cut.add if state == "cut" else self._cut.discard)(number)
        self._apply(number, link.impairments)
        for end in link.ends:
            self._bring_up(end)
        self._await_carrier(list(link.ends))

    def discard_saved_routes(self, node: str) -> None:
        """The node has a new table, so the routes of its old one are not to come back."""
        for interface in self._topology.nodes[node].interfaces:
            self._lost_routes.pop(interface, None)

    def _existing(self, number: int) -> Link:
        link = self._topology.links[number]
        if link.ends[0].deleted:
            raise LabError(
                f"the link between {link.ends[0].node} and {link.ends[1].node} has been deleted in "
                "a node; `lab down` and `lab up` make it again"
            )
        return link

    def _is_up(self, end: Interface) -> bool:
        with self._spaces[end.node].enter():
            return interfaces.is_up(end.name)

    def _take_down(self, end: Interface) -> None:
        space = self._spaces[end.node]
        if self._topology.nodes[end.node].has_ip_stack and self._is_up(end):
            self._lost_routes[end] = space.routes_through(self.indexes[end])
        space.run_batch("ip", [f"link set dev {end.name} down"])

    def _bring_up(self, end: Interface) -> None:
        """Its routes come back as the user left them. If those are unknown, the topology's do."""
        node, space = self._topology.nodes[end.node], self._spaces[end.node]
        lost = self._lost_routes.pop(end, None)
        if self._is_up(end):
            return
        is_unknown = lost is None and node.has_ip_stack
        routes = kernel_settings.route_commands(node, {end.name}) if is_unknown else []
        space.run_batch("ip", [f"link set dev {end.name} up", *routes])
        space.add_routes(lost or [])

    def impair(self, number: int, ways: ImpairmentPair) -> list[Interface]:
        """Return the interfaces whose frames may cross that link."""
        link = self._existing(number)
        self._apply(number, ways)
        return [member for member, segment in self.segments.items() if link in segment.links]

    def close(self) -> None:
        self._cut.clear()
        for number in range(len(self._topology.links)):
            self._apply(number, (Impairment(), Impairment()))

    def _apply(self, number: int, ways: ImpairmentPair) -> None:
        link = self._topology.links[number]
        for end, way in zip(link.ends, ways, strict=True):
            effective = dataclasses.replace(way, loss=1.0) if number in self._cut else way
            self._relay.impair(end, self.indexes[end], self._spaces[end.node], effective)
            self._limit_rate(end, way)
        link.impairments = ways

    def _limit_rate(self, end: Interface, impairment: Impairment) -> None:
        if impairment.rate:
            bucket = (
                f"rate {impairment.rate:.0f}bit burst {impairment.burst_bytes(end.mtu)} "
                f"limit {impairment.queue_bytes(end.mtu)}"
            )
            self._spaces[end.node].run_batch(
                "tc", [f"qdisc replace dev {end.name} root tbf {bucket}"]
            )
            self._limited.add(end)
        elif end in self._limited:
            self._spaces[end.node].run_batch("tc", [f"qdisc del dev {end.name} root"])
            self._limited.remove(end)

    def _await_carrier(self, waiting: list[Interface]) -> None:
        """The kernel starts a link's queues a moment after the link is set up."""
        deadline = time.monotonic() + 5
        while (
            waiting := [i for i in waiting if not self.has_carrier(i)]
        ) and time.monotonic() < deadline:
            time.sleep(0.002)
