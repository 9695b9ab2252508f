"""Everything that a client can ask of a lab's supervisor, and the values that go with it."""

import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from ipaddress import IPv4Interface
from typing import NamedTuple, Protocol

from lab.convergence.external import SniffedRoutes
from lab.topology.impairment import Impairment, ImpairmentPair, worst_case
from lab.topology.model import Interface, Node, Topology
from router.report import Status
from router.routing import Digests

AddressesByInterface = dict[str, list[IPv4Interface]]
"""One node's, by the name of their interface."""


class InterfaceState(NamedTuple):
    """All that a user can change of an interface in a running lab."""

    name: str
    mac: str
    mtu: int
    addresses: tuple[IPv4Interface, ...]
    deleted: bool
    former_macs: frozenset[str]

    @classmethod
    def from_interface(cls, interface: Interface) -> "InterfaceState":
        i = interface
        return cls(i.name, i.mac, i.mtu, i.addresses, i.deleted, i.former_macs)


class NodeState(NamedTuple):
    interfaces: tuple[InterfaceState, ...]
    loopbacks: tuple[IPv4Interface, ...]

    @classmethod
    def from_node(cls, node: Node) -> "NodeState":
        return cls(tuple(map(InterfaceState.from_interface, node.interfaces)), node.loopbacks)

    def apply_to(self, node: Node) -> None:
        node.loopbacks = self.loopbacks
        for interface, state in zip(node.interfaces, self.interfaces, strict=True):
            interface.name, interface.mac, interface.mtu = state.name, state.mac, state.mtu
            interface.address = next(iter(state.addresses), None)
            interface.more_addresses, interface.deleted = state.addresses[1:], state.deleted
            interface.former_macs = state.former_macs


ChangedNodes = dict[str, NodeState]


@dataclass(frozen=True)
class ResourceLimits:
    """A program is killed when it, with all its children, passes one of these."""

    memory: int
    output: int


class ExitKind(Enum):
    NOT_STARTED = auto()
    WAITING = auto()
    STOPPED = auto()
    FROZEN = auto()
    EXITED = auto()
    SIGNAL = auto()
    OVER_LIMIT = auto()
    TIMED_OUT = auto()
    BAD_MESSAGE = auto()
    DISCONNECTED = auto()


@dataclass(frozen=True)
class ExitReason:
    """Why a program is not running. Code looks at `reason`, and people read `text`."""

    kind: ExitKind
    text: str
    """It follows the program's name, as in "was killed by SIGSEGV"."""
    code: int = 0
    """The exit status, or the number of the signal."""

    def __str__(self) -> str:
        return self.text


NOT_STARTED = ExitReason(ExitKind.NOT_STARTED, "has not started")
WAITING_FOR_USER = ExitReason(ExitKind.WAITING, "waits for you to start it")
STOPPED = ExitReason(ExitKind.STOPPED, "was stopped")
FROZEN = ExitReason(ExitKind.FROZEN, "is frozen by a signal or a debugger")


@dataclass(frozen=True)
class ProgramState:
    exit_reason: ExitReason | None = None
    """None while it runs."""
    busy: bool = False
    """Whether any of its threads wants the processor."""
    listening: bool = False
    """Whether a raw socket is open for every interface."""
    has_unread: bool = False
    """Whether frames are waiting in those sockets."""
    cpu_seconds: float = 0.0
    """Seconds of processor time that it and its living children have used."""


@dataclass(frozen=True)
class LinkState:
    state: str
    """It is up, down, cut or deleted."""
    impairments: ImpairmentPair
    frames: int
    octets: int
    """Carried so far, both ways together."""
    drops: Mapping[str, int] = field(default_factory=dict)
    """What it has lost since it was cut or impaired, by reason, both ways together."""

    @property
    def impairment(self) -> Impairment:
        return worst_case(self.impairments)

    @property
    def carries_frames(self) -> bool:
        return self.state == "up" and self.impairment.loss < 1


class SupervisorApi(Protocol):
    """`supervisor/service.py` answers these. Nodes go by name, and links by their index."""

    def topology(self) -> Topology | None:
        """Return it as it is now, or None until the network is built."""

    def changed_nodes(self) -> ChangedNodes:
        """Return the present state of each node that somebody has changed."""

    def build(self, topology: Topology, limits: ResourceLimits | None, /) -> None:
        """Make the nodes and links, in place of any earlier ones. No router runs yet."""

    # Nodes

    def prepare_to_enter(self, node: str | None, /) -> dict[str, int]:
        """A program is about to run in a node, or in none. Return the supervisor's descriptors
        of the namespaces there."""

    def addresses(self, nodes: list[str], /) -> dict[str, AddressesByInterface]:
        """What each node has now, after whatever `ip address` did there."""

    def run_command(self, node: str, line: str, seconds: float, /) -> tuple[str | None, bytes]:
        """Give a line to a shell in a node; return why it failed, and its output so far.
        What it starts in the background goes on."""

    def open_socket(self, node: str, family: int, kind: int, protocol: int, /) -> socket.socket: ...

    def open_tap(self, node: str, interface: str, /) -> socket.socket:
        """A raw socket that sees each frame on an interface, both ways, and can send there."""

    def run_job(
        self, command: Sequence[str], limits: ResourceLimits, seconds: float, /
    ) -> tuple[ExitReason | None, bytes]:
        """Run a program with no network at all; return why it failed, and its output."""

    # Routers

    def start_router(
        self, name: str, table: str | None = None, macs: dict[str, str] | None = None, /
    ) -> None:
        """Start it, or start it again. `table` is a route file to use for the topology's, and
        `macs` a static ARP table, by address, for a router that takes one."""

    def routers_not_ready(self, names: list[str], /) -> dict[str, ExitReason | None]:
        """Those of these routers that do not listen yet, with how they ended if they have."""

    def unpause_routers(self, names: list[str], /) -> None:
        """Let routers that are ready begin to talk."""

    def stop_router(self, name: str, gently: bool, /) -> None: ...

    def exit_reasons(self) -> dict[str, ExitReason | None]:
        """For each router, why it does not run, or None if it does."""

    def exit_reason(self, name: str, /) -> ExitReason | None: ...

    def program_state(self, name: str, /) -> ProgramState: ...

    def statuses(self) -> dict[str, Status | SniffedRoutes | None]:
        """For each running router whose routes can change; None if it does not answer."""

    def digests(self) -> dict[str, Digests | None]:
        """For each running router that can give them; None if it does not answer."""

    def seconds_since_silent_failure(self) -> float:
        """Seconds since a change that routers can notice only by a neighbour's silence."""

    def read_log(self, name: str, offset: int, /) -> tuple[bytes, int]:
        """What is left of a router's output from `offset` on, and the offset of its end."""

    # Links

    def link_states(self) -> list[LinkState]: ...

    def set_link(self, number: int, state: str, /) -> None: ...

    def impair(self, number: int, ways: ImpairmentPair, /) -> None: ...
