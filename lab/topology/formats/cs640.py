"""The .topo files of Wisconsin's CS640, which have one node or link on each line.

A router's addresses go to its links in the order of the file, as eth1, eth2 and so on.
"""

from collections import Counter
from pathlib import Path

from lab.document import MAX_BYTES, Place, read_text
from lab.errors import suggest
from lab.text import count
from lab.topology.draft import Draft, EndDraft, LinkDraft, NodeDraft, parse_any_address, parse_ip
from lab.topology.model import Kind, Node
from lab.topology.names import key
from router.textfile import NOT_UTF8, UNDECODABLE

_FORMS = {
    "host": "host NAME ADDRESS/LENGTH GATEWAY, with - for no gateway",
    "router": "router NAME ADDRESS/LENGTH...",
    "switch": "switch NAME",
    "link": "link NAME NAME",
}
_WORDS = {"host": range(3, 4), "router": range(2, 1000), "switch": range(1, 2), "link": range(2, 3)}


def read(path: Path) -> Draft:
    draft = Draft(path.stem, Place(path))
    addresses: dict[str, list[str]] = {}
    for number, line in enumerate(read_text(path, MAX_BYTES).rstrip("\x1a").split("\n"), 1):
        if words := line.partition("#")[0].split():
            place = Place(path, number)
            try:
                _add(draft, words[0].lower(), words[1:], place, addresses)
            except ValueError as error:
                raise place.error(str(error)) from None
    _give_addresses(draft, addresses)
    return draft


def _add(
    draft: Draft, kind: str, words: list[str], place: Place, addresses: dict[str, list[str]]
) -> None:
    if any(UNDECODABLE in word for word in (kind, *words)):
        raise ValueError(NOT_UTF8)
    if kind not in _FORMS:
        raise ValueError(f"a line cannot start with {kind!r}; {suggest(kind, _FORMS)}")
    if len(words) not in _WORDS[kind]:
        raise ValueError(f"expected {_FORMS[kind]}")
    if kind == "link":
        draft.links.append(LinkDraft((EndDraft(words[0], place), EndDraft(words[1], place)), place))
        return
    node = Node(words[0], Kind(kind))
    own = addresses[key(node.name)] = words[1:2] if kind == "host" else words[1:]
    for text in own:
        if "/" not in text:
            raise ValueError(f"expected {_FORMS[kind]}")
        parse_any_address(text)
    if kind == "host":
        node.web = True  # as in the course's own script
        node.gateway = None if words[2] == "-" else parse_ip(words[2])
    draft.nodes.append(NodeDraft(node, place, wants_gateway=False))


def _give_addresses(draft: Draft, addresses: dict[str, list[str]]) -> None:
    ends = [end for link in draft.links for end in link.ends]
    links = Counter(key(end.node) for end in ends)
    routers = {key(given.node.name) for given in draft.nodes if given.node.kind is Kind.ROUTER}
    for given in (given for given in draft.nodes if given.node.kind is not Kind.SWITCH):
        name = given.node.name
        if len(addresses[key(name)]) != links[key(name)]:
            raise given.place.error(
                f"{name} has {count(len(addresses[key(name)]), 'address', 'addresses')} "
                f"and {count(links[key(name)], 'link')}; each link needs one address"
            )
    used: Counter[str] = Counter()
    for end in (end for end in ends if addresses.get(key(end.node))):
        end.address = parse_any_address(addresses[key(end.node)][used[key(end.node)]])
        used[key(end.node)] += 1
        if key(end.node) in routers:
            end.name = f"eth{used[key(end.node)]}"
