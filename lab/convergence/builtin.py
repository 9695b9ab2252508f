"""What keeps our own routers from having settled.

They have when each knows exactly the neighbours that the links now give it, has nothing left
to decide, and has heard exactly what those neighbours offer. The last is costly to find out,
so it is asked only when all else is well.
"""

from collections.abc import Mapping

from lab.convergence.adjacency import Adjacency
from router.report import Status
from router.routing import Digests


def problems(wiring: Adjacency, statuses: Mapping[str, Status], ours: set[str]) -> dict[str, str]:
    """By router. `ours` has the MACs of all our routers, the stopped ones too."""
    lossy = any(link.impairment.loss for link in wiring.working_links)
    found = {}
    for name, status in statuses.items():
        interfaces = wiring.topology.nodes[name].interfaces
        due = {(i.name, other.mac) for i in interfaces for other in wiring.neighbours.get(i, ())}
        known = {(port, mac) for port, mac in status["neighbours"]}
        # What another program has heard cannot be asked, so we must have finished telling it.
        telling = status["sending_tables"] or (lossy and status["repeating"])
        if set(status["up"]) != {i.name for i in interfaces if i in wiring.up_interfaces}:
            found[name] = f"{name} has not noticed a link's change"
        elif any(mac in ours for _, mac in known ^ due):
            found[name] = f"{name} has not found its neighbours, or not lost the dead ones"
        elif status["busy"] or (telling and any(mac not in ours for _, mac in known)):
            found[name] = f"{name} is still changing its routes"
    return found


def digest_mismatches(wiring: Adjacency, digests: Mapping[str, Digests]) -> dict[str, str]:
    offered = {
        interface.mac: (name, report["offered"].get(interface.name))
        for name, report in digests.items()
        for interface in wiring.topology.nodes[name].interfaces
    }
    return {
        name: f"{name} has not heard all that {offered[mac][0]} has to say"
        for name, report in digests.items()
        for _, mac, digest in report["heard"]
        if mac in offered and offered[mac][1] != digest
    }
