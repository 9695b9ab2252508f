"""This module decides which nodes of a script are hosts, routers and switches.

Mininet has no class for routers, so scripts build them in many different ways. docs/scripts.md
lists the rules that the lab follows. A switch of the script that becomes a router is *promoted*.
"""

from ipaddress import IPv4Address, IPv4Interface, IPv4Network

from lab.common.text import join_unique
from lab.mininet_import.record import NodeRecord, PortRecord, ScriptRecord
from lab.topology.formats.script import bridging, naming, wiring
from lab.topology.model import NodeKind


def guess_from_topo(node: NodeRecord, ports: list[PortRecord]) -> NodeKind:
    """Return the kind that a node has, judging only by what a Topo says about it."""
    if node.is_switch:
        return NodeKind.SWITCH
    is_router = "router" in node.class_name.lower() or (not node.class_name and len(ports) > 1)
    return NodeKind.ROUTER if is_router else NodeKind.HOST


def classify_nodes(record: ScriptRecord) -> dict[str, NodeKind]:
    """Return the kind of each node, and change the record to match."""
    promoted = _promote_switches_to_routers(record)
    ports = record.ports()
    kinds = {}
    for node in record.nodes:
        if node.is_switch:
            kinds[node.name] = NodeKind.SWITCH
        elif _is_router(node, ports[node.name], record, promoted):
            kinds[node.name] = NodeKind.ROUTER
        else:
            kinds[node.name] = NodeKind.HOST
    bridging.make_switches(record, kinds)
    _note_guessed_routers(record, kinds, promoted)
    _drop_addresses_of_switches(record)
    return kinds


def _is_router(
    node: NodeRecord, ports: list[PortRecord], record: ScriptRecord, promoted: set[str]
) -> bool:
    """Return whether a node that is not a switch is a router.

    The tests are in order, from the strongest evidence to the weakest.
    """
    is_next_hop = wiring.is_next_hop(ports, record)
    has_several_links = len(ports) > 1
    has_host_name = bool(naming.HOST.fullmatch(node.name))
    if record.from_kernel and has_host_name and not has_several_links and not is_next_hop:
        # The class is no evidence here: `Mininet(host=LinuxRouter)` gives it to every host.
        return False
    if node.name in promoted or "router" in node.class_name.lower():
        return True
    if node.forwards or node.runs_routing_daemon:
        return has_several_links or is_next_hop or bool(node.loopbacks)
    if not has_several_links:
        return False
    others_forward = any(other.forwards for other in record.nodes)
    if others_forward and has_host_name:
        return False
    if is_next_hop or naming.ROUTER.fullmatch(node.name):
        return True
    # If no node forwards at all, every plain host with several links is taken to be a router.
    return not others_forward and not node.class_name


def _note_guessed_routers(
    record: ScriptRecord, kinds: dict[str, NodeKind], promoted: set[str]
) -> None:
    if not record.from_kernel:  # A Topo does not say which nodes forward.
        return
    routers = (node for node in record.nodes if kinds[node.name] is NodeKind.ROUTER)
    guessed = [
        node.name
        for node in routers
        if not node.forwards and node.nrp is None and node.name not in promoted
    ]
    if guessed:
        record.notes.append(
            "these do not forward in the script, and are routers in the lab: "
            f"{join_unique(guessed)}"
        )


def _promote_switches_to_routers(record: ScriptRecord) -> set[str]:
    """Turn the switches that must route into routers, and return their names.

    A switch must route if it has addresses in several subnets. It must also route if its hosts are
    in several subnets and name gateways that no node has. In Mininet, a controller would do that
    routing.
    """
    nodes = {node.name: node for node in record.nodes}
    ports = record.ports()
    promoted: set[str] = set()

    def promote(names: list[str]) -> None:
        promoted.update(names)
        for name in names:
            nodes[name].is_switch = False

    promote([n.name for n in record.nodes if n.is_switch and len(_subnets(ports[n.name])) > 1])
    neighbour = {near: far for link in record.links for near, far in (link, link[::-1])}
    # Each promotion splits a segment, so the loop computes the segments again. The best choice is
    # a switch with a router's name. The next best has several ports, and its neighbours are in
    # several subnets, or in none. If there is neither, all switches of the segment are promoted.
    while segments := [s for s in wiring.segments_with_switches(record) if _needs_router(s, nodes)]:
        switches = list(dict.fromkeys(p.node for p in segments[0] if nodes[p.node].is_switch))
        named = [name for name in switches if naming.ROUTER.fullmatch(name)]
        mixed = [s for s in switches if len(_subnets([neighbour[p] for p in ports[s]])) != 1]
        mixed = [name for name in mixed if len(ports[name]) > 1]
        if named:
            promote(named)
        elif mixed:
            promote(mixed)
        else:
            promote(switches)
    if promoted:
        record.notes.append(
            "these are switches in the script, and routers in the lab, because they join several "
            f"subnets: {join_unique(name for name in nodes if name in promoted)}"
        )
    for name in [name for name in nodes if name in promoted]:
        _set_gateway_addresses(record, name, nodes)
    return promoted


