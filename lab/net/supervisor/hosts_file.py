"""The lab's /etc/hosts, which gives each node's addresses by its name."""

from ipaddress import IPv4Interface
from pathlib import Path

from lab.net.channel.private_files import RUN_DIR
from lab.topology.model import Interface, Topology


class HostsFile:
    def __init__(self, topology: Topology) -> None:
        self._topology, self._path = topology, Path(RUN_DIR, "hosts")
        self._addresses: dict[Interface, tuple[IPv4Interface, ...]] = {}
        self._written = self._text()
        self._path.write_text(self._written)

    def update(self) -> None:
        """Follow a change of addresses, unless the user has written a file of their own."""
        text = self._text()
        if text != self._written and self._path.read_bytes() == self._written.encode():
            self._path.write_text(text)
            self._written = text

    def _text(self) -> str:
        """A name resolves to its first line, so that is a link to a host: those seldom fail."""
        topology = self._topology
        # An interface with no address keeps its last one, which a router there may still use.
        self._addresses |= {i: i.addresses for i in topology.interfaces() if i.addresses}
        hosts = {host.name for host in topology.hosts}
        with_hosts = (s for s in topology.segments() if any(m.node in hosts for m in s.members))
        beside_hosts = {member for segment in with_hosts for member in segment.members}
        lines = ["127.0.0.1 localhost"]
        for i in sorted(self._addresses, key=lambda i: (not i.addresses, i not in beside_hosts)):
            lines += [f"{a.ip} {topology.nodes[i.node].hostname}" for a in self._addresses[i]]
        for node in topology.nodes.values():
            lines += [f"{address.ip} {node.hostname}" for address in node.loopbacks]
        return "\n".join(lines) + "\n"
