"""What the router asks of a routing protocol.

A protocol is given the table and the output when it is made. It adds and removes its own
routes there, and sends its own frames. This class is also the protocol of a router that
has none: it learns nothing and says nothing.
"""

import math
from collections.abc import Iterable
from typing import TypedDict

from router.drops import Drop, Malformed
from router.port import Port
from router.table import Route


class ConvergenceState(TypedDict):
    """How far a protocol is from having settled."""

    busy: bool
    """Whether something is still to be decided, or to be said for the first time."""
    sending_tables: bool
    """Whether a neighbour is still to get the whole table."""
    repeating: bool
    """Whether something is still to be said again, in case it was lost."""
    neighbours: list[list[str]]
    """An interface and a MAC for each."""


class Digests(TypedDict):
    """When nothing is lost or on its way, what one router offers is what the next has heard."""

    offered: dict[str, int]
    """By interface."""
    heard: list[tuple[str, str, int]]
    """Interface, neighbour's MAC, digest."""


class RoutingProtocol:
    group_mac: bytes | None = None
    """The multicast address that its messages come to, if any."""

    def accepts(self, port: Port, packet: bytes) -> bool:
        """Whether an IP packet, which may be malformed, is one of the protocol's."""
        return False

    def receive_ip(self, port: Port, mac: bytes, packet: bytes, now: float) -> None:
        """Handle a valid IP packet that it has claimed, from that MAC, or raise `Malformed`."""

    def receive_frame(self, port: Port, payload: bytes, broadcast: bool, now: float) -> None:
        """Handle an NRP frame, or raise `Malformed`."""
        raise Malformed(Drop.NRP_OFF)

    def carrier_changed(self, port: Port, routes: Iterable[Route], now: float) -> None:
        """`routes` are the port's connected and static ones, already added or removed."""

    def own_routes_changed(self, routes: Iterable[Route], cause: str, now: float) -> None:
        """These connected or static routes have been added or removed by hand."""

    def frames_lost(self, port: Port, now: float) -> None:
        """Messages were lost on our side, so a neighbour's silence proves nothing."""

    @property
    def next_tick(self) -> float:
        return math.inf

    def tick(self, now: float) -> None:
        """Called no later than `next_tick`."""

    def stop(self) -> None:
        """Say goodbye, so that neighbours need not wait to find us dead."""

    def convergence_state(self) -> ConvergenceState:
        return ConvergenceState(busy=False, sending_tables=False, repeating=False, neighbours=[])

    def digests(self) -> Digests:
        return Digests(offered={}, heard=[])
