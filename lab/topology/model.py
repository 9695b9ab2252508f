"""A Topology is a network in which every name and every address has been decided."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from ipaddress import IPv4Address, IPv4Interface, IPv6Address, IPv6Interface, IPv6Network
from typing import Any, NamedTuple, TypeVar

from lab.common.errors import LabError, suggest
from lab.topology import names
from lab.topology.impairment import Impairment, ImpairmentPair, worst_case
from lab.topology.machine import Daemon, Machine, MachineSandbox
from lab.topology.routing import DAEMON_ROUTING, DEFAULT_ROUTING, PortOptions, RoutingMode
from router.bridge.settings import BridgeSettings
from router.drops import Drop
from router.port import Port
from router.routefile import STATIC_DISTANCE
from router.routing import ProtocolEntry
from router.table import NOT_ADVERTISED, Route, Source
from router.wire import vlan
from router.wire.address import Address, Prefix, format_ip

S = TypeVar("S")

KERNEL_PROGRAM = ("kernel",)
"""This value of `Node.program` means that the Linux kernel forwards the node's packets."""
OWN_SWITCH_PROGRAM = ("ours",)
"""This value of `Node.program` means that a switch must be the lab's own switch."""
MANUAL_PROGRAM = ("(started by hand)",)
"""This value of `Node.program` means that the user starts a program, which connects by VNS."""


@dataclass(frozen=True)
class QuickBridgeSettings(BridgeSettings):
    """A lab's switches have these short timers, so that a lesson need not wait for the tree."""

    hello: float = 1.0
    max_age: float = 4.0
    forward_delay: float = 1.0


class NodeKind(Enum):
    """A node is a host, a router or a switch."""

    HOST = "host"
    ROUTER = "router"
    SWITCH = "switch"


class Software(Enum):
    """The software of a node is what handles its packets.

    `lab/net/supervisor` has a router driver for each kind of software.
    """

    BUILTIN = "the lab's own router"
    KERNEL = "Linux"
    EXTERNAL = "another program"


class IoMethod(Enum):
    """The I/O method says how an external program sends and receives its router's frames."""

    RAW = "raw"
    """The program opens raw sockets."""
    VNS = "vns"
    """The program uses the VNS protocol over TCP, as Stanford's `sr` does."""
    VNS_JAVA = "vns-java"
    """The program uses the variant of VNS from Wisconsin's course CS640."""
    LINUX = "linux"
    """Linux forwards the frames. The program is only a routing daemon, such as BIRD."""

    @classmethod
    def parse(cls, text: str) -> "IoMethod":
        return cls(_one_of("via", text, [method.value for method in cls]))

    @property
    def is_vns(self) -> bool:
        return self in (IoMethod.VNS, IoMethod.VNS_JAVA)

    @property
    def ready_condition(self) -> str:
        """This phrase says what the program must have done before the lab sends it a frame."""
        conditions = {
            IoMethod.RAW: "opened a raw socket on each interface",
            IoMethod.LINUX: "opened its routing protocol's UDP port",
        }
        return conditions.get(self, "connected by VNS and asked for its interfaces")


def _one_of(key: str, text: str, known: list[str]) -> str:
    """Return the text in lower case. Raise ValueError if it is not a known value of this key."""
    if text.lower() not in known:
        raise ValueError(f"{key} cannot be {text!r}; {suggest(text.lower(), known)}")
    return text.lower()


class StaticRoute(NamedTuple):
    """A StaticRoute is a route that names its interface by an index into `Node.interfaces`."""

    prefix: Prefix
    gateway: int
    """This is the next hop, or 0 if the prefix is directly on the link."""
    interface: int
    distance: int = STATIC_DISTANCE
    metric: int = 0
    refusal: Drop | None = None
    """This is set for a blackhole, unreachable or prohibit route. `interface` is then unused."""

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
        """Format the route as `ip route` would print it, but without the metric."""
        if self.refusal:
            return f"{self.refusal.name.lower()} {self.prefix}"
        via = f" via {format_ip(self.gateway)}" if self.gateway else ""
        return f"{self.prefix}{via} dev {node.interfaces[self.interface].name}"

    def as_route_file_line(self, node: "Node") -> str:
        line = self.as_ip_route(node)
        if self.metric:
            line += f" metric {self.metric}"
        default_distance = NOT_ADVERTISED if self.refusal else STATIC_DISTANCE
        if self.distance != default_distance:
            line += f" distance {self.distance}"
        return line


