"""This module decides what a switch does with a frame. It follows IEEE 802.1Q, clause 8.

1. A BPDU goes to the spanning tree.
2. The frame gets a VLAN: that of its access port, or that of its tag.
3. The switch *learns* that the frame's source is on the ingress port.
4. If it knows the destination's port, it *forwards* the frame there. Otherwise it *floods* the
   frame to all other ports of the VLAN.
5. The frame leaves a trunk with a tag, and an access port without one.

The program that drives a `Bridge` calls `receive` for each frame, `set_carrier` when a link goes up
or down, and `tick` no later than `next_tick`. After each call, it sends `output.frames`.
"""

import math
from collections.abc import Sequence

from router.bridge.mac_table import MacTable
from router.bridge.output import BridgeOutput
from router.bridge.port import BridgePort, PortRole, PortState
from router.bridge.settings import DEFAULT_PRIORITY, BridgeSettings
from router.bridge.spanning_tree import SpanningTreeProtocol
from router.bridge.storm import StormControl
from router.drops import Drop, Malformed
from router.wire import bpdu, ethernet, offload, vlan
from router.wire.address import is_unicast_mac

_LAST_RESERVED_MAC = bytes.fromhex("0180c200000f")


class Bridge:
    """A Bridge is one switch."""

    def __init__(
        self,
        ports: Sequence[BridgePort],
        settings: BridgeSettings,
        now: float,
        priority: int = DEFAULT_PRIORITY,
    ) -> None:
        self.ports = ports
        self.output = BridgeOutput()
        self.macs = MacTable(settings.ageing, settings.max_macs)
        self.forwarded = 0
        """This counts the frames that went to the one port of their destination."""
        self.flooded = 0
        self.tree: SpanningTreeProtocol | None = None
        self.storm_control: StormControl | None = None
        if settings.has_tree:
            self.tree = SpanningTreeProtocol(ports, priority, settings, self.macs, self.output, now)
        else:
            self.storm_control = (
                StormControl(settings.storm_limit) if settings.storm_limit else None
            )
            for port in ports:
                self._forward_while_up(port)

    def receive(
        self, port: BridgePort, frame: bytes, now: float, vnet_hdr: bytes = offload.NONE
    ) -> None:
        """Handle one frame that arrived on `port`. `wire/offload.py` explains the vnet_hdr."""
        port.received += 1
        try:
            if len(frame) < ethernet.HEADER_SIZE:
                raise Malformed(Drop.RUNT)
            if not port.up:
                raise Malformed(Drop.LINK_DOWN)
            if self.tree and frame[ethernet.DESTINATION] == bpdu.GROUP_MAC:
                self.tree.receive(port, frame, now)
            else:
                self._relay(port, frame, vnet_hdr, now)
        except Malformed as error:
            self.output.drop(error.reason)
            self.output.trace("dropped", frame, port=port.name, why=error.reason.value)

    def _relay(self, ingress: BridgePort, frame: bytes, vnet_hdr: bytes, now: float) -> None:
        source, destination = frame[ethernet.SOURCE], frame[ethernet.DESTINATION]
        if not is_unicast_mac(source):
            raise Malformed(Drop.BAD_SOURCE_MAC)
        if bpdu.GROUP_MAC < destination <= _LAST_RESERVED_MAC:
            raise Malformed(Drop.RESERVED_MAC)
        number = _vlan_of(ingress, frame)
        if ingress.state in (PortState.LEARNING, PortState.FORWARDING):
            self.macs.learn(number, source, ingress, now)
        if ingress.state is not PortState.FORWARDING:
            raise Malformed(Drop.PORT_NOT_FORWARDING)
        if self.storm_control and not self.storm_control.allows(frame, now):
            raise Malformed(Drop.STORM)

        known_port = self.macs.port_of(number, destination, now)  # A group is never known.
        egress_ports = self._egress_ports(ingress, number, known_port)
        if known_port:
            self.forwarded += 1
        else:
            self.flooded += 1
        if self.output.observer:
            step, out = "forwarded" if known_port else "flooded", [p.name for p in egress_ports]
            self.output.trace(step, frame, port=ingress.name, vlan=number, out=out)
        for port in egress_ports:
            self._transmit(port, number, frame, vnet_hdr)

    def _egress_ports(
        self, ingress: BridgePort, number: int, known_port: BridgePort | None
    ) -> list[BridgePort]:
        if known_port is ingress:
            raise Malformed(Drop.SAME_PORT)
        if known_port:
            if known_port.state is not PortState.FORWARDING:
                raise Malformed(Drop.EGRESS_NOT_FORWARDING)
            return [known_port]
        in_vlan = (port for port in self.ports if number in port.vlans and port is not ingress)
        if ports := [port for port in in_vlan if port.state is PortState.FORWARDING]:
            return ports
        raise Malformed(Drop.NO_OTHER_PORT)

    def _transmit(self, port: BridgePort, number: int, frame: bytes, vnet_hdr: bytes) -> None:
        """Send a frame, and add or remove its tag as the port needs."""
        if port.is_trunk and not vlan.is_tagged(frame):
            frame = vlan.with_tag(frame, number)
            vnet_hdr = offload.shifted(vnet_hdr, vlan.TAG_SIZE)
        elif vlan.is_tagged(frame) and not port.is_trunk:
            frame = vlan.without_tag(frame)
            vnet_hdr = offload.shifted(vnet_hdr, -vlan.TAG_SIZE)
        self.output.send(port, frame, vnet_hdr)

    def set_carrier(self, port: BridgePort, up: bool, now: float) -> None:
        if port.up == up:
            return
        port.up = up
        self.output.log(port.name, "has a carrier" if up else "lost its carrier")
        if self.tree:
            self.tree.carrier_changed(port, now)
        else:
            self._forward_while_up(port)

    def _forward_while_up(self, port: BridgePort) -> None:
        """Set the state of a port in a switch that has no spanning tree."""
        port.role = PortRole.DESIGNATED if port.up else PortRole.DISABLED
        port.state = PortState.FORWARDING if port.up else PortState.DISABLED
        self.macs.forget_port(port)

    @property
    def next_tick(self) -> float:
        """This is the time at which the next timer expires."""
        return self.tree.next_tick if self.tree else math.inf

    def tick(self, now: float) -> None:
        if self.tree and now >= self.tree.next_tick:
            self.tree.tick(now)


def _vlan_of(port: BridgePort, frame: bytes) -> int:
    """Return the VLAN of a frame that has arrived on this port."""
    if not port.is_trunk:
        if vlan.is_tagged(frame):  # Otherwise a host could choose its own VLAN.
            raise Malformed(Drop.TAG_ON_ACCESS_PORT)
        (number,) = port.vlans
        return number
    if not vlan.is_tagged(frame):
        raise Malformed(Drop.NO_TAG_ON_TRUNK)
    if len(frame) < ethernet.HEADER_SIZE + vlan.TAG_SIZE:
        raise Malformed(Drop.RUNT)
    if vlan.number(frame) not in port.vlans:
        raise Malformed(Drop.VLAN_NOT_ON_TRUNK)
    return vlan.number(frame)
