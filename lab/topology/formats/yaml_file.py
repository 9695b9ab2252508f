"""The lab's own format. docs/topologies.md lists its keys."""

from functools import partial
from pathlib import Path

from lab import document
from lab.document import Place, Value
from lab.topology import draft as parse
from lab.topology import impairment
from lab.topology.draft import Draft, EndDraft, LinkDraft, NodeDraft
from lab.topology.impairment import Impairment
from lab.topology.model import Engine, Kind, Node, Routing, Via
from lab.topology.programs import (
    STATIC_ARP_NEEDS_JAVA,
    VIA_NEEDS_A_PROGRAM,
    linux_cannot,
    parse_command,
)

SECTIONS = {"hosts": Kind.HOST, "routers": Kind.ROUTER, "switches": Kind.SWITCH}
_NODE_KEYS = {
    Kind.HOST: ("position", "commands", "loopback", "routes", "gateway", "web"),
    Kind.ROUTER: (
        *("position", "commands", "loopback", "routes", "route_file"),
        *("routing", "nrp", "program", "via", "static_arp"),
    ),
    Kind.SWITCH: ("position", "commands"),
}


def read(path: Path) -> Draft:
    top = document.read(
        path, [*SECTIONS, "links", "description", "routing", "nrp", "rip", "strict"]
    )
    draft = Draft(path.stem, Place(path), strict="strict" not in top or top["strict"].flag())
    routing = top["routing"].parsed(Routing.parse) if "routing" in top else None
    for section, kind in SECTIONS.items():
        if section in top:
            draft.nodes += _nodes(top[section], kind, path.parent, routing)
    if "links" in top:
        draft.links = [_link(item, draft.strict) for item in top["links"].items()]
    if "description" in top:
        draft.description = top["description"].text()
    if "nrp" in top:
        draft.nrp = top["nrp"].settings(draft.nrp.changed)
    if "rip" in top:
        draft.rip = top["rip"].settings(draft.rip.changed)
    return draft


def _nodes(section: Value, kind: Kind, folder: Path, routing: Routing | None) -> list[NodeDraft]:
    """A section is a list of names, a mapping from name to options, or a list of both kinds."""
    nodes = []
    for item in [section] if section.is_mapping else section.items():
        if item.is_mapping:
            nodes += [
                _node(name, kind, options.keys(_NODE_KEYS[kind]), folder, routing)
                for name, options in item.pairs()
            ]
        else:
            nodes.append(_node(item, kind, {}, folder, routing))
    return nodes


def _node(
    name: Value, kind: Kind, options: dict[str, Value], folder: Path, routing: Routing | None
) -> NodeDraft:
    node = Node(name.text(), kind)
    draft = NodeDraft(node, name.place)
    if "position" in options:
        numbers = options["position"].items()
        if len(numbers) != 2:
            raise options["position"].place.error("a position is [longitude, latitude]")
        node.position = (numbers[0].number(-180, 180), numbers[1].number(-90, 90))
    if "gateway" in options:
        draft.wants_gateway = options["gateway"].text().lower() != "none"
        node.gateway = options["gateway"].parsed(parse.parse_ip) if draft.wants_gateway else None
    if "web" in options:
        node.web = options["web"].flag()
    if "loopback" in options:
        given = _one_or_more(options["loopback"])
        node.loopbacks = tuple(item.parsed(parse.parse_any_address) for item in given)
    if "program" in options:
        node.program = options["program"].parsed(parse_command)
    if "via" in options:
        node.via = options["via"].parsed(Via.parse)
        if node.via is not Via.RAW and node.engine is not Engine.PROGRAM:
            raise options["via"].place.error(VIA_NEEDS_A_PROGRAM)
    if "static_arp" in options:
        node.static_arp = options["static_arp"].flag()
        if node.via is not Via.VNS_JAVA:
            raise options["static_arp"].place.error(STATIC_ARP_NEEDS_JAVA)
    if "commands" in options:
        node.commands = tuple(
            item.parsed(_shell_line) for item in _one_or_more(options["commands"])
        )
    if node.program or node.commands:
        node.directory = str(folder.resolve())
    if kind is Kind.ROUTER:
        node.chosen_routing = _routing(node, options, routing)
    if "routes" in options:
        draft.route_lines = [
            (item.place.line or 0, item.text()) for item in options["routes"].items()
        ]
    if "route_file" in options:
        draft.route_file = folder / options["route_file"].text()
        if draft.route_lines:
            raise options["route_file"].place.error("give routes or route_file, not both")
        if not draft.route_file.is_file():
            raise options["route_file"].place.error(f"there is no file {str(draft.route_file)!r}")
    return draft


def _one_or_more(value: Value) -> list[Value]:
    return [value] if value.is_text else value.items()


def _shell_line(text: str) -> str:
    if not text or "\0" in text:
        raise ValueError("the command is empty or has a NUL byte")
    return text


def _routing(node: Node, options: dict[str, Value], of_all: Routing | None) -> Routing | None:
    """`nrp: false` is another way to say `routing: none`."""
    nrp = options["nrp"].flag() if "nrp" in options else None
    if "routing" not in options:
        if nrp is None:
            return of_all
        return (of_all and Routing.NRP) if nrp else Routing.NONE
    routing, place = options["routing"].parsed(Routing.parse), options["routing"].place
    if nrp not in (None, routing is Routing.NRP):
        raise place.error(f"routing: {routing.value} contradicts the key nrp; leave that one out")
    if routing in (Routing.NRP, Routing.RIP) and node.engine is Engine.KERNEL:
        raise place.error(linux_cannot(routing))
    return routing


def _link(item: Value, strict: bool) -> LinkDraft:
    options = (
        item.keys(["ends", "subnet", "mtu", *impairment.KEYS])
        if item.is_mapping
        else {"ends": item}
    )
    ends = options["ends"].items() if "ends" in options else []
    if len(ends) != 2:
        raise item.place.error("a link has two ends: [a, b], or {ends: [a, b], ...}")
    both_ways = _impaired(Impairment(), options)
    link = LinkDraft(
        (_end(ends[0], both_ways, strict), _end(ends[1], both_ways, strict)), item.place
    )
    if "subnet" in options:
        link.subnet, link.place = (
            options["subnet"].parsed(parse.parse_subnet),
            options["subnet"].place,
        )
    if "mtu" in options:
        link.mtu = int(options["mtu"].number(68, 65535))
    return link


def _impaired(before: Impairment, options: dict[str, Value]) -> Impairment:
    for key in options.keys() & impairment.KEYS:
        before = options[key].parsed(partial(before.changed, key))
    return before


def _end(item: Value, both_ways: Impairment, strict: bool) -> EndDraft:
    options = (
        item.keys(["node", "interface", "address", "mac", "passive", *impairment.KEYS])
        if item.is_mapping
        else {"node": item}
    )
    if "node" not in options:
        raise item.place.error("this end of the link names no node")
    end = EndDraft(options["node"].text(), item.place, impairment=_impaired(both_ways, options))
    if "interface" in options:
        end.name = options["interface"].parsed(parse.parse_interface_name)
    if "address" in options:
        for first in _one_or_more(options["address"])[:1]:
            checked = strict or "/" not in first.text()
            end.address = first.parsed(parse.parse_address if checked else parse.parse_any_address)
        more = _one_or_more(options["address"])[1:]
        end.more_addresses = tuple(item.parsed(parse.parse_any_address) for item in more)
    if "mac" in options:
        end.mac = options["mac"].parsed(parse.parse_mac)
    if "passive" in options:
        end.passive = options["passive"].flag()
    return end
