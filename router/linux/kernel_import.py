"""Making `ip route` and `ip address` work on the router.

Those commands talk to the kernel, and the kernel tells us what they did. `mirror.py` is the
other direction. One thing differs from Linux: a route through a link that goes down comes back
with the link.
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
from router.table import Route, Source
from router.wire import ipv4
from router.wire.address import Prefix, format_ip, is_unicast
from router.wire.nrp import UNREACHABLE

_LOOPBACK_INDEX = 1
_DROP_BY_ROUTE_TYPE = {netlink.TYPES[name]: refusal for name, refusal in REJECT_TYPES.items()}


class KernelImporter:
    def __init__(self, router: Router, now: float) -> None:
        self._router = router
        self._ports = {}
        for port in router.ports:
            with contextlib.suppress(OSError):  # the interface is gone
                self._ports[socket.if_nametoindex(port.name)] = port
        self._down = {port for port in router.ports if not port.up}
        self.exporter = KernelExporter(router, {port: index for index, port in self._ports.items()})
        self.socket = netlink.open_socket(netlink.LINKS | netlink.ADDRESSES | netlink.ROUTES)
        netlink.ignore_events_from(self.socket, self.exporter.socket)
        self._loopback = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
        self._loopback.setblocking(False)
        router.output.deliver_to_kernel = self._hand_over
        self.exporter.queue_routes_on([*self._ports.values(), None])
        self._read_everything(now)

    def read_events(self, now: float) -> None:
        try:
            for kind, flags, body in netlink.receive(self.socket):
                if kind == netlink.NEW_LINK:
                    self._link_changed(*netlink.parse_link(body))
                elif kind in (netlink.NEW_ADDRESS, netlink.DELETE_ADDRESS):
                    self._read_addresses(now)
                elif kind == netlink.NEW_ROUTE:
                    self._added(netlink.parse_route(body), flags, now)
                elif kind == netlink.DELETE_ROUTE:
                    self._deleted(netlink.parse_route(body), now)
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            netlink.discard(self.socket)
            self._read_everything(now)

    def _hand_over(self, packet: bytes) -> None:
        """The kernel ignores what comes from a wire, but not what comes by `lo`."""
        with contextlib.suppress(OSError):
            self._loopback.sendto(packet, (format_ip(ipv4.header(packet).destination), 0))

    def _link_changed(self, index: int, flags: int) -> None:
        port = self._ports.get(index)
        if port and not flags & netlink.IS_UP:
            self._down.add(port)
        elif port and port in self._down:
            self._down.remove(port)
            self.exporter.queue_routes_on([port])

    def _read_addresses(self, now: float) -> None:
        router, found = self._router, netlink.addresses()
        ports: dict[int, Port | None] = {_LOOPBACK_INDEX: None, **self._ports}
        for index, port in ports.items():
            addresses = tuple(address for address in found.get(index, ()) if is_unicast(address.ip))
            if addresses == router.addresses_of(port):
                continue
            router.output.log(port.name if port else "lo", "has", *addresses or ["no address"])
            router.set_addresses(port, addresses, now)
            if port and not addresses:  # the kernel has dropped its routes, and does not say so
                for prefix in {route.prefix for route in router.own_routes if route.port is port}:
                    kept = [r for r in router.own_routes.of(prefix) if r.port is not port]
                    router.set_routes(prefix, kept, now)
            self.exporter.queue_routes_on([port])

    def _added(self, written: KernelRoute, flags: int, now: float) -> None:
        route, routes = self._translate(written), self._router.own_routes.of(written.prefix)
        if route is None or route in routes:
            return
        if flags & netlink.REPLACE:
            for replaced in [other for other in routes if other.metric == route.metric][:1]:
                routes.remove(replaced)
        routes.insert(len(routes) if flags & netlink.APPEND else 0, route)
        self._router.set_routes(route.prefix, routes, now)

    def _deleted(self, written: KernelRoute, now: float) -> None:
        if written.protocol in PROTOCOL_NAMES:
            whose = PROTOCOL_NAMES[written.protocol]
            self._router.output.log("route", written.prefix, f"is {whose}'s, so it stays")
            self.exporter.queue_learned([written.prefix])
        elif route := self._translate(written, quietly=True):
            kept = [other for other in self._router.own_routes.of(route.prefix) if other != route]
            self._router.set_routes(route.prefix, kept, now)

    def _read_everything(self, now: float) -> None:
        """At the start, and when news came faster than it was read."""
        self._read_addresses(now)
        own, unwritten = self._router.own_routes, self.exporter.queued_static_routes()
        found: dict[Prefix, list[Route]] = {route.prefix: [] for route in own}
        for written in [*map(netlink.parse_route, netlink.dump(netlink.GET_ROUTES))]:
            if written.protocol in PROTOCOL_NAMES:
                self.exporter.queue_learned([written.prefix])
            elif route := self._translate(written):
                found.setdefault(route.prefix, []).append(route)
        for prefix, routes in found.items():
            metrics = {(route.source, route.metric) for route in routes}
            routes += [
                route
                for route in own.of(prefix)
                if (route in unwritten and (route.source, route.metric) not in metrics)
                or (not route.port.up if route.port else route.source is Source.CONNECTED)
            ]
            if routes != own.of(prefix):
                self._router.set_routes(prefix, routes, now)

    def _translate(self, written: KernelRoute, quietly: bool = False) -> Route | None:
        """The router's own form of a route, if it has one."""
        if written.table == netlink.LOCAL_TABLE:  # the kernel's list of its addresses
            return None
        prefix, refusal = written.prefix, _DROP_BY_ROUTE_TYPE.get(written.type)
        port = (
            self._ports.get(written.interface) if written.type == netlink.TYPES["unicast"] else None
        )
        if written.table != netlink.MAIN_TABLE or not (port or refusal):
            if not quietly:
                why = "the router has one table, and routes only through its own interfaces"
                self._router.output.log("route", prefix, "is not used:", why)
            return None
        if written.protocol == netlink.FROM_KERNEL:
            return Route(prefix, Source.CONNECTED, 0, port)
        gateway = 0 if port and port.owns(written.gateway) else written.gateway
        distance = STATIC_DISTANCE if port else UNREACHABLE
        route = Route(prefix, Source.STATIC, distance, port, gateway, None, written.metric, refusal)
        if written.multipath and not quietly:
            self._router.output.log("route", prefix, "keeps only the first of its next hops")
            self.exporter.replace_route(route)
        # The kernel does not know the distance that a route file gave.
        known = self._router.own_routes.of(prefix)
        return next((r for r in known if r._replace(distance=distance) == route), route)
