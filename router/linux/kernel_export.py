"""This module copies the router's routing table to the kernel, so that `ip route` shows it.

The kernel does not forward packets with this copy. It uses the copy only for programs on the
router's own machine, such as traceroute. `kernel_import.py` handles the other direction.
"""

import contextlib
import errno
import os
import struct
from collections import deque
from collections.abc import Iterable, Mapping

from router import registry
from router.core import Router
from router.linux import netlink
from router.linux.netlink import KernelRoute
from router.port import Port
from router.table import Route, Source
from router.wire.address import Prefix, parse_ip

PROTOCOL_NAMES = registry.TITLE_BY_KERNEL_NUMBER
ROUTES_PER_TURN = 200
"""One turn of the main loop writes about this many messages to the kernel."""
_LINK_LOCAL_NETWORK = parse_ip("169.254.0.0")
_LINK_LOCAL_HOSTS = 65521  # the largest prime below 2**16, so that every byte of a MAC matters
_IGNORED_ERRNOS = {errno.EEXIST, errno.ESRCH, errno.ENETDOWN, errno.ENETUNREACH, errno.ENODEV}
"""These mean that a route is already there or already gone, or that its link is not usable."""


class KernelExporter:
    """A KernelExporter queues the routes that have changed, and writes them to the kernel."""

    def __init__(self, router: Router, indexes: Mapping[Port, int]) -> None:
        self.socket = netlink.open_socket()
        self._router = router
        self._indexes = indexes
        # A router with no protocol must still delete the routes that an earlier run has left.
        entries = router.entries or registry.PROTOCOLS.values()
        self._kernel_numbers = {entry.name.lower(): entry.kernel_number for entry in entries}
        self._next_hops: Mapping[bytes, int] = {}
        self._queued_learned: dict[Prefix, None] = {}  # this is a set that keeps its order
        self._queued_static: deque[Route] = deque()
        router.table.listeners.append(self._route_changed)

    @property
    def backlog(self) -> int:
        """This is the number of routes that are still to be written."""
        return len(self._queued_learned) + len(self._queued_static)

    def queued_static_routes(self) -> set[Route]:
        return set(self._queued_static)

    def set_next_hops(self, next_hops: Mapping[bytes, int]) -> None:
        """Set each next hop's IP address. The kernel needs it, and a route may have only a MAC."""
        if next_hops != self._next_hops:
            self._next_hops = next_hops
            self.queue_learned(route.prefix for route in self._router.table if route.mac)

    def queue_learned(self, prefixes: Iterable[Prefix]) -> None:
        """Queue these prefixes, so that the kernel gets their current learned routes, or none."""
        self._queued_learned |= dict.fromkeys(prefixes)

    def queue_routes_on(self, ports: Iterable[Port | None]) -> None:
        """Queue the routes through these ports, to be written again.

        The kernel forgets them when a link goes down. None stands for static routes with no port.
        """
        wanted = set(ports)
        for route in self._router.own_routes:
            if route.port in wanted and route.source is Source.STATIC:
                self._queued_static.append(route)
        self.queue_learned(
            route.prefix
            for route in self._router.table
            if _is_learned(route) and route.port in wanted
        )

    def replace_route(self, route: Route) -> None:
        """Write a route now, in place of the kernel's route with the same prefix and metric."""
        self._send([self._messages_to_add(route, netlink.REPLACE)])

    def write_batch(self) -> None:
        """Write some of the queued routes. A large table is written in parts, between frames."""
        messages: list[bytes] = []
        while self._queued_static and len(messages) < ROUTES_PER_TURN:
            route = self._queued_static.popleft()
            if route in self._router.own_routes.of(route.prefix):
                messages.append(self._messages_to_add(route))
        while self._queued_learned and len(messages) < ROUTES_PER_TURN:
            prefix, _ = self._queued_learned.popitem()
            # Delete the kernel's old copy, whatever its next hop is. Then add the current route.
            for number in self._kernel_numbers.values():
                old = KernelRoute(prefix, number)
                messages.append(netlink.route_message(netlink.DELETE_ROUTE, 0, old))
            if (best := self._router.table.get(prefix)) and _is_learned(best):
                messages.append(self._messages_to_add(best))
        self._send(messages)

    def _route_changed(self, prefix: Prefix, old: Route | None, new: Route | None) -> None:
        if _is_learned(old) or _is_learned(new):
            self._queued_learned[prefix] = None

    def _messages_to_add(self, route: Route, flags: int = netlink.ONLY_IF_NEW) -> bytes:
        """Return the netlink messages that add a route to the kernel."""
        route_type = netlink.TYPES[route.refusal.name.lower() if route.refusal else "unicast"]
        index = self._indexes[route.port] if route.port else 0
        if _is_learned(route):
            protocol, metric = self._kernel_numbers[route.source.name.lower()], route.distance
        else:
            protocol, metric = netlink.STATIC, route.metric
        gateway = route.gateway
        add_neighbour = b""
        if route.mac:
            gateway = self._next_hops.get(route.mac, 0)
            if not gateway:
                # The next hop's IP address is unknown. Invent one, and give it an ARP entry.
                host = 1 + int.from_bytes(route.mac, "big") % _LINK_LOCAL_HOSTS
                gateway = _LINK_LOCAL_NETWORK | host
                add_neighbour = netlink.neighbour_message(index, gateway, route.mac)
        on_link = bool(gateway and route.port and not route.port.is_on_link(gateway))
        kernel_route = KernelRoute(
            route.prefix, protocol, route_type, index, gateway, metric, on_link
        )
        add_route = netlink.route_message(netlink.NEW_ROUTE, netlink.CREATE | flags, kernel_route)
        return add_neighbour + add_route

    def _send(self, messages: list[bytes]) -> None:
        """Send messages to the kernel, and log the unexpected errors that it returns."""
        if not messages:
            return
        self.socket.send(b"".join(messages))
        errors = set()
        with contextlib.suppress(OSError):  # there may be more errors than the socket can hold
            for _, _, body in netlink.receive(self.socket):
                (negative_errno,) = struct.unpack_from("=i", body)
                errors.add(-negative_errno)
        netlink.discard(self.socket)
        for number in errors - _IGNORED_ERRNOS:
            message = "the kernel refused a route, so `ip route` does not show it:"
            self._router.output.log(message, os.strerror(number))


def _is_learned(route: Route | None) -> bool:
    return bool(route and route.port and route.source.is_learned)
