"""This module finds the routes that are missing or wrong after a simulation has converged.

A protocol that has stopped changing its routes may still have failed. So for each subnet, this
module follows the next hops over the links that work. Every router that those links join to the
subnet should arrive there.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from lab.sim.simulator import Simulator
from router.table import Source
from router.wire.address import Prefix, parse_mac

_NextRouters = dict[tuple[str, str, bytes | int], str]
"""A key is a router, one of its interfaces, and the MAC or IP address of a neighbour there."""


def broken_routes(simulator: Simulator) -> Iterator[tuple[str, Prefix]]:
    """Yield each router that runs a protocol, with each subnet that it should reach but cannot."""
    routers = simulator.routers
    next_routers = _next_routers(simulator)
    neighbours = defaultdict(set)
    for (near, _, _), far in next_routers.items():
        neighbours[near].add(far)
    owners = defaultdict(list)
    for name, router in routers.items():
        for own in router.table:
            if own.source is Source.CONNECTED:
                owners[own.prefix].append(name)
    learners = [name for name in routers if simulator.topology.nodes[name].learns_routes]
    for prefix in sorted(owners):
        senders = defaultdict(set)  # These routers send their packets to the key.
        for name, router in routers.items():
            route = router.table.get(prefix) or router.table.lookup(prefix.network)
            if route and route.port and not route.held:
                hop = (name, route.port.name, route.mac or route.gateway)
                senders[next_routers.get(hop, "")].add(name)
        arriving = _closure(owners[prefix], senders)
        if len(arriving) < len(routers):
            failing = _closure(owners[prefix], neighbours) - arriving
            yield from ((name, prefix) for name in learners if name in failing)


def _next_routers(simulator: Simulator) -> _NextRouters:
    found: _NextRouters = {}
    working = [link for link, state in simulator.effective_link_states().items() if state == "up"]
    for segment in simulator.topology.segments(working):
        members = [member for member in segment.members if member.node in simulator.routers]
        for far in members:
            names: list[bytes | int] = [parse_mac(far.mac), *(int(a.ip) for a in far.addresses)]
            found |= {(near.node, near.name, name): far.node for near in members for name in names}
    return found


def _closure(start: Iterable[str], edges: Mapping[str, set[str]]) -> set[str]:
    """Return the names to which the edges lead from `start`, in any number of steps."""
    found = set(start)
    waiting = list(found)
    while waiting:
        new = edges.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return found
