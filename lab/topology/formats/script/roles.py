"""Which of a script's nodes are routers. Mininet has no such thing, so scripts have many ways."""

from ipaddress import IPv4Address, IPv4Interface, IPv4Network

from lab.common.text import join_unique
from lab.mininet_import.record import NodeRecord, PortRecord, ScriptRecord
from lab.topology.formats.script import bridging, naming, wiring
from lab.topology.model import NodeKind


def guess_from_topo(node: NodeRecord, ports: list[PortRecord]) -> NodeKind:
    """What a Topo alone can tell."""
    if node.is_switch:
        return NodeKind.SWITCH
    is_router = "router" in node.class_name.lower() or (not node.class_name and len(ports) > 1)
    return NodeKind.ROUTER if is_router else NodeKind.HOST


def classify_nodes(found: ScriptRecord) -> dict[str, NodeKind]:
    promoted = _switches_that_route(found)
    ports = found.ports()
    others_forward = any(node.forwards for node in found.nodes)

    def is_router(node: NodeRecord) -> bool:
        is_next_hop = wiring.is_next_hop(ports[node.name], found)
        several = len(ports[node.name]) > 1
        if (
            found.from_kernel
            and not several
            and not is_next_hop
            and naming.HOST.fullmatch(node.name)
        ):
            return False  # whatever its class, as with `Mininet(host=LinuxRouter)`
        if node.name in promoted or "router" in node.class_name.lower():
            return True
        if node.forwards or node.runs_routing_daemon:
            return several or is_next_hop or bool(node.loopbacks)
        if not several or (others_forward and naming.HOST.fullmatch(node.name)):
            return False
        return (
            is_next_hop
            or bool(naming.ROUTER.fullmatch(node.name))
            or not (others_forward or node.class_name)
        )

    kinds = {
        node.name: NodeKind.SWITCH
        if node.is_switch
        else NodeKind.ROUTER
        if is_router(node)
        else NodeKind.HOST
        for node in found.nodes
    }
    bridging.make_switches(found, kinds)
    idle = [n.name for n in found.nodes if not n.forwards and n.nrp is None and found.from_kernel]
    if guessed := [
        name for name in idle if kinds[name] is NodeKind.ROUTER and name not in promoted
    ]:
        found.notes.append(
            f"these do not forward in the script, and are routers here: {join_unique(guessed)}"
        )
    _drop_addresses_of_switches(found)
    return kinds


def _switches_that_route(found: ScriptRecord) -> set[str]:
    """Those with addresses in several subnets, and those that a controller would make routers:
    their hosts are in several subnets, and name gateways that nobody has."""
    nodes, ports = {node.name: node for node in found.nodes}, found.ports()
    promoted: set[str] = set()

    def promote(names: list[str]) -> None:
        promoted.update(names)
        for name in names:
            nodes[name].is_switch = False

    promote([n.name for n in found.nodes if n.is_switch and len(_subnets(ports[n.name])) > 1])
    neighbour = {near: far for link in found.links for near, far in (link, link[::-1])}
    while segments := [s for s in wiring.segments_with_switches(found) if _needs_router(s, nodes)]:
        switches = list(dict.fromkeys(p.node for p in segments[0] if nodes[p.node].is_switch))
        named = [name for name in switches if naming.ROUTER.fullmatch(name)]
        mixed = [s for s in switches if len(_subnets([neighbour[p] for p in ports[s]])) != 1]
        promote(named or [name for name in mixed if len(ports[name]) > 1] or switches)
    if promoted:
        found.notes.append(
            "these are switches in the script, and routers here, because they join several "
            f"subnets: {join_unique(name for name in nodes if name in promoted)}"
        )
    for name in [name for name in nodes if name in promoted]:
        _address_ports(found, name, nodes)
    return promoted


def _needs_router(segment: list[PortRecord], nodes: dict[str, NodeRecord]) -> bool:
    members = [port for port in segment if not nodes[port.node].is_switch]
    switches = {port.node for port in segment if nodes[port.node].is_switch}
    if not switches or len(_subnets(members)) < 2:
        return False
    return bool(_orphans(members, nodes)) or any(map(naming.ROUTER.fullmatch, switches))


def _address_ports(found: ScriptRecord, name: str, nodes: dict[str, NodeRecord]) -> None:
    """Each port takes the gateway that its hosts name. Ports in one subnet share a switch."""
    groups: dict[IPv4Network, list[PortRecord]] = {}
    gateways: dict[IPv4Network, IPv4Interface] = {}
    for segment in wiring.segments(found):
        for port in (port for port in segment if port.node == name):
            for subnet in _subnets(segment)[:1]:
                groups.setdefault(subnet, []).append(port)
                gateways |= {gateway.network: gateway for gateway in _orphans(segment, nodes)}
    for subnet, ports in groups.items():
        addresses = list(dict.fromkeys(address for port in ports for address in port.addresses))
        if not addresses and subnet in gateways:
            addresses = [str(gateways[subnet])]
        for port in ports:
            port.addresses = []
        if ports[1:]:
            wiring.put_behind_switch(found, ports, ports[0].name, addresses)
            nodes[found.nodes[-1].name] = found.nodes[-1]
        else:
            ports[0].addresses = addresses
    nodes[name].bridges = {}


def _subnets(ports: list[PortRecord]) -> list[IPv4Network]:
    """Those that lie within another are not counted."""
    subnets = dict.fromkeys(IPv4Interface(a).network for port in ports for a in port.addresses)
    return [s for s in subnets if not any(s != other and s.subnet_of(other) for other in subnets)]


def _orphans(members: list[PortRecord], nodes: dict[str, NodeRecord]) -> list[IPv4Interface]:
    owned = {a.partition("/")[0] for p in members for a in (*p.addresses, p.default_address) if a}
    return [
        IPv4Interface((route.gateway, subnet.prefixlen))
        for port in members
        for subnet in _subnets([port])
        for route in nodes[port.node].routes
        if route.gateway and route.gateway not in owned and IPv4Address(route.gateway) in subnet
    ]


def _drop_addresses_of_switches(found: ScriptRecord) -> None:
    ports, dropped, routes = found.ports(), [], []
    for node in (node for node in found.nodes if node.is_switch):
        of_ports = (port.addresses for port in ports[node.name])
        for addresses in (node.loopbacks, *node.bridges.values(), *of_ports):
            dropped += [f"{address} of {node.name}" for address in addresses]
            addresses.clear()
        routes += [f"{route.prefix} in {node.name}" for route in node.routes]
        node.routes = []
    if dropped:
        found.notes.append(f"left out the addresses of switches: {join_unique(dropped)}")
    if routes:
        found.notes.append(f"left out the routes of switches: {join_unique(routes)}")
