"""This module decides whether routing daemons, such as FRR and BIRD, have converged.

A daemon cannot say that it has all its routes. But it can say whether it is in the middle of
something, and what its timers are. Routing has converged when three things are true:

1. No daemon is busy, for example with an OSPF neighbour that is not yet fully adjacent.
2. Nothing has changed for the *quiet time*. That is the longest time for which a protocol may
   delay a message that changes a route.
3. Since the last failure that only a timeout shows, the *dead time* and the quiet time have passed.

The lab knows these times for RIP, OSPF and BGP. For any other protocol, it can only report that
the routes have stopped changing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from lab.common.text import join_unique

MIN_QUIET_SECONDS = 1.0
UNKNOWN_QUIET_SECONDS = 5.0


OSPF, RIP, BGP = "OSPF", "RIP", "BGP"


class ProtocolInterface(NamedTuple):
    """A ProtocolInterface is an interface on which a daemon runs OSPF or RIP."""

    protocol: str
    name: str
    is_passive: bool
    settings: Mapping[str, str]
    """Two neighbours must agree in each of these, such as the "hello interval"."""
    cost: int = 1


class DaemonPeer(NamedTuple):
    """A DaemonPeer is a neighbour in OSPF, or a session in BGP."""

    protocol: str
    address: str
    state: str
    local_as: int = 0
    remote_as: int = 0
    """This is 0 if the session accepts any AS."""
    lacks_policy: bool = False
    """FRR exchanges no route on an external session that has no policy (RFC 8212)."""
    is_activated: bool = True
    """This is false if the session is turned on for no address family."""
    route_map_in: str = ""
    route_map_out: str = ""

    @property
    def is_up(self) -> bool:
        return self.state in ("Full", "2-Way", "Established")


@dataclass
class DaemonReport:
    """A DaemonReport describes all the routing daemons of one node, at one moment."""

    state: list[object] = field(default_factory=list)
    """These values are only compared with earlier ones. They include the kernel's routes."""
    busy: list[str] = field(default_factory=list)
    """Each of these sentences says what a daemon is still doing."""
    doubts: list[str] = field(default_factory=list)
    """Each of these sentences says what may still change, at a time that the lab cannot know."""
    quiet_seconds: float = MIN_QUIET_SECONDS
    dead_seconds: float = 0.0
    unknown: list[str] = field(default_factory=list)
    """These are the protocols whose timers the lab does not know."""
    interfaces: list[ProtocolInterface] = field(default_factory=list)
    peers: list[DaemonPeer] = field(default_factory=list)
    own_bgp_prefixes: list[str] | None = None
    """The node itself puts these IPv4 prefixes into BGP. This is None if the lab cannot tell."""
    broken_route_maps: dict[str, str] = field(default_factory=dict)
    """This says what is wrong with each route map that lets nothing pass by mistake."""
    ospf_id: str = ""
    rip_update: int = 0
    rip_timeout: int = 0

    def add_timers(self, quiet: float, dead: float) -> None:
        self.quiet_seconds = max(self.quiet_seconds, quiet)
        self.dead_seconds = max(self.dead_seconds, dead)

    def add_unknown(self, protocol: str) -> None:
        self.unknown.append(protocol)
        self.add_timers(UNKNOWN_QUIET_SECONDS, 0)


class DaemonJudge:
    """A DaemonJudge is given the nodes' reports again and again, until they have converged."""

    def __init__(self) -> None:
        self._reports: Mapping[str, DaemonReport] = {}
        self._last_change = 0.0
        self._where = ""

    def problem(
        self, reports: Mapping[str, DaemonReport], now: float, since_silent_failure: float
    ) -> str | None:
        """Return what the lab is still waiting for, or None if the daemons have converged."""
        new, old = _states(reports), _states(self._reports)
        if changed := [name for name in new | old if new.get(name) != old.get(name)]:
            self._last_change = now
            if old:
                self._where = f"; the last change was in {join_unique(changed)}"
        self._reports = reports
        if not reports:
            return None
        for name, report in reports.items():
            if report.busy:
                self._last_change = now
                return f"in {name}, {report.busy[0]}"
        if since_silent_failure < self.dead_seconds + self.quiet_seconds:
            return f"a daemon may need {self.dead_seconds:g} s to notice the last failure"
        if now - self._last_change < self.quiet_seconds:
            return (
                f"the daemons' routes must stay the same for {self.quiet_seconds:g} s{self._where}"
            )
        return None

    @property
    def quiet_seconds(self) -> float:
        return max((report.quiet_seconds for report in self._reports.values()), default=0)

    @property
    def dead_seconds(self) -> float:
        return max((report.dead_seconds for report in self._reports.values()), default=0)

    @property
    def is_certain(self) -> bool:
        return not any(report.unknown or report.doubts for report in self._reports.values())

    def notes(self) -> list[str]:
        reports = self._reports
        notes = [f"in {name}, {note}" for name in reports for note in reports[name].doubts]
        if protocols := join_unique(p for report in reports.values() for p in report.unknown):
            notes.append(f"the lab cannot tell when {protocols} has converged")
        return notes


def _states(reports: Mapping[str, DaemonReport]) -> dict[str, list[object]]:
    return {name: report.state for name, report in reports.items()}
