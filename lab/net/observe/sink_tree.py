"""Every router's next hop towards one prefix."""

from ipaddress import IPv4Network
from typing import Any

from lab.common.errors import NetworkError
from lab.net.channel.remote import LabConnection
from lab.net.observe.addresses import AddressSnapshot
from lab.topology.model import Node
from router.wire.address import format_ip


def routes_towards(remote: LabConnection, prefix: IPv4Network) -> list[dict[str, Any]]:
    """A router's `route` is None if it has none. Then `why` says more, if there is more."""
    directory, endings = AddressSnapshot(remote), remote.supervisor.exit_reasons()
    rows = []
    for router in remote.topology.routers:
        ending = endings[router.name]
        route, why = None, ending.text if ending else None
        if not why and router.has_control_socket:
            try:
                route = remote.control(router.name).best_route(str(prefix))
            except NetworkError:
                why = "does not answer"
        elif not why and router.learns_routes:
            why = "runs another program"
        elif not why:
            route = _as_given(router, prefix)
        if route:
            route["via"] = directory.ip_by_mac.get(route["via"], route["via"])
            route["next_node"] = directory.node_by_ip.get(route["via"])
        rows.append({"router": router.name, "route": route, "why": why})
    return rows


def _as_given(router: Node, prefix: IPv4Network) -> dict[str, Any] | None:
    """From the table that another program got, since it cannot be asked."""
    rows: list[dict[str, Any]] = [
        {
            "prefix": str(a.network),
            "via": None,
            "interface": i.name,
            "distance": 0,
            "source": "connected",
        }
        for i in router.interfaces
        for a in i.addresses
    ]
    rows += [
        {
            "prefix": str(route.prefix),
            "via": format_ip(route.gateway) if route.gateway else None,
            "interface": None if route.refusal else router.interfaces[route.interface].name,
            "distance": route.distance,
            "source": "static",
        }
        for route in router.routes
        if route.prefix.length <= prefix.prefixlen and route.prefix.covers(int(prefix[0]))
    ]
    covering = (row for row in rows if prefix.subnet_of(IPv4Network(row["prefix"])))
    return max(covering, key=lambda row: IPv4Network(row["prefix"]).prefixlen, default=None)
