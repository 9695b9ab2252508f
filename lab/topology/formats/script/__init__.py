"""This package turns a Mininet script into a draft.

`lab/mininet_import` runs the script, and returns a `ScriptRecord` of the network that it built.
That network is rarely one that a lab can start as it is. For example, Mininet has no routers, and
its switches may form loops. So a series of steps changes the record in place, and each step adds
notes for the user. `_adapt_record` explains the order of the steps. After the last step, each node
and link of the record becomes one node or link of the draft.

Two words come from Mininet. A *port* is an interface of a node. A *Topo* is an object that only
lists nodes and links. A script may build its network from a Topo, or by calling Mininet directly.
"""

from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Interface
from pathlib import Path

from lab.common.text import join_unique
from lab.common.user_files import Location
from lab.mininet_import import runner
from lab.mininet_import.record import NodeRecord, PortRecord, RouteRecord, ScriptRecord
from lab.topology.draft import (
    Draft,
    EndDraft,
    LinkDraft,
    NodeDraft,
    parse_any_address,
    parse_interface_name,
    parse_ip,
    parse_mac,
)
from lab.topology.formats.script import default_addresses, roles, shaping, wiring
from lab.topology.model import Node, NodeKind
from lab.topology.routing import RoutingMode

_DEFAULT_PREFIX = "0.0.0.0/0"


def read(path: Path, arguments: Sequence[str] = ()) -> Draft:
    return to_draft(runner.run_script(path, arguments), path)


def to_draft(record: ScriptRecord, path: Path) -> Draft:
    """Make a draft of the network that the script at this path built. This changes the record."""
    location = Location(path)
    # The draft shares the record's list of notes, so it also gets the notes that are added below.
    draft = Draft(path.stem, location, notes=record.notes, strict=False)
    try:
        kinds, as_declared = _adapt_record(record)
        ports = record.ports()
        draft.nodes = [
            _node_draft(node, kinds[node.name], ports[node.name], location, path.parent)
            for node in record.nodes
        ]
        draft.links = _link_drafts(record, kinds, location)
    except ValueError as error:
        raise location.error(str(error)) from None
    if not as_declared or any(node.runs_routing_daemon for node in record.nodes):
        _choose_routing(record, draft)
    if not as_declared or record.starts_programs:
        _note_added_addresses_and_gateways(record, kinds)
    return draft


def _adapt_record(record: ScriptRecord) -> tuple[dict[str, NodeKind], bool]:
    """Change the record in place into a network that a lab can have.

    Return the kind of each node, and whether the script's Topo alone declares the network.
    The order of the steps matters, because each step reads what the earlier ones have changed.
    """
    # 1. The later steps parse addresses too, but would not explain an invalid one to the user.
    _check_addresses(record)
    # 2. A node's kind depends on its ports. So useless links are removed first, and the Linux
    #    bridges inside nodes become switches.
    wiring.normalize(record)
    # 3. This step can turn a switch into a router, and a host into a switch.
    kinds = roles.classify_nodes(record)
    # 4. This test must see only the script's own addresses. The next step adds others.
    as_declared = _is_as_declared(record, kinds)
    # 5. Whether a default address works depends on its segment, and the segments are now final.
    default_addresses.keep_or_drop(record, as_declared)
    return kinds, as_declared


def _check_addresses(record: ScriptRecord) -> None:
    """Raise ValueError if the address of a port, or the next hop of a route, is not valid."""
    for link in record.links:
        for port in link:
            for text in port.addresses:
                parse_any_address(text)
    for node in record.nodes:
        for route in node.routes:
            if route.gateway:
                parse_ip(route.gateway)


def _is_as_declared(record: ScriptRecord, kinds: dict[str, NodeKind]) -> bool:
    """Return whether the network is exactly what the script's Topo declares.

    If it is, the lab fills in whatever is missing, as it does for any topology file.
    """
    ports = record.ports()
    return record.from_topo and all(
        _node_is_as_declared(node, ports[node.name], kinds[node.name]) for node in record.nodes
    )


def _node_is_as_declared(node: NodeRecord, ports: list[PortRecord], kind: NodeKind) -> bool:
    """Return whether the node's addresses, routes and kind all come from the Topo's options."""
    addresses_are_from_options = all(
        address in (port.link_option_address, port.node_option_address)
        for port in ports
        for address in port.addresses
    )
    return (
        addresses_are_from_options
        and all(route.from_option for route in node.routes)
        and kind is roles.guess_from_topo(node, ports)
        and not node.loopbacks
    )


def _node_draft(
    given: NodeRecord, kind: NodeKind, ports: list[PortRecord], location: Location, folder: Path
) -> NodeDraft:
    node = Node(given.name, kind, chosen_routing=RoutingMode.NONE if given.nrp is False else None)
    draft = NodeDraft(node, location, wants_gateway=_wants_gateway(given))
    if kind is NodeKind.SWITCH:
        return draft
    node.loopbacks = tuple(map(parse_any_address, given.loopbacks))
    indexes = {port.name: index for index, port in enumerate(ports)}
    for route in given.routes:
        if kind is NodeKind.HOST and not node.gateway and _is_plain_default(route, ports):
            node.gateway = IPv4Address(route.gateway)
        elif route.port is None or route.port in indexes:
            via = f" via {route.gateway}" if route.gateway else ""
            dev = f" dev {indexes[route.port]}" if route.port else ""
            line = f"{route.type} {route.prefix}{via}{dev} metric {route.metric}"
            draft.route_lines.append((0, line))  # The route has no line number.
    if given.rtable:
        draft.route_file = _find_route_file(given.rtable, folder)
    return draft


