"""This module holds the settings of all nodes of a running lab, for one version of IP."""

from dataclasses import dataclass
from functools import cached_property
from ipaddress import (
    IPv4Address,
    IPv4Interface,
    IPv4Network,
    IPv6Address,
    IPv6Interface,
    IPv6Network,
    ip_address,
    ip_interface,
    ip_network,
)
from typing import NamedTuple

from lab.convergence.daemons import DaemonPeer, DaemonReport
from lab.net.channel.remote import LabConnection
from lab.topology.model import Interface, Link, NodeKind, Topology
from router.report import Row

AnyIp = IPv4Address | IPv6Address
AnyAddress = IPv4Interface | IPv6Interface
"""This is an address with its prefix length."""
AnyPrefix = IPv4Network | IPv6Network


class NodeRoute(NamedTuple):
    """A NodeRoute is one line of `ip route`, or one of that line's next hops."""

    prefix: AnyPrefix
    gateway: AnyIp | None
    interface: str | None
    """This is None for a route that drops its packets, such as a blackhole."""
    metric: int
    source: str
    """This says who made the route, such as "static" or "ospf"."""

    def __str__(self) -> str:
        prefix = self.prefix if self.prefix.prefixlen else "default"
        if self.gateway:
            return f"{prefix} via {self.gateway}"
        return f"{prefix} dev {self.interface}" if self.interface else str(prefix)


