"""This module writes the lab's /etc/hosts, so that a node's name resolves to its addresses."""

from ipaddress import IPv4Interface
from pathlib import Path

from lab.net.channel.private_files import RUN_DIR
from lab.topology.model import Interface, Topology


class HostsFile:
    """A HostsFile keeps the lab's /etc/hosts in step with the topology."""

    def __init__(self, topology: Topology) -> None:
        self._topology, self._path = topology, Path(RUN_DIR, "hosts")
        self._addresses: dict[Interface, tuple[IPv4Interface, ...]] = {}
        self._written = self._text()
        self._path.write_text(self._written)

    def update(self) -> None:
        """Write the file again if an address has changed, unless the user has edited the file."""
        text = self._text()
        if text != self._written and self._path.read_bytes() == self._written.encode():
            self._path.write_text(text)
            self._written = text

    def _text(self) -> str:
        """Return the text of the file.

        A name resolves to the address on its first line. So the addresses on links to hosts come
        first, because those links seldom fail.
        """
        topology = self._topology
        # An interface with no address keeps its last one, which a router there may still use.
        self._addresses |= {i: i.addresses for i in topology.interfaces() if i.addresses}
        hosts = {host.name for host in topology.hosts}
        on_host_segment: set[Interface] = set()
        for segment in topology.segments():
            if any(member.node in hosts for member in segment.members):
                on_host_segment.update(segment.members)

        def sort_key(interface: Interface) -> tuple[bool, bool]:
            # False sorts before True.
            has_lost_address = not interface.addresses
            return has_lost_address, interface not in on_host_segment

        lines = ["127.0.0.1 localhost"]
        for interface in sorted(self._addresses, key=sort_key):
            hostname = topology.nodes[interface.node].hostname
            lines += [f"{address.ip} {hostname}" for address in self._addresses[interface]]
        for node in topology.nodes.values():
            lines += [f"{address.ip} {node.hostname}" for address in node.loopbacks]
            lines += [f"{a.ip} {node.hostname}" for a in node.ipv6_addresses if not a.is_link_local]
        return "\n".join(lines) + "\n"
