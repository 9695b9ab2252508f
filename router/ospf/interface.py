"""This module has OSPF's state for one port, and the interface state machine (9).

An interface on a point-to-point link has only one neighbour, and always becomes adjacent to it. An
interface on a broadcast link first waits, to learn whether the link has a designated router. The
election then gives it one of three roles: DR, Backup or DROther.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto

from router.ospf.area import Area
from router.ospf.election import ElectionCandidate, elect
from router.ospf.neighbour import NeighbourEvent, NeighbourState, OspfNeighbour, next_state
from router.port import Port
from router.wire import ipv4, lsa, ospf
from router.wire.address import Address, format_ip
from router.wire.lsa import LsaHeader, LsaKey

TRANSMIT_DELAY = 1
"""An LSA becomes this many seconds older on each link (InfTransDelay)."""


class InterfaceState(Enum):
    """These are the states of 9.1. Their texts are for the log."""

    DOWN = "Down"
    POINT_TO_POINT = "Point-to-point"
    WAITING = "Waiting"
    DR_OTHER = "DROther"
    BACKUP = "Backup"
    DR = "DR"


class InterfaceEvent(Enum):
    """These events have the names of 9.2."""

    INTERFACE_UP = auto()
    WAIT_TIMER = auto()
    BACKUP_SEEN = auto()
    """A Hello shows that the link's routers have held an election, so we need not wait."""
    NEIGHBOUR_CHANGE = auto()
    """A 2-Way neighbour has come or gone, or has changed its priority or its role."""
    INTERFACE_DOWN = auto()


