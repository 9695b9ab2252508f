"""The lab's own format. docs/topologies.md lists its keys."""

from functools import partial
from pathlib import Path

from lab.common import yaml_reader
from lab.common.user_files import Location
from lab.common.yaml_reader import YamlValue
from lab.topology import draft as parse
from lab.topology import impairment
from lab.topology.draft import Draft, EndDraft, LinkDraft, NodeDraft
from lab.topology.impairment import Impairment
from lab.topology.model import IoMethod, Node, NodeKind, RoutingMode, Software
from lab.topology.programs import (
    STATIC_ARP_NEEDS_JAVA,
    VIA_NEEDS_A_PROGRAM,
    parse_command,
    unsupported_routing_message,
)

SECTIONS = {"hosts": NodeKind.HOST, "routers": NodeKind.ROUTER, "switches": NodeKind.SWITCH}
_NODE_KEYS = {
    NodeKind.HOST: ("position", "commands", "loopback", "routes", "gateway", "web"),
    NodeKind.ROUTER: (
        *("position", "commands", "loopback", "routes", "route_file"),
        *("routing", "nrp", "program", "via", "static_arp"),
    ),
    NodeKind.SWITCH: ("position", "commands"),
}


def read(path: Path) -> Draft:
    top = yaml_reader.read(
        path, [*SECTIONS, "links", "description", "routing", "nrp", "rip", "strict"]
    )
    draft = Draft(path.stem, Location(path), strict="strict" not in top or top["strict"].boolean())
    routing = top["routing"].parse_with(RoutingMode.parse) if "routing" in top else None
    for section, kind in SECTIONS.items():
        if section in top:
            draft.nodes += _nodes(top[section], kind, path.parent, routing)
    if "links" in top:
        draft.links = [_link(item, draft.strict) for item in top["links"].elements()]
    if "description" in top:
        draft.description = top["description"].text()
    if "nrp" in top:
        draft.nrp = top["nrp"].parse_mapping_with(draft.nrp.with_overrides)
    if "rip" in top:
        draft.rip = top["rip"].parse_mapping_with(draft.rip.with_overrides)
    return draft


def _nodes(
    section: YamlValue, kind: NodeKind, folder: Path, routing: RoutingMode | None
) -> list[NodeDraft]:
    """A section is a list of names, a mapping from name to options, or a list of both kinds."""
    nodes = []
    for item in [section] if section.is_mapping else section.elements():
        if item.is_mapping:
            nodes += [
                _node(name, kind, options.mapping(_NODE_KEYS[kind]), folder, routing)
                for name, options in item.pairs()
            ]
        else:
            nodes.append(_node(item, kind, {}, folder, routing))
    return nodes


def _node(
    name: YamlValue,
    kind: NodeKind,
    options: dict[str, YamlValue],
    folder: Path,
    routing: RoutingMode | None,
) -> NodeDraft:
    node = Node(name.text(), kind)
    draft = NodeDraft(node, name.location)
    if "position" in options:
        numbers = options["position"].elements()
        if len(numbers) != 2:
            raise options["position"].location.error("a position is [longitude, latitude]")
        node.position = (numbers[0].number(-180, 180), numbers[1].number(-90, 90))
    if "gateway" in options:
        draft.wants_gateway = options["gateway"].text().lower() != "none"
        node.gateway = (
            options["gateway"].parse_with(parse.parse_ip) if draft.wants_gateway else None
        )
    if "web" in options:
        node.serves_web = options["web"].boolean()
    if "loopback" in options:
        given = _one_or_more(options["loopback"])
        node.loopbacks = tuple(item.parse_with(parse.parse_any_address) for item in given)
    if "program" in options:
        node.program = options["program"].parse_with(parse_command)
    if "via" in options:
        node.io_method = options["via"].parse_with(IoMethod.parse)
        if node.io_method is not IoMethod.RAW and node.software is not Software.EXTERNAL:
            raise options["via"].location.error(VIA_NEEDS_A_PROGRAM)
    if "static_arp" in options:
        node.static_arp = options["static_arp"].boolean()
        if node.io_method is not IoMethod.VNS_JAVA:
            raise options["static_arp"].location.error(STATIC_ARP_NEEDS_JAVA)
    if "commands" in options:
        node.commands = tuple(
            item.parse_with(_shell_line) for item in _one_or_more(options["commands"])
        )
    if node.program or node.commands:
        node.directory = str(folder.resolve())
    if kind is NodeKind.ROUTER:
        node.chosen_routing = _routing(node, options, routing)
    if "routes" in options:
        draft.route_lines = [
            (item.location.line or 0, item.text()) for item in options["routes"].elements()
        ]
    if "route_file" in options:
        draft.route_file = folder / options["route_file"].text()
        if draft.route_lines:
            raise options["route_file"].location.error("give routes or route_file, not both")
        if not draft.route_file.is_file():
            raise options["route_file"].location.error(
                f"there is no file {str(draft.route_file)!r}"
            )
    return draft


