"""This module is the client of the control socket of the lab's own router or switch.

Each request is one line of JSON on a new connection, and the answer is zero or more lines of JSON.
`router/linux/json_server.py` is the server.
"""

import json
import socket
from collections.abc import Callable
from typing import cast

from lab.common.errors import NetworkError
from router.bridge.report import BridgeStatus
from router.report import Row, Status
from router.routing import Digests

_SOCKET_TIMEOUT = 20


class ControlClient:
    """A ControlClient sends requests to one router or switch.

    If the router does not answer, the client raises the error that `make_error` returns. That
    function can find out why there was no answer.
    """

    def __init__(self, path: str, make_error: Callable[[], NetworkError]) -> None:
        self._path = path
        self._make_error = make_error

    def routes(self, protocol: str | None = None) -> list[Row]:
        return self._ask(op="routes", protocol=protocol)

    def database(self) -> Row | None:
        """Return the link-state database, or None if the router's protocol has none."""
        return next(iter(self._ask(op="database")), None)

    def best_route(self, prefix: str) -> Row | None:
        """Return the most specific route that covers every address of `prefix`, or None."""
        rows = self._ask(op="route", prefix=prefix)
        return rows[0] if rows else None

    def arp(self) -> list[Row]:
        return self._ask(op="arp")

    def counters(self) -> Row:
        return self._ask_one(op="counters")

    def status(self) -> Status:
        return cast(Status, self._ask_one(op="status"))

    def macs(self) -> list[Row]:
        return self._ask(op="macs")

    def tree(self) -> BridgeStatus:
        return cast(BridgeStatus, self._ask_one(op="tree"))

    def digests(self, protocol: str) -> Digests:
        """Return hashes of the routes that the router advertises, and of those it has received."""
        return cast(Digests, self._ask_one(op="digests", protocol=protocol))

    def set_link(self, interface: str, delay: float, rate: float) -> None:
        """Give the router the delay and the rate of a link, and do not wait for an answer.

        A frozen router reads the request when it runs again.
        """
        self._send(op="link", port=interface, delay=delay, rate=rate).close()

    def sync_kernel(self, next_hops: dict[str, str]) -> int:
        """Make the router keep its table and the kernel's table in step, so that `ip` works.

        `next_hops` has the IP address of each neighbour, by MAC. Return the number of routes that
        `ip route` does not show yet.
        """
        return int(self._ask_one(op="follow", next_hops=next_hops)["pending"])

    def sync_kernel_nowait(self, next_hops: dict[str, str]) -> None:
        """Send the same request as `sync_kernel`, but do not wait for the answer."""
        self._send(op="follow", next_hops=next_hops).close()

    def send_echo(
        self, address: str, ident: int, ttl: int = 64, size: int = 56, df: bool = False
    ) -> None:
        """Make the router send one ICMP echo request. `df` sets the Don't Fragment flag."""
        self._ask(op="echo", to=address, ident=ident, sequence=1, ttl=ttl, size=size, df=df)

    def trace_echo(self, ident: int) -> socket.socket:
        """Return a socket on which the router reports what it does with certain packets.

        These are the ICMP echo packets whose identifier is `ident`. The first line is `{}`, and
        means that the router has begun to trace. Each later line is one step.
        """
        return self._send(op="watch", ident=ident)

    def _send(self, **request: object) -> socket.socket:
        sock = socket.socket(socket.AF_UNIX)
        sock.settimeout(_SOCKET_TIMEOUT)
        try:
            sock.connect(self._path)
            sock.sendall(json.dumps(request).encode() + b"\n")
        except OSError:
            sock.close()
            raise self._make_error() from None
        return sock

    def _ask(self, **request: object) -> list[Row]:
        try:
            with self._send(**request) as sock, sock.makefile("rb") as lines:
                return [json.loads(line) for line in lines]
        except (OSError, ValueError):
            raise self._make_error() from None

    def _ask_one(self, **request: object) -> Row:
        rows = self._ask(**request)
        if not rows:
            raise self._make_error()
        return rows[0]
