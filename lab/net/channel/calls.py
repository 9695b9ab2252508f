"""This module defines the calls that a client can make to a supervisor, and their values."""

import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from ipaddress import IPv4Interface, IPv6Interface
from typing import NamedTuple, Protocol

from lab.convergence.daemons import DaemonReport
from lab.protocols.support import SniffedRoutes
from lab.topology.impairment import Impairment, ImpairmentPair, worst_case
from lab.topology.machine import FileTree
from lab.topology.model import Interface, Node, Topology
from router.bridge.report import BridgeStatus
from router.report import Row, Status
from router.routing import Digests

AddressesByInterface = dict[str, list[IPv4Interface]]
"""These are the IP addresses of one node, by interface name."""


class InterfaceSnapshot(NamedTuple):
    """An InterfaceSnapshot holds the settings of an interface that a user can change in a lab."""

    name: str
    mac: str
    mtu: int
    addresses: tuple[IPv4Interface, ...]
    deleted: bool
    former_macs: frozenset[str]
    ipv6_addresses: tuple[IPv6Interface, ...]

    @classmethod
    def from_interface(cls, interface: Interface) -> "InterfaceSnapshot":
        return cls(
            interface.name,
            interface.mac,
            interface.mtu,
            interface.addresses,
            interface.deleted,
            interface.former_macs,
            interface.ipv6_addresses,
        )


class NodeState(NamedTuple):
    """A NodeState holds the interfaces and addresses of a node, which a user can change."""

    interfaces: tuple[InterfaceSnapshot, ...]
    loopbacks: tuple[IPv4Interface, ...]
    ipv6_loopbacks: tuple[IPv6Interface, ...]

    @classmethod
    def from_node(cls, node: Node) -> "NodeState":
        interfaces = tuple(map(InterfaceSnapshot.from_interface, node.interfaces))
        return cls(interfaces, node.loopbacks, node.ipv6_loopbacks)

    def apply_to(self, node: Node) -> None:
        """Write this state into a node of the topology."""
        node.loopbacks = self.loopbacks
        node.ipv6_loopbacks = self.ipv6_loopbacks
        for interface, state in zip(node.interfaces, self.interfaces, strict=True):
            interface.name = state.name
            interface.mac = state.mac
            interface.mtu = state.mtu
            interface.address = state.addresses[0] if state.addresses else None
            interface.more_addresses = state.addresses[1:]
            interface.deleted = state.deleted
            interface.former_macs = state.former_macs
            interface.ipv6_addresses = state.ipv6_addresses


ChangedNodes = dict[str, NodeState]
"""This is the present state of each node that a user has changed, by node name."""


@dataclass
class NodeChanges:
    """A NodeChanges says how to repeat what users have done in one node since the lab started."""

    startup_lines: list[str] = field(default_factory=list)
    files: FileTree = field(default_factory=dict)
    deleted_files: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    """Each of these sentences names a change that cannot be repeated."""


class SavedState(NamedTuple):
    """A SavedState is all that `lab save` needs from a running lab."""

    topology: Topology
    """This is the topology as it was at the start, but with the links' present impairments."""
    changes: dict[str, NodeChanges]
    start_time: str
    earlier_folders: set[str]
    """The lab has already been saved in these folders."""
    known_hashes: set[bytes]
    """The lab began with, or has saved, the files whose data have these SHA-256 hashes."""


class IpSettings(NamedTuple):
    """These are a Linux node's settings for one version of IP."""

    addresses: dict[str, list[str]]
    """These are by interface. They include the link-local addresses."""
    masters: dict[str, str]
    """This has the bridge of each interface that is in one."""
    routes: list[Row]
    forwards: bool
    udp_ports: set[int]
    """A program has a socket on each of these."""


class Entrance(NamedTuple):
    """An Entrance says how to run a command in a node. The numbers are the supervisor's files."""

    descriptors: dict[str, int]
    """These are the node's namespaces, by the names of `nsenter`'s options."""
    pid_namespace: int | None = None
    """Only a machine has its own namespace of process ids."""
    before: Sequence[str] = ()
    after: Sequence[str] = ()
    """These are the prefixes of the command that go before and after `nsenter`."""


@dataclass(frozen=True)
class ResourceLimits:
    """A program is killed when it exceeds one of these limits. Its descendants count too."""

    memory: int
    """This is the limit on resident memory, in bytes."""
    output: int
    """This is the limit on all that it prints, in bytes."""