class OspfInterface:
    """An OspfInterface has a port's neighbours, and sends packets to them."""

    def __init__(self, area: Area, port: Port) -> None:
        self.area = area
        self.port = port
        self.state = InterfaceState.DOWN
        self.address = Address(0, 32)
        """This is the port's first address. OSPF runs in the subnet of that address only."""
        self.neighbours: dict[int, OspfNeighbour] = {}  # by address
        self.designated = 0
        self.backup = 0
        self.hello_at = math.inf
        self.wait_ends_at = math.inf
        self.to_flood: dict[LsaKey, None] = {}
        """The next tick sends these LSAs, so that several can share a packet."""
        self.delayed_acks: dict[LsaKey, LsaHeader] = {}
        self.acknowledge_at = math.inf
        self.mismatches: dict[int, str] = {}
        """This has the difference that the log has named, for each sender that we refuse."""

    # The interface state machine

    def handle(self, event: InterfaceEvent, now: float) -> None:
        """Run the action that `ACTIONS` has for this event in the present state, if it has one."""
        for states, row_event, action in ACTIONS:
            if row_event is event and self.state in states:
                old_state, self.state = self.state, action(self, now)
                if self.state is not old_state:
                    self.area.output.log("interface", self.port.name, "is", self.state.value)
                    self.area.own_lsas_changed()
                return

    def _start(self, now: float) -> InterfaceState:
        self.address = self.port.addresses[0]
        self.hello_at = now
        if self.port.point_to_point:
            return InterfaceState.POINT_TO_POINT
        if self.port.priority == 0:
            return InterfaceState.DR_OTHER
        self.wait_ends_at = now + self.area.settings.dead
        return InterfaceState.WAITING

    def _elect(self, now: float) -> InterfaceState:
        self.wait_ends_at = math.inf
        own = self.address.ip
        us = ElectionCandidate(
            self.port.priority, self.area.router_id, own, self.designated, self.backup
        )
        others = [
            ElectionCandidate(n.priority, n.router_id, n.address, n.designated, n.backup)
            for n in self.neighbours_from(NeighbourState.TWO_WAY)
        ]
        result = elect(us, others)
        if result != (self.designated, self.backup):
            self.designated, self.backup = result
            designated, backup = (format_ip(ip) if ip else "nobody" for ip in result)
            self.area.output.log(f"on {self.port.name} the DR is {designated}, its backup {backup}")
            self.area.own_lsas_changed()
            self.hello_at = now
            for neighbour in self.neighbours_from(NeighbourState.TWO_WAY):
                self.neighbour_event(neighbour, NeighbourEvent.ADJ_OK, now)
        if self.designated == own:
            return InterfaceState.DR
        return InterfaceState.BACKUP if self.backup == own else InterfaceState.DR_OTHER

    def _reset(self, now: float) -> InterfaceState:
        for neighbour in list(self.neighbours.values()):
            self._move(neighbour, NeighbourEvent.KILL_NBR, now)
        self.designated = self.backup = 0
        self.hello_at = self.wait_ends_at = self.acknowledge_at = math.inf
        self.to_flood.clear()
        self.delayed_acks.clear()
        return InterfaceState.DOWN

    # The neighbours

    def neighbours_from(self, state: NeighbourState) -> list[OspfNeighbour]:
        """Return the neighbours that are in this state or in a later one."""
        return [neighbour for neighbour in self.neighbours.values() if neighbour.state >= state]

    def neighbour_event(self, neighbour: OspfNeighbour, event: NeighbourEvent, now: float) -> None:
        """Run the neighbour state machine. Hold an election if a 2-Way neighbour comes or goes."""
        was_two_way = neighbour.state >= NeighbourState.TWO_WAY
        self._move(neighbour, event, now)
        if was_two_way != (neighbour.state >= NeighbourState.TWO_WAY):
            self.handle(InterfaceEvent.NEIGHBOUR_CHANGE, now)

    def _move(self, neighbour: OspfNeighbour, event: NeighbourEvent, now: float) -> None:
        """Give a neighbour the state to which an event leads, and do what that state needs."""
        elected = {self.designated, self.backup}
        neighbour.wants_adjacency = self.port.point_to_point or bool(  # 10.4
            elected & {self.address.ip, neighbour.address}
        )
        old, new = neighbour.state, next_state(neighbour, event)
        if new is old:
            return
        neighbour.state = new
        change = f"neighbour {neighbour} on {self.port.name} is {new}"
        self.area.output.log(change, f"({event.value})")
        if NeighbourState.FULL in (old, new):
            self.area.own_lsas_changed()
            self.area.routes_may_change(change, now)
        if new <= NeighbourState.EXSTART:
            neighbour.forget_exchange()
        if new is NeighbourState.DOWN:
            del self.neighbours[neighbour.address]
        elif new is NeighbourState.INIT:
            self.hello_at = now  # The RFC would wait for the timer. This saves a Hello interval.
        elif new is NeighbourState.EXSTART:
            neighbour.describe_at = now

    # Sending

    @property
    def is_elected(self) -> bool:
        return self.state in (InterfaceState.DR, InterfaceState.BACKUP)

    @property
    def retransmit_seconds(self) -> float:
        return self.area.settings.retransmit + 2 * self.port.delay

    @property
    def bytes_per_packet(self) -> int:
        return self.port.mtu - ipv4.MIN_HEADER - ospf.MAX_OVERHEAD

    def items_per_packet(self, item_size: int) -> int:
        return max(1, self.bytes_per_packet // item_size)

    def send(self, body: ospf.OspfBody, to: OspfNeighbour | None = None) -> None:
        """Send a packet to one neighbour, or else to all that need it (8.1)."""
        area, port = self.area, self.port
        packet = ospf.build(ospf.OspfPacket(area.router_id, area.settings.area, body))
        if port.point_to_point or isinstance(body, ospf.Hello):
            area.channel.send(port, ospf.ALL_SPF_ROUTERS, packet)
        elif to:
            area.channel.send(port, to.address, packet, to.mac)
        else:
            group = ospf.ALL_SPF_ROUTERS if self.is_elected else ospf.ALL_D_ROUTERS
            area.channel.send(port, group, packet)

    def send_lsas(self, keys: Iterable[LsaKey], to: OspfNeighbour | None, now: float) -> None:
        """Send these LSAs of the database, in as few Link State Updates as possible."""
        lsas = filter(None, (self.area.database.current(key, now) for key in keys))
        aged = [each.with_age(each.header.age + TRANSMIT_DELAY).pack() for each in lsas]
        for part in _parts_of_at_most(self.bytes_per_packet, aged):
            self.send(ospf.LsUpdate(part), to)

    def send_acks(self, headers: Sequence[LsaHeader], to: OspfNeighbour | None) -> None:
        per_packet = self.items_per_packet(lsa.HEADER_SIZE)
        for start in range(0, len(headers), per_packet):
            self.send(ospf.LsAck(headers[start : start + per_packet]), to)

    @property
    def next_tick(self) -> float:
        if self.to_flood:
            return -math.inf
        neighbours = (neighbour.next_tick for neighbour in self.neighbours.values())
        return min(self.hello_at, self.wait_ends_at, self.acknowledge_at, *neighbours)


_DOWN, _POINT_TO_POINT, _WAITING, _DR_OTHER, _BACKUP, _DR = InterfaceState
_E = InterfaceEvent

# fmt: off
ACTIONS = (
    # In these states,          this event           runs this action, which gives the new state.
    ([_DOWN],                   _E.INTERFACE_UP,     OspfInterface._start),
    ([_WAITING],                _E.WAIT_TIMER,       OspfInterface._elect),
    ([_WAITING],                _E.BACKUP_SEEN,      OspfInterface._elect),
    ([_DR_OTHER, _BACKUP, _DR], _E.NEIGHBOUR_CHANGE, OspfInterface._elect),
    (list(InterfaceState),      _E.INTERFACE_DOWN,   OspfInterface._reset),
)
"""This is the state machine of 9.3."""
# fmt: on


def _parts_of_at_most(size: int, lsas: list[bytes]) -> Iterator[list[bytes]]:
    """Divide LSAs into lists of at most `size` bytes. A larger LSA gets a list of its own."""
    part: list[bytes] = []
    used = 0
    for data in lsas:
        if part and used + len(data) > size:
            yield part
            part, used = [], 0
        part.append(data)
        used += len(data)
    if part:
        yield part
