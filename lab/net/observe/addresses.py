"""This module finds the IP addresses in a running lab, where `ip address` may have changed them."""

from ipaddress import ip_address

from lab.common.errors import LabError
from lab.net.channel.remote import LabConnection
from lab.topology.ipv6 import is_ipv6
from lab.topology.model import Node, NodeKind


class AddressSnapshot:
    """An AddressSnapshot says which node has which IP address at one moment."""

    def __init__(self, remote: LabConnection) -> None:
        self.by_node = remote.supervisor.addresses(list(remote.refresh().nodes))
        """These are the addresses by node, and then by interface."""
        self.node_by_ip = {
            str(address.ip): node
            for node, interfaces in self.by_node.items()
            for addresses in interfaces.values()
            for address in addresses
        }
        self._ipv6_by_node = {
            node.name: [str(address.ip) for address in node.ipv6_addresses]
            for node in remote.topology.nodes.values()
        }
        self.node_by_ip |= {ip: node for node, ips in self._ipv6_by_node.items() for ip in ips}
        self.node_by_mac = {i.mac: i.node for i in remote.topology.interfaces()}
        self.ip_by_mac: dict[str, str] = {}
        """This is the first IP address of each interface, by the interface's MAC."""
        for interface in remote.topology.interfaces():
            if addresses := self.by_node[interface.node].get(interface.name):
                self.ip_by_mac[interface.mac] = str(addresses[0].ip)

    def node_has_address(self, node: str, address: str) -> bool:
        if address in self._ipv6_by_node[node]:
            return True
        address_lists = self.by_node[node].values()
        return any(str(own.ip) == address for addresses in address_lists for own in addresses)


def resolve(
    remote: LabConnection, name: str, source: Node | None = None, ipv6: bool = False
) -> str:
    """Return the IP address that `name` stands for, which is an address or the name of a node.

    For a node, return its first address on a working link, or else its first address. That is an
    IPv6 address if `ipv6` is true, or if the node or `source` has only IPv6. Raise LabError if
    `source` cannot send to the address.
    """
    try:
        address = str(ip_address(name))
    except ValueError:
        node = remote.refresh().node(name)
        needs_ipv6 = _has_only_ipv6(node) or (source and _has_only_ipv6(source))
        address = _address_of(remote, node, ipv6 or bool(needs_ipv6))
    if source and source.has_control_socket and is_ipv6(address):
        raise LabError(f"{source.name} runs the lab's own router, which has only IPv4")
    return address


def _has_only_ipv6(node: Node) -> bool:
    return bool(node.ipv6_addresses) and not any(i.address for i in node.interfaces)


def _address_of(remote: LabConnection, node: Node, ipv6: bool) -> str:
    if ipv6:
        ips = {
            interface: [str(a.ip) for a in interface.ipv6_addresses if not a.is_link_local]
            for interface in node.interfaces
        }
    else:
        by_name = remote.supervisor.addresses([node.name])[node.name]
        ips = {i: [str(a.ip) for a in by_name.get(i.name, ())] for i in node.interfaces}
    candidates = [interface for interface in node.interfaces if ips[interface]]
    if not candidates:
        if node.kind is NodeKind.SWITCH:
            raise LabError(f"{node.name} is a switch, and has no address")
        raise LabError(f"{node.name} has no {'IPv6 address' if ipv6 else 'address'}")
    if len(candidates) > 1:
        states = zip(remote.topology.links, remote.supervisor.link_states(), strict=True)
        working = {end for link, state in states if state.carries_frames for end in link.interfaces}
        candidates = [interface for interface in candidates if interface in working] or candidates
    return ips[candidates[0]][0]