class Ipv6Route(NamedTuple):
    """An Ipv6Route is a static route of a Linux node. `interface` is as in a StaticRoute."""

    prefix: IPv6Network
    gateway: IPv6Address | None
    interface: int
    metric: int = 0
    refusal: Drop | None = None

    def as_ip_route(self, node: "Node") -> str:
        """Format the route as `ip route` would print it."""
        metric = f" metric {self.metric}" if self.metric else ""
        if self.refusal:
            return f"{self.refusal.name.lower()} {self.prefix}{metric}"
        via = f" via {self.gateway}" if self.gateway else ""
        return f"{self.prefix}{via} dev {node.interfaces[self.interface].name}{metric}"


@dataclass(eq=False)
class Interface:
    """An Interface is one end of a link. It belongs to the node whose name is `node`."""

    node: str
    name: str
    mac: str
    mtu: int
    address: IPv4Interface | None = None
    """The address is None on a switch, after `address: none`, or if a user has removed it."""
    passive: bool = False
    """No routing protocol runs on a passive interface."""
    more_addresses: tuple[IPv4Interface, ...] = ()
    deleted: bool = False
    """This is true if somebody has deleted the interface in a running lab."""
    former_macs: frozenset[str] = frozenset()
    """These are the interface's earlier MACs in a running lab. A neighbour may still use them."""
    ipv6_addresses: tuple[IPv6Interface, ...] = ()
    """The link-local address that Linux makes by itself is not among these."""
    ifindex: int | None = None
    """The kernel must give the interface this index. None lets the lab choose."""
    vlans: tuple[int, ...] = ()
    """These are the VLANs of a trunk, or the one VLAN of an access port or of a subinterface."""
    is_trunk: bool = False
    subinterfaces: tuple["Interface", ...] = ()
    """A host or a router on a trunk has one subinterface for each VLAN, such as eth0.10.

    The subinterfaces are in `Node.interfaces`, and the trunk's own interface is not.
    """
    options: PortOptions = field(default_factory=PortOptions)

    @property
    def addresses(self) -> tuple[IPv4Interface, ...]:
        return (self.address, *self.more_addresses) if self.address else ()

    @property
    def ip(self) -> IPv4Address:
        assert self.address
        return self.address.ip

    def to_port(self) -> Port:
        """Return the Port that stands for this interface in the lab's own router.

        An interface with no address gets 0.0.0.0/32, so that a route can still name it.
        """
        mac = bytes.fromhex(self.mac.replace(":", ""))
        first, *more = map(to_router_address, self.addresses or [IPv4Interface("0.0.0.0/32")])
        return Port(
            self.name,
            mac,
            first.ip,
            first.length,
            self.mtu,
            passive=self.passive,
            more_addresses=tuple(more),
            cost=self.options.cost,
            priority=self.options.priority,
        )


def to_router_address(address: IPv4Interface) -> Address:
    return Address(int(address.ip), address.network.prefixlen)


