"""This module defines the interface between the router and a routing protocol.

A protocol is a subclass of `RoutingProtocol`, and one `ProtocolEntry` in the list of `registry.py`.
It gets the routing table and the `Output` when it is made. It adds its routes to the table and
removes them, and it sends its own frames.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypedDict, TypeVar

from router.arp import Arp
from router.drops import Drop, Malformed
from router.output import Output
from router.port import Port
from router.table import Route, RouteTable
from router.wire import ethernet

S = TypeVar("S")


class _ConvergenceDetails(TypedDict, total=False):
    """A protocol may leave out these keys of its `ConvergenceState`."""

    doing: str
    """This phrase says why the protocol is busy, as in "waits for an acknowledgement"."""
    settle_time: float
    """The protocol has converged when no route has changed for this many seconds. Only a protocol
    that can report nothing better gives this."""


class ConvergenceState(_ConvergenceDetails):
    """A ConvergenceState shows what a protocol must still do before it has converged."""

    busy: bool
    """This is true if a route is still to be chosen, or to be advertised for the first time."""
    sending_tables: bool
    """This is true if a neighbour has not yet been sent the whole table."""
    repeating: bool
    """This is true if an advertisement is still to be repeated, in case it was lost."""
    neighbours: list[list[str]]
    """Each item is the interface and the MAC of one neighbour."""


class Digests(TypedDict):
    """Digests are hashes of the routes that a router advertises, and of those that it has received.

    If no frame is lost or still in transit, the digest that a router advertises on a link equals
    the digest that its neighbour has received from it.
    """

    offered: dict[str, int]
    """This is the digest of the advertised routes, by interface."""
    heard: list[tuple[str, str, int]]
    """Each item is an interface, a neighbour's MAC, and the digest of that neighbour's routes."""


class RoutingProtocol:
    """RoutingProtocol is the base class of every routing protocol.

    A router without a routing protocol uses this class itself, which learns and advertises
    nothing.
    """

    group_mac: bytes | None = None
    """This is the multicast MAC address of the protocol's messages, if it has one."""

    @property
    def group_macs(self) -> Sequence[bytes]:
        """These are all the multicast MAC addresses that the protocol listens to."""
        return [self.group_mac] if self.group_mac else []

    def for_ethertype(self, ethertype: bytes) -> "RoutingProtocol":
        """Return the protocol that gets the frames of this ethertype, if a router runs several."""
        return self

    def accepts(self, port: Port, packet: bytes) -> bool:
        """Return whether an IP packet belongs to the protocol. The packet may be malformed."""
        return False

    def receive_ip(self, port: Port, mac: bytes, packet: bytes, now: float) -> None:
        """Handle a valid IP packet that `accepts` chose, or raise `Malformed`. `mac` sent it."""

    def receive_frame(self, port: Port, payload: bytes, broadcast: bool, now: float) -> None:
        """Handle the payload of a frame with the protocol's own ethertype, or raise `Malformed`."""
        raise Malformed(Drop.NRP_OFF)

    def carrier_changed(self, port: Port, routes: Iterable[Route], now: float) -> None:
        """React to a link that went up or down.

        `routes` are the connected and static routes that have entered or left the table as a
        result.
        """

    def own_routes_changed(self, routes: Iterable[Route], cause: str, now: float) -> None:
        """React to connected or static routes that a user has added or removed."""

    def frames_lost(self, port: Port, now: float) -> None:
        """React to an overflow of the receive queue: a neighbour may only seem to be silent."""

    @property
    def next_tick(self) -> float:
        return math.inf

    def tick(self, now: float) -> None:
        """Run the timers that have expired. The router calls this no later than `next_tick`."""

    def stop(self) -> None:
        """Withdraw every route, so that the neighbours need not wait for a timeout."""

    def convergence_state(self) -> ConvergenceState:
        return ConvergenceState(busy=False, sending_tables=False, repeating=False, neighbours=[])

    def digests(self) -> Digests:
        return Digests(offered={}, heard=[])

    def database(self, now: float) -> dict[str, Any] | None:
        """Return what `lab database` shows, or None if the protocol has no link-state database."""
        return None


class ProtocolContext(NamedTuple):
    """A ProtocolContext has the parts of a router that a protocol works with."""

    ports: Sequence[Port]
    table: RouteTable
    """This table has the connected and static routes, and no route of another protocol."""
    output: Output
    arp: Arp
    static: Sequence[Route]
    """These are the static routes at the start, including those whose link is down."""
    now: float
    seed: int


@dataclass(frozen=True)
class ProtocolEntry(Generic[S]):
    """A ProtocolEntry is all that the router and the lab's commands know about one protocol."""

    name: str
    """Options, topology files and routing tables use this name."""
    create: Callable[[ProtocolContext, S], RoutingProtocol]
    settings: S
    """These are the default settings: a frozen dataclass, whose fields a user can set."""
    lab_settings: S
    """These are the default settings in a lab and in the simulator."""
    kernel_number: int
    """`ip route` prints this number, or its name, after `proto` for the protocol's routes."""
    example: str = ""
    """The help text shows this example of a setting."""
    ethertype: bytes = ethernet.IPV4
    uses_costs: bool = False
    """If this is false, the protocol counts hops, and ignores the costs of links."""
    is_standard: bool = False
    """This is true if routing daemons such as FRR and BIRD speak the protocol too."""
    path: str | None = None
    """This is the user's Python file, if the protocol comes from one."""

    @property
    def title(self) -> str:
        """This is the protocol's name in a sentence."""
        return f"{self.name}.py" if self.path else self.name.upper()
