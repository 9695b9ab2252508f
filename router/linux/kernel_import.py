"""This module makes the commands `ip route` and `ip address` work on the router.

Those commands change the kernel's tables. The kernel then sends a netlink notification, and this
module makes the same change in the router. `kernel_export.py` handles the other direction.

One thing differs from Linux: if a link goes down and comes up again, its routes come back too.
"""

import contextlib
import errno
import socket

from router.core import Router
from router.drops import REJECT_TYPES
from router.linux import netlink
from router.linux.kernel_export import PROTOCOL_NAMES, KernelExporter
from router.linux.netlink import KernelRoute
from router.port import Port
from router.routefile import STATIC_DISTANCE
from router.table import NOT_ADVERTISED, Route, Source
from router.wire import ipv4
from router.wire.address import Prefix, format_ip, is_unicast

_LOOPBACK_INDEX = 1
_DROP_BY_ROUTE_TYPE = {netlink.TYPES[name]: refusal for name, refusal in REJECT_TYPES.items()}


class KernelImporter:
    """A KernelImporter keeps the router's addresses and static routes the same as the kernel's."""

    def __init__(self, router: Router, now: float) -> None:
        self._router = router
        self._ports: dict[int, Port] = {}  # by interface index
        for port in router.ports:
            with contextlib.suppress(OSError):  # the interface is gone
                self._ports[socket.if_nametoindex(port.name)] = port
        self._down = {port for port in router.ports if not port.up}
        self.exporter = KernelExporter(router, {port: index for index, port in self._ports.items()})
        self.socket = netlink.open_socket(netlink.LINKS | netlink.ADDRESSES | netlink.ROUTES)
        netlink.ignore_events_from(self.socket, self.exporter.socket)
        self._loopback = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
        self._loopback.setblocking(False)
        router.output.deliver_to_kernel = self._deliver_to_kernel
        self.exporter.queue_routes_on([*self._ports.values(), None])
        self._read_everything(now)

    def read_events(self, now: float) -> None:
        """Apply each waiting notification to the router."""
        try:
            for kind, flags, body in netlink.receive(self.socket):
                if kind == netlink.NEW_LINK:
                    self._link_changed(*netlink.parse_link(body))
                elif kind in (netlink.NEW_ADDRESS, netlink.DELETE_ADDRESS):
                    self._read_addresses(now)
                elif kind == netlink.NEW_ROUTE:
                    self._route_added(netlink.parse_route(body), flags, now)
                elif kind == netlink.DELETE_ROUTE:
                    self._route_deleted(netlink.parse_route(body), now)
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            # The socket was full, so some notifications were lost.
            netlink.discard(self.socket)
            self._read_everything(now)

    def _deliver_to_kernel(self, packet: bytes) -> None:
        """Pass a packet to the programs on the router's own machine.

        The kernel of a router ignores packets from the links, but it accepts packets through
        `lo`.
        """
        with contextlib.suppress(OSError):
            self._loopback.sendto(packet, (format_ip(ipv4.header(packet).destination), 0))

    def _link_changed(self, index: int, flags: int) -> None:
        """Write a port's routes to the kernel again when the port comes back up."""
        port = self._ports.get(index)
        if port and not flags & netlink.IS_UP:
            self._down.add(port)
        elif port and port in self._down:
            self._down.remove(port)
            self.exporter.queue_routes_on([port])

    def _read_addresses(self, now: float) -> None:
        """Give each port, and the loopback interface, the addresses that the kernel has for it."""
        router = self._router
        found = netlink.addresses()
        ports: dict[int, Port | None] = {_LOOPBACK_INDEX: None, **self._ports}
        for index, port in ports.items():
            addresses = tuple(address for address in found.get(index, ()) if is_unicast(address.ip))
            if addresses == router.addresses_of(port):
                continue
            listed = " ".join(map(str, addresses)) or "no address"
            router.output.log(port.name if port else "lo", "has", listed)
            router.set_addresses(port, addresses, now)
            if port and not addresses:  # the kernel has deleted its routes, with no notification
                for prefix in {route.prefix for route in router.own_routes if route.port is port}:
                    kept = [r for r in router.own_routes.of(prefix) if r.port is not port]
                    router.set_routes(prefix, kept, now)
            self.exporter.queue_routes_on([port])

    def _route_added(self, kernel_route: KernelRoute, flags: int, now: float) -> None:
        route = self._translate(kernel_route)
        routes = self._router.own_routes.of(kernel_route.prefix)
        if route is None or route in routes:
            return
        # The flags show whether the command was `ip route replace` or `append`. Of several routes
        # with the same metric, the first in the list is used.
        if flags & netlink.REPLACE:
            replaced = next((other for other in routes if other.metric == route.metric), None)
            if replaced:
                routes.remove(replaced)
        if flags & netlink.APPEND:
            routes.append(route)
        else:
            routes.insert(0, route)
        self._router.set_routes(route.prefix, routes, now)

    def _route_deleted(self, kernel_route: KernelRoute, now: float) -> None:
        if kernel_route.protocol in PROTOCOL_NAMES:
            protocol = PROTOCOL_NAMES[kernel_route.protocol]
            self._router.output.log("route", kernel_route.prefix, f"is {protocol}'s, so it stays")
            self.exporter.queue_learned([kernel_route.prefix])
        elif route := self._translate(kernel_route, quietly=True):
            kept = [other for other in self._router.own_routes.of(route.prefix) if other != route]
            self._router.set_routes(route.prefix, kept, now)

    def _read_everything(self, now: float) -> None:
        """Read all the kernel's addresses and routes, at the start or after lost notifications."""
        self._read_addresses(now)
        own_routes = self._router.own_routes
        unwritten = self.exporter.queued_static_routes()
        found: dict[Prefix, list[Route]] = {route.prefix: [] for route in own_routes}
        kernel_routes = [netlink.parse_route(body) for body in netlink.dump(netlink.GET_ROUTES)]
        for kernel_route in kernel_routes:
            if kernel_route.protocol in PROTOCOL_NAMES:
                self.exporter.queue_learned([kernel_route.prefix])
            elif route := self._translate(kernel_route):
                found.setdefault(route.prefix, []).append(route)
        for prefix, routes in found.items():
            # Also keep the routes that the kernel does not have yet, or cannot have.
            in_kernel = {(route.source, route.metric) for route in routes}
            for route in own_routes.of(prefix):
                is_queued = route in unwritten and (route.source, route.metric) not in in_kernel
                if is_queued or _may_be_missing_from_kernel(route):
                    routes.append(route)
            if routes != own_routes.of(prefix):
                self._router.set_routes(prefix, routes, now)

    def _translate(self, kernel_route: KernelRoute, quietly: bool = False) -> Route | None:
        """Convert a kernel route to a `Route`. Return None if the router cannot use it."""
        if kernel_route.table == netlink.LOCAL_TABLE:  # this table lists the kernel's own addresses
            return None
        prefix = kernel_route.prefix
        refusal = _DROP_BY_ROUTE_TYPE.get(kernel_route.type)
        is_unicast_route = kernel_route.type == netlink.TYPES["unicast"]
        port = self._ports.get(kernel_route.interface) if is_unicast_route else None
        if kernel_route.table != netlink.MAIN_TABLE or not (port or refusal):
            if not quietly:
                why = "the router has one table, and routes only through its own interfaces"
                self._router.output.log("route", prefix, "is not used:", why)
            return None
        if kernel_route.protocol == netlink.FROM_KERNEL:  # the kernel made it for an address
            return Route(prefix, Source.CONNECTED, 0, port)
        # The router's own address as the next hop means that the destination is on the link.
        gateway = 0 if port and port.owns(kernel_route.gateway) else kernel_route.gateway
        # A route with no port drops its packets, so it is advertised as unreachable.
        distance = STATIC_DISTANCE if port else NOT_ADVERTISED
        route = Route(
            prefix, Source.STATIC, distance, port, gateway, None, kernel_route.metric, refusal
        )
        if kernel_route.multipath and not quietly:
            self._router.output.log("route", prefix, "keeps only the first of its next hops")
            self.exporter.replace_route(route)
        # The kernel does not store the distance that a route file gave. So if the router has
        # this route with another distance, use the router's version.
        for known in self._router.own_routes.of(prefix):
            if known._replace(distance=distance) == route:
                return known
        return route


def _may_be_missing_from_kernel(route: Route) -> bool:
    """Return whether this is a route through a link that is down, or a loopback's subnet."""
    if route.port:
        return not route.port.up
    return route.source is Source.CONNECTED