@dataclass(eq=False)
class Node:
    """A Node is a host, a router or a switch, with its interfaces and its configuration."""

    name: str
    kind: NodeKind
    hostname: str = ""
    interfaces: list[Interface] = field(default_factory=list)
    position: tuple[float, float] | None = None
    """The position is a longitude and a latitude."""
    gateway: IPv4Address | None = None
    routes: list[StaticRoute] = field(default_factory=list)
    chosen_routing: RoutingMode | None = None
    """This is None if the user chose no mode. `routing` then gives the default for the program."""
    program: tuple[str, ...] = ()
    """This is the command that a router runs. It is empty for the lab's own router."""
    directory: str = "/"
    """This is the working directory of `program`."""
    loopbacks: tuple[IPv4Interface, ...] = ()
    commands: tuple[str, ...] = ()
    """A shell runs these lines in `directory` when the lab starts."""
    io_method: IoMethod = IoMethod.RAW
    static_arp: bool = True
    """If this is true, the program is given its neighbours' MACs, and the lab answers ARP for it.

    It applies only to `IoMethod.VNS_JAVA`.
    """
    backup_gateways: tuple[IPv4Address, ...] = ()
    """A host with several links uses these gateways, in order, while its gateway's link is down."""
    serves_web: bool = False
    """This is true if the host serves a small web page."""
    machine: Machine | None = None
    """This is set if the node has its own files and processes."""
    is_hub: bool = False
    """A switch that is a hub learns no MACs, and sends every frame out of all its other ports."""
    priority: int | None = None
    """This is a switch's priority in the spanning tree. None means the standard's default."""
    is_own_switch: bool = False
    has_tree: bool = False
    """`switches.py` decides whether a switch is the lab's own, and if it has a spanning tree."""
    startup_script: str = ""
    """bash runs this text after the commands. If a line of it fails, the lab starts anyway."""
    ipv6_loopbacks: tuple[IPv6Interface, ...] = ()
    ipv6_routes: list[Ipv6Route] = field(default_factory=list)
    """A host's default route is among these."""

    @property
    def daemon(self) -> Daemon | None:
        return self.machine.daemon if self.machine else None

    @property
    def addresses(self) -> list[IPv4Interface]:
        return [*(a for interface in self.interfaces for a in interface.addresses), *self.loopbacks]

    @property
    def ipv6_addresses(self) -> list[IPv6Interface]:
        return [*(a for i in self.interfaces for a in i.ipv6_addresses), *self.ipv6_loopbacks]

    @property
    def software(self) -> Software:
        if self.is_own_switch:
            return Software.BUILTIN
        if self.program:
            return Software.KERNEL if self.program == KERNEL_PROGRAM else Software.EXTERNAL
        return Software.BUILTIN if self.kind is NodeKind.ROUTER else Software.KERNEL

    @property
    def has_driver(self) -> bool:
        """This is true for a router, and for a switch that is a program. Those can be stopped."""
        return self.kind is NodeKind.ROUTER or self.software is not Software.KERNEL

    @property
    def has_control_socket(self) -> bool:
        """This is true for the lab's own router, which can show its tables, trace and ping."""
        return self.software is Software.BUILTIN and self.kind is NodeKind.ROUTER

    @property
    def has_ip_stack(self) -> bool:
        """This is true if the node's kernel routes, so ordinary programs can use the network."""
        return self.software is Software.KERNEL and self.kind is not NodeKind.SWITCH

    @property
    def uses_kernel_tables(self) -> bool:
        """This is true if the kernel's routes and ARP cache are those that the node uses."""
        return self.has_ip_stack or self.io_method is IoMethod.LINUX

    @property
    def routing(self) -> RoutingMode:
        if self.chosen_routing:
            return self.chosen_routing
        if self.kind is NodeKind.SWITCH:
            return RoutingMode.NONE
        if self.machine and self.machine.daemon:
            return RoutingMode.NONE if self.machine.config else DAEMON_ROUTING
        return DEFAULT_ROUTING if self.software is Software.BUILTIN else RoutingMode.STATIC

    def speaks(self, protocol: ProtocolEntry[Any]) -> bool:
        return (protocol.path or protocol.name) in self.routing.words

    @property
    def learns_routes(self) -> bool:
        return self.routing not in (RoutingMode.STATIC, RoutingMode.NONE)

    def require_can_send(self, tool: str) -> None:
        """Raise a LabError that names the tool, unless the node can send packets of its own."""
        if not (self.has_ip_stack or self.has_control_socket):
            what = "is a switch" if self.kind is NodeKind.SWITCH else "runs another program"
            raise LabError(f"{tool} cannot start at {self.name}, which {what}; start at a host")

    def interface(self, name: str) -> Interface:
        for interface in self.interfaces:
            if interface.name == name:
                return interface
        known = suggest(name, (interface.name for interface in self.interfaces))
        raise LabError(f"{self.name} has no interface {name!r}; {known}")


