"""This module reads the .topo files of Wisconsin's course CS640.

Each line of such a file has one node or one link. A router's addresses go to its links in the order
of the file, on the interfaces eth1, eth2 and so on.
"""

from collections import Counter
from pathlib import Path

from lab.common.errors import suggest
from lab.common.text import format_count
from lab.common.user_files import MAX_BYTES, Location, read_text
from lab.topology.draft import Draft, EndDraft, LinkDraft, NodeDraft, parse_any_address, parse_ip
from lab.topology.model import Node, NodeKind
from lab.topology.names import lookup_key
from router.textfile import NOT_UTF8, UNDECODABLE

_USAGE = {
    "host": "host NAME ADDRESS/LENGTH GATEWAY, with - for no gateway",
    "router": "router NAME ADDRESS/LENGTH...",
    "switch": "switch NAME",
    "link": "link NAME NAME",
}
_ARGUMENT_COUNTS = {
    "host": range(3, 4),
    "router": range(2, 1000),
    "switch": range(1, 2),
    "link": range(2, 3),
}

_DOS_END_OF_FILE = "\x1a"


def read(path: Path) -> Draft:
    draft = Draft(path.stem, Location(path))
    addresses: dict[str, list[str]] = {}
    text = read_text(path, MAX_BYTES).rstrip(_DOS_END_OF_FILE)
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.partition("#")[0].split():
            location = Location(path, number)
            try:
                _add_line(draft, words[0].lower(), words[1:], location, addresses)
            except ValueError as error:
                raise location.error(str(error)) from None
    _check_address_counts(draft, addresses)
    _give_addresses(draft, addresses)
    return draft


def _add_line(
    draft: Draft, kind: str, words: list[str], location: Location, addresses: dict[str, list[str]]
) -> None:
    """Add one line's node or link to the draft, and keep a node's addresses in `addresses`."""
    if any(UNDECODABLE in word for word in (kind, *words)):
        raise ValueError(NOT_UTF8)
    if kind not in _USAGE:
        raise ValueError(f"a line cannot start with {kind!r}; {suggest(kind, _USAGE)}")
    if len(words) not in _ARGUMENT_COUNTS[kind]:
        raise ValueError(f"expected {_USAGE[kind]}")
    if kind == "link":
        draft.links.append(
            LinkDraft((EndDraft(words[0], location), EndDraft(words[1], location)), location)
        )
        return
    node = Node(words[0], NodeKind(kind))
    own_addresses = words[1:2] if kind == "host" else words[1:]
    addresses[lookup_key(node.name)] = own_addresses
    for text in own_addresses:
        if "/" not in text:
            raise ValueError(f"expected {_USAGE[kind]}")
        parse_any_address(text)
    if kind == "host":
        node.serves_web = True  # The course's own script starts a web server on every host.
        node.gateway = None if words[2] == "-" else parse_ip(words[2])
    draft.nodes.append(NodeDraft(node, location, wants_gateway=False))


def _check_address_counts(draft: Draft, addresses: dict[str, list[str]]) -> None:
    link_counts = Counter(lookup_key(end.node) for link in draft.links for end in link.ends)
    for node_draft in draft.nodes:
        node = node_draft.node
        key = lookup_key(node.name)
        if node.kind is not NodeKind.SWITCH and len(addresses[key]) != link_counts[key]:
            raise node_draft.location.error(
                f"{node.name} has {format_count(len(addresses[key]), 'address', 'addresses')} "
                f"and {format_count(link_counts[key], 'link')}; each link needs one address"
            )


def _give_addresses(draft: Draft, addresses: dict[str, list[str]]) -> None:
    """Give each node's addresses to its links in order, and name the routers' interfaces."""
    nodes = [node_draft.node for node_draft in draft.nodes]
    routers = {lookup_key(node.name) for node in nodes if node.kind is NodeKind.ROUTER}
    used: Counter[str] = Counter()
    for link in draft.links:
        for end in link.ends:
            key = lookup_key(end.node)
            if not addresses.get(key):
                continue  # This is a switch, or an unknown node that `plan.py` will report.
            end.address = parse_any_address(addresses[key][used[key]])
            used[key] += 1
            if key in routers:
                end.name = f"eth{used[key]}"
