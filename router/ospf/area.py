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
from router.wire.address import format_ip
from router.wire.lsa import LsaKey

if TYPE_CHECKING:
    from router.ospf.interface import OspfInterface

_TOO_MANY_REPLACEMENTS = 20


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
    """At this time the router checks whether its own LSAs still tell the truth. In all such times,
    -inf means at once, and inf means never."""
    last_sequences: dict[LsaKey, int] = field(default_factory=dict)
    """These are the sequence numbers of our LSAs that were flushed. Other routers may keep such an
    LSA for a minute, so its next instance needs a higher number (13.4)."""
    replacements: int = 0
    """This says how often a neighbour has sent us a newer instance of our own router-LSA."""
    routes_stale_since: float = math.inf
    """This is the time of the first change since the routes were computed."""
    cause: str = ""
    """This describes that first change, for the log."""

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

    def record_replacement(self) -> None:
        """Count a newer instance of our own router-LSA. After a restart, one or two are normal."""
        self.replacements += 1
        if self.replacements == _TOO_MANY_REPLACEMENTS:
            router_id = format_ip(self.router_id)
            self.output.log(f"OSPF: our LSA keeps being replaced; who else has the ID {router_id}?")

    @property
    def is_exchanging(self) -> bool:
        """This is true while a neighbour may still ask for an LSA that we have described to it."""
        return any(
            neighbour.state in (NeighbourState.EXCHANGE, NeighbourState.LOADING)
            for interface in self.interfaces
            for neighbour in interface.neighbours.values()
        )