@dataclass(eq=False)
class Link:
    """A Link joins two interfaces, and has an impairment for each direction."""

    ends: tuple[Interface, Interface]
    impairments: ImpairmentPair = (Impairment(), Impairment())

    @property
    def impairment(self) -> Impairment:
        """This is the worse of the two directions, in each of delay, jitter, loss and rate."""
        return worst_case(self.impairments)

    @impairment.setter
    def impairment(self, both_directions: Impairment) -> None:
        self.impairments = (both_directions, both_directions)

    @property
    def interfaces(self) -> list[Interface]:
        """These are the two ends, and then their subinterfaces."""
        return [*self.ends, *(sub for end in self.ends for sub in end.subinterfaces)]

    @property
    def tags(self) -> Sequence[int | None]:
        """These are the VLANs that can cross a trunk. Any other link has only None, for no tag."""
        a, b = self.ends
        return [number for number in a.vlans if number in b.vlans] if a.is_trunk else [None]

    def egress_impairment(self, end: Interface) -> Impairment:
        """Return the impairment of the frames that this end sends."""
        return self.impairments[1] if end is self.ends[1] else self.impairments[0]


@dataclass(eq=False)
class Segment:
    """A Segment is a set of links joined by switches: one broadcast domain, and one subnet.

    A trunk belongs to one segment for each of its VLANs.
    """

    links: list[Link] = field(default_factory=list)
    members: list[Interface] = field(default_factory=list)
    """The members are the interfaces of the hosts and routers on the segment."""

    @property
    def longest_delay(self) -> float:
        """This is an upper bound for the delay from one member to another.

        It adds up the two slowest links that end at a member, and all links between switches.
        """
        members = set(self.members)
        access_delays, trunk_delays = [], []
        for link in self.links:
            if members.intersection(link.ends):
                access_delays.append(link.impairment.longest_delay)
            else:
                trunk_delays.append(link.impairment.longest_delay)
        return sum(sorted(access_delays)[-2:]) + sum(trunk_delays)

    @property
    def slowest_rate(self) -> float:
        """This is the lowest rate limit of the links, or 0 if no link has a limit."""
        rates = (link.impairment.rate for link in self.links)
        return min((rate for rate in rates if rate), default=0.0)