def _find_route_file(name: str, script_folder: Path) -> Path:
    """Look for the file in the script's folder first, and then in the working directory."""
    beside_script = script_folder / name
    if not beside_script.exists() and Path(name).exists():
        return Path(name)
    return beside_script


def _wants_gateway(host: NodeRecord) -> bool:
    """Return whether the lab should choose a gateway for this host.

    It should if the host has no routes. It also should if the host leaves its default route to a
    routing daemon, because a host in a lab does not run NRP.
    """
    has_default = any(route.prefix == _DEFAULT_PREFIX for route in host.routes)
    return not host.routes or (host.runs_routing_daemon and not has_default)


def _is_plain_default(route: RouteRecord, ports: list[PortRecord]) -> bool:
    """Return whether this is a default route that a host's `gateway` can express."""
    if route.prefix != _DEFAULT_PREFIX or not route.gateway or route.metric:
        return False
    subnets = [IPv4Interface(a).network for port in ports for a in port.addresses]
    return not route.port or any(IPv4Address(route.gateway) in subnet for subnet in subnets)


def _link_drafts(
    record: ScriptRecord, kinds: dict[str, NodeKind], location: Location
) -> list[LinkDraft]:
    links = []
    used_macs: set[str] = set()
    for ports in record.links:
        ends = (EndDraft(ports[0].node, location), EndDraft(ports[1].node, location))
        impairments = shaping.link_impairments(ports, record.notes)
        for end, port, impairment in zip(ends, ports, impairments, strict=True):
            end.impairment = impairment
            if kinds[port.node] is not NodeKind.SWITCH:
                _copy_port_to_end(end, port, used_macs, record.notes)
        mtu = min(port.mtu for port in ports)
        if ports[0].mtu != ports[1].mtu:
            record.notes.append(
                f"{ports[0].name} and {ports[1].name} differ in MTU in the script; "
                f"in the lab both have {mtu}"
            )
        links.append(LinkDraft(ends, location, mtu=mtu))
    return links


def _copy_port_to_end(
    end: EndDraft, port: PortRecord, used_macs: set[str], notes: list[str]
) -> None:
    """Give the end the port's addresses. Give it the port's name and MAC too, if possible."""
    addresses = [parse_any_address(text) for text in port.addresses]
    if addresses:
        end.address = addresses[0]
        end.more_addresses = tuple(addresses[1:])
    try:
        end.name = parse_interface_name(port.name)
    except ValueError:
        notes.append(f"the lab cannot use the interface name {port.name!r}, and chose another name")
    if port.mac:
        mac = parse_mac(port.mac)
        if mac in used_macs:
            notes.append(f"the MAC {port.mac} is used twice, so {port.name} got another MAC")
        else:
            end.mac = mac
            used_macs.add(mac)


def _choose_routing(record: ScriptRecord, draft: Draft) -> None:
    """Decide whether the routers run NRP, where the script does not say, and add a note.

    NRP is turned off if the script gives its routers static routes and runs no routing daemon on
    them. NRP would add paths that the script's author did not want.
    """
    routers = [
        (given, node_draft.node)
        for given, node_draft in zip(record.nodes, draft.nodes, strict=True)
        if node_draft.node.kind is NodeKind.ROUTER
    ]
    undecided = [router for given, router in routers if given.nrp is None]
    if len(routers) < 2 or not undecided:
        return
    if any(given.runs_routing_daemon for given, _ in routers):
        draft.notes.append("NRP takes the place of the script's routing daemons")
    elif any(route.gateway or route.port for given, _ in routers for route in given.routes):
        for router in undecided:
            router.chosen_routing = RoutingMode.NONE
        draft.notes.append("the routers have only the script's routes; `--routing nrp` adds NRP")
    else:
        draft.notes.append(
            "the script gives its routers no routes, so NRP finds them; "
            "use `--routing none` to add the routes yourself"
        )


def _note_added_addresses_and_gateways(record: ScriptRecord, kinds: dict[str, NodeKind]) -> None:
    segments = wiring.segments(record)
    if without_address := [
        port.name for segment in segments for port in segment if not port.addresses
    ]:
        record.notes.append(
            "the lab chose the addresses that the script does not give: "
            f"{join_unique(without_address)}"
        )
    routed = (s for s in segments if any(kinds[port.node] is NodeKind.ROUTER for port in s))
    hosts = {n.name for n in record.nodes if kinds[n.name] is NodeKind.HOST and _wants_gateway(n)}
    if got_gateway := [port.node for segment in routed for port in segment if port.node in hosts]:
        record.notes.append(
            f"hosts with no route in the script got a gateway: {join_unique(got_gateway)}"
        )
