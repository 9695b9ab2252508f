"""This module reads the lab's own YAML format. docs/topologies.md lists its keys."""

from functools import partial
from pathlib import Path

from lab.common import yaml_reader
from lab.common.user_files import Location
from lab.common.yaml_reader import YamlValue
from lab.topology import impairment, ipv6
from lab.topology.draft import (
    Draft,
    EndDraft,
    LinkDraft,
    NodeDraft,
    parse_address,
    parse_any_address,
    parse_interface_name,
    parse_ip,
    parse_mac,
    parse_subnet,
)
from lab.topology.formats.node_files import YAML_NAME
from lab.topology.impairment import Impairment
from lab.topology.machine import CONFIG_PATHS, Daemon, Machine, read_file, read_tree
from lab.topology.model import KERNEL_PROGRAM, IoMethod, Node, NodeKind, Software
from lab.topology.programs import (
    STATIC_ARP_NEEDS_JAVA,
    VIA_NEEDS_A_PROGRAM,
    parse_command,
    parse_switch_command,
    why_cannot_speak,
)
from lab.topology.routing import (
    DEFAULT_ROUTING,
    PARSE_PORT_NUMBER,
    PORT_KEYS,
    PortOptions,
    RoutingMode,
)
from router import registry
from router.bridge.config_file import parse_number
from router.bridge.settings import PRIORITIES
from router.settings import with_overrides
from router.wire import vlan

SECTIONS = {"hosts": NodeKind.HOST, "routers": NodeKind.ROUTER, "switches": NodeKind.SWITCH}
_MIN_MTU = 68  # RFC 791
_MAX_MTU = 65535
_COMMON_KEYS = ("position", "commands", "directory", "files")
_NODE_KEYS = {
    NodeKind.HOST: (*_COMMON_KEYS, "loopback", "routes", "gateway", "web"),
    NodeKind.ROUTER: (
        *_COMMON_KEYS,
        "loopback",
        "routes",
        "route_file",
        "routing",
        "nrp",
        "program",
        "via",
        "static_arp",
        "daemon",
        "config",
    ),
    NodeKind.SWITCH: (*_COMMON_KEYS, "hub", "priority", "program"),
}
TOP_KEYS = (
    *SECTIONS,
    *("links", "description", "routing", *registry.PROTOCOLS, "switching", "strict", "node_files"),
)


def read(path: Path) -> Draft:
    return read_keys(yaml_reader.read(path, TOP_KEYS), path, Location(path))


def read_keys(top: dict[str, YamlValue], path: Path, location: Location) -> Draft:
    """Read a topology's keys as if they were in the file `path`. They really are at `location`."""
    draft = Draft(path.stem, location, strict="strict" not in top or top["strict"].boolean())
    routing = _read_routing_mode(top["routing"], path.parent) if "routing" in top else None
    for section, kind in SECTIONS.items():
        if section in top:
            draft.nodes += _read_nodes(top[section], kind, path.parent, routing)
    if "links" in top:
        draft.links = [_read_link(item, draft.strict) for item in top["links"].elements()]
    if "description" in top:
        draft.description = top["description"].text()
    for name, protocol in registry.PROTOCOLS.items():
        if name in top:
            parse = partial(with_overrides, protocol.lab_settings, protocol=protocol.title)
            draft.settings[name] = top[name].parse_mapping_with(parse)
    if "switching" in top:
        draft.switching = top["switching"].parse_mapping_with(draft.switching.with_overrides)
    draft.yaml_file = str(path.parent.resolve() / path.name)
    if "node_files" in top and top["node_files"].boolean():
        draft.main_file = draft.yaml_file
        if path.name == YAML_NAME:
            draft.name = path.parent.resolve().name
    return draft


def _read_nodes(
    section: YamlValue, kind: NodeKind, folder: Path, default_routing: RoutingMode | None
) -> list[NodeDraft]:
    """Read the section `hosts`, `routers` or `switches`.

    A section is a list of names, a mapping from name to options, or a list that mixes the two.
    """
    nodes = []
    items = [section] if section.is_mapping else section.elements()
    for item in items:
        if item.is_mapping:
            nodes += [
                _read_node(name, kind, options.mapping(_NODE_KEYS[kind]), folder, default_routing)
                for name, options in item.pairs()
            ]
        else:
            nodes.append(_read_node(item, kind, {}, folder, default_routing))
    return nodes


