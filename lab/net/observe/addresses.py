"""This module finds the IP addresses in a running lab, where `ip address` may have changed them."""

from ipaddress import IPv4Address

from lab.common.errors import LabError
from lab.net.channel.remote import LabConnection
from lab.topology.model import NodeKind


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
        self.ip_by_mac: dict[str, str] = {}
        """This is the first IP address of each interface, by the interface's MAC."""
        for interface in remote.topology.interfaces():
            if addresses := self.by_node[interface.node].get(interface.name):
                self.ip_by_mac[interface.mac] = str(addresses[0].ip)

    def node_has_address(self, node: str, address: str) -> bool:
        address_lists = self.by_node[node].values()
        return any(str(own.ip) == address for addresses in address_lists for own in addresses)


def resolve(remote: LabConnection, name: str) -> str:
    """Return the IP address that `name` stands for, which is an address or the name of a node.

    For a node, return its first address on a working link, or else its first address.
    """
    try:
        return str(IPv4Address(name))
    except ValueError:
        node = remote.refresh().node(name)
    addresses = remote.supervisor.addresses([node.name])[node.name]
    candidates = [interface for interface in node.interfaces if addresses.get(interface.name)]
    if not candidates:
        if node.kind is NodeKind.SWITCH:
            raise LabError(f"{node.name} is a switch, and has no address")
        raise LabError(f"{node.name} has no address")
    if len(candidates) > 1:
        states = zip(remote.topology.links, remote.supervisor.link_states(), strict=True)
        working = {end for link, state in states if state.carries_frames for end in link.ends}
        on_working_link = [interface for interface in candidates if interface in working]
        if on_working_link:
            candidates = on_working_link
    first_address = addresses[candidates[0].name][0]
    return str(first_address.ip)
