"""This module finds every router's next hop towards one prefix.

Together these next hops form a *sink tree*: the paths from all routers to that one destination.
"""

from ipaddress import IPv4Network, ip_network
from typing import Any

from lab.common.errors import NetworkError
from lab.net.channel.remote import LabConnection
from lab.net.observe.addresses import AddressSnapshot
from lab.topology.model import Node
from router.wire.address import format_ip


def routes_towards(remote: LabConnection, prefix: IPv4Network) -> list[dict[str, Any]]:
    """Return a row with the keys `router`, `route` and `why` for each router.

    `route` is None if the router has no route to the prefix, or if its table is unknown. In the
    second case `why` gives the reason.
    """
    snapshot = AddressSnapshot(remote)
    exit_reasons = remote.supervisor.exit_reasons()
    rows = []
    for router in remote.topology.routers:
        route = why = None
        if exit_reason := exit_reasons[router.name]:
            why = exit_reason.text
        elif router.has_control_socket:
            try:
                route = remote.control(router.name).best_route(str(prefix))
            except NetworkError:
                why = "does not answer"
        elif router.uses_kernel_tables:
            route = _longest_match(remote.supervisor.kernel_routes(router.name), prefix)
        elif router.learns_routes:
            why = "runs another program"
        else:
            route = _longest_match(_configured_routes(router, prefix), prefix)
        if route:
            # NRP gives a next hop as a MAC, so turn that into an IP address.
            route["via"] = snapshot.ip_by_mac.get(route["via"], route["via"])
            route["next_node"] = snapshot.node_by_ip.get(route["via"])
        rows.append({"router": router.name, "route": route, "why": why})
    return rows


def _longest_match(routes: list[dict[str, Any]], prefix: IPv4Network) -> dict[str, Any] | None:
    """Return the first of the routes with the longest prefix that covers `prefix`."""
    best, best_length = None, -1
    for route in routes:
        network = ip_network(route["prefix"])
        covers = isinstance(network, IPv4Network) and prefix.subnet_of(network)
        if covers and network.prefixlen > best_length:
            best, best_length = route, network.prefixlen
    return best


def _configured_routes(router: Node, prefix: IPv4Network) -> list[dict[str, Any]]:
    """Return the routes that the topology gives an external program, whose table is unknown."""
    rows: list[dict[str, Any]] = [
        {
            "prefix": str(address.network),
            "via": None,
            "interface": interface.name,
            "distance": 0,
            "source": "connected",
        }
        for interface in router.interfaces
        for address in interface.addresses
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
    return rows