def _read_node(
    name: YamlValue,
    kind: NodeKind,
    options: dict[str, YamlValue],
    folder: Path,
    default_routing: RoutingMode | None,
) -> NodeDraft:
    node = Node(name.text(), kind)
    draft = NodeDraft(node, name.location)
    if "position" in options:
        node.position = _read_position(options["position"])
    if "gateway" in options and _is_none(options["gateway"]):
        draft.wants_gateway = False
    elif "gateway" in options:
        gateway, ipv6_gateway = _one_of_each_version(options["gateway"])
        node.gateway = gateway.parse_with(parse_ip) if gateway else None
        draft.ipv6_gateway = ipv6_gateway.parse_with(ipv6.parse_ip) if ipv6_gateway else None
    if "web" in options:
        node.serves_web = options["web"].boolean()
    if "loopback" in options:
        loopbacks, ipv6_loopbacks = _split_by_version(options["loopback"])
        node.ipv6_loopbacks = tuple(item.parse_with(ipv6.parse_address) for item in ipv6_loopbacks)
        node.loopbacks = tuple(item.parse_with(parse_any_address) for item in loopbacks)
    if "hub" in options:
        node.is_hub = options["hub"].boolean()
        if node.is_hub and options.keys() & {"priority", "program"}:
            raise options["hub"].location.error("a hub has no `priority` and no `program`")
    if "priority" in options:
        parse_priority = partial(parse_number, allowed=PRIORITIES, what="a priority")
        node.priority = options["priority"].parse_with(parse_priority)
    _read_machine(node, options, folder)
    _read_programs(node, options, folder)
    if kind is NodeKind.ROUTER:
        node.chosen_routing = _read_routing(node, options, default_routing, folder)
    _read_routes(draft, options, folder)
    return draft


def _read_position(value: YamlValue) -> tuple[float, float]:
    numbers = value.elements()
    if len(numbers) != 2:
        raise value.location.error("a position is [longitude, latitude]")
    longitude, latitude = numbers
    return longitude.number(-180, 180), latitude.number(-90, 90)


def _read_machine(node: Node, options: dict[str, YamlValue], folder: Path) -> None:
    """Make the node a machine, if it has the key `files` or `daemon`."""
    if "config" in options and "daemon" not in options:
        raise options["config"].location.error("`config` needs `daemon: frr` or `daemon: bird`")
    if "files" not in options and "daemon" not in options:
        return
    node.machine = machine = Machine()
    if "files" in options:
        tree = folder / options["files"].text()
        if not options["files"].text() or not tree.is_dir():
            raise options["files"].location.error(f"there is no folder {options['files'].text()!r}")
        machine.folder = str(tree.resolve())
        machine.files = read_tree(tree)
    if "daemon" in options:
        if "program" in options:
            raise options["daemon"].location.error("give `daemon` or `program`, not both")
        machine.daemon = options["daemon"].parse_with(Daemon.parse)
        node.program = KERNEL_PROGRAM
        path_in_machine = CONFIG_PATHS[machine.daemon]
        if "config" in options:
            config = folder / options["config"].text()
            if not config.is_file():
                raise options["config"].location.error(f"there is no file {str(config)!r}")
            machine.config = str(config.resolve())
            machine.files[path_in_machine] = read_file(config)
        elif path_in_machine in machine.files:
            machine.config = f"{machine.folder}{path_in_machine}"


