"""This module is the spanning tree protocol of IEEE 802.1D-1998, clause 8.

The switches choose one tree of links, and block every port that is not in it.

1. The switch with the smallest id is the *root*. At first, each switch believes that it is.
2. Each other switch has one *root port*: the port with its best path to the root.
3. Each link has one *designated port*: the port that offers the link its best path to the root.
4. All other ports are *alternate* ports, and are blocked.

The root sends a BPDU on its ports at regular times. A switch that receives a BPDU on its root port
sends its own on each designated port. Each port remembers the best BPDU that it has heard, until
that is too old. So when a link or a switch fails, its BPDUs expire, and the roles are chosen again.

Two switches may disagree for a moment, and a loop must not exist even then. So a port blocks at
once, but it starts to forward only after it has been listening and then learning for some time.

When the tree changes, the MAC tables are out of date. A switch that notices this notifies the root.
The root then sets a flag in its BPDUs for a while, which makes every switch forget its MACs sooner.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from router.bridge.mac_table import MacTable
from router.bridge.output import BridgeOutput
from router.bridge.port import BridgePort, PortRole, PortState
from router.bridge.settings import BridgeSettings
from router.wire import bpdu
from router.wire.bpdu import Configuration, Notification, PriorityVector, Timers

MAX_PORTS = 4095
_PORT_PRIORITY = 0x8000
"""A port's id is this plus its number, which starts at 1."""
_AGE_PER_HOP = 1 / bpdu.TICKS_PER_SECOND
_HOLD_TIME = 0.01
"""A port waits this long between two BPDUs. The standard's 1 s is too long for short timers."""
_NEXT_STATE = {PortState.LISTENING: PortState.LEARNING, PortState.LEARNING: PortState.FORWARDING}


@dataclass(eq=False)
class TreePort:
    """A TreePort holds what the protocol knows about one port."""

    port: BridgePort
    id: int
    heard: PriorityVector | None = None
    """This is the best vector from another port on the link. It is None on a designated port."""
    heard_since: float = 0.0
    """The root sent its BPDU for that vector at this time."""
    heard_until: float = math.inf
    next_state_at: float = math.inf
    must_send: bool = False
    must_acknowledge: bool = False
    may_send_at: float = -math.inf


