"""This module runs the core of the lab's own switch on each switch of a simulation.

A switch that would be a plain Linux bridge in a lab gets no spanning tree here either.
"""

import dataclasses
from collections.abc import Callable

from lab.sim.clock import VirtualClock, Wakeups
from lab.sim.links import SimulatedLinks
from lab.topology.model import Interface, Node, Topology
from router.bridge import report
from router.bridge.core import Bridge
from router.bridge.port import BridgePort
from router.bridge.report import BridgeStatus
from router.bridge.settings import DEFAULT_PRIORITY, BridgeSettings
from router.wire import bpdu, vlan

_PLAIN = BridgeSettings(spanning_tree="off", storm_limit=0)
_HUB = dataclasses.replace(_PLAIN, ageing=0)


class SimulatedSwitches:
    """SimulatedSwitches drives the switches.

    It calls `on_change` when a port's state changes, and `on_bpdu` for each BPDU that is sent.
    """

    def __init__(
        self,
        topology: Topology,
        clock: VirtualClock,
        links: SimulatedLinks,
        on_change: Callable[[], None],
        on_bpdu: Callable[[], None],
    ) -> None:
        self._clock, self._links, self._on_change = clock, links, on_change
        self._on_bpdu = on_bpdu
        self._ports = {i: _to_port(i) for switch in topology.switches for i in switch.interfaces}
        self._interfaces = {port: interface for interface, port in self._ports.items()}
        self._wakeups = Wakeups(clock, self._tick)
        self._change_counts: dict[str, int] = {}
        self.bridges = {
            switch.name: self._make_bridge(switch, topology.switching)
            for switch in topology.switches
            if switch.interfaces
        }
        for name in self.bridges:
            self._process_output(name)

    def _make_bridge(self, switch: Node, settings: BridgeSettings) -> Bridge:
        if not (switch.has_driver or switch.has_tree):
            settings = _HUB if switch.is_hub else _PLAIN
        priority = DEFAULT_PRIORITY if switch.priority is None else switch.priority
        ports = [self._ports[interface] for interface in switch.interfaces]
        return Bridge(ports, settings, self._clock.now, priority)

    def receive(self, ingress: Interface, frame: bytes) -> None:
        self.bridges[ingress.node].receive(self._ports[ingress], frame, self._clock.now)
        self._process_output(ingress.node)

    def set_carrier(self, interface: Interface, up: bool) -> None:
        self.bridges[interface.node].set_carrier(self._ports[interface], up, self._clock.now)
        self._process_output(interface.node)

    def tree_statuses(self) -> dict[str, BridgeStatus]:
        return {name: report.status(bridge) for name, bridge in self.bridges.items() if bridge.tree}

    def _process_output(self, name: str) -> None:
        bridge = self.bridges[name]
        for port, frame, _ in bridge.output.frames:
            if bridge.tree and frame.startswith(bpdu.GROUP_MAC):
                self._on_bpdu()
            self._links.send(self._interfaces[port], frame)
        bridge.output.frames.clear()
        self._wakeups.request(name, bridge.next_tick)
        if bridge.tree and self._change_counts.get(name) != bridge.tree.changes:
            self._change_counts[name] = bridge.tree.changes
            self._on_change()

    def _tick(self, name: str) -> None:
        self.bridges[name].tick(self._clock.now)
        self._process_output(name)


def _to_port(interface: Interface) -> BridgePort:
    vlans = frozenset(interface.vlans or [vlan.DEFAULT])
    return BridgePort(interface.name, interface.to_port().mac, vlans, interface.is_trunk)