def _read_programs(node: Node, options: dict[str, YamlValue], folder: Path) -> None:
    """Set the node's router program, its I/O method and its start-up commands."""
    if "program" in options:
        parse = parse_switch_command if node.kind is NodeKind.SWITCH else parse_command
        node.program = options["program"].parse_with(parse)
    if "via" in options:
        node.io_method = options["via"].parse_with(IoMethod.parse)
        if node.io_method is not IoMethod.RAW and node.software is not Software.EXTERNAL:
            raise options["via"].location.error(VIA_NEEDS_A_PROGRAM)
    if "static_arp" in options:
        node.static_arp = options["static_arp"].boolean()
        if node.io_method is not IoMethod.VNS_JAVA:
            raise options["static_arp"].location.error(STATIC_ARP_NEEDS_JAVA)
    if "commands" in options:
        commands = _one_or_more(options["commands"])
        node.commands = tuple(item.parse_with(_parse_shell_line) for item in commands)
    if "directory" in options:
        folder /= options["directory"].text()
        if not folder.is_dir():
            raise options["directory"].location.error(f"there is no folder {str(folder)!r}")
    if node.program or node.commands:
        node.directory = str(folder.resolve())


def _read_routes(draft: NodeDraft, options: dict[str, YamlValue], folder: Path) -> None:
    """Keep the node's routes as text or as a path. They are parsed once all addresses are known."""
    if "routes" in options:
        draft.route_lines = [
            (item.location.line or 0, item.text()) for item in options["routes"].elements()
        ]
    if "route_file" in options:
        location = options["route_file"].location
        draft.route_file = folder / options["route_file"].text()
        if draft.route_lines:
            raise location.error("give routes or route_file, not both")
        if not draft.route_file.is_file():
            raise location.error(f"there is no file {str(draft.route_file)!r}")


def _one_or_more(value: YamlValue) -> list[YamlValue]:
    return [value] if value.is_text else value.elements()


def _split_by_version(value: YamlValue) -> tuple[list[YamlValue], list[YamlValue]]:
    """Return the IPv4 items and the IPv6 items of one address, or of a list of addresses."""
    items = _one_or_more(value)
    return (
        [item for item in items if not ipv6.is_ipv6(item.text())],
        [item for item in items if ipv6.is_ipv6(item.text())],
    )


def _one_of_each_version(value: YamlValue) -> tuple[YamlValue | None, YamlValue | None]:
    ipv4_items, ipv6_items = _split_by_version(value)
    if len(ipv4_items) > 1 or len(ipv6_items) > 1 or not (ipv4_items or ipv6_items):
        raise value.location.error("expected one value, or one for IPv4 and one for IPv6")
    return next(iter(ipv4_items), None), next(iter(ipv6_items), None)


def _parse_shell_line(text: str) -> str:
    if not text or "\0" in text:
        raise ValueError("the command is empty or has a NUL byte")
    return text


def _read_routing_mode(value: YamlValue, folder: Path) -> RoutingMode:
    """Read one routing mode, or a list of protocols."""
    try:
        return RoutingMode.parse("+".join(item.text() for item in _one_or_more(value)), folder)
    except ValueError as error:
        raise value.location.error(str(error)) from None


def _read_routing(
    node: Node, options: dict[str, YamlValue], default_routing: RoutingMode | None, folder: Path
) -> RoutingMode | None:
    """Return the routing mode that the file chooses for this router, or None if it chooses none.

    `default_routing` is the key `routing` at the top of the file. `nrp: false` is another way to
    write `routing: none`. `nrp: true` chooses NRP if the file has that top key. If the file does
    not, `nrp: true` chooses nothing, and the router keeps the default of its program.
    """
    nrp = options["nrp"].boolean() if "nrp" in options else None
    if "routing" not in options:
        if nrp is None:
            return default_routing
        if not nrp:
            return RoutingMode.NONE
        return DEFAULT_ROUTING if default_routing else None
    routing = _read_routing_mode(options["routing"], folder)
    location = options["routing"].location
    if nrp is not None and nrp != ("nrp" in routing.words):
        raise location.error(f"`routing: {routing.value}` contradicts the key `nrp`; remove `nrp`")
    if problem := why_cannot_speak(node, routing):
        raise location.error(problem)
    return routing


