"""This module asks every protocol of a network whether it has converged.

A running lab and the simulator both use it. They differ only in how they reach the routers.
"""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from lab.convergence import builtin
from lab.convergence.adjacency import Adjacency, interfaces_with_carrier
from lab.protocols import support_for
from lab.protocols.support import ProtocolView, RouterReader, RoutingVerdict, SniffedRoutes
from lab.topology.model import Link, Topology
from router.report import Status
from router.routing import ConvergenceState


class WaitTimes(NamedTuple):
    """These are the three times of a `ProtocolView`."""

    waited: float
    since_change: float
    since_failure: float


class RoutingJudge:
    """A RoutingJudge is for one state of the links, and one set of running routers.

    In `link_states`, each link is "up", "down" or "cut". A link that loses every frame must be
    given as "cut".
    """

    def __init__(
        self, topology: Topology, link_states: Mapping[Link, str], running: Collection[str]
    ) -> None:
        self._topology = topology
        self._with_carrier = interfaces_with_carrier(link_states)
        self._builtin_macs = _builtin_macs(topology)
        self._adjacencies = {}
        for protocol in topology.protocols:
            support = support_for(protocol)
            speakers = [name for name in running if topology.nodes[name].speaks(protocol)]
            accepts = support.acceptor(topology)
            self._adjacencies[support] = Adjacency(topology, link_states, speakers, accepts)
        self._views: list[ProtocolView] = []

    @property
    def longest_delay(self) -> float:
        """This is the longest time that a routing message needs to reach a neighbour."""
        return max((each.longest_delay for each in self._adjacencies.values()), default=0.0)

    @property
    def min_poll_seconds(self) -> float:
        return max((support.min_poll_seconds for support in self._adjacencies), default=0.0)

    def judge(
        self, statuses: Mapping[str, Status], sniffed: Mapping[str, SniffedRoutes], times: WaitTimes
    ) -> RoutingVerdict:
        """Judge the statuses of the lab's own routers, and the frames of external programs."""
        result = RoutingVerdict()
        self._views = []
        for support, adjacency in self._adjacencies.items():
            states = _states_of(support.protocol.name, statuses)
            speakers = {name: sniffed[name] for name in sniffed if name in adjacency.speakers}
            view = ProtocolView(adjacency, states, speakers, self._builtin_macs, *times)
            self._views.append(view)
            verdict = support.judge(view)
            result.problems |= verdict.problems
            result.notes += verdict.notes
        result.problems |= builtin.carrier_problems(self._topology, self._with_carrier, statuses)
        return result

    def compare(self, reader_for: Callable[[str], RouterReader]) -> dict[str, str]:
        """After `judge` has found no problem, compare the routers with each other.

        `reader_for` gets the name of a protocol.
        """
        for support, view in zip(self._adjacencies, self._views, strict=True):
            if problems := support.compare(view, reader_for(support.protocol.name)):
                return problems
        return {}


def convergence_timeout(topology: Topology, statuses: Mapping[str, Status] | None = None) -> float:
    """Return the seconds in which routing should converge. Many routers or slow links need more."""
    total_delay = sum(segment.longest_delay for segment in topology.segments())
    timeout = 30 + len(topology.routers) + 8 * total_delay
    if any(switch.has_tree for switch in topology.switches):
        timeout += 2 * topology.switching.max_age + 4 * topology.switching.forward_delay
    for protocol in topology.protocols:
        timeout += support_for(protocol).timeout(
            topology, _states_of(protocol.name, statuses or {})
        )
    return round(timeout)


def _states_of(protocol: str, statuses: Mapping[str, Status]) -> dict[str, ConvergenceState]:
    return {
        name: status["protocols"][protocol]
        for name, status in statuses.items()
        if protocol in status["protocols"]
    }


def _builtin_macs(topology: Topology) -> set[str]:
    """Return every MAC that one of the lab's own routers has or has had."""
    macs: set[str] = set()
    for router in topology.routers:
        if router.has_control_socket:
            for interface in router.interfaces:
                macs.update((interface.mac, *interface.former_macs))
    return macs
