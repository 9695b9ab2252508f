"""This module has the state of one neighbour, and the neighbour state machine (10).

A neighbour's state shows how far the two routers have come:

- Init: we have received its Hello.
- 2-Way: its Hello lists us, so the link works in both directions. On a broadcast link, two routers
  stay in this state unless one of them is the designated router or its backup.
- ExStart: the two routers decide which of them is the master of the database exchange.
- Exchange: they describe their databases to each other.
- Loading: we ask for the LSAs that we lack.
- Full: the two databases are the same. The routers are *adjacent*, and list the link in their LSAs.
"""

import math
from collections import deque
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import NamedTuple

from router.wire.address import format_ip
from router.wire.lsa import LsaHeader, LsaKey
from router.wire.ospf import Description


class NeighbourState(IntEnum):
    """These are the states of 10.1, in the order in which a neighbour goes through them."""

    DOWN = 0
    INIT = 1
    TWO_WAY = 2
    EXSTART = 3
    EXCHANGE = 4
    LOADING = 5
    FULL = 6

    def __str__(self) -> str:
        return ("Down", "Init", "2-Way", "ExStart", "Exchange", "Loading", "Full")[self]


class NeighbourEvent(Enum):
    """These events have the names of 10.2. Their texts are for the log."""

    HELLO_RECEIVED = "it sent a Hello"
    TWO_WAY_RECEIVED = "it has heard us"
    ONE_WAY_RECEIVED = "its Hello no longer lists us"
    ADJ_OK = "the designated routers changed"
    NEGOTIATION_DONE = "the master is chosen"
    EXCHANGE_DONE = "both databases are described"
    LOADING_DONE = "every requested LSA has arrived"
    SEQ_NUMBER_MISMATCH = "it sent an unexpected Database Description"
    BAD_LS_REQ = "its database differs from its description"
    INACTIVITY_TIMER = "it fell silent"
    KILL_NBR = "the link or the neighbour has changed"


@dataclass(eq=False, slots=True)
class OspfNeighbour:
    """An OspfNeighbour is another OSPF router on one of the router's links."""

    router_id: int
    address: int
    mac: bytes
    name: str
    """This is its name for the log, or "" if that is not known."""
    dead_at: float
    """At this time it is down, unless another Hello comes."""
    sequence: int
    """This is the sequence number of the Database Description that is being exchanged."""
    state: NeighbourState = NeighbourState.DOWN
    wants_adjacency: bool = False
    """The interface sets this before each event. It says whether the two should be adjacent."""
    trouble: str = ""
    """This says why the neighbour cannot become adjacent, if that is known."""

    # These three come from its last Hello.
    priority: int = 0
    designated: int = 0
    backup: int = 0

    # These belong to the database exchange.
    we_are_master: bool = True
    last_received: Description | None = None
    last_sent: Description | None = None
    describe_at: float = math.inf
    """At this time the master sends `last_sent` again."""
    summary_list: deque[LsaKey] = field(default_factory=deque)
    """We have still to describe these LSAs to it."""
    request_list: dict[LsaKey, LsaHeader] = field(default_factory=dict)
    """It has newer instances of these LSAs than we have."""
    requested: set[LsaKey] = field(default_factory=set)
    """Our last request asked for these LSAs, and they have not arrived yet."""
    request_at: float = math.inf

    retransmission_list: dict[LsaKey, float] = field(default_factory=dict)
    """It has not acknowledged these LSAs. Each is sent again at its time. The earliest is first."""

    @property
    def retransmit_at(self) -> float:
        return next(iter(self.retransmission_list.values()), math.inf)

    @property
    def next_tick(self) -> float:
        return min(self.dead_at, self.describe_at, self.request_at, self.retransmit_at)

    def forget_exchange(self) -> None:
        """Clear the three lists and their timers, because the adjacency has ended."""
        self.summary_list.clear()
        self.request_list.clear()
        self.requested.clear()
        self.retransmission_list.clear()
        self.describe_at = self.request_at = math.inf
        self.last_received = self.last_sent = None

    def __str__(self) -> str:
        router_id = format_ip(self.router_id)
        return f"{self.name} ({router_id})" if self.name else router_id


def _always(_neighbour: OspfNeighbour) -> bool:
    return True


def _should_be_adjacent(neighbour: OspfNeighbour) -> bool:
    return neighbour.wants_adjacency


def _should_not_be_adjacent(neighbour: OspfNeighbour) -> bool:
    return not neighbour.wants_adjacency


def _has_requests(neighbour: OspfNeighbour) -> bool:
    return bool(neighbour.request_list)


class NeighbourTransition(NamedTuple):
    """A NeighbourTransition is one row of the state machine."""

    states: Container[int]
    event: NeighbourEvent
    condition: Callable[[OspfNeighbour], bool]
    new_state: NeighbourState


def _from(first: NeighbourState) -> range:
    """Return this state and all later states."""
    return range(first, NeighbourState.FULL + 1)


_DOWN, _INIT, _TWO_WAY, _EXSTART, _EXCHANGE, _LOADING, _FULL = NeighbourState
_E = NeighbourEvent

# fmt: off
TRANSITIONS = [NeighbourTransition(*row) for row in (
    # In these states,  this event,             on this condition,       leads to this state.
    ([_DOWN],           _E.HELLO_RECEIVED,      _always,                 _INIT),
    ([_INIT],           _E.TWO_WAY_RECEIVED,    _should_be_adjacent,     _EXSTART),
    ([_INIT],           _E.TWO_WAY_RECEIVED,    _always,                 _TWO_WAY),
    ([_TWO_WAY],        _E.ADJ_OK,              _should_be_adjacent,     _EXSTART),
    ([_EXSTART],        _E.NEGOTIATION_DONE,    _always,                 _EXCHANGE),
    ([_EXCHANGE],       _E.EXCHANGE_DONE,       _has_requests,           _LOADING),
    ([_EXCHANGE],       _E.EXCHANGE_DONE,       _always,                 _FULL),
    ([_LOADING],        _E.LOADING_DONE,        _always,                 _FULL),
    (_from(_EXCHANGE),  _E.SEQ_NUMBER_MISMATCH, _always,                 _EXSTART),
    (_from(_EXCHANGE),  _E.BAD_LS_REQ,          _always,                 _EXSTART),
    (_from(_EXSTART),   _E.ADJ_OK,              _should_not_be_adjacent, _TWO_WAY),
    (_from(_TWO_WAY),   _E.ONE_WAY_RECEIVED,    _always,                 _INIT),
    (_from(_INIT),      _E.INACTIVITY_TIMER,    _always,                 _DOWN),
    (_from(_INIT),      _E.KILL_NBR,            _always,                 _DOWN),
)]
"""This is the state machine of 10.3. The first row that matches counts."""
# fmt: on


def next_state(neighbour: OspfNeighbour, event: NeighbourEvent) -> NeighbourState:
    """Return the state to which an event leads. An event that has no row changes nothing."""
    for row in TRANSITIONS:
        if row.event is event and neighbour.state in row.states and row.condition(neighbour):
            return row.new_state
    return neighbour.state
