"""Who has which address in a running lab, where `ip address` may have changed them."""

from ipaddress import IPv4Address

from lab.common.errors import LabError
from lab.net.channel.remote import LabConnection
from lab.topology.model import NodeKind


class AddressSnapshot:
    """A picture of one moment."""

    def __init__(self, remote: LabConnection) -> None:
        self.by_node = remote.supervisor.addresses([*remote.refresh().nodes])
        """By node, and then by interface."""
        self.node_by_ip = {
            str(address.ip): node
            for node, interfaces in self.by_node.items()
            for addresses in interfaces.values()
            for address in addresses
        }
        self.ip_by_mac = {
            interface.mac: str(address.ip)
            for interface in remote.topology.interfaces()
            for address in self.by_node[interface.node].get(interface.name, [])[:1]
        }

    def node_has_address(self, node: str, address: str) -> bool:
        return any(str(a.ip) == address for own in self.by_node[node].values() for a in own)


def resolve(remote: LabConnection, name: str) -> str:
    """An address as it stands, or a node's first one on a working link."""
    try:
        return str(IPv4Address(name))
    except ValueError:
        node = remote.refresh().node(name)
    now = remote.supervisor.addresses([node.name])[node.name]
    choices = [interface for interface in node.interfaces if now.get(interface.name)]
    if not choices:
        why = "is a switch, and " if node.kind is NodeKind.SWITCH else ""
        raise LabError(f"{node.name} {why}has no address")
    if len(choices) > 1:
        states = zip(remote.topology.links, remote.supervisor.link_states(), strict=True)
        working = {end for link, state in states if state.carries_frames for end in link.ends}
        choices.sort(key=lambda interface: interface not in working)
    return str(now[choices[0].name][0].ip)
