"""This module defines the interface by which the supervisor controls any kind of router."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from lab.net.channel.calls import ExitReason, ProgramState, ResourceLimits
from lab.net.programs.process import LogBuffer
from lab.net.supervisor.link_manager import LinkManager
from lab.net.supervisor.namespace import NodeNamespace
from lab.protocols.support import SniffedRoutes
from lab.topology.model import Interface, Link, Node, Topology
from router.report import Status
from router.routing import Digests


@dataclass(frozen=True)
class DriverContext:
    """A DriverContext holds a router's node, and the parts of the lab that its driver needs."""

    node: Node
    namespace: NodeNamespace
    links: LinkManager
    topology: Topology
    limits: ResourceLimits | None

    @property
    def interfaces(self) -> list[Interface]:
        """These are the node's interfaces, except those that a user has deleted."""
        return [interface for interface in self.node.interfaces if not interface.deleted]

    def links_of_node(self) -> list[Link]:
        """Return the links of every segment that the node is on."""
        segments = filter(None, map(self.links.segments.get, self.node.interfaces))
        return [link for segment in segments for link in segment.links]

    def neighbours(self) -> list[Interface]:
        """Return the interfaces of other nodes that share a segment with this node.

        A segment is one link, or several links that switches join.
        """
        members = []
        for interface in self.node.interfaces:
            if segment := self.links.segments.get(interface):  # A switch's port is no member.
                members += segment.members
        return [member for member in members if member.node != self.node.name]


class Driver(ABC):
    """A Driver starts and stops the router of one node, and reports its state."""

    def __init__(self, context: DriverContext) -> None:
        self.context = context
        self.log = LogBuffer()

    @abstractmethod
    def start(self, table: str | None) -> None:
        """Start the router, which is not running now.

        `table` is the text of a route file. If it is None, the router gets the node's routes.
        """

    @abstractmethod
    def is_ready(self) -> bool:
        """Return whether the router would handle a frame that arrived now."""

    @abstractmethod
    def stop(self, gently: bool) -> None:
        """Stop the router, if it is running."""

    @abstractmethod
    def exit_reason(self) -> ExitReason | None:
        """Return why the router is not running, or None if it is running."""

    @abstractmethod
    def program_state(self) -> ProgramState: ...

    def routing_status(self) -> Status | SniffedRoutes | None:
        """Return the data by which convergence is judged, or None if the routes are fixed."""
        return None

    def digests(self, protocol: str) -> Digests | None:
        """Return the hashes of the router's routes, or None if it cannot report them."""
        return None

    def is_frozen(self) -> bool:
        """Return whether a signal or a debugger keeps the router from running."""
        return False

    def require_interfaces(self) -> None:  # noqa: B027
        """Raise `LabError` if a user's changes to the interfaces keep the router from starting."""

    def set_static_arp(self, macs: Mapping[str, str] | None) -> None:  # noqa: B027
        """Set the static ARP table for the next start, if the router takes such a table.

        With None, the table comes from the topology.
        """

    def unpause(self) -> None:  # noqa: B027  (Most drivers have nothing to do.)
        """Let the router begin to send. All routers that were started with it are ready now."""

    def on_links_changed(self) -> None:  # noqa: B027
        """React to new impairments of a link on one of the router's segments."""

    def on_node_entered(self, next_hops: dict[str, str]) -> None:  # noqa: B027
        """Prepare for a user's program that is about to run in the router's node.

        `next_hops` has the present IP address of each neighbour, by MAC.
        """