@dataclass(frozen=True)
class NetworkState:
    """A NetworkState has the settings that decide where a packet goes, except for firewalls."""

    topology: Topology
    version: int
    addresses: dict[str, dict[str, list[AnyAddress]]]
    """These are by node and by interface."""
    masters: dict[str, dict[str, str]]
    """This has the bridge of each interface that is in one, by node."""
    routes: dict[str, list[NodeRoute]]
    forwarding: set[str]
    """These nodes forward packets."""
    udp_ports: dict[str, set[int]]
    working_links: list[Link]
    daemons: dict[str, DaemonReport]

    @classmethod
    def of(cls, remote: LabConnection, version: int) -> "NetworkState":
        topology, supervisor = remote.refresh(), remote.supervisor
        names = [n.name for n in topology.nodes.values() if n.kind is not NodeKind.SWITCH]
        addresses, routes, forwarding, ports, masters = {}, {}, set(), {}, {}
        for name, settings in supervisor.ip_settings(names, version).items():
            addresses[name] = {
                interface: [ip_interface(text) for text in texts]
                for interface, texts in settings.addresses.items()
            }
            routes[name] = [r for r in map(_route, settings.routes) if not _is_automatic(r.prefix)]
            ports[name], masters[name] = settings.udp_ports, settings.masters
            if settings.forwards:
                forwarding.add(name)
        states = zip(topology.links, supervisor.link_states(), strict=True)
        working = [link for link, state in states if state.carries_frames]
        daemons = supervisor.daemon_reports(True)
        return cls(
            topology, version, addresses, masters, routes, forwarding, ports, working, daemons
        )

    @property
    def no_address(self) -> str:
        return "no IPv6 address" if self.version == 6 else "no address"

    def is_host(self, node: str) -> bool:
        return self.topology.nodes[node].kind is NodeKind.HOST

    def addresses_on(self, interface: Interface) -> list[AnyAddress]:
        """Return an interface's addresses, without the link-local ones of IPv6."""
        return [a for a in self._all_addresses_on(interface) if not _is_automatic(a.network)]

    def _all_addresses_on(self, interface: Interface) -> list[AnyAddress]:
        """Return an interface's own addresses, or else those of the bridge that it is in."""
        name = self.masters[interface.node].get(interface.name, interface.name)
        return self.addresses[interface.node].get(name, [])

    def addresses_of(self, node: str) -> list[AnyAddress]:
        """Return a node's addresses. Those on a link with a neighbour come first."""
        interfaces = self.topology.nodes[node].interfaces
        in_order = sorted(interfaces, key=lambda interface: not self.neighbours[interface])
        on_links = [address for interface in in_order for address in self.addresses_on(interface)]
        every = (address for each in self.addresses[node].values() for address in each)
        others = [a for a in every if not (a.ip.is_loopback or _is_automatic(a.network))]
        return list(dict.fromkeys(on_links + others))

    def ips_of(self, node: str) -> list[AnyIp]:
        return [address.ip for address in self.addresses_of(node)]

    def owner_of(self, ip: AnyIp) -> str | None:
        return next((node for node in self.addresses if ip in self.ips_of(node)), None)

    def answers_for(self, interface: Interface, ip: AnyIp) -> bool:
        """Return whether an interface answers ARP, or neighbour discovery, for an address."""
        if ip.version == 4:
            return ip in self.ips_of(interface.node)
        return any(ip == own.ip for own in self._all_addresses_on(interface))

    def route_for(self, node: str, ip: AnyIp) -> NodeRoute | None:
        """Return the route with the longest matching prefix, and then with the lowest metric."""
        matching = (route for route in self.routes[node] if ip in route.prefix)
        return min(matching, key=lambda r: (-r.prefix.prefixlen, r.metric), default=None)

    def added_routes(self, node: str) -> list[NodeRoute]:
        """Return a node's routes, without those to its own subnets."""
        own = {address.network for address in self.addresses_of(node)}
        return [route for route in self.routes[node] if route.gateway or route.prefix not in own]

    def overlapping(
        self, interface: Interface, subnet: AnyPrefix
    ) -> tuple[Interface, AnyAddress] | None:
        """Return an interface on another link whose subnet overlaps this one, with its address."""
        same_link = {interface, *self.wired_neighbours[interface]}
        for other in (each for each in self.wired_neighbours if each not in same_link):
            for address in self.addresses_on(other):
                if address.network.overlaps(subnet):
                    return other, address
        return None

    def ends_between(self, node: str, other: str) -> list[tuple[Interface, Interface]]:
        """Return each pair of interfaces by which two nodes share a link."""
        interfaces = self.topology.nodes[node].interfaces
        pairs = ((near, far) for near in interfaces for far in self.wired_neighbours[near])
        return [(near, far) for near, far in pairs if far.node == other]

    def report_of(self, node: str) -> DaemonReport:
        """Return what a node's routing daemons say. The report is empty if it has none."""
        return self.daemons.get(node, DaemonReport())

    def peers_of(self, node: str, other: str) -> list[DaemonPeer]:
        """Return a node's OSPF neighbours and BGP sessions with an address of the other node."""
        names = {str(address.ip) for each in self.addresses[other].values() for address in each}
        names |= {near.name for near, _ in self.ends_between(node, other)}  # BGP may name a link.
        return [peer for peer in self.report_of(node).peers if peer.address in names]

    def distances_to(self, target: str, if_all_links_worked: bool = False) -> dict[str, int]:
        """Return the fewest hops from each node to a target. No way leads through a host."""
        neighbours = self.wired_neighbours if if_all_links_worked else self.neighbours
        distances, queue = {target: 0}, [target]
        for node in queue:
            for interface in self.topology.nodes[node].interfaces:
                for other in (far.node for far in neighbours[interface]):
                    if other not in distances:
                        distances[other] = distances[node] + 1
                        if not self.is_host(other):
                            queue.append(other)
        return distances

    @cached_property
    def neighbours(self) -> dict[Interface, list[Interface]]:
        """These are the interfaces that each interface reaches now, through any switches."""
        return self._neighbours_by(self.working_links)

    @cached_property
    def wired_neighbours(self) -> dict[Interface, list[Interface]]:
        """These are the interfaces that each interface would reach if every link worked."""
        return self._neighbours_by(self.topology.links)

    def _neighbours_by(self, links: list[Link]) -> dict[Interface, list[Interface]]:
        nodes = (self.topology.nodes[name] for name in self.addresses)
        found: dict[Interface, list[Interface]] = {i: [] for n in nodes for i in n.interfaces}
        for segment in self.topology.segments(links):
            for near in segment.members:
                found[near] = [far for far in segment.members if far.node != near.node]
        return found


def _is_automatic(prefix: AnyPrefix) -> bool:
    """Return whether Linux gives every interface an address in this prefix, and a route to it."""
    return prefix.version == 6 and prefix.is_link_local


def _route(row: Row) -> NodeRoute:
    gateway = ip_address(row["via"]) if row["via"] else None
    interface = None if "type" in row else row["interface"]
    return NodeRoute(ip_network(row["prefix"]), gateway, interface, row["distance"], row["source"])
