"""What the supervisor needs of anything that routes: start, ready, status and stop."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from lab.convergence.external import SniffedRoutes
from lab.net.channel.calls import ExitReason, ProgramState, ResourceLimits
from lab.net.programs.process import LogBuffer
from lab.net.supervisor.link_manager import LinkManager
from lab.net.supervisor.namespace import NodeNamespace
from lab.topology.model import Interface, Node, Topology
from router.report import Status
from router.routing import Digests


@dataclass(frozen=True)
class DriverContext:
    """A router's node, and what surrounds it."""

    node: Node
    namespace: NodeNamespace
    links: LinkManager
    topology: Topology
    limits: ResourceLimits | None

    @property
    def interfaces(self) -> list[Interface]:
        """Those of the node that nobody has deleted."""
        return [interface for interface in self.node.interfaces if not interface.deleted]

    def neighbours(self) -> list[Interface]:
        members = (m for i in self.node.interfaces for m in self.links.segments[i].members)
        return [member for member in members if member.node != self.node.name]


class Driver(ABC):
    def __init__(self, site: DriverContext) -> None:
        self.context = site
        self.log = LogBuffer()

    @abstractmethod
    def start(self, table: str | None) -> None:
        """Start with this route file, or else the node's routes. It is not running now."""

    @abstractmethod
    def is_ready(self) -> bool:
        """Whether it would handle a frame that came now."""

    @abstractmethod
    def stop(self, gently: bool) -> None:
        """Does nothing if it is not running."""

    @abstractmethod
    def exit_reason(self) -> ExitReason | None:
        """Why it is not running, as in STOPPED; None while it runs."""

    @abstractmethod
    def program_state(self) -> ProgramState: ...

    def routing_status(self) -> Status | SniffedRoutes | None:
        """How far it is from settled; None if its routes never change by themselves."""
        return None

    def digests(self) -> Digests | None:
        """None if it cannot be asked what it has heard."""
        return None

    def is_frozen(self) -> bool:
        """Whether a signal or a debugger keeps it from running."""
        return False

    def require_interfaces(self) -> None:  # noqa: B027
        """Raise `LabError` if a user's changes to the interfaces keep it from starting."""

    def set_static_arp(self, macs: Mapping[str, str] | None) -> None:  # noqa: B027
        """A static ARP table for its next start, if it takes one; None for the topology's."""

    def unpause(self) -> None:  # noqa: B027  (most have nothing to do)
        """The routers that were started with it are ready too."""

    def on_links_changed(self) -> None:  # noqa: B027
        """A link near it has new impairments."""

    def on_node_entered(self, next_hops: dict[str, str]) -> None:  # noqa: B027
        """Somebody's program is about to run in its node. Its neighbours' MACs have these
        addresses now."""
