"""This module defines what the lab may know about a routing protocol."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lab.convergence.adjacency import Adjacency
from lab.topology.model import Interface, Node, Topology
from router.report import Row
from router.routing import ConvergenceState, Digests, ProtocolEntry
from router.wire import ethernet, ipv4

_SETTLE_TIMES_IN_TIMEOUT = 10


@dataclass(frozen=True)
class SniffedRoutes:
    """A SniffedRoutes holds what an external router has advertised, as its frames show it."""

    advertised: dict[str, dict[Any, int]]
    """This has the last number that it sent, by interface and then by the subject of that number.
    In a distance-vector protocol, those are a distance and its prefix."""
    seconds_since_change: float
    """This is the time since it advertised anything new, or else since it started."""


@dataclass(frozen=True)
class ProtocolView:
    """A ProtocolView shows the routers that speak one protocol, at one moment."""

    adjacency: Adjacency
    states: Mapping[str, ConvergenceState]
    """The lab's own routers report these."""
    sniffed: Mapping[str, SniffedRoutes]
    """External programs report nothing, so the lab reads the frames that they send."""
    builtin_macs: set[str]
    """These are the MACs of all the lab's own routers, including those that are stopped."""
    seconds_waited: float
    seconds_since_change: float
    """This is the time since a route of the lab's own routers changed, or since the wait began."""
    seconds_since_failure: float
    """This is the time since the last failure that a router can notice only by a timeout."""


class RouterReader(NamedTuple):
    """A RouterReader asks the lab's own routers about the state of one protocol."""

    routes: Callable[[str], Iterable[Row]]
    """This returns the routes of the router with a given name."""
    digests: Callable[[], Mapping[str, Digests]]
    """This returns the digests of every router, by its name."""


@dataclass
class RoutingVerdict:
    """A RoutingVerdict says whether routing has converged: it has if there are no problems."""

    problems: dict[str, str] = field(default_factory=dict)
    """This says, by router, why the router has not converged."""
    notes: list[str] = field(default_factory=list)
    """These are mistakes of other programs. Routing can converge in spite of them."""


class ProtocolSupport:
    """This base class knows nothing about its protocol. It waits until the routes stop changing."""

    min_poll_seconds = 0.1
    """While it waits for the protocol, the lab pauses at least this long between two polls."""
    timers: Sequence[str] = ()
    """The lab makes these settings longer if many routers share each core."""
    frame_pattern: Sequence[tuple[int, bytes]] = ()
    """A frame with routes in it has these one or two bytes at each of these offsets."""
    udp_port: int | None = None
    """A daemon is ready when it has opened this port."""
    daemon_settings: Any = None
    """If a daemon speaks the protocol, these replace the default settings of the whole lab."""

    def __init__(self, protocol: ProtocolEntry[Any]) -> None:
        self.protocol = protocol

    def acceptor(self, topology: Topology) -> Callable[[Interface, Interface], bool]:
        """Return a test of whether an interface accepts the messages of another on its segment."""
        return is_in_a_subnet_of

    def timeout(self, topology: Topology, states: Mapping[str, ConvergenceState]) -> float:
        """Return how many seconds the protocol may need in the worst case."""
        return _SETTLE_TIMES_IN_TIMEOUT * _settle_time(states)

    def judge(self, view: ProtocolView) -> RoutingVerdict:
        """Judge one snapshot. The lab calls this often, so it must be quick."""
        seconds = _settle_time(view.states)
        if view.seconds_since_change >= seconds:
            return RoutingVerdict()
        problem = f"under {self.protocol.title}, no route may change for {seconds:g} s"
        return RoutingVerdict(dict.fromkeys(view.states, problem))

    def compare(self, view: ProtocolView, reader: RouterReader) -> dict[str, str]:
        """Return the problems that only a comparison of the routers shows. This may be slow."""
        return {}

    def sniff(self, frame: bytes) -> Iterable[tuple[Hashable, int]]:
        """Return what a frame advertises, as in `SniffedRoutes`, or raise `Malformed`."""
        return ()

    def frr_config(self, topology: Topology, router: Node) -> Iterable[str]:
        """Return the lines that make FRR speak the protocol, if the protocol is a standard."""
        raise NotImplementedError

    def bird_config(self, topology: Topology, router: Node) -> Iterable[str]:
        """Return the lines that make BIRD speak the protocol, if the protocol is a standard."""
        raise NotImplementedError

    def keepalive_bytes(self, routers: int) -> int | None:
        """Return the size of the frame that an idle router sends on a link with so many routers."""
        return None

    def remark(self, topology: Topology) -> str:
        """Return what the title of a plot should add about unusual settings."""
        return ""


def is_in_a_subnet_of(receiver: Interface, sender: Interface) -> bool:
    return any(far.ip in near.network for near in receiver.addresses for far in sender.addresses)


def ip_pattern(protocol: int) -> tuple[tuple[int, bytes], ...]:
    """Return the `frame_pattern` of the IP packets with this protocol number."""
    protocol_offset = ethernet.HEADER_SIZE + ipv4.PROTOCOL_OFFSET
    return (ethernet.ETHERTYPE.start, ethernet.IPV4), (protocol_offset, bytes([protocol]))


def ip_message(frame: bytes) -> bytes:
    """Return what follows the IP header in a frame, without any padding. The frame may be wrong."""
    packet = frame[ethernet.PAYLOAD].ljust(ipv4.MIN_HEADER, b"\0")
    header = ipv4.header(packet)
    return packet[header.size : header.total_length]


def _settle_time(states: Mapping[str, ConvergenceState]) -> float:
    return max((state.get("settle_time", 0.0) for state in states.values()), default=0.0)
