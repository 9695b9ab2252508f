"""This module reports a router's state as plain values, which can be written as JSON."""

from collections.abc import Iterable, Iterator
from typing import Any

from router.arp import STALE_AFTER
from router.core import Router
from router.routing import ConvergenceState
from router.table import Route, Source
from router.wire.address import Prefix, format_ip

Row = dict[str, Any]


class Status(ConvergenceState):
    """A Status has what the lab needs to decide whether routing has converged."""

    changes: int
    """This is the number of changes to the routing table since the router started."""
    up: list[str]
    """These are the names of the ports that have a carrier."""
    protocols: dict[str, ConvergenceState]
    """This has the state of each routing protocol, by its name."""


def routes(router: Router, protocol: str | None = None) -> Iterator[Row]:
    """Yield a row for each route in the table, except the routes in hold-down.

    With the name of a protocol, yield the table as it would be if only that protocol ran.
    """
    return _rows(router.protocol_tables[protocol] if protocol else router.table)


def best_route(router: Router, prefix: Prefix) -> Iterator[Row]:
    """Yield the row of the longest route that covers the whole prefix, if there is one."""
    for length in range(prefix.length, -1, -1):
        if route := router.table.get(Prefix.around(prefix.network, length)):
            return _rows([route])
    return _rows([])


def _rows(routes: Iterable[Route]) -> Iterator[Row]:
    for route in routes:
        if route.held:
            continue
        row: Row = {
            "prefix": str(route.prefix),
            "via": route.via,
            "interface": route.port.name if route.port else None,
            "distance": route.distance,
            "source": route.source.name.lower(),
        }
        if route.refusal and route.source is Source.CONNECTED:
            row["interface"] = "lo"
        elif route.refusal:
            row["type"] = route.refusal.name.lower()
        yield row


def arp(router: Router, now: float) -> Iterator[Row]:
    """Yield a row for each entry of the ARP cache."""
    for entry in list(router.arp):
        age = now - entry.confirmed
        if not entry.mac:
            state = "waiting"
        elif age > STALE_AFTER:
            state = "stale"
        else:
            state = "fresh"
        yield {
            "address": format_ip(entry.address),
            "mac": entry.mac.hex(":") if entry.mac else None,
            "interface": entry.port.name,
            "state": state,
            "age": round(age, 1) if entry.mac else None,
        }


def counters(router: Router) -> Row:
    return {
        "forwarded": router.forwarder.forwarded,
        "interfaces": {p.name: {"received": p.received, "sent": p.sent} for p in router.ports},
        "drops": {reason.name.lower(): count for reason, count in router.output.drops.items()},
    }


def status(router: Router) -> Status:
    up = [port.name for port in router.ports if port.up]
    states = {name: protocol.convergence_state() for name, protocol in router.protocols.items()}
    first = next(iter(states.values()), router.routing.convergence_state())
    return Status(changes=change_count(router), up=up, protocols=states, **first)


def change_count(router: Router) -> int:
    """Return how often the router's table has changed, or the table of one of its protocols."""
    if len(router.protocols) < 2:
        return router.table.changes
    return router.table.changes + sum(table.changes for table in router.protocol_tables.values())
