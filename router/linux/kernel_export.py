"""A copy of the router's table in the kernel, so that `ip route` shows it.

The kernel forwards nothing by it. It uses it only for programs on the router's own machine,
such as traceroute.
"""

import contextlib
import errno
import os
import struct
from collections import deque
from collections.abc import Iterable, Mapping

from router.core import Router
from router.linux import netlink
from router.linux.netlink import KernelRoute
from router.port import Port
from router.rip.protocol import Rip
from router.table import Route, Source
from router.wire.address import Prefix

NRP_PROTOCOL = 77
"""What `ip route` prints after `proto` for a route of NRP's. No other protocol has this number."""
RIP_PROTOCOL = 189
PROTOCOL_NAMES = {NRP_PROTOCOL: "NRP", RIP_PROTOCOL: "RIP"}
ROUTES_PER_TURN = 200
_LINK_LOCAL = 169 << 24 | 254 << 16
_IGNORED_ERRNOS = {errno.EEXIST, errno.ESRCH, errno.ENETDOWN, errno.ENETUNREACH, errno.ENODEV}


class KernelExporter:
    def __init__(self, router: Router, indexes: Mapping[Port, int]) -> None:
        self.socket = netlink.open_socket()
        self._router = router
        self._indexes = indexes
        self._protocol = RIP_PROTOCOL if isinstance(router.routing, Rip) else NRP_PROTOCOL
        self._next_hops: Mapping[bytes, int] = {}
        self._learned: dict[Prefix, None] = {}
        self._static: deque[Route] = deque()
        router.table.listeners.append(self._route_changed)

    @property
    def backlog(self) -> int:
        return len(self._learned) + len(self._static)

    def queued_static_routes(self) -> set[Route]:
        return set(self._static)

    def set_next_hops(self, next_hops: Mapping[bytes, int]) -> None:
        """NRP knows a next hop by its MAC, and the kernel wants an address."""
        if next_hops != self._next_hops:
            self._next_hops = next_hops
            self.queue_learned(route.prefix for route in self._router.table if route.mac)

    def queue_learned(self, prefixes: Iterable[Prefix]) -> None:
        self._learned |= dict.fromkeys(prefixes)

    def queue_routes_on(self, ports: Iterable[Port | None]) -> None:
        """Write the routes through these ports again. The kernel forgets them when a link
        goes down."""
        wanted, router = set(ports), self._router
        self._static += (
            r for r in router.own_routes if r.port in wanted and r.source is Source.STATIC
        )
        self.queue_learned(r.prefix for r in router.table if _is_learned(r) and r.port in wanted)

    def replace_route(self, route: Route) -> None:
        self._send([self._add(route, netlink.REPLACE)])

    def write_batch(self) -> None:
        """A large table is written between frames, a part at a time."""
        messages: list[bytes] = []
        while self._static and len(messages) < ROUTES_PER_TURN:
            route = self._static.popleft()
            if route in self._router.own_routes.of(route.prefix):
                messages.append(self._add(route))
        while self._learned and len(messages) < ROUTES_PER_TURN:
            prefix, _ = self._learned.popitem()
            old = KernelRoute(prefix, self._protocol)
            messages.append(netlink.route_message(netlink.DELETE_ROUTE, 0, old))
            if (best := self._router.table.get(prefix)) and _is_learned(best):
                messages.append(self._add(best))
        self._send(messages)

    def _route_changed(self, prefix: Prefix, old: Route | None, new: Route | None) -> None:
        if _is_learned(old) or _is_learned(new):
            self._learned[prefix] = None

    def _add(self, route: Route, how: int = netlink.ONLY_IF_NEW) -> bytes:
        kind = netlink.TYPES[route.refusal.name.lower() if route.refusal else "unicast"]
        index, before = self._indexes[route.port] if route.port else 0, b""
        protocol, gateway, metric = netlink.STATIC, route.gateway, route.metric
        if _is_learned(route):
            protocol, metric = self._protocol, route.distance
        if route.mac:
            gateway = self._next_hops.get(route.mac, 0)
            if not gateway:  # so we make one up, and tell the kernel its MAC
                gateway = _LINK_LOCAL | 1 + int.from_bytes(route.mac, "big") % 0xFFF1
                before = netlink.neighbour_message(index, gateway, route.mac)
        on_link = bool(gateway and route.port and not route.port.is_on_link(gateway))
        written = KernelRoute(route.prefix, protocol, kind, index, gateway, metric, on_link)
        return before + netlink.route_message(netlink.NEW_ROUTE, netlink.CREATE | how, written)

    def _send(self, messages: list[bytes]) -> None:
        if not messages:
            return
        self.socket.send(b"".join(messages))
        errors = set()
        with contextlib.suppress(OSError):  # more of them than the socket holds
            for _, _, body in netlink.receive(self.socket):
                errors.add(-struct.unpack_from("=i", body)[0])
        netlink.discard(self.socket)
        for number in errors - _IGNORED_ERRNOS:
            self._router.output.log("`ip route` lacks a route:", os.strerror(number))


def _is_learned(route: Route | None) -> bool:
    return bool(route and route.port and route.source.is_learned)
