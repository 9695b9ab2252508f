"""This module holds what the hooks and stubs have observed of a running script."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from lab.mininet_import.inside import shell

NO_NODE = "the script itself"
"""This text replaces the name of a node, for a command that runs in no node."""


@dataclass
class Recorder:
    """A Recorder collects what a script does. Its nodes, links and nets are Mininet's objects."""

    nets: list[Any] = field(default_factory=list)
    namespaces: dict[Any, int] = field(default_factory=dict)
    """This maps each node to a file descriptor of its network namespace."""
    links: list[Any] = field(default_factory=list)
    stopped_switches: set[Any] = field(default_factory=set)
    generated_macs: set[str] = field(default_factory=set)
    default_addresses: dict[Any, str] = field(default_factory=dict)
    """This maps a host to the address that Mininet assigned because the script gave none."""
    commands: dict[tuple[str, str], str] = field(default_factory=dict)
    """This holds each command's first output, by the node's name and the command line."""
    interruptions: Counter[tuple[str, str]] = field(default_factory=Counter)
    """This counts how often the lab interrupted a command, by node name and command line."""
    internal_commands: set[str] = field(default_factory=set)
    """These command lines come from the lab or from Mininet, so no note should mention them."""
    unsupported: dict[str, list[str]] = field(default_factory=dict)
    """This maps each feature that a lab does not have to the places where the script uses it."""
    notes: list[str] = field(default_factory=list)
    last_difference: str | None = None
    """This says what the lab did differently from Mininet since the last command began.

    If the script fails, `main.py` adds this text after "the lab may be the cause, because". So the
    word "it" in the text means the lab.
    """
    last_progress: float = field(default_factory=time.monotonic)
    """This is the time at which the script last did something new. The watchdog reads it."""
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
