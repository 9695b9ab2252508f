"""What has been seen of a running script. Nodes, links and nets are Mininet's own objects."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from lab.mininet_import.inside import shell

NO_NODE = "the script itself"
"""This stands in place of a node's name, for a command that runs in no node."""


@dataclass
class Recorder:
    nets: list[Any] = field(default_factory=list)
    namespaces: dict[Any, int] = field(default_factory=dict)
    """Each node, and a descriptor of its network namespace."""
    links: list[Any] = field(default_factory=list)
    stopped_switches: set[Any] = field(default_factory=set)
    generated_macs: set[str] = field(default_factory=set)
    default_addresses: dict[Any, str] = field(default_factory=dict)
    commands: dict[tuple[str, str], str] = field(default_factory=dict)
    """By node and command line, what it printed the first time."""
    interruptions: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By node and command line, how often the lab has cut it short."""
    internal_commands: set[str] = field(default_factory=set)
    """Command lines that the lab or Mininet has written, and that no note should name."""
    unsupported: dict[str, list[str]] = field(default_factory=dict)
    """What a lab does not have, and where the script has it."""
    notes: list[str] = field(default_factory=list)
    last_difference: str | None = None
    """What the lab has done differently from Mininet since the script's last command began."""
    last_progress: float = field(default_factory=time.monotonic)
    on_change: Callable[[], None] | None = None
    """This is called when the script does something that may change its network."""

    def has_links(self) -> bool:
        return bool(self.links)

    def is_built(self) -> bool:
        return any(net.built for net in self.nets)

    def note_progress(self) -> None:
        self.last_progress = time.monotonic()

    def note_change(self) -> None:
        if self.on_change:
            self.on_change()

    def note_command(self, node: str, line: str) -> None:
        if line in self.internal_commands:
            return
        self.last_difference = None
        if (node, line) not in self.commands:
            self.commands[node, line] = ""
            self.note_progress()
        if shell.may_change_network(line):
            self.note_change()

    def note_unsupported(self, what: str, where: str) -> None:
        self.unsupported.setdefault(what, []).append(where)

    def commands_in(self, node: Any) -> list[str]:
        """Return the command lines that ran in this node's network namespace."""
        names = {node.name}
        if not node.inNamespace:
            names |= {NO_NODE, *(n.name for n in list(self.namespaces) if not n.inNamespace)}
        return [line for name, line in list(self.commands) if name in names]
