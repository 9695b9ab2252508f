"""What keeps RIP from having settled.

RIP remembers nothing but its best routes, so the tables say it all. They are final when each
route is what its next hop would offer now, and no neighbour has a better one to offer.
"""

from collections.abc import Iterator, Mapping

from lab.convergence.adjacency import Adjacency
from lab.convergence.external import SniffedRoutes
from lab.topology.model import Interface, Node
from router.report import Row
from router.wire.rip import INFINITY

MAX_DISTANCE = INFINITY - 2
"""The longest distance: its metric is 15."""
_QUIET_SECONDS = 1
RowsByPrefix = Mapping[str, Row]
"""By prefix."""


def builtin_problems(wiring: Adjacency, tables: Mapping[str, RowsByPrefix]) -> dict[str, str]:
    """By router. `wiring` is that of RIP, and `tables` has those of our routers that speak it."""
    nodes = wiring.topology.nodes
    found = ((name, next(_faults(wiring, nodes[name], tables), "")) for name in tables)
    return {name: fault for name, fault in found if fault}


def _faults(wiring: Adjacency, node: Node, tables: Mapping[str, RowsByPrefix]) -> Iterator[str]:
    table = tables[node.name]
    unconfirmed = {prefix: row for prefix, row in table.items() if row["source"] == "rip"}
    has_room = len(unconfirmed) < wiring.topology.rip.max_routes
    for near in node.interfaces:
        for far in wiring.neighbours.get(near, ()):
            addresses = {str(address.ip) for address in far.addresses}
            through = {
                prefix: row
                for prefix, row in unconfirmed.items()
                if row["interface"] == near.name and row["via"] in addresses
            }
            is_known = far.node in tables
            offers = _offers(wiring, far, tables[far.node]) if is_known else _subnets(wiring, far)
            for prefix, row in through.items():
                if not is_known or offers.get(prefix) == row["distance"]:
                    del unconfirmed[prefix]
            for prefix, distance in offers.items():
                ours = table.get(prefix)
                if (ours["source"] == "rip" and ours["distance"] > distance) if ours else has_room:
                    yield f"{node.name} has yet to hear of {prefix} from {far.node}"
    for prefix, row in unconfirmed.items():
        yield f"{node.name} still has an old route to {prefix}, through {row['via']}"


def _offers(wiring: Adjacency, interface: Interface, table: RowsByPrefix) -> dict[str, int]:
    """The distances that a router's neighbours on this interface would get from it."""
    split_horizon = wiring.topology.rip.split_horizon != "off"
    return {
        prefix: row["distance"] + 1
        for prefix, row in table.items()
        if row["distance"] < MAX_DISTANCE
        and not (split_horizon and row["interface"] == interface.name and row["via"])
    }


def _subnets(wiring: Adjacency, interface: Interface) -> dict[str, int]:
    """Of another program we know only that it should offer these."""
    own = wiring.topology.nodes[interface.node].interfaces
    return {
        str(i.address.network): MAX_DISTANCE for i in own if i.address and i in wiring.up_interfaces
    }


def external_problems(wiring: Adjacency, overheard: Mapping[str, SniffedRoutes]) -> dict[str, str]:
    """Another program has settled when it announces each subnet in reach at its true distance.
    Courses differ on whether a connected subnet has metric 0 or 1, so both will do."""
    from lab.topology import paths

    steps = (paths.Hop(near, far) for near, others in wiring.neighbours.items() for far in others)
    graph = paths.router_graph(wiring.topology, steps)
    found = {
        name: f"{name} is still announcing new metrics"
        for name, heard in overheard.items()
        if heard.seconds_since_change < _QUIET_SECONDS
    }
    for segment in wiring.topology.segments():
        owners = [
            m for m in segment.members if m.node in wiring.speakers and m in wiring.up_interfaces
        ]
        owners = [member for member in owners if member.address]
        owners = [m for m in owners if m.to_port().subnet == owners[0].to_port().subnet]
        distances = paths.distances_from_any(graph, [member.node for member in owners])
        for name in overheard.keys() & distances.keys():
            subnet, due = owners[0].to_port().subnet, distances[name]
            active = [i for i in wiring.topology.nodes[name].interfaces if i in wiring.neighbours]
            said = {
                overheard[name].advertised.get(i.name, {}).get(subnet, INFINITY) for i in active
            }
            # With split horizon, a router with one interface has nobody to tell.
            if 0 < due <= MAX_DISTANCE and len(active) > 1 and not said & {due, due + 1}:
                found.setdefault(name, f"{name} does not announce {subnet} with metric {due + 1}")
    return found
