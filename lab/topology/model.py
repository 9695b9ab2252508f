"""A network with every name and address decided."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from ipaddress import IPv4Address, IPv4Interface
from typing import NamedTuple

from lab.common.errors import LabError, suggest
from lab.topology import names
from lab.topology.impairment import Impairment, ImpairmentPair, worst_case
from router.drops import Drop
from router.nrp.settings import NrpSettings
from router.port import Port
from router.rip.settings import RipSettings as RipSettings
from router.routefile import STATIC_DISTANCE
from router.table import Route, Source
from router.wire.address import Address, Prefix, format_ip
from router.wire.nrp import UNREACHABLE

KERNEL_PROGRAM = ("kernel",)
"""As a router's program: Linux's own forwarding."""
MANUAL_PROGRAM = ("(started by hand)",)
"""As a router's program: the user starts one, and it connects by VNS."""


class NodeKind(Enum):
    HOST = "host"
    ROUTER = "router"
    SWITCH = "switch"


class Software(Enum):
    """What moves a node's packets. A router has a driver for each, in `lab/net/supervisor`."""

    BUILTIN = "the lab's own router"
    KERNEL = "Linux"
    EXTERNAL = "another program"


class RoutingMode(Enum):
    """Where a router's routes come from, besides its own subnets and those written for it."""

    NRP = "nrp"
    RIP = "rip"
    STATIC = "static"
    """The lab computes shortest paths."""
    NONE = "none"

    @classmethod
    def parse(cls, text: str) -> "RoutingMode":
        return cls(_one_of("routing", text, [routing.value for routing in cls]))


class IoMethod(Enum):
    """How another program gets at its router's frames."""

    RAW = "raw"
    """It opens raw sockets."""
    VNS = "vns"
    """By TCP, as Stanford's `sr` does."""
    VNS_JAVA = "vns-java"
    """The same in the dialect of Wisconsin's CS640."""
    LINUX = "linux"
    """It does not: Linux forwards, and the program is a routing daemon such as BIRD."""

    @classmethod
    def parse(cls, text: str) -> "IoMethod":
        return cls(_one_of("via", text, [via.value for via in cls]))

    @property
    def is_vns(self) -> bool:
        return self in (IoMethod.VNS, IoMethod.VNS_JAVA)

    @property
    def ready_condition(self) -> str:
        """What such a program must have done before it gets a frame."""
        own = {
            IoMethod.RAW: "opened a raw socket on each interface",
            IoMethod.LINUX: "opened UDP port 520",
        }
        return own.get(self, "connected by VNS and asked for its interfaces")


def _one_of(key: str, text: str, known: list[str]) -> str:
    if text.lower() not in known:
        raise ValueError(f"{key} cannot be {text!r}; {suggest(text.lower(), known)}")
    return text.lower()


class StaticRoute(NamedTuple):
    prefix: Prefix
    gateway: int
    """0 if the prefix is on the link."""
    interface: int
    distance: int = STATIC_DISTANCE
    metric: int = 0
    refusal: Drop | None = None
    """For a blackhole and its kin, whose interface means nothing."""

    @classmethod
    def from_routes(cls, routes: Iterable[Route], ports: Sequence[Port]) -> list["StaticRoute"]:
        indexes: dict[Port | None, int] = {port: index for index, port in enumerate(ports)}
        return [
            cls(r.prefix, r.gateway, indexes.get(r.port, 0), r.distance, r.metric, r.refusal)
            for r in routes
        ]

    def to_route(self, ports: Sequence[Port]) -> Route:
        prefix, gateway, interface, distance, metric, refusal = self
        port = None if refusal else ports[interface]
        return Route(prefix, Source.STATIC, distance, port, gateway, None, metric, refusal)

    def as_ip_route(self, node: "Node") -> str:
        """As `ip route` would print it, but for the metric."""
        if self.refusal:
            return f"{self.refusal.name.lower()} {self.prefix}"
        via = f" via {format_ip(self.gateway)}" if self.gateway else ""
        return f"{self.prefix}{via} dev {node.interfaces[self.interface].name}"

    def as_route_file_line(self, node: "Node") -> str:
        """For a route file."""
        usual = UNREACHABLE if self.refusal else STATIC_DISTANCE
        return (
            self.as_ip_route(node)
            + (f" metric {self.metric}" if self.metric else "")
            + (f" distance {self.distance}" if self.distance != usual else "")
        )


