"""This module takes links down, cuts them, impairs them and repairs them."""

import dataclasses
import time

from lab.common.errors import LabError
from lab.net.channel.calls import LinkState
from lab.net.supervisor import kernel_settings, kernel_tables, subinterfaces
from lab.net.supervisor.build import interface_index
from lab.net.supervisor.namespace import NodeNamespace
from lab.net.supervisor.soft_netem import SoftNetem
from lab.topology.impairment import Impairment, ImpairmentPair
from lab.topology.model import Interface, Link, NodeKind, Topology
from router.linux import interfaces

_CARRIER_TIMEOUT = 5


class LinkManager:
    """A LinkManager controls a lab's links. A link's number is its index in the topology.

    The kernel's token bucket filter (tbf) limits a link's rate. `SoftNetem` adds delay, jitter and
    loss. A cut is a loss of 100%.
    """

    def __init__(
        self, topology: Topology, namespaces: dict[str, NodeNamespace], netem: SoftNetem
    ) -> None:
        self._topology = topology
        self._namespaces = namespaces
        self._netem = netem
        self._cut_links: set[int] = set()
        self._down_links: set[int] = set()
        self.nodes_off: set[str] = set()
        self._states_before_off: dict[int, str] = {}
        """This is the state that a link gets again when the nodes at both its ends are on."""
        self._qdisc_counts: dict[Interface, int] = {}
        """This is the number of queueing disciplines (qdiscs) that the lab gave each interface."""
        self._saved_routes: dict[Interface, list[str]] = {}
        """These commands add the routes that Linux deleted when the lab took an interface down."""
        self.indexes = {
            end: interface_index(end, number, side)
            for number, link in enumerate(topology.links)
            for side, end in enumerate(link.ends)
        } | subinterfaces.indexes(topology)
        """This is the kernel's index of each interface."""
        self.segments = {
            member: segment for segment in topology.segments() for member in segment.members
        }
        """This is the segment of each interface: its link, and those that switches join to it."""
        for number, link in enumerate(topology.links):
            self._apply(number, link.impairments)
        self._wait_for_carrier(list(topology.interfaces()))

    def states(self) -> list[LinkState]:
        """Return each link's state. It comes from the kernel, so it shows a user's changes too."""
        received = self._read_rx_counters()
        states = []
        for number, link in enumerate(self._topology.links):
            frames = octets = 0
            for end in link.ends:
                rx_bytes, rx_frames = received.get((end.node, end.name), (0, 0))
                octets += rx_bytes
                frames += rx_frames
            drops = self._netem.drops(link.ends)
            states.append(
                LinkState(self._state_of(number), link.impairments, frames, octets, drops)
            )
        return states

    def _state_of(self, number: int) -> str:
        end = self._topology.links[number].ends[0]
        if not self.has_carrier(end):
            return "deleted" if end.deleted else "down"
        return "cut" if number in self._cut_links else "up"

    def _read_rx_counters(self) -> dict[tuple[str, str], tuple[int, int]]:
        """Return the bytes and the frames received, by the names of node and interface."""
        received = {}
        for node, namespace in self._namespaces.items():
            for line in namespace.read_proc_net("dev")[2:]:  # The first two lines are headings.
                interface, _, counters = line.partition(":")
                rx_bytes, rx_frames, *_ = counters.split()
                received[node, interface.strip()] = (int(rx_bytes), int(rx_frames))
        return received

    def has_carrier(self, interface: Interface) -> bool:
        try:
            with self._namespaces[interface.node].enter():
                return interfaces.has_carrier(interface.name)
        except OSError:  # The interface has been deleted.
            return False

    def is_silent_change(self, number: int, state: str) -> bool:
        """Return whether routers can detect this change of state only by a timeout.

        The carrier does not show a cut, or the repair of a cut, or a change behind a switch.
        """
        nodes = (self._topology.nodes[end.node] for end in self._topology.links[number].ends)
        at_switch = any(node.kind is NodeKind.SWITCH for node in nodes)
        return at_switch or state == "cut" or number in self._cut_links

    def set_state(self, number: int, state: str) -> None:
        """Make a link "up", "down" or "cut"."""
        link = self._existing_link(number)
        for end in link.ends:
            if end.node in self.nodes_off:
                raise LabError(f"{end.node} is off, so its links cannot change; switch it on first")
        self._set_state(number, state)

    def set_power(self, node: str, on: bool) -> bool:
        """Take all the links of a node down, or bring them back.

        Return whether routers can detect one of these changes only by a timeout.
        """
        if on:
            self.nodes_off.discard(node)
        else:
            self.nodes_off.add(node)
        is_silent = False
        for number, link in enumerate(self._topology.links):
            nodes = {end.node for end in link.ends}
            if node not in nodes or link.ends[0].deleted:
                continue
            is_silent |= self.is_silent_change(number, "down")
            if not on:
                self._states_before_off.setdefault(number, self._state_of(number))
                self._set_state(number, "down")
            elif nodes.isdisjoint(self.nodes_off):
                self._set_state(number, self._states_before_off.pop(number))
        return is_silent

    def _set_state(self, number: int, state: str) -> None:
        link = self._topology.links[number]
        if state == "down":
            self._down_links.add(number)
            for end in link.interfaces:
                self._take_down(end)
            return
        self._down_links.discard(number)
        if state == "cut":
            self._cut_links.add(number)
        else:
            self._cut_links.discard(number)
        self._apply(number, link.impairments)
        for end in link.interfaces:
            self._bring_up(end)
        self._wait_for_carrier(link.interfaces)

    def require_none_down(self) -> None:
        """Raise LabError if the lab has taken a link down. Its routes are then missing."""
        for node in self.nodes_off:
            raise LabError(f"{node} is off, so its routes are missing; switch it on first")
        for number in self._down_links:
            a, b = self._topology.links[number].ends
            if self._state_of(number) == "down":
                raise LabError(
                    f"the link between {a.node} and {b.node} is down, so its routes are missing; "
                    "bring it up first"
                )

    def discard_saved_routes(self, node: str) -> None:
        """Forget a node's saved routes. Call this when the node gets a new routing table."""
        for interface in self._topology.nodes[node].interfaces:
            self._saved_routes.pop(interface, None)

    def _existing_link(self, number: int) -> Link:
        link = self._topology.links[number]
        if link.ends[0].deleted:
            raise LabError(
                f"the link between {link.ends[0].node} and {link.ends[1].node} has been deleted in "
                "a node; to get it back, run `lab down` and `lab up`"
            )
        return link

    def _is_up(self, end: Interface) -> bool:
        with self._namespaces[end.node].enter():
            return interfaces.is_up(end.name)

    def _take_down(self, end: Interface) -> None:
        namespace = self._namespaces[end.node]
        if self._topology.nodes[end.node].has_ip_stack and self._is_up(end):
            self._saved_routes[end] = kernel_tables.restore_commands(namespace, end.name)
        namespace.run_batch("ip", [f"link set dev {end.name} down"])

    def _bring_up(self, end: Interface) -> None:
        """Bring an interface up with its saved routes, or else with those of the topology."""
        node, namespace = self._topology.nodes[end.node], self._namespaces[end.node]
        saved = self._saved_routes.pop(end, None)
        if self._is_up(end):
            return
        lines = [f"link set dev {end.name} up"]
        if saved is None and node.has_ip_stack:
            lines += kernel_settings.route_commands(node, {end.name})
        namespace.run_batch("ip", lines)
        if saved:  # With -force, `ip` goes on after a route whose gateway is on no subnet any more.
            lines = [f"{command} dev {end.name}" for command in saved]
            namespace.output_of(["ip", "-force", "-batch", "-"], lines)

    def impair(self, number: int, impairments: ImpairmentPair) -> list[Interface]:
        """Set a link's impairments, and return the interfaces whose frames may cross that link."""
        link = self._existing_link(number)
        self._apply(number, impairments)
        return [member for member, segment in self.segments.items() if link in segment.links]

    def close(self) -> None:
        """Remove every cut and every impairment."""
        self._cut_links.clear()
        for number in range(len(self._topology.links)):
            self._apply(number, (Impairment(), Impairment()))

    def _apply(self, number: int, impairments: ImpairmentPair) -> None:
        link = self._topology.links[number]
        for end, impairment in zip(link.ends, impairments, strict=True):
            effective = (
                dataclasses.replace(impairment, loss=1.0)
                if number in self._cut_links
                else impairment
            )
            self._netem.impair(end, self.indexes[end], self._namespaces[end.node], effective)
            self._limit_rate(end, impairment)
        link.impairments = impairments

    def _limit_rate(self, end: Interface, impairment: Impairment) -> None:
        lines = _tbf_commands(end, impairment) if impairment.rate else []
        earlier_count = self._qdisc_counts.get(end, 0)
        self._qdisc_counts[end] = len(lines)
        if len(lines) < earlier_count:  # `qdisc replace` cannot remove a qdisc.
            lines.insert(0, f"qdisc del dev {end.name} root")
        self._namespaces[end.node].run_batch("tc", lines)

    def _wait_for_carrier(self, waiting: list[Interface]) -> None:
        """Wait until these interfaces work. The kernel starts a link's queues a moment late."""
        deadline = time.monotonic() + _CARRIER_TIMEOUT
        while True:
            waiting = [interface for interface in waiting if not self.has_carrier(interface)]
            if not waiting or time.monotonic() >= deadline:
                return
            time.sleep(0.002)


def _tbf_commands(end: Interface, impairment: Impairment) -> list[str]:
    """Return the `tc -batch` lines that give an interface a rate limit and a queue."""
    tbf = (
        f"qdisc replace dev {end.name} root handle 1: tbf rate {impairment.rate:.0f}bit "
        f"burst {impairment.burst_bytes(end.mtu)} limit {impairment.queue_bytes(end.mtu)}"
    )
    if impairment.queue_packets or impairment.queue_seconds:
        # A super-frame would count as one packet, or not fit at all. tbf cuts it into segments if
        # it is larger than `mtu`. That option needs a peak rate, so give one that has no effect.
        tbf += f" peakrate {100 * impairment.rate:.0f}bit mtu {end.mtu * 3 // 2}"
    if not impairment.queue_packets:
        return [tbf]
    return [tbf, f"qdisc replace dev {end.name} parent 1:1 pfifo limit {impairment.queue_packets}"]
