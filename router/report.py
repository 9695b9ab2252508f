"""A router's state as plain values, ready for JSON."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from router.arp import STALE_AFTER
from router.core import Router
from router.routing import ConvergenceState
from router.table import Route, Source
from router.wire.address import Prefix, format_ip

Row = dict[str, Any]


class Status(ConvergenceState):
    """What it takes to tell whether routing has settled."""

    changes: int
    """Of the table, since the start."""
    up: list[str]


def routes(router: Router) -> Iterator[Row]:
    return _rows(router.table)


def best_route(router: Router, prefix: Prefix) -> Iterator[Row]:
    """The longest that covers all of the prefix, if there is one."""
    covering = (Prefix.around(prefix.network, n) for n in range(prefix.length, -1, -1))
    return _rows(islice(filter(None, map(router.table.get, covering)), 1))


def _rows(routes: Iterable[Route]) -> Iterator[Row]:
    for route in routes:
        if route.held:
            continue
        row = {
            "prefix": str(route.prefix),
            "via": route.via,
            "interface": route.port and route.port.name,
            "distance": route.distance,
            "source": route.source.name.lower(),
        }
        if route.refusal and route.source is Source.CONNECTED:
            row["interface"] = "lo"
        elif route.refusal:
            row["type"] = route.refusal.name.lower()
        yield row


def arp(router: Router, now: float) -> Iterator[Row]:
    for entry in list(router.arp):
        age = now - entry.confirmed
        yield {
            "address": format_ip(entry.address),
            "mac": entry.mac.hex(":") if entry.mac else None,
            "interface": entry.port.name,
            "state": "waiting" if not entry.mac else "stale" if age > STALE_AFTER else "fresh",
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
    return Status(changes=router.table.changes, up=up, **router.routing.convergence_state())