@dataclass(eq=False)
class Interface:
    node: str
    name: str
    mac: str
    mtu: int
    address: IPv4Interface | None = None
    """It is None on a switch, or if somebody has removed it in a running lab."""
    passive: bool = False
    more_addresses: tuple[IPv4Interface, ...] = ()
    deleted: bool = False
    """Whether somebody has deleted it in a running lab."""
    former_macs: frozenset[str] = frozenset()
    """Those that it has had in a running lab. A neighbour may still remember one."""

    @property
    def addresses(self) -> tuple[IPv4Interface, ...]:
        return (self.address, *self.more_addresses) if self.address else ()

    @property
    def ip(self) -> IPv4Address:
        assert self.address
        return self.address.ip

    def to_port(self) -> Port:
        """This interface as the router's core would see it."""
        assert self.address
        mac = bytes.fromhex(self.mac.replace(":", ""))
        first, *more = map(to_router_address, self.addresses)
        return Port(self.name, mac, *first, self.mtu, passive=self.passive, more_addresses=(*more,))


def to_router_address(address: IPv4Interface) -> Address:
    return Address(int(address.ip), address.network.prefixlen)


@dataclass(eq=False)
class Node:
    name: str
    kind: NodeKind
    hostname: str = ""
    interfaces: list[Interface] = field(default_factory=list)
    position: tuple[float, float] | None = None
    """Longitude and latitude."""
    gateway: IPv4Address | None = None
    routes: list[StaticRoute] = field(default_factory=list)
    chosen_routing: RoutingMode | None = None
    """None for the default, which depends on the program."""
    program: tuple[str, ...] = ()
    """Empty for our own router."""
    directory: str = "/"
    """Where `program` runs."""
    loopbacks: tuple[IPv4Interface, ...] = ()
    commands: tuple[str, ...] = ()
    """Lines for a shell, which runs them in `directory` as the lab starts."""
    io_method: IoMethod = IoMethod.RAW
    static_arp: bool = True
    """For `Via.VNS_JAVA`: whether it is given its neighbours' MACs, and the lab answers for it."""
    backup_gateways: tuple[IPv4Address, ...] = ()
    """A host with several links uses these, in order, while the gateway's link is down."""
    serves_web: bool = False
    """Whether the host serves a small web page."""

    @property
    def addresses(self) -> list[IPv4Interface]:
        return [*(a for interface in self.interfaces for a in interface.addresses), *self.loopbacks]

    @property
    def software(self) -> Software:
        if self.kind is not NodeKind.ROUTER or self.program == KERNEL_PROGRAM:
            return Software.KERNEL
        return Software.EXTERNAL if self.program else Software.BUILTIN

    @property
    def has_control_socket(self) -> bool:
        """Whether it shows its tables, reports each step of a trace, and pings on request."""
        return self.software is Software.BUILTIN

    @property
    def has_ip_stack(self) -> bool:
        """Whether its kernel routes, so that ordinary programs in it can use the network."""
        return self.software is Software.KERNEL and self.kind is not NodeKind.SWITCH

    @property
    def routing(self) -> RoutingMode:
        default = RoutingMode.NRP if self.software is Software.BUILTIN else RoutingMode.STATIC
        return self.chosen_routing or default

    @property
    def speaks_nrp(self) -> bool:
        return self.routing is RoutingMode.NRP

    @property
    def speaks_rip(self) -> bool:
        return self.routing is RoutingMode.RIP

    @property
    def learns_routes(self) -> bool:
        return self.speaks_nrp or self.speaks_rip

    def require_can_send(self, tool: str) -> None:
        """It must be able to send packets of its own."""
        if not (self.has_ip_stack or self.has_control_socket):
            what = "runs another program" if self.program else "is a switch"
            raise LabError(f"{tool} cannot start at {self.name}, which {what}; start at a host")

    def interface(self, name: str) -> Interface:
        for interface in self.interfaces:
            if interface.name == name:
                return interface
        known = suggest(name, (interface.name for interface in self.interfaces))
        raise LabError(f"{self.name} has no interface {name!r}; {known}")


