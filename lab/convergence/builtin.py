"""This module decides whether the lab's own routers have converged.

They have converged when three things are true of each router:

1. It knows exactly the neighbours that its links give it now.
2. It has nothing left to decide or to send.
3. It has received exactly the routes that those neighbours advertise.

`problems` checks the first two. `digest_mismatches` checks the third, which is slow, so callers
use it only when there is no other problem.
"""

from collections.abc import Collection, Mapping

from lab.convergence.adjacency import Adjacency
from lab.topology.model import Interface, Topology
from router.report import Status
from router.routing import ConvergenceState, Digests


def carrier_problems(
    topology: Topology, with_carrier: Collection[Interface], statuses: Mapping[str, Status]
) -> dict[str, str]:
    """Return a problem for each router that does not know which of its links are up."""
    return {
        name: f"{name} has not yet noticed that a link went up or down"
        for name, status in statuses.items()
        if set(status["up"])
        != {i.name for i in topology.nodes[name].interfaces if i in with_carrier}
    }


def problems(
    adjacency: Adjacency, states: Mapping[str, ConvergenceState], builtin_macs: Collection[str]
) -> dict[str, str]:
    """Return, by router, why the state of its protocol shows that it has not converged.

    `builtin_macs` has the MACs of all of the lab's own routers, including those that are stopped.
    """
    has_lossy_link = any(link.impairment.loss for link in adjacency.working_links)
    found = {}
    for name, state in states.items():
        interfaces = adjacency.topology.nodes[name].interfaces
        # A neighbour is given by the name of the local interface and the neighbour's MAC.
        expected = {
            (i.name, far.mac) for i in interfaces for far in adjacency.neighbours.get(i, ())
        }
        known = {(interface, mac) for interface, mac in state["neighbours"]}
        missing_or_extra = known.symmetric_difference(expected)
        has_external_neighbour = any(mac not in builtin_macs for _, mac in known)
        # We cannot ask an external program what it has received. So a router with such a
        # neighbour must have finished sending. If frames can be lost, that includes its repeats.
        is_sending = state["sending_tables"] or (has_lossy_link and state["repeating"])
        if any(mac in builtin_macs for _, mac in missing_or_extra):
            found[name] = f"{name} has not yet found a neighbour, or still lists one that is gone"
        elif state["busy"] or (is_sending and has_external_neighbour):
            found[name] = f"{name} {state.get('doing') or 'is still changing its routes'}"
    return found


def missing_neighbours(
    adjacency: Adjacency, states: Mapping[str, ConvergenceState]
) -> list[tuple[Interface, Interface]]:
    """Return each interface of the lab's own routers with each neighbour that it does not know."""
    return [
        (near, far)
        for near, neighbours in adjacency.neighbours.items()
        if near.node in states
        for far in neighbours
        if [near.name, far.mac] not in states[near.node]["neighbours"]
    ]


def digest_mismatches(adjacency: Adjacency, digests: Mapping[str, Digests]) -> dict[str, str]:
    """Return a problem for each router that has not received what a neighbour advertises.

    A digest is a hash of a set of routes. Each router reports a digest of what it advertises on
    each interface, and a digest of what it has received from each neighbour.
    """
    advertised_by_mac = {
        interface.mac: (name, report["offered"].get(interface.name))
        for name, report in digests.items()
        for interface in adjacency.topology.nodes[name].interfaces
    }
    found = {}
    for name, report in digests.items():
        for _, mac, received in report["heard"]:
            if mac not in advertised_by_mac:
                continue
            neighbour, advertised = advertised_by_mac[mac]
            if advertised is not None and received != advertised:
                found[name] = f"{name} has not received all the routes that {neighbour} advertises"
    return found
