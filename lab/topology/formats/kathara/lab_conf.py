"""This module parses lab.conf and lab.dep, the two files that describe a Kathará lab.

A line of lab.conf is `NODE[KEY]=VALUE`. If KEY is a number N, the node's interface ethN is on the
*collision domain* that VALUE names. Any other key is an option of the node.
"""

import re
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import NamedTuple

from lab.common.user_files import MAX_BYTES, Location, read_text
from lab.topology.draft import parse_mac

_NODE_LINE = re.compile(r"(?P<node>[a-z0-9_]{1,30})\[(?P<key>\w+)\]=(?P<value>.*)", re.ASCII)
_LAB_LINE = re.compile(r"LAB_(?P<key>NAME|DESCRIPTION|VERSION|AUTHOR|EMAIL|WEB)=(?P<value>.*)")
# A value may be in quotes. A comment may follow it, after a space.
_VALUE = re.compile(r"""(?P<quote>["']?)(?P<text>[^"']+?)(?P=quote)(\s+#.*)?""")
_DOMAIN = re.compile(r"(?P<domain>\w+)(/(?P<mac>\S+))?")
_RESERVED_NAMES = ("shared", "_test")


class Attachment(NamedTuple):
    """An Attachment joins one interface of a node to a collision domain."""

    domain: str
    mac: str | None
    location: Location


class NodeOption(NamedTuple):
    """A NodeOption is a line of lab.conf whose key is not a number."""

    key: str
    value: str
    location: Location


@dataclass
class ConfNode:
    """A ConfNode holds all the lines of lab.conf about one node."""

    name: str
    location: Location
    attachments: dict[int, Attachment] = field(default_factory=dict)
    options: list[NodeOption] = field(default_factory=list)


class LabConf(NamedTuple):
    """A LabConf is the content of lab.conf."""

    nodes: dict[str, ConfNode]
    description: str


def read(path: Path) -> LabConf:
    nodes: dict[str, ConfNode] = {}
    about: dict[str, str] = {}
    for location, line in _lines(path):
        if match := _LAB_LINE.fullmatch(line):
            about[match["key"]] = match["value"].strip("\"' ")
        elif match := _NODE_LINE.fullmatch(line):
            name = match["node"]
            if name in _RESERVED_NAMES:
                raise location.error(f"the name {name!r} is reserved, so a node cannot have it")
            node = nodes.setdefault(name, ConfNode(name, location))
            _add_line(node, match["key"], match["value"], location)
        else:
            raise location.error(
                f"expected NODE[KEY]=VALUE, not {line[:80]!r}; a node's name has only lower-case "
                "letters, digits and _, and there are no spaces around the ="
            )
    if not nodes:
        raise Location(path).error("the file describes no node")
    for node in nodes.values():
        for expected, number in enumerate(sorted(node.attachments)):
            if number != expected:
                raise node.attachments[number].location.error(
                    f"{node.name} has the interface {number}, but no interface {expected}"
                )
    return LabConf(nodes, about.get("DESCRIPTION") or about.get("NAME", ""))


def start_order(path: Path, names: list[str]) -> list[str]:
    """Read lab.dep, and return the names so that each comes after those on which it depends."""
    needs: dict[str, list[str]] = {name: [] for name in names}
    for location, line in _lines(path):
        name, colon, rest = line.partition(":")
        if not colon:
            raise location.error(f"expected NODE: OTHER..., not {line[:80]!r}")
        for word in (name.strip(), *rest.split()):
            if word not in needs:
                raise location.error(f"lab.conf has no node {word!r}")
        needs[name.strip()] += rest.split()
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cycle = " > ".join(error.args[1])
        raise Location(path).error(f"these nodes wait for each other: {cycle}") from None


def _lines(path: Path) -> list[tuple[Location, str]]:
    """Return the lines of a file, without empty lines and comments."""
    numbered = enumerate(map(str.strip, read_text(path, MAX_BYTES).splitlines()), 1)
    return [(Location(path, n), line) for n, line in numbered if line and not line.startswith("#")]


def _add_line(node: ConfNode, key: str, written_value: str, location: Location) -> None:
    match = _VALUE.fullmatch(written_value)
    if not match or "\0" in written_value:
        raise location.error(
            f"cannot read the value {written_value[:80]!r}; it must not be empty, and it may have "
            "quotes only at both of its ends"
        )
    value = match["text"]
    if not key.isdecimal():
        node.options.append(NodeOption(key, value, location))
        return
    parts = _DOMAIN.fullmatch(value)
    if not parts:
        raise location.error(f"expected DOMAIN or DOMAIN/MAC, not {value[:80]!r}")
    if len(key) > 4:
        raise location.error(f"the interface number {key[:20]} is too large")
    if int(key) in node.attachments:
        raise location.error(f"the interface {key} of {node.name} is given twice")
    if any(other.domain == parts["domain"] for other in node.attachments.values()):
        raise location.error(f"{node.name} joins the domain {parts['domain']} twice")
    try:
        mac = parse_mac(parts["mac"]) if parts["mac"] else None
    except ValueError as error:
        raise location.error(str(error)) from None
    node.attachments[int(key)] = Attachment(parts["domain"], mac, location)
