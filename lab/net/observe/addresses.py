"""Who has which address in a running lab, where `ip address` may have changed them."""

from ipaddress import IPv4Address

from lab.errors import LabError
from lab.net.channel.remote import Remote
from lab.topology.model import Kind


class Directory:
    """A picture of one moment."""

    def __init__(self, remote: Remote) -> None:
        self.of = remote.supervisor.addresses([*remote.refresh().nodes])
        """By node, and then by interface."""
        self.owners = {
            str(address.ip): node
            for node, interfaces in self.of.items()
            for addresses in interfaces.values()
            for address in addresses
        }
        self.by_mac = {
            interface.mac: str(address.ip)
            for interface in remote.topology.interfaces()
            for address in self.of[interface.node].get(interface.name, [])[:1]
        }

    def has(self, node: str, address: str) -> bool:
        return any(str(a.ip) == address for own in self.of[node].values() for a in own)


def target(remote: Remote, name: str) -> str:
    """An address as it stands, or a node's first one on a working link."""
    try:
        return str(IPv4Address(name))
    except ValueError:
        node = remote.refresh().node(name)
    now = remote.supervisor.addresses([node.name])[node.name]
    choices = [interface for interface in node.interfaces if now.get(interface.name)]
    if not choices:
        why = "is a switch, and " if node.kind is Kind.SWITCH else ""
        raise LabError(f"{node.name} {why}has no address")
    if len(choices) > 1:
        states = zip(remote.topology.links, remote.supervisor.link_states(), strict=True)
        working = {end for link, state in states if state.carries for end in link.ends}
        choices.sort(key=lambda interface: interface not in working)
    return str(now[choices[0].name][0].ip)