def _one_or_more(value: YamlValue) -> list[YamlValue]:
    return [value] if value.is_text else value.elements()


def _shell_line(text: str) -> str:
    if not text or "\0" in text:
        raise ValueError("the command is empty or has a NUL byte")
    return text


def _routing(
    node: Node, options: dict[str, YamlValue], of_all: RoutingMode | None
) -> RoutingMode | None:
    """`nrp: false` is another way to say `routing: none`."""
    nrp = options["nrp"].boolean() if "nrp" in options else None
    if "routing" not in options:
        if nrp is None:
            return of_all
        return (of_all and RoutingMode.NRP) if nrp else RoutingMode.NONE
    routing, place = options["routing"].parse_with(RoutingMode.parse), options["routing"].location
    if nrp not in (None, routing is RoutingMode.NRP):
        raise place.error(f"routing: {routing.value} contradicts the key nrp; leave that one out")
    if routing in (RoutingMode.NRP, RoutingMode.RIP) and node.software is Software.KERNEL:
        raise place.error(unsupported_routing_message(routing))
    return routing


def _link(item: YamlValue, strict: bool) -> LinkDraft:
    options = (
        item.mapping(["ends", "subnet", "mtu", *impairment.KEYS])
        if item.is_mapping
        else {"ends": item}
    )
    ends = options["ends"].elements() if "ends" in options else []
    if len(ends) != 2:
        raise item.location.error("a link has two ends: [a, b], or {ends: [a, b], ...}")
    both_ways = _impaired(Impairment(), options)
    link = LinkDraft(
        (_end(ends[0], both_ways, strict), _end(ends[1], both_ways, strict)), item.location
    )
    if "subnet" in options:
        link.subnet, link.location = (
            options["subnet"].parse_with(parse.parse_subnet),
            options["subnet"].location,
        )
    if "mtu" in options:
        link.mtu = int(options["mtu"].number(68, 65535))
    return link


def _impaired(before: Impairment, options: dict[str, YamlValue]) -> Impairment:
    for key in options.keys() & impairment.KEYS:
        before = options[key].parse_with(partial(before.with_override, key))
    return before


def _end(item: YamlValue, both_ways: Impairment, strict: bool) -> EndDraft:
    options = (
        item.mapping(["node", "interface", "address", "mac", "passive", *impairment.KEYS])
        if item.is_mapping
        else {"node": item}
    )
    if "node" not in options:
        raise item.location.error("this end of the link names no node")
    end = EndDraft(options["node"].text(), item.location, impairment=_impaired(both_ways, options))
    if "interface" in options:
        end.name = options["interface"].parse_with(parse.parse_interface_name)
    if "address" in options:
        for first in _one_or_more(options["address"])[:1]:
            checked = strict or "/" not in first.text()
            end.address = first.parse_with(
                parse.parse_address if checked else parse.parse_any_address
            )
        more = _one_or_more(options["address"])[1:]
        end.more_addresses = tuple(item.parse_with(parse.parse_any_address) for item in more)
    if "mac" in options:
        end.mac = options["mac"].parse_with(parse.parse_mac)
    if "passive" in options:
        end.passive = options["passive"].boolean()
    return end
