"""Who can hear whom, as the links and the routers now stand."""

from collections.abc import Collection, Mapping

from lab.topology.model import Interface, Link, RoutingMode, Topology
from router.nrp.rate_limit import RateLimit
from router.wire.rip import INFINITY


class Adjacency:
    def __init__(
        self,
        topology: Topology,
        states: Mapping[Link, str],
        running: Collection[str],
        protocol: RoutingMode = RoutingMode.NRP,
    ) -> None:
        """A link's state is up, down or cut; one that loses every frame counts as cut."""
        self.topology = topology
        self.up_interfaces = {
            end for link, state in states.items() if state != "down" for end in link.ends
        }
        """The interfaces that have a carrier."""
        self.working_links = [link for link, state in states.items() if state == "up"]
        self.speakers = {name for name in running if topology.nodes[name].routing is protocol}
        self.active_interfaces = {
            i for i in self.up_interfaces if i.node in self.speakers and not i.passive
        }
        self.neighbours: dict[Interface, list[Interface]] = {}
        self.longest_delay = 0.0
        """Of a frame between two routers that speak the protocol."""
        for segment in topology.segments(self.working_links):
            here = [member for member in segment.members if member in self.active_interfaces]
            for one in here:
                self.neighbours[one] = [other for other in here if _can_hear(one, other, protocol)]
            if len(here) > 1:
                self.longest_delay = max(self.longest_delay, segment.longest_delay)


def _can_hear(near: Interface, far: Interface, protocol: RoutingMode) -> bool:
    """RIP travels in IP, and believes only a sender on its own subnet. NRP needs no address."""
    if protocol is RoutingMode.RIP and not any(
        theirs.ip in ours.network for ours in near.addresses for theirs in far.addresses
    ):
        return False
    return far.node != near.node


def convergence_timeout(topology: Topology) -> float:
    """Seconds in which routing should settle: more for many routers, and for slow links."""
    settings, segments = topology.nrp, topology.segments()
    routes = len(segments) + sum(len(r.routes) for r in topology.routers if r.speaks_nrp)
    slowest = 0.0
    for segment in (segment for segment in segments if segment.slowest_rate):
        speakers = sum(topology.nodes[member.node].speaks_nrp for member in segment.members)
        if speakers > 1:
            pace = RateLimit.for_link(segment.slowest_rate, speakers - 1, settings)
            slowest = max(slowest, speakers * pace.seconds_for(routes, settings))
    delays = sum(segment.longest_delay for segment in segments)
    allowed = 30 + 4 * settings.dead + len(topology.routers) + round(3 * slowest + 8 * delays)
    if any(router.speaks_rip for router in topology.routers):
        rip = topology.rip  # a silent fault, then counting to infinity, then another way
        allowed += round(2 * rip.timeout + 4 * rip.update + 2 * INFINITY * rip.triggered)
    return allowed