class ExitKind(Enum):
    """An ExitKind says why a program is not running, in a form that code can test."""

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
    """An ExitReason says why a program is not running. Code tests `kind`; people read `text`."""

    kind: ExitKind
    text: str
    """This text follows the program's name in a message, as in "was killed by SIGSEGV"."""
    code: int = 0
    """This is the exit status, or the number of the signal."""

    def __str__(self) -> str:
        return self.text


NOT_STARTED = ExitReason(ExitKind.NOT_STARTED, "has not started")
WAITING_FOR_USER = ExitReason(ExitKind.WAITING, "waits for you to start it")
STOPPED = ExitReason(ExitKind.STOPPED, "was stopped")
FROZEN = ExitReason(ExitKind.FROZEN, "is frozen by a signal or a debugger")


@dataclass(frozen=True)
class ProgramState:
    """A ProgramState describes a router's process and its sockets at one moment."""

    exit_reason: ExitReason | None = None
    """The exit reason is None while the program runs."""
    busy: bool = False
    """This is true if one of its threads is running, or is waiting for the CPU or for a disk."""
    listening: bool = False
    """This is true if it can receive frames on every interface."""
    has_unread: bool = False
    """This is true if frames are waiting in its sockets."""
    cpu_seconds: float = 0.0
    """This is the CPU time that the program and its living descendants have used."""


@dataclass(frozen=True)
class LinkState:
    """A LinkState describes one link and its counters at one moment."""

    state: str
    """The state is "up", "down", "cut" or "deleted"."""
    impairments: ImpairmentPair
    frames: int
    octets: int
    """`frames` and `octets` count what the link has carried so far, in both directions."""
    drops: Mapping[str, int] = field(default_factory=dict)
    """These are the frames lost since the link was cut or impaired, by reason, in both
    directions."""

    @property
    def impairment(self) -> Impairment:
        """This is the worse of the two directions, for each kind of impairment."""
        return worst_case(self.impairments)

    @property
    def carries_frames(self) -> bool:
        """This is true if the link is up and does not lose every frame."""
        return self.state == "up" and self.impairment.loss < 1