class SpanningTreeProtocol:
    """A SpanningTreeProtocol sets the role and the state of each port of one switch."""

    def __init__(
        self,
        ports: Sequence[BridgePort],
        priority: int,
        settings: BridgeSettings,
        macs: MacTable,
        output: BridgeOutput,
        now: float,
    ) -> None:
        if not 0 < len(ports) <= MAX_PORTS:
            raise ValueError(f"a switch needs 1 to {MAX_PORTS} ports")
        self.id = int.from_bytes(priority.to_bytes(2, "big") + min(p.mac for p in ports), "big")
        self.ports = {p: TreePort(p, _PORT_PRIORITY + n) for n, p in enumerate(ports, 1)}
        self.root, self.root_cost = self.id, 0
        self.root_port: TreePort | None = None
        self.topology_change = False
        """While this is true, the switch forgets its MACs sooner."""
        self.changes = 0
        """This counts the changes of the ports' roles and states."""
        self.next_tick = now
        self._settings, self._macs, self._output = settings, macs, output
        self._own_timers = Timers(settings.max_age, settings.hello, settings.forward_delay)
        self._timers = self._own_timers
        self._next_hello = now
        self._next_notification = math.inf
        self._topology_change_until = math.inf
        self._choose_roles(now)

    @property
    def is_notifying(self) -> bool:
        """This is true until the next switch towards the root has acknowledged a change."""
        return self._next_notification < math.inf

    def vector_for(self, port: TreePort) -> PriorityVector:
        """Return the path to the root that this switch can offer on a port."""
        return PriorityVector(self.root, self.root_cost, self.id, port.id)

    # Events

    def receive(self, bridge_port: BridgePort, frame: bytes, now: float) -> None:
        port = self.ports[bridge_port]
        message = bpdu.parse(frame)
        if isinstance(message, Configuration):
            self._receive_configuration(port, message, now)
        elif bridge_port.role is PortRole.DESIGNATED:
            port.must_send = port.must_acknowledge = True
            self._report_topology_change(now)
        self.tick(now)

    def _receive_configuration(self, port: TreePort, message: Configuration, now: float) -> None:
        if message.age >= message.timers.max_age or message.vector == self.vector_for(port):
            return
        if message.vector > (port.heard or self.vector_for(port)):
            port.must_send = (
                True  # If this port is designated, it tells the sender its better path.
            )
            return
        port.heard = message.vector
        port.heard_since = now - message.age
        port.heard_until = port.heard_since + message.timers.max_age
        self._choose_roles(now)
        if port is self.root_port:
            self._timers = message.timers
            self._set_topology_change(message.topology_change, now)
            if message.acknowledgement:
                self._next_notification = math.inf
            self._send_on_all_ports()

    def carrier_changed(self, bridge_port: BridgePort, now: float) -> None:
        self.ports[bridge_port].heard = None
        self._choose_roles(now)
        self.tick(now)

    def tick(self, now: float) -> None:
        """Run the timers that have expired, and send the BPDUs that are due."""
        ports = self.ports.values()
        if expired := [port for port in ports if port.heard and now >= port.heard_until]:
            for port in expired:
                self._output.log(port.port.name, "no longer hears its designated bridge")
                port.heard = None
            self._choose_roles(now)
        for port in ports:
            if now >= port.next_state_at:
                self._set_state(port, _NEXT_STATE[port.port.state], now)
        if now >= self._topology_change_until:
            self._topology_change_until = math.inf
            self._set_topology_change(False, now)
        if now >= self._next_hello:
            self._next_hello = now + self._own_timers.hello
            self._send_on_all_ports()
        if self.root_port and now >= self._next_notification:
            self._next_notification = now + self._own_timers.hello
            self._send(self.root_port.port, Notification())
        for port in ports:
            if port.must_send and now >= port.may_send_at:
                self._send_configuration(port, now)
        self.next_tick = min(
            self._next_hello,
            self._next_notification,
            self._topology_change_until,
            *(port.next_state_at for port in ports),
            *(port.heard_until for port in ports if port.heard),
            *(port.may_send_at for port in ports if port.must_send),
        )

    # Roles and states

    def _choose_roles(self, now: float) -> None:
        """Choose the root port, and then the designated ports (8.6.8 and 8.6.9)."""
        self._choose_root(now)
        for port in self.ports.values():
            if not port.port.up:
                role = PortRole.DISABLED
            elif port is self.root_port:
                role = PortRole.ROOT
            elif port.heard and port.heard < self.vector_for(port):
                role = PortRole.ALTERNATE
            else:
                role, port.heard = PortRole.DESIGNATED, None
            if role is not port.port.role:
                self._set_role(port, role, now)

    def _choose_root(self, now: float) -> None:
        paths = {
            (port.heard._replace(cost=port.heard.cost + port.port.cost), port.id): port
            for port in self.ports.values()
            if port.heard and port.heard.root < self.id and port.heard.bridge != self.id
        }
        was_root, old_root = self.root_port is None, self.root
        if paths:
            best, port_id = min(paths)
            self.root, self.root_cost, self.root_port = best.root, best.cost, paths[best, port_id]
        else:
            self.root, self.root_cost, self.root_port = self.id, 0, None
        if self.root != old_root:
            self._output.log("the root is now", bpdu.format_bridge_id(self.root))
        if was_root and self.root_port:
            self._next_hello = self._topology_change_until = math.inf
            if self.topology_change:
                self._report_topology_change(now)
        elif not was_root and not self.root_port:
            self._timers = self._own_timers
            self._next_hello, self._next_notification = now, math.inf
            self._report_topology_change(now)

    def _set_role(self, port: TreePort, role: PortRole, now: float) -> None:
        port.port.role = role
        port.must_send = role is PortRole.DESIGNATED
        self.changes += 1
        self._output.log(port.port.name, "has the role", role.value)
        if role is PortRole.DISABLED:
            self._set_state(port, PortState.DISABLED, now)
        elif role is PortRole.ALTERNATE:
            self._set_state(port, PortState.BLOCKING, now)
        elif port.port.state in (PortState.DISABLED, PortState.BLOCKING):
            self._set_state(port, PortState.LISTENING, now)

    def _set_state(self, port: TreePort, state: PortState, now: float) -> None:
        had_learned = port.port.state in (PortState.LEARNING, PortState.FORWARDING)
        port.port.state = state
        port.next_state_at = now + self._timers.forward_delay if state in _NEXT_STATE else math.inf
        self.changes += 1
        self._output.log(port.port.name, "is", state.value)
        if state in (PortState.BLOCKING, PortState.DISABLED):
            self._macs.forget_port(port.port)
        if state is PortState.FORWARDING or (state is PortState.BLOCKING and had_learned):
            self._report_topology_change(now)

    # Topology changes

    def _report_topology_change(self, now: float) -> None:
        """Notify the root or, in the root, set the flag (8.6.14)."""
        if self.root_port:
            self._next_notification = min(self._next_notification, now)
            return
        self._topology_change_until = now + self._timers.max_age + self._timers.forward_delay
        self._set_topology_change(True, now)
        self._send_on_all_ports()

    def _set_topology_change(self, is_on: bool, now: float) -> None:
        self.topology_change = is_on
        ageing = self._settings.ageing
        self._macs.set_ageing(min(ageing, self._timers.forward_delay) if is_on else ageing, now)

    # Sending

    def _send_on_all_ports(self) -> None:
        for port in self.ports.values():
            port.must_send = True

    def _send_configuration(self, port: TreePort, now: float) -> None:
        """Send a BPDU, if the port is designated and what it knows of the root is not too old."""
        age = now - self.root_port.heard_since + _AGE_PER_HOP if self.root_port else 0.0
        if port.port.role is PortRole.DESIGNATED and age < self._timers.max_age:
            flags = self.topology_change, port.must_acknowledge
            self._send(port.port, Configuration(self.vector_for(port), age, self._timers, *flags))
            port.may_send_at = now + _HOLD_TIME
        port.must_send = port.must_acknowledge = False

    def _send(self, port: BridgePort, message: Configuration | Notification) -> None:
        self._output.send(port, bpdu.build(port.mac, message))