def _needs_router(segment: list[PortRecord], nodes: dict[str, NodeRecord]) -> bool:
    """Return whether the switches of this segment join several subnets, and are meant to route."""
    members = [port for port in segment if not nodes[port.node].is_switch]
    switches = {port.node for port in segment if nodes[port.node].is_switch}
    if not switches or len(_subnets(members)) < 2:
        return False
    return bool(_unowned_gateways(members, nodes)) or any(map(naming.ROUTER.fullmatch, switches))


def _set_gateway_addresses(record: ScriptRecord, name: str, nodes: dict[str, NodeRecord]) -> None:
    """Give each port of a promoted switch the gateway address that the hosts on that port name.

    If several ports are in one subnet, they move to a new switch. The router then has only one
    interface in that subnet.
    """
    ports_by_subnet: dict[IPv4Network, list[PortRecord]] = {}
    gateways: dict[IPv4Network, IPv4Interface] = {}
    for segment in wiring.segments(record):
        for port in (port for port in segment if port.node == name):
            if subnets := _subnets(segment):
                ports_by_subnet.setdefault(subnets[0], []).append(port)
                gateways |= {
                    gateway.network: gateway for gateway in _unowned_gateways(segment, nodes)
                }
    for subnet, ports in ports_by_subnet.items():
        addresses = list(dict.fromkeys(address for port in ports for address in port.addresses))
        if not addresses and subnet in gateways:
            addresses = [str(gateways[subnet])]
        for port in ports:
            port.addresses = []
        if len(ports) > 1:
            wiring.put_behind_switch(record, ports, ports[0].name, addresses)
            new_switch = record.nodes[-1]
            nodes[new_switch.name] = new_switch
        else:
            ports[0].addresses = addresses
    nodes[name].bridges = {}


def _subnets(ports: list[PortRecord]) -> list[IPv4Network]:
    """Return the subnets of the ports' addresses, except any subnet that is inside another."""
    subnets = dict.fromkeys(IPv4Interface(a).network for port in ports for a in port.addresses)
    return [s for s in subnets if not any(s != other and s.subnet_of(other) for other in subnets)]


def _unowned_gateways(
    members: list[PortRecord], nodes: dict[str, NodeRecord]
) -> list[IPv4Interface]:
    """Return the next hops that these ports' nodes use on this segment, but that no port has."""
    owned = wiring.ip_addresses(members)
    return [
        IPv4Interface((route.gateway, subnet.prefixlen))
        for port in members
        for subnet in _subnets([port])
        for route in nodes[port.node].routes
        if route.gateway and route.gateway not in owned and IPv4Address(route.gateway) in subnet
    ]


def _drop_addresses_of_switches(record: ScriptRecord) -> None:
    """Remove the addresses and routes of switches, because a lab's switch cannot have any."""
    ports = record.ports()
    dropped_addresses = []
    dropped_routes = []
    for node in (node for node in record.nodes if node.is_switch):
        port_addresses = (port.addresses for port in ports[node.name])
        for addresses in (node.loopbacks, *node.bridges.values(), *port_addresses):
            dropped_addresses += [f"{address} of {node.name}" for address in addresses]
            addresses.clear()
        dropped_routes += [f"{route.prefix} in {node.name}" for route in node.routes]
        node.routes = []
    if dropped_addresses:
        record.notes.append(f"left out the addresses of switches: {join_unique(dropped_addresses)}")
    if dropped_routes:
        record.notes.append(f"left out the routes of switches: {join_unique(dropped_routes)}")
