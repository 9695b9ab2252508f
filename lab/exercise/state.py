"""This module reads the IPv4 settings of all nodes of a running lab, at one moment."""

from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv4Address, IPv4Interface, IPv4Network
from typing import Any, NamedTuple

from lab.net.channel.calls import AddressesByInterface
from lab.net.channel.remote import LabConnection
from lab.net.client.lab import Lab
from lab.topology.ipv6 import is_ipv6
from lab.topology.model import Interface, Link, NodeKind, Topology


class NodeRoute(NamedTuple):
    """A NodeRoute is one line of `ip route`."""

    prefix: IPv4Network
    gateway: IPv4Address | None
    interface: str | None
    """This is None for a route that drops its packets, such as a blackhole."""
    metric: int = 0

    def __str__(self) -> str:
        prefix = self.prefix if self.prefix.prefixlen else "default"
        if self.gateway:
            return f"{prefix} via {self.gateway}"
        return f"{prefix} dev {self.interface}" if self.interface else str(prefix)


@dataclass(frozen=True)
class NetworkState:
    """A NetworkState has the settings that decide where a packet goes, except for firewalls."""

    topology: Topology
    addresses: dict[str, AddressesByInterface]
    routes: dict[str, list[NodeRoute]]
    forwarding: set[str]
    """These nodes forward packets."""
    working_links: list[Link]
    filtering: set[str]
    """These nodes have rules of iptables, which may drop a packet or change its addresses."""

    @classmethod
    def of(cls, lab: Lab, remote: LabConnection) -> "NetworkState":
        topology = remote.refresh()
        names = [n.name for n in topology.nodes.values() if n.kind is not NodeKind.SWITCH]
        states = zip(topology.links, remote.supervisor.link_states(), strict=True)
        routes = {
            name: [_route(row) for row in lab.routes(name) if not is_ipv6(row["prefix"])]
            for name in names
        }
        read_setting = ["cat", "/proc/sys/net/ipv4/ip_forward"]
        forwarding = {name for name in names if lab.run(name, read_setting).stdout != "0\n"}
        working = [link for link, state in states if state.carries_frames]
        filtering = {
            name for name, rules in remote.supervisor.firewall_counters(4).items() if rules
        }
        addresses = remote.supervisor.addresses(names)
        return cls(topology, addresses, routes, forwarding, working, filtering)

    def addresses_on(self, interface: Interface) -> list[IPv4Interface]:
        return self.addresses[interface.node].get(interface.name, [])

    def addresses_of(self, node: str) -> list[IPv4Interface]:
        """Return a node's addresses. Those on a link with a neighbour come first."""
        interfaces = self.topology.nodes[node].interfaces
        in_order = sorted(interfaces, key=lambda interface: not self.neighbours[interface])
        on_links = [address for interface in in_order for address in self.addresses_on(interface)]
        return on_links + [a for a in self.addresses[node].get("lo", []) if not a.is_loopback]

    def ips_of(self, node: str) -> list[IPv4Address]:
        return [address.ip for address in self.addresses_of(node)]

    def route_for(self, node: str, ip: IPv4Address) -> NodeRoute | None:
        """Return the route with the longest matching prefix, and then with the lowest metric."""
        matching = (route for route in self.routes[node] if ip in route.prefix)
        return min(matching, key=lambda r: (-r.prefix.prefixlen, r.metric), default=None)

    def overlapping(
        self, interface: Interface, subnet: IPv4Network
    ) -> tuple[Interface, IPv4Interface] | None:
        """Return an interface on another link whose subnet overlaps this one, with its address."""
        same_link = {interface, *self.wired_neighbours[interface]}
        for other in (each for each in self.wired_neighbours if each not in same_link):
            for address in self.addresses_on(other):
                if address.network.overlaps(subnet):
                    return other, address
        return None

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


def _route(row: dict[str, Any]) -> NodeRoute:
    gateway = IPv4Address(row["via"]) if row["via"] and not is_ipv6(row["via"]) else None
    interface = None if "type" in row else row["interface"]
    return NodeRoute(IPv4Network(row["prefix"]), gateway, interface, row["distance"])