class SupervisorApi(Protocol):
    """These are the remote procedure calls (RPCs) that `supervisor/service.py` implements.

    A call refers to a node by its name, and to a link by its index in the topology.
    """

    def topology(self) -> Topology | None:
        """Return the topology as it is now, or None if the network is not built yet."""

    def changed_nodes(self) -> ChangedNodes:
        """Return the present state of each node that a user has changed."""

    def build(self, topology: Topology, limits: ResourceLimits | None, /) -> None:
        """Make the nodes and links, and remove any earlier network. No router is started yet."""

    # Nodes

    def prepare_to_enter(self, node: str | None, folder: str | None = None, /) -> Entrance:
        """Prepare a node for a program that is about to run in it, in the user's `folder`.

        If `node` is None, the program will run in the lab but in no node.
        """

    def set_power(self, node: str, on: bool, /) -> bool:
        """Take a node's links down and kill its router, or bring the links back.

        Return false if the node was in that state already.
        """

    def kernel_routes(self, node: str, /) -> list[Row]: ...

    def ip_settings(self, nodes: list[str], ip_version: int, /) -> dict[str, IpSettings]: ...

    def kernel_route_hashes(self) -> dict[str, int]:
        """Return a hash of the routes of each Linux node in which a program may have run."""

    def kernel_matched_route(
        self, node: str, destination: str, source: str, ingress: str | None, /
    ) -> list[Row]:
        """Return the route that Linux uses for such a packet, with one row for each next hop."""

    def firewall_counters(self, ip_version: int, /) -> dict[str, dict[str, int]]:
        """Return how many packets each rule has matched, for each Linux node that has rules."""

    def kernel_arp(self, node: str, /) -> list[Row]: ...

    def addresses(self, nodes: list[str], /) -> dict[str, AddressesByInterface]:
        """Return the addresses that each node has now, after any `ip address` commands."""

    def run_command(
        self, node: str, line: str, seconds: float, /
    ) -> tuple[ExitReason | None, bytes]:
        """Run a shell command in a node. Return why it failed, or None, and its output so far.

        Programs that the command starts in the background keep running.
        """

    def command_output(self, node: str, line: str, seconds: float, /) -> tuple[int | None, str]:
        """Run a shell command in a node. Return its status, or None after a timeout, and output."""

    def read_file(self, node: str, path: str, /) -> str:
        """Return the text of a file as a node sees it, or "". No program of a machine runs."""

    def killed_machines(self) -> dict[str, str]:
        """Return the limit for which the sandbox has killed each machine's programs."""

    def process_names(self, machine: str, /) -> list[str]: ...

    def open_socket(self, node: str, family: int, kind: int, protocol: int, /) -> socket.socket: ...

    def open_tap(self, node: str, interface: str, /) -> socket.socket:
        """Open a tap: a raw socket that sees all frames that an interface sends or receives.

        A tap can also send frames on its interface.
        """

    def run_job(
        self, command: Sequence[str], limits: ResourceLimits, seconds: float, /
    ) -> tuple[ExitReason | None, bytes]:
        """Run a program with no network. Return why it failed, or None, and its output."""

    # Scripts, machines and saving

    def run_startup_scripts(self) -> None:
        """Start each node's start-up script, and return without waiting for them."""

    def nodes_starting(self) -> list[str]:
        """Return the nodes whose start-up script is still running."""

    def startup_problems(self) -> dict[str, list[str]]:
        """Return what each node's start-up script could not do."""

    def record_changes(self) -> None:
        """End the lab's start. What changes in a node from now on belongs to the `SavedState`."""

    def saved_state(self) -> SavedState: ...

    def remember_saved_folder(self, folder: str, /) -> None: ...

    def run_shutdown_scripts(self, seconds: float, /) -> None:
        """Run each machine's shutdown script, and wait at most this long for them."""

    def stopped_daemons(self) -> dict[str, dict[str, str | None]]:
        """Return each machine's daemons that no longer run, with their last log messages."""

    def daemon_reports(self, with_policies: bool = False, /) -> dict[str, DaemonReport]:
        """Return the state of the routing daemons in each machine that runs any.

        `with_policies` adds BGP's own prefixes and broken route maps. Only a diagnosis needs them.
        """

    # Routers

    def start_router(
        self, name: str, table: str | None = None, macs: dict[str, str] | None = None, /
    ) -> None:
        """Start a router, or restart it if it is running.

        `table` is the text of a route file, which replaces the topology's routes. `macs` is a
        static ARP table, by IP address, for a router that takes such a table.
        """

    def routers_not_ready(self, names: list[str], /) -> dict[str, ExitReason | None]:
        """Return the named routers that are not ready yet, each with its exit reason or None."""

    def unpause_routers(self, names: list[str], /) -> None:
        """Let these routers, which must be ready, begin to send."""

    def stop_router(self, name: str, gently: bool, /) -> None:
        """Stop a router. With `gently` it gets SIGTERM first, so it can withdraw its routes."""

    def exit_reasons(self) -> dict[str, ExitReason | None]:
        """Return why each router is not running, or None for a router that is running."""

    def exit_reason(self, name: str, /) -> ExitReason | None: ...

    def program_state(self, name: str, /) -> ProgramState: ...

    def statuses(self) -> dict[str, Status | SniffedRoutes | None]:
        """Return the routing status of each running router whose routes can change.

        The value is None for a router that does not answer.
        """

    def digests(self, protocol: str) -> dict[str, Digests | None]:
        """Return the route digests of each running router that can report them.

        A digest is a hash of a set of routes. The value is None for a router that does not answer.
        """

    def seconds_since_routers_logged(self) -> float:
        """Return the time since one of the lab's own routers last wrote to its log."""

    def seconds_since_silent_failure(self) -> float:
        """Return the time since the last change that routers can detect only by a timeout."""

    def read_log(self, name: str, offset: int, /) -> tuple[bytes, int]:
        """Return a node's log from `offset` on, and the offset at which to read next.

        The log has a limited size, so the oldest output may be missing.
        """

    # Switches. One that is a program is started and stopped by the calls for routers.

    def bridge_status(self, name: str, /) -> BridgeStatus:
        """Return the state of a switch that is a Linux bridge."""

    def bridge_macs(self, name: str, /) -> list[Row]: ...

    # Links

    def link_states(self) -> list[LinkState]: ...

    def set_link(self, number: int, state: str, /) -> None: ...

    def impair(self, number: int, impairments: ImpairmentPair, /) -> None: ...