def _read_link(item: YamlValue, strict: bool) -> LinkDraft:
    options = (
        item.mapping(["ends", "subnet", "mtu", *impairment.KEYS, *PORT_KEYS])
        if item.is_mapping
        else {"ends": item}
    )
    ends = options["ends"].elements() if "ends" in options else []
    if len(ends) != 2:
        raise item.location.error("a link has two ends: [a, b], or {ends: [a, b], ...}")
    shared = _read_impairment(Impairment(), options), _read_port_options(PortOptions(), options)
    first, second = (_read_end(end, *shared, strict) for end in ends)
    link = LinkDraft((first, second), item.location)
    if "subnet" in options:
        subnet, ipv6_subnet = _one_of_each_version(options["subnet"])
        link.subnet = subnet.parse_with(parse_subnet) if subnet else None
        link.ipv6_subnet = ipv6_subnet.parse_with(ipv6.parse_subnet) if ipv6_subnet else None
        link.location = options["subnet"].location
    if "mtu" in options:
        link.mtu = int(options["mtu"].number(_MIN_MTU, _MAX_MTU))
    return link


def _read_impairment(base: Impairment, options: dict[str, YamlValue]) -> Impairment:
    """Return `base` with any delay, jitter, loss or rate that the options give."""
    result = base
    for key in options.keys() & impairment.KEYS:
        result = options[key].parse_with(partial(result.with_override, key))
    return result


def _read_port_options(base: PortOptions, options: dict[str, YamlValue]) -> PortOptions:
    """Return `base` with any cost, priority or type of link that the options give."""
    result = base
    for key, parse in PARSE_PORT_NUMBER.items():
        if key in options:
            result = result.with_value(key, options[key].parse_with(parse))
    if "point_to_point" in options:
        result = result.with_value("point_to_point", options["point_to_point"].boolean())
    return result


def _is_none(value: YamlValue) -> bool:
    return value.is_text and value.text().lower() == "none"


def _read_end(
    item: YamlValue, link_impairment: Impairment, link_options: PortOptions, strict: bool
) -> EndDraft:
    keys = ["node", "interface", "address", "mac", "passive", "vlan", *impairment.KEYS, *PORT_KEYS]
    options = item.mapping(keys) if item.is_mapping else {"node": item}
    if "node" not in options:
        raise item.location.error("this end of the link names no node")
    end = EndDraft(
        options["node"].text(), item.location, impairment=_read_impairment(link_impairment, options)
    )
    end.options = _read_port_options(link_options, options)
    if "interface" in options:
        end.name = options["interface"].parse_with(parse_interface_name)
    if "vlan" in options:
        end.is_trunk = not options["vlan"].is_text
        numbers = (_read_vlan(item) for item in _one_or_more(options["vlan"]))
        end.vlans = tuple(dict.fromkeys(numbers))
        if not end.vlans:
            raise options["vlan"].location.error("expected a VLAN's number, or a list of numbers")
    if "address" in options and options["address"].is_mapping:
        for key, value in options["address"].pairs():
            end.by_vlan[_read_vlan(key)] = in_vlan = EndDraft(end.node, value.location)
            _read_addresses(in_vlan, value, strict)
    elif "address" in options:
        _read_addresses(end, options["address"], strict)
    if "mac" in options:
        end.mac = options["mac"].parse_with(parse_mac)
    if "passive" in options:
        end.passive = options["passive"].boolean()
    return end


def _read_vlan(value: YamlValue) -> int:
    return value.parse_with(partial(parse_number, allowed=vlan.NUMBERS, what="a VLAN"))


def _read_addresses(end: EndDraft, value: YamlValue, strict: bool) -> None:
    if _is_none(value):
        end.wants_address = False
        return
    addresses, ipv6_addresses = _split_by_version(value)
    end.ipv6_addresses = tuple(item.parse_with(ipv6.parse_link_address) for item in ipv6_addresses)
    if addresses:
        first, *more = addresses
        if strict or "/" not in first.text():
            end.address = first.parse_with(parse_address)
        else:  # A topology that is not strict may have any prefix length here, even /32.
            end.address = first.parse_with(parse_any_address)
        end.more_addresses = tuple(item.parse_with(parse_any_address) for item in more)
