"""What has been seen of a running script. Nodes, links and nets are Mininet's own objects."""

import time
from dataclasses import dataclass, field
from typing import Any

OUTSIDE = "the script itself"
"""In place of a node's name."""


@dataclass
class Watch:
    nets: list[Any] = field(default_factory=list)
    namespaces: dict[Any, int] = field(default_factory=dict)
    """Each node, and a descriptor of its network namespace."""
    links: list[Any] = field(default_factory=list)
    made_up_macs: set[str] = field(default_factory=set)
    made_up_addresses: dict[Any, str] = field(default_factory=dict)
    commands: dict[tuple[str, str], str] = field(default_factory=dict)
    """By node and command line, what it printed the first time."""
    notes: list[str] = field(default_factory=list)
    last_news: float = field(default_factory=time.monotonic)

    def has_links(self) -> bool:
        return bool(self.links)

    def is_built(self) -> bool:
        return any(net.built for net in self.nets)

    def saw_progress(self) -> None:
        self.last_news = time.monotonic()

    def saw_command(self, node: str, line: str) -> None:
        if (node, line) not in self.commands:
            self.commands[node, line] = ""
            self.saw_progress()
