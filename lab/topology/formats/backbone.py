"""A bare graph of routers becomes a draft: safe names, and a host at each router or none."""

from dataclasses import dataclass, field

from lab.document import Place
from lab.text import count
from lab.topology import names
from lab.topology.draft import Draft, EndDraft, LinkDraft, NodeDraft
from lab.topology.model import Kind, Node

SMALL = 32
"""Up to this many routers, each gets a host unless the user says otherwise."""


@dataclass
class Backbone:
    name: str
    place: Place
    labels: list[str]
    edges: list[tuple[int, int]]
    """Pairs of indexes into `labels`."""
    positions: dict[int, tuple[float, float]] = field(default_factory=dict)
    host_names: list[str] = field(default_factory=list)

    def draft(self, hosts: bool | None) -> Draft:
        draft = Draft(self.name, self.place)
        edges = [(a, b) for a, b in self.edges if a != b]
        linked = {index for edge in edges for index in edge}
        unique = names.Unique()
        routers = {index: unique.name(self.labels[index]) for index in sorted(linked)}
        for index, name in routers.items():
            self._add(draft, Node(name, Kind.ROUTER, position=self.positions.get(index)))
        for a, b in edges:
            self._join(draft, routers[a], routers[b])
        for index, name in (
            routers.items() if hosts or (hosts is None and len(routers) <= SMALL) else ()
        ):
            host = unique.name(self.host_names[index] if self.host_names else f"h-{name}")
            self._add(draft, Node(host, Kind.HOST))
            self._join(draft, host, name)

        if loops := len(self.edges) - len(edges):
            draft.notes.append(f"left out {count(loops, 'link')} from a node to itself")
        if alone := [repr(label) for index, label in enumerate(self.labels) if index not in linked]:
            shown = ", ".join(alone[:8]) + ", ..." * (len(alone) > 8)
            draft.notes.append(f"left out {count(len(alone), 'node')} with no link: {shown}")
        if renamed := [
            name for index, name in routers.items() if name != names.safe(self.labels[index])
        ]:
            draft.notes.append(
                f"numbered {count(len(renamed), 'label')} that repeated, as in {renamed[0]}"
            )
        return draft

    def _add(self, draft: Draft, node: Node) -> None:
        draft.nodes.append(NodeDraft(node, self.place))

    def _join(self, draft: Draft, a: str, b: str) -> None:
        draft.links.append(
            LinkDraft((EndDraft(a, self.place), EndDraft(b, self.place)), self.place)
        )
