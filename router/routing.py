"""This module defines the interface between the router and a routing protocol.

A protocol gets the routing table and the `Output` when it is made. It adds its routes to the
table and removes them, and it sends its own frames.
"""

import math
from collections.abc import Iterable
from typing import TypedDict

from router.drops import Drop, Malformed
from router.port import Port
from router.table import Route


class ConvergenceState(TypedDict):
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
    """RoutingProtocol is the base class of NRP and RIP.

    A router without a routing protocol uses this class itself, which learns and advertises
    nothing.
    """

    group_mac: bytes | None = None
    """This is the multicast MAC address of the protocol's messages, if it has one."""

    def accepts(self, port: Port, packet: bytes) -> bool:
        """Return whether an IP packet belongs to the protocol. The packet may be malformed."""
        return False

    def receive_ip(self, port: Port, mac: bytes, packet: bytes, now: float) -> None:
        """Handle a valid IP packet that `accepts` chose, or raise `Malformed`. `mac` sent it."""

    def receive_frame(self, port: Port, payload: bytes, broadcast: bool, now: float) -> None:
        """Handle the payload of an NRP frame, or raise `Malformed`."""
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
