"""This module works out which interfaces are neighbours, from the states of links and routers."""

from collections.abc import Collection, Mapping

from lab.topology.model import Interface, Link, RoutingMode, Segment, Topology
from router.nrp.rate_limit import RateLimit
from router.wire.rip import INFINITY


class Adjacency:
    """An Adjacency says which interfaces are neighbours at one moment, for one routing protocol.

    In `link_states`, each link is "up", "down" or "cut". A link that loses every frame must be
    given as "cut". `running` has the names of the routers that are running.
    """

    def __init__(
        self,
        topology: Topology,
        link_states: Mapping[Link, str],
        running: Collection[str],
        protocol: RoutingMode = RoutingMode.NRP,
    ) -> None:
        self.topology = topology
        self.up_interfaces = {
            i for link, state in link_states.items() if state != "down" for i in link.interfaces
        }
        """These interfaces have a carrier."""
        self.working_links = [link for link, state in link_states.items() if state == "up"]
        """These links carry frames."""
        self.speakers = {name for name in running if topology.nodes[name].routing is protocol}
        """These routers are running, and use the protocol."""
        self.active_interfaces = {
            i for i in self.up_interfaces if i.node in self.speakers and not i.passive
        }
        """These interfaces send and receive the protocol's messages."""
        self.neighbours: dict[Interface, list[Interface]] = {}
        """For each active interface, these are the interfaces whose messages it accepts."""
        self.longest_delay = 0.0
        """This is the longest time that a frame needs from one speaker to a neighbouring one."""
        for segment in topology.segments(self.working_links):
            active = [member for member in segment.members if member in self.active_interfaces]
            for near in active:
                self.neighbours[near] = [far for far in active if _accepts(near, far, protocol)]
            if len(active) > 1:
                self.longest_delay = max(self.longest_delay, segment.longest_delay)


def _accepts(receiver: Interface, sender: Interface, protocol: RoutingMode) -> bool:
    """Return whether an interface accepts routing messages from another on the same segment.

    RIP runs over IP, and accepts only a sender in one of the receiver's subnets. NRP needs no IP
    address.
    """
    if sender.node == receiver.node:
        return False
    if protocol is RoutingMode.RIP:
        return any(
            far.ip in near.network for near in receiver.addresses for far in sender.addresses
        )
    return True


def convergence_timeout(topology: Topology) -> float:
    """Return the seconds in which routing should converge. Many routers or slow links need more."""
    segments = topology.segments()
    total_delay = sum(segment.longest_delay for segment in segments)
    timeout = 30 + 4 * topology.nrp.dead + len(topology.routers)
    timeout += round(3 * _slowest_table_exchange(topology, segments) + 8 * total_delay)
    if any(switch.has_tree for switch in topology.switches):
        timeout += round(2 * topology.switching.max_age + 4 * topology.switching.forward_delay)
    if any(router.speaks_rip for router in topology.routers):
        # In the worst case a route times out after a silent failure, the routers count to
        # infinity, and only then do they learn another path.
        rip = topology.rip
        timeout += round(2 * rip.timeout + 4 * rip.update + 2 * INFINITY * rip.triggered)
    return timeout


def _slowest_table_exchange(topology: Topology, segments: list[Segment]) -> float:
    """Return the seconds in which the NRP routers on the slowest segment can send their tables."""
    settings = topology.nrp
    route_count = len(segments) + sum(len(r.routes) for r in topology.routers if r.speaks_nrp)
    slowest = 0.0
    for segment in segments:
        if not segment.slowest_rate:
            continue
        speaker_count = len([m for m in segment.members if topology.nodes[m.node].speaks_nrp])
        if speaker_count > 1:
            rate_limit = RateLimit.for_link(segment.slowest_rate, speaker_count - 1, settings)
            slowest = max(slowest, speaker_count * rate_limit.seconds_for(route_count, settings))
    return slowest
