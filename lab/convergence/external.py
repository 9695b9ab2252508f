"""Judging another program's NRP by what it has sent.

Its table cannot be asked for. But the links say how far it is from each subnet, and its
frames say how far it thinks it is. Where the two agree, it is done.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from lab.convergence.adjacency import Adjacency
from lab.topology.model import Interface, Node, to_router_address
from router.report import Status
from router.wire.address import Prefix
from router.wire.nrp import UNREACHABLE


@dataclass(frozen=True)
class SniffedRoutes:
    advertised: dict[str, dict[Prefix, int]]
    """The last distance, or RIP's metric, that it sent for each prefix, by interface."""
    seconds_since_change: float
    """Seconds since it sent anything new, or since it started."""


def problems(
    wiring: Adjacency,
    overheard: Mapping[str, SniffedRoutes],
    mistakes: Mapping[str, str],
    calm: float,
) -> dict[str, str]:
    """`calm` is the time since anything happened that takes a dead timer to notice.

    While any of them is wrong, they count as settled only when that timer has had its turn.
    """
    settings = wiring.topology.nrp
    silence = settings.neighbour_timeouts(wiring.longest_delay)[1] + settings.keepalive
    moment = 3 * settings.hold + 2 * wiring.longest_delay
    found = {}
    for name, heard in overheard.items():
        if heard.seconds_since_change < (silence if mistakes else moment):
            found[name] = f"{name} is still announcing new distances"
        elif calm < silence:
            found[name] = mistakes.get(name, f"{name} may have a silent fault still to notice")
    return found


def missing_neighbours(
    wiring: Adjacency, overheard: Mapping[str, SniffedRoutes], statuses: Mapping[str, Status]
) -> dict[str, str]:
    """Those that one of our routers should have as a neighbour, and has not."""
    return {
        far.node: f"{near.node} hears no NRP from {far.node}"
        for near, others in wiring.neighbours.items()
        if near.node in statuses
        for far in others
        if far.node in overheard and [near.name, far.mac] not in statuses[near.node]["neighbours"]
    }


def wrong_advertisements(
    wiring: Adjacency, overheard: Mapping[str, SniffedRoutes]
) -> dict[str, str]:
    """For each router whose announcements are not those of shortest paths, the first fault."""
    from lab.topology import paths

    topology = wiring.topology
    steps = (paths.Hop(near, far) for near, others in wiring.neighbours.items() for far in others)
    graph = paths.router_graph(topology, steps)
    # A static route gives its prefix a distance that depends on the program.
    static = {route.prefix for r in topology.routers if r.speaks_nrp for route in r.routes}
    owners: dict[Prefix, list[str]] = {}
    for interface in (i for r in topology.routers for i in r.interfaces):
        announced = interface in wiring.up_interfaces and interface.node in wiring.speakers
        for address in interface.addresses[:1]:
            known = owners.setdefault(to_router_address(address).subnet, [])
            if announced:
                known.append(interface.node)
    found = {
        n: f"{n} has sent no NRP route"
        for n, o in overheard.items()
        if not any(o.advertised.values())
    }
    for subnet in sorted(owners.keys() - static):
        distances = paths.distances_from_any(graph, owners[subnet])
        for name in overheard.keys() - found.keys():
            node, said = topology.nodes[name], overheard[name].advertised
            if fault := next(_faults(wiring, node, said, subnet, distances), None):
                found[name] = fault
    return {name: found[name] for name in overheard if name in found}


def _faults(
    wiring: Adjacency,
    node: Node,
    said: dict[str, dict[Prefix, int]],
    subnet: Prefix,
    distances: dict[str, int],
) -> Iterator[str]:
    due = min(distances.get(node.name, UNREACHABLE), UNREACHABLE)

    def leads_there(interface: Interface) -> bool:
        return any(
            distances.get(far.node) == due - 1 for far in wiring.neighbours.get(interface, ())
        )

    active = [interface for interface in node.interfaces if interface in wiring.neighbours]
    # Towards its next hop it may send 255, or nothing, which leaves an older distance standing.
    for interface in (interface for interface in active if not leads_there(interface)):
        last = min(said.get(interface.name, {}).get(subnet, UNREACHABLE), UNREACHABLE)
        if last != due:
            yield (
                f"{node.name} announces {subnet} on {interface.name} {_in_words(last)}, "
                f"and should announce it {_in_words(due)}"
            )
    if active and due < UNREACHABLE and not any(subnet in said.get(i.name, ()) for i in active):
        yield f"{node.name} has not announced {subnet}, so it may not know the way there"


def _in_words(distance: int) -> str:
    return "as unreachable or not at all" if distance == UNREACHABLE else f"at distance {distance}"