@dataclass(eq=False)
class Topology:
    """A Topology holds the nodes and links of a network, and its routing protocols' settings."""

    name: str
    nodes: dict[str, Node] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    description: str = ""
    notes: list[str] = field(default_factory=list)
    """The notes tell the user what the lab corrected or left out when it read the topology."""
    strict: bool = True
    """If this is false, a likely mistake that Linux allows gave a note instead of an error."""
    settings: dict[str, Any] = field(default_factory=dict)
    """These are the settings that the user or the lab has chosen, by the name of their protocol."""
    switching: BridgeSettings = field(default_factory=QuickBridgeSettings)
    yaml_file: str | None = None
    main_file: str | None = None
    """If the lab is a folder with files for its nodes, this is its lab.conf or its YAML file."""
    sandbox: MachineSandbox | None = None
    """If this is set, nobody has read the machines' scripts, so the lab confines every machine."""

    def of_kind(self, kind: NodeKind) -> list[Node]:
        return [node for node in self.nodes.values() if node.kind is kind]

    @property
    def routers(self) -> list[Node]:
        return self.of_kind(NodeKind.ROUTER)

    @property
    def hosts(self) -> list[Node]:
        return self.of_kind(NodeKind.HOST)

    @property
    def switches(self) -> list[Node]:
        return self.of_kind(NodeKind.SWITCH)

    @property
    def has_ipv6(self) -> bool:
        return any(node.ipv6_addresses for node in self.nodes.values())

    @property
    def protocols(self) -> list[ProtocolEntry[Any]]:
        """These are the routing protocols that at least one router speaks."""
        words = {word: None for router in self.routers for word in router.routing.words}
        return RoutingMode(tuple(words)).protocols

    def settings_of(self, protocol: ProtocolEntry[S]) -> S:
        settings: S = self.settings.get(protocol.name, protocol.lab_settings)
        return settings

    def protocols_of(self, router: Node) -> list[tuple[ProtocolEntry[Any], Any]]:
        """Return a router's protocols, each with its settings."""
        return [(protocol, self.settings_of(protocol)) for protocol in router.routing.protocols]

    def point_to_point_interfaces(self, links: Iterable[Link] | None = None) -> set[Interface]:
        """Return the interfaces whose link has no designated router. The default is all links.

        By default, those are the links between two routers that the lab configures. Any other
        program is likely to take Ethernet for a broadcast link.
        """
        found = set()
        for link in self.links if links is None else links:
            nodes = (self.nodes[end.node] for end in link.ends)
            default = all(n.has_control_socket or (n.daemon and n.learns_routes) for n in nodes)
            for interface in link.interfaces:
                chosen = interface.options.point_to_point
                if default if chosen is None else chosen:
                    found.add(interface)
        return found

    def interfaces(self) -> Iterator[Interface]:
        return (interface for node in self.nodes.values() for interface in node.interfaces)

    def node(self, name: str, kind: NodeKind | None = None) -> Node:
        """Find a node by its name or its host name, in any letter case."""
        node = self._find_node(name)
        if node is None:
            raise LabError(f"there is no node {name!r}; {suggest(name, self.nodes)}")
        if kind and node.kind is not kind:
            raise LabError(f"{node.name} is a {node.kind.value}, not a {kind.value}")
        return node

    def _find_node(self, name: str) -> Node | None:
        """Try the exact name first, then the name in any letter case, and then the host name."""
        if name in self.nodes:
            return self.nodes[name]
        for node in self.nodes.values():
            if names.lookup_key(node.name) == names.lookup_key(name):
                return node
        for node in self.nodes.values():
            if node.hostname == names.to_hostname(name):
                return node
        return None

    def links_between(self, a: str, b: str) -> list[int]:
        """Return the indexes in `links` of the links between two nodes.

        Either node may be written as `NODE:IFACE`, to choose one of several links.
        """
        first, second = self.interfaces_at(a), self.interfaces_at(b)
        found = [
            index
            for index, link in enumerate(self.links)
            if any(
                _is_among(x, first) and _is_among(y, second)
                for x, y in (link.ends, link.ends[::-1])
            )
        ]
        if not found:
            raise LabError(f"no link joins {a} and {b}; `lab status` lists the links")
        return found

    def interfaces_at(self, endpoint: str) -> list[Interface]:
        """Return all the interfaces of `NODE`, or the one interface that `NODE:IFACE` names."""
        name, colon, interface = endpoint.rpartition(":")
        if not colon or endpoint in self.nodes:
            return self.node(endpoint).interfaces
        node = self.node(name)
        trunks = (end for link in self.links for end in link.ends if end.subinterfaces)
        named = [end for end in trunks if (end.node, end.name) == (node.name, interface)]
        return named or [node.interface(interface)]

    def segments(self, links: Iterable[Link] | None = None) -> list[Segment]:
        """Return the broadcast domains that these links form. The default is all links."""
        links = self.links if links is None else list(links)
        switches = {node.name for node in self.switches}
        # A *crossing* is a link, together with the tag that the segment's frames have on it.
        crossings = [(link, tag) for link in links for tag in link.tags]
        in_vlan: dict[tuple[str, int], list[tuple[Link, int | None]]] = {}
        for link, tag in crossings:
            for end in link.ends:
                if end.node in switches:
                    in_vlan.setdefault(_switch_and_vlan(end, tag), []).append((link, tag))
        segments = []
        seen = set()
        for start in crossings:
            # This is a breadth-first search, which goes through switches only.
            segment = Segment()
            queue = [start]
            for link, tag in queue:  # The queue grows during the loop.
                if (link, tag) in seen:
                    continue
                seen.add((link, tag))
                segment.links.append(link)
                for end in link.ends:
                    if end.node in switches:
                        queue += in_vlan.pop(_switch_and_vlan(end, tag), [])
                    elif tag is None:
                        segment.members.append(end)
                    else:
                        segment.members += [s for s in end.subinterfaces if s.vlans == (tag,)]
            is_unused_vlan = not segment.members and all(tag for _, tag in queue)
            if segment.links and not is_unused_vlan:
                segments.append(segment)
        return segments


def _is_among(end: Interface, interfaces: list[Interface]) -> bool:
    return any(interface in interfaces for interface in (end, *end.subinterfaces))


def _switch_and_vlan(port: Interface, tag: int | None) -> tuple[str, int]:
    """Return a port's switch, and the VLAN there of the frames that arrive with this tag."""
    return port.node, tag or next(iter(port.vlans), vlan.DEFAULT)
