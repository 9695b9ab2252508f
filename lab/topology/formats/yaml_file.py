"""The lab's own format. docs/topologies.md lists its keys."""

from pathlib import Path

from lab import document
from lab.document import Place, Value
from lab.topology import draft as parse
from lab.topology import impairment
from lab.topology.draft import Draft, EndDraft, LinkDraft, NodeDraft
from lab.topology.model import Engine, Kind, Node, Routing
from lab.topology.programs import KERNEL_HAS_NO_NRP, parse_command

_SECTIONS = {"hosts": Kind.HOST, "routers": Kind.ROUTER, "switches": Kind.SWITCH}
_NODE_KEYS = {
    Kind.HOST: ("position", "gateway"),
    Kind.ROUTER: ("position", "routes", "route_file", "routing", "nrp", "program"),
    Kind.SWITCH: ("position",),
}


def read(path: Path) -> Draft:
    top = document.read(path, [*_SECTIONS, "links", "description", "routing", "nrp"])
    draft = Draft(path.stem, Place(path))
    routing = top["routing"].parsed(Routing.parse) if "routing" in top else None
    for section, kind in _SECTIONS.items():
        if section in top:
            draft.nodes += _nodes(top[section], kind, path.parent, routing)
    if "links" in top:
        draft.links = [_link(item) for item in top["links"].items()]
    if "description" in top:
        draft.description = top["description"].text()
    if "nrp" in top:
        try:
            draft.nrp = draft.nrp.changed(
                {key.text().lower(): value.text() for key, value in top["nrp"].pairs()}
            )
        except ValueError as error:
            raise top["nrp"].place.error(str(error)) from None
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
        node.gateway = options["gateway"].parsed(parse.parse_ip)
    if "program" in options:
        node.program, node.directory = (
            options["program"].parsed(parse_command),
            str(folder.resolve()),
        )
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
    if routing is Routing.NRP and node.engine is Engine.KERNEL:
        raise place.error(KERNEL_HAS_NO_NRP)
    return routing


def _link(item: Value) -> LinkDraft:
    options = (
        item.keys(["ends", "subnet", "mtu", *impairment.KEYS])
        if item.is_mapping
        else {"ends": item}
    )
    ends = options["ends"].items() if "ends" in options else []
    if len(ends) != 2:
        raise item.place.error("a link has two ends: [a, b], or {ends: [a, b], ...}")
    link = LinkDraft((_end(ends[0]), _end(ends[1])), item.place)
    if "subnet" in options:
        link.subnet, link.place = (
            options["subnet"].parsed(parse.parse_subnet),
            options["subnet"].place,
        )
    if "mtu" in options:
        link.mtu = int(options["mtu"].number(68, 65535))
    for key in options.keys() & impairment.KEYS:
        try:
            link.impairment = link.impairment.changed(key, options[key].text())
        except ValueError as error:
            raise options[key].place.error(str(error)) from None
    return link


def _end(item: Value) -> EndDraft:
    options = (
        item.keys(["node", "interface", "address", "mac", "passive"])
        if item.is_mapping
        else {"node": item}
    )
    if "node" not in options:
        raise item.place.error("this end of the link names no node")
    end = EndDraft(options["node"].text(), item.place)
    if "interface" in options:
        end.name = options["interface"].parsed(parse.parse_interface_name)
    if "address" in options:
        end.address = options["address"].parsed(parse.parse_address)
    if "mac" in options:
        end.mac = options["mac"].parsed(parse.parse_mac)
    if "passive" in options:
        end.passive = options["passive"].flag()
    return end
