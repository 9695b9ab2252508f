"""The .topo files of Wisconsin's CS640, which have one node or link on each line.

A router's addresses go to its links in the order of the file, as eth1, eth2 and so on.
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


def read(path: Path) -> Draft:
    draft = Draft(path.stem, Location(path))
    addresses: dict[str, list[str]] = {}
    for number, line in enumerate(read_text(path, MAX_BYTES).rstrip("\x1a").split("\n"), 1):
        if words := line.partition("#")[0].split():
            place = Location(path, number)
            try:
                _add(draft, words[0].lower(), words[1:], place, addresses)
            except ValueError as error:
                raise place.error(str(error)) from None
    _give_addresses(draft, addresses)
    return draft


def _add(
    draft: Draft, kind: str, words: list[str], place: Location, addresses: dict[str, list[str]]
) -> None:
    if any(UNDECODABLE in word for word in (kind, *words)):
        raise ValueError(NOT_UTF8)
    if kind not in _USAGE:
        raise ValueError(f"a line cannot start with {kind!r}; {suggest(kind, _USAGE)}")
    if len(words) not in _ARGUMENT_COUNTS[kind]:
        raise ValueError(f"expected {_USAGE[kind]}")
    if kind == "link":
        draft.links.append(LinkDraft((EndDraft(words[0], place), EndDraft(words[1], place)), place))
        return
    node = Node(words[0], NodeKind(kind))
    own = addresses[lookup_key(node.name)] = words[1:2] if kind == "host" else words[1:]
    for text in own:
        if "/" not in text:
            raise ValueError(f"expected {_USAGE[kind]}")
        parse_any_address(text)
    if kind == "host":
        node.serves_web = True  # as in the course's own script
        node.gateway = None if words[2] == "-" else parse_ip(words[2])
    draft.nodes.append(NodeDraft(node, place, wants_gateway=False))


def _give_addresses(draft: Draft, addresses: dict[str, list[str]]) -> None:
    ends = [end for link in draft.links for end in link.ends]
    links = Counter(lookup_key(end.node) for end in ends)
    routers = {
        lookup_key(given.node.name) for given in draft.nodes if given.node.kind is NodeKind.ROUTER
    }
    for given in (given for given in draft.nodes if given.node.kind is not NodeKind.SWITCH):
        name = given.node.name
        if len(addresses[lookup_key(name)]) != links[lookup_key(name)]:
            raise given.location.error(
                f"{name} has "
                f"{format_count(len(addresses[lookup_key(name)]), 'address', 'addresses')} "
                f"and {format_count(links[lookup_key(name)], 'link')}; each link needs one address"
            )
    used: Counter[str] = Counter()
    for end in (end for end in ends if addresses.get(lookup_key(end.node))):
        end.address = parse_any_address(addresses[lookup_key(end.node)][used[lookup_key(end.node)]])
        used[lookup_key(end.node)] += 1
        if lookup_key(end.node) in routers:
            end.name = f"eth{used[lookup_key(end.node)]}"
