"""A bare graph of routers becomes a draft: safe names, and a host at each router or none."""

from dataclasses import dataclass, field

from lab.common.text import format_count
from lab.common.user_files import Location
from lab.topology import names
from lab.topology.draft import Draft, EndDraft, LinkDraft, NodeDraft
from lab.topology.model import Node, NodeKind

AUTO_HOSTS_MAX_ROUTERS = 32
"""Up to this many routers, each gets a host unless the user says otherwise."""


@dataclass
class Backbone:
    name: str
    location: Location
    labels: list[str]
    edges: list[tuple[int, int]]
    """Pairs of indexes into `labels`."""
    positions: dict[int, tuple[float, float]] = field(default_factory=dict)
    host_names: list[str] = field(default_factory=list)

    def to_draft(self, hosts: bool | None) -> Draft:
        draft = Draft(self.name, self.location)
        edges = [(a, b) for a, b in self.edges if a != b]
        linked = {index for edge in edges for index in edge}
        unique = names.HostnameAllocator()
        routers = {index: unique.allocate(self.labels[index]) for index in sorted(linked)}
        for index, name in routers.items():
            self._add(draft, Node(name, NodeKind.ROUTER, position=self.positions.get(index)))
        for a, b in edges:
            self._join(draft, routers[a], routers[b])
        for index, name in (
            routers.items()
            if hosts or (hosts is None and len(routers) <= AUTO_HOSTS_MAX_ROUTERS)
            else ()
        ):
            host = unique.allocate(self.host_names[index] if self.host_names else f"h-{name}")
            self._add(draft, Node(host, NodeKind.HOST))
            self._join(draft, host, name)

        if loops := len(self.edges) - len(edges):
            draft.notes.append(f"left out {format_count(loops, 'link')} from a node to itself")
        if alone := [repr(label) for index, label in enumerate(self.labels) if index not in linked]:
            shown = ", ".join(alone[:8]) + ", ..." * (len(alone) > 8)
            draft.notes.append(f"left out {format_count(len(alone), 'node')} with no link: {shown}")
        if renamed := [
            name for index, name in routers.items() if name != names.to_hostname(self.labels[index])
        ]:
            draft.notes.append(
                f"numbered {format_count(len(renamed), 'label')} that repeated, as in {renamed[0]}"
            )
        return draft

    def _add(self, draft: Draft, node: Node) -> None:
        draft.nodes.append(NodeDraft(node, self.location))

    def _join(self, draft: Draft, a: str, b: str) -> None:
        draft.links.append(
            LinkDraft((EndDraft(a, self.location), EndDraft(b, self.location)), self.location)
        )
