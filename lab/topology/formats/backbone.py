"""This module turns a plain graph into a draft of routers, and can give each router a host."""

from dataclasses import dataclass, field

from lab.common.text import format_count
from lab.common.user_files import Location
from lab.topology import names
from lab.topology.draft import Draft, EndDraft, LinkDraft, NodeDraft
from lab.topology.model import Node, NodeKind

AUTO_HOSTS_MAX_ROUTERS = 32
"""In a network of up to this many routers, each router gets a host by default."""

_MAX_LABELS_IN_NOTE = 8


@dataclass
class Backbone:
    """A Backbone is a graph whose nodes are all routers. Their labels may be any text."""

    name: str
    location: Location
    labels: list[str]
    edges: list[tuple[int, int]]
    """Each edge is a pair of indexes into `labels`."""
    positions: dict[int, tuple[float, float]] = field(default_factory=dict)
    host_names: list[str] = field(default_factory=list)
    """These name each router's host. If the list is empty, the router `x` gets the host `h-x`."""

    def to_draft(self, hosts: bool | None) -> Draft:
        """Build the draft. If `hosts` is None, the number of routers decides about hosts."""
        draft = Draft(self.name, self.location)
        edges = [(a, b) for a, b in self.edges if a != b]
        linked = {index for edge in edges for index in edge}
        hostnames = names.HostnameAllocator()
        routers = {index: hostnames.allocate(self.labels[index]) for index in sorted(linked)}
        for index, name in routers.items():
            self._add_node(draft, Node(name, NodeKind.ROUTER, position=self.positions.get(index)))
        for a, b in edges:
            self._add_link(draft, routers[a], routers[b])
        if hosts is None:
            hosts = len(routers) <= AUTO_HOSTS_MAX_ROUTERS
        if hosts:
            for index, name in routers.items():
                wanted = self.host_names[index] if self.host_names else f"h-{name}"
                host = hostnames.allocate(wanted)
                self._add_node(draft, Node(host, NodeKind.HOST))
                self._add_link(draft, host, name)
        draft.notes += self._notes(routers)
        return draft

    def _notes(self, routers: dict[int, str]) -> list[str]:
        """Say what was left out or renamed. `routers` has the new names, by index of the label."""
        notes = []
        if loops := [(a, b) for a, b in self.edges if a == b]:
            notes.append(f"left out {format_count(len(loops), 'link')} from a node to itself")
        if alone := [repr(label) for i, label in enumerate(self.labels) if i not in routers]:
            shown = ", ".join(alone[:_MAX_LABELS_IN_NOTE])
            if len(alone) > _MAX_LABELS_IN_NOTE:
                shown += ", ..."
            notes.append(f"left out {format_count(len(alone), 'node')} with no link: {shown}")
        renamed = [name for i, name in routers.items() if name != names.to_hostname(self.labels[i])]
        if renamed:
            notes.append(
                f"numbered {format_count(len(renamed), 'label')} that repeated, as in {renamed[0]}"
            )
        return notes

    def _add_node(self, draft: Draft, node: Node) -> None:
        draft.nodes.append(NodeDraft(node, self.location))

    def _add_link(self, draft: Draft, a: str, b: str) -> None:
        draft.links.append(
            LinkDraft((EndDraft(a, self.location), EndDraft(b, self.location)), self.location)
        )
