"""A Mininet script as a draft. `lab/mininet_import` runs it, and says what it built."""

from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Interface
from pathlib import Path

from lab.common.text import join_unique
from lab.common.user_files import Location
from lab.mininet_import import record, runner
from lab.mininet_import.record import PortRecord, ScriptRecord
from lab.topology import draft as parse
from lab.topology.draft import Draft, EndDraft, LinkDraft, NodeDraft
from lab.topology.formats.script import default_addresses, roles, shaping, wiring
from lab.topology.model import Node, NodeKind, RoutingMode


def read(path: Path, arguments: Sequence[str] = ()) -> Draft:
    return to_draft(runner.run_script(path, arguments), path)


def to_draft(found: ScriptRecord, path: Path) -> Draft:
    """Decide what a lab makes of the network that the script at this path has built."""
    place = Location(path)
    draft = Draft(path.stem, place, notes=found.notes, strict=False)
    try:
        _check_addresses(found)
        wiring.normalize(found)
        kinds = roles.classify_nodes(found)
        wiring.break_loops(found)
        as_declared = _is_as_declared(found, kinds)
        default_addresses.keep_or_drop(found, as_declared)
        ports = found.ports()
        draft.nodes = [
            _node(n, kinds[n.name], ports[n.name], place, path.parent) for n in found.nodes
        ]
        draft.links = _links(found, kinds, place)
    except ValueError as error:
        raise place.error(str(error)) from None
    if not as_declared or any(node.runs_routing_daemon for node in found.nodes):
        _choose_routing(found, draft)
    if not as_declared or found.starts_programs:
        _say_what_is_added(found, kinds)
    return draft


def _check_addresses(found: ScriptRecord) -> None:
    for port in (port for link in found.links for port in link):
        for text in port.addresses:
            parse.parse_any_address(text)
    for route in (route for node in found.nodes for route in node.routes):
        if route.gateway:
            parse.parse_ip(route.gateway)


def _is_as_declared(found: ScriptRecord, kinds: dict[str, NodeKind]) -> bool:
    """Whether the Topo says it all. Then the lab fills in the rest, as it does for any file."""
    ports = found.ports()
    return found.from_topo and all(
        all(route.from_option for route in node.routes)
        and all(
            {*p.addresses} <= {p.link_option_address, p.node_option_address}
            for p in ports[node.name]
        )
        and kinds[node.name] is roles.guess_from_topo(node, ports[node.name])
        and not node.loopbacks
        for node in found.nodes
    )


def _node(
    given: record.NodeRecord, kind: NodeKind, ports: list[PortRecord], place: Location, folder: Path
) -> NodeDraft:
    node = Node(given.name, kind, chosen_routing=RoutingMode.NONE if given.nrp is False else None)
    draft = NodeDraft(node, place, wants_gateway=_wants_gateway(given))
    if kind is NodeKind.SWITCH:
        return draft
    node.loopbacks = tuple(map(parse.parse_any_address, given.loopbacks))
    indexes = {port.name: index for index, port in enumerate(ports)}
    for route in given.routes:
        if kind is NodeKind.HOST and not node.gateway and _is_plain_default(route, ports):
            node.gateway = IPv4Address(route.gateway)
        elif route.port in (*indexes, None):
            via = f" via {route.gateway}" if route.gateway else ""
            dev = f" dev {indexes[route.port]}" if route.port else ""
            draft.route_lines.append(
                (0, f"{route.type} {route.prefix}{via}{dev} metric {route.metric}")
            )
    if given.rtable:
        beside = folder / given.rtable
        draft.route_file = (
            beside if beside.exists() or not Path(given.rtable).exists() else Path(given.rtable)
        )
    return draft


def _wants_gateway(host: record.NodeRecord) -> bool:
    """A host runs no NRP, so a gateway takes the place of its routing daemon."""
    has_default = any(route.prefix == "0.0.0.0/0" for route in host.routes)
    return not host.routes or (host.runs_routing_daemon and not has_default)


def _is_plain_default(route: record.RouteRecord, ports: list[PortRecord]) -> bool:
    if route.prefix != "0.0.0.0/0" or not route.gateway or route.metric:
        return False
    subnets = [IPv4Interface(a).network for port in ports for a in port.addresses]
    return not route.port or any(IPv4Address(route.gateway) in subnet for subnet in subnets)


def _links(found: ScriptRecord, kinds: dict[str, NodeKind], place: Location) -> list[LinkDraft]:
    links, macs = [], set[str]()
    for ports in found.links:
        ends = (EndDraft(ports[0].node, place), EndDraft(ports[1].node, place))
        for end, port, way in zip(
            ends, ports, shaping.link_impairments(ports, found.notes), strict=True
        ):
            end.impairment = way
            if kinds[port.node] is not NodeKind.SWITCH:
                _describe(end, port, macs, found.notes)
        mtus = sorted({port.mtu for port in ports})
        if mtus[1:]:
            found.notes.append(
                f"{ports[0].name} and {ports[1].name} differ in MTU, and both have {mtus[0]} here"
            )
        links.append(LinkDraft(ends, place, mtu=mtus[0]))
    return links


def _describe(end: EndDraft, port: PortRecord, macs: set[str], notes: list[str]) -> None:
    addresses = [parse.parse_any_address(text) for text in port.addresses]
    end.address, end.more_addresses = next(iter(addresses), None), tuple(addresses[1:])
    try:
        end.name = parse.parse_interface_name(port.name)
    except ValueError:
        notes.append(f"a lab cannot use the interface name {port.name!r}, so it has another")
    if port.mac and (mac := parse.parse_mac(port.mac)) not in macs:
        end.mac = mac
        macs.add(mac)
    elif port.mac:
        notes.append(f"the MAC {port.mac} is used twice, so {port.name} has another")


def _choose_routing(found: ScriptRecord, draft: Draft) -> None:
    """NRP would add paths that the author of static routes did not want."""
    routers = [
        pair
        for pair in zip(found.nodes, draft.nodes, strict=True)
        if pair[1].node.kind is NodeKind.ROUTER
    ]
    plain = [ours.node for given, ours in routers if given.nrp is None]
    if len(routers) < 2 or not plain:
        return
    if any(given.runs_routing_daemon for given, _ in routers):
        draft.notes.append("NRP takes the place of the script's routing daemons")
    elif any(route.gateway or route.port for given, _ in routers for route in given.routes):
        for router in plain:
            router.chosen_routing = RoutingMode.NONE
        draft.notes.append("the routers have only the script's routes; `--routing nrp` adds NRP")
    else:
        draft.notes.append(
            "the script gives its routers no routes, so NRP finds them; "
            "`--routing none` leaves that to you"
        )


def _say_what_is_added(found: ScriptRecord, kinds: dict[str, NodeKind]) -> None:
    segments = wiring.segments(found)
    if bare := [port.name for segment in segments for port in segment if not port.addresses]:
        found.notes.append(
            f"the lab chose the addresses that the script does not give: {join_unique(bare)}"
        )
    routed = (s for s in segments if any(kinds[port.node] is NodeKind.ROUTER for port in s))
    hosts = {n.name for n in found.nodes if kinds[n.name] is NodeKind.HOST and _wants_gateway(n)}
    if lost := [port.node for segment in routed for port in segment if port.node in hosts]:
        found.notes.append(f"hosts with no route in the script got a gateway: {join_unique(lost)}")
