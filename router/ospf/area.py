"""This module has the state that all parts of OSPF share."""

import math
from dataclasses import dataclass, field
from random import Random
from typing import TYPE_CHECKING

from router.drops import Drop
from router.ip_channel import IpChannel
from router.ospf.database import LinkStateDatabase
from router.ospf.neighbour import NeighbourState
from router.ospf.settings import OspfSettings
from router.output import Output

if TYPE_CHECKING:
    from router.ospf.interface import OspfInterface


@dataclass
class Area:
    """An Area is a set of routers that all have the same database (6). This router is in one."""

    settings: OspfSettings
    database: LinkStateDatabase
    channel: IpChannel
    output: Output
    random: Random
    router_id: int = 0
    """This is the address of the first port that has one. It stays if that address changes."""
    interfaces: list["OspfInterface"] = field(default_factory=list)
    originate_at: float = -math.inf
    """At this time the router checks whether its own LSAs still tell the truth."""
    routes_stale_since: float = math.inf
    """This is the time of the first change since the routes were computed."""
    cause: str = ""
    """This describes that change, for the log."""

    def own_lsas_changed(self) -> None:
        self.originate_at = -math.inf

    def routes_may_change(self, cause: str, now: float) -> None:
        if self.routes_stale_since == math.inf:
            self.routes_stale_since, self.cause = now, cause

    def record_overflow(self) -> None:
        """Count an LSA that was left out, because the database is full."""
        self.output.drop(Drop.ROUTING_LIMIT)
        if not self.database.has_overflowed:
            self.database.has_overflowed = True
            self.output.log("OSPF: the database is full, so routes may be missing; raise max_lsas")

    @property
    def is_exchanging(self) -> bool:
        """This is true while a neighbour may still ask for an LSA that we have described to it."""
        return any(
            neighbour.state in (NeighbourState.EXCHANGE, NeighbourState.LOADING)
            for interface in self.interfaces
            for neighbour in interface.neighbours.values()
        )