@dataclass(eq=False)
class Link:
    ends: tuple[Interface, Interface]
    impairments: ImpairmentPair = (Impairment(), Impairment())

    @property
    def impairment(self) -> Impairment:
        """The worse of the two ways, in each respect."""
        return worst_case(self.impairments)

    @impairment.setter
    def impairment(self, both_ways: Impairment) -> None:
        self.impairments = (both_ways, both_ways)

    def egress_impairment(self, end: Interface) -> Impairment:
        return self.impairments[end is self.ends[1]]


@dataclass(eq=False)
class Segment:
    """Links joined by switches: one broadcast domain, and one subnet."""

    links: list[Link] = field(default_factory=list)
    members: list[Interface] = field(default_factory=list)
    """The interfaces of its hosts and routers."""

    @property
    def longest_delay(self) -> float:
        """An upper bound: the two slowest links that end at a member, and all between switches."""
        members = set(self.members)
        edge = sorted(
            k.impairment.longest_delay for k in self.links if members.intersection(k.ends)
        )
        trunks = (
            k.impairment.longest_delay for k in self.links if not members.intersection(k.ends)
        )
        return sum(edge[-2:]) + sum(trunks)

    @property
    def slowest_rate(self) -> float:
        """0 if no link has a limit."""
        return min((k.impairment.rate for k in self.links if k.impairment.rate), default=0.0)


@dataclass(eq=False)
class Topology:
    name: str
    nodes: dict[str, Node] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    nrp: NrpSettings = field(default_factory=NrpSettings)
    description: str = ""
    notes: list[str] = field(default_factory=list)
    """What was fixed or left out in reading it."""
    strict: bool = True
    rip: RipSettings = field(default_factory=RipSettings)

    def of_kind(self, kind: NodeKind) -> list[Node]:
        return [node for node in self.nodes.values() if node.kind is kind]

    @property
    def routers(self) -> list[Node]:
        return self.of_kind(NodeKind.ROUTER)

    @property
    def hosts(self) -> list[Node]:
        return self.of_kind(NodeKind.HOST)

    def interfaces(self) -> Iterator[Interface]:
        return (interface for node in self.nodes.values() for interface in node.interfaces)

    def node(self, name: str, kind: NodeKind | None = None) -> Node:
        """A node by its name or its host name, in any letter case."""
        nodes = self.nodes.values()
        node = (
            self.nodes.get(name)
            or next((n for n in nodes if names.lookup_key(n.name) == names.lookup_key(name)), None)
            or next((n for n in nodes if n.hostname == names.to_hostname(name)), None)
        )
        if node is None:
            raise LabError(f"there is no node {name!r}; {suggest(name, self.nodes)}")
        if kind and node.kind is not kind:
            raise LabError(f"{node.name} is a {node.kind.value}, not a {kind.value}")
        return node

    def links_between(self, a: str, b: str) -> list[int]:
        """Indexes into `links`. Either end may be `NODE:IFACE`, to pick one of several."""
        first, second = self.interfaces_at(a), self.interfaces_at(b)
        found = [
            index
            for index, link in enumerate(self.links)
            if any(x in first and y in second for x, y in (link.ends, link.ends[::-1]))
        ]
        if not found:
            raise LabError(f"no link joins {a} and {b}; `lab status` lists the links")
        return found

    def interfaces_at(self, place: str) -> list[Interface]:
        """All the interfaces of `NODE`, or the one of `NODE:IFACE`."""
        name, colon, interface = place.rpartition(":")
        if not colon or place in self.nodes:
            return self.node(place).interfaces
        return [self.node(name).interface(interface)]

    def segments(self, links: Iterable[Link] | None = None) -> list[Segment]:
        """The broadcast domains that `links` make, or all the links."""
        links = self.links if links is None else list(links)
        at_switch: dict[str, list[Link]] = {node.name: [] for node in self.of_kind(NodeKind.SWITCH)}
        for link in links:
            for end in link.ends:
                at_switch.get(end.node, []).append(link)
        segments, seen = [], set()
        for start in links:
            segment, queue = Segment(), [start]
            for link in queue:
                if link in seen:
                    continue
                seen.add(link)
                segment.links.append(link)
                for end in link.ends:
                    if end.node in at_switch:
                        queue += at_switch[end.node]
                        at_switch[end.node] = []
                    else:
                        segment.members.append(end)
            if segment.links:
                segments.append(segment)
        return segments
