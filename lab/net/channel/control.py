"""Questions for one of our own routers. `router/linux/control.py` is the other end."""

import json
import socket
from collections.abc import Callable
from typing import cast

from lab.common.errors import NetworkError
from router.report import Row, Status
from router.routing import Digests

_SOCKET_TIMEOUT = 20


class ControlClient:
    def __init__(self, path: str, no_answer: Callable[[], NetworkError]) -> None:
        """`no_answer` finds out why, when the router is silent."""
        self._path = path
        self._no_answer = no_answer

    def routes(self) -> list[Row]:
        return self._ask(op="routes")

    def best_route(self, prefix: str) -> Row | None:
        return next(iter(self._ask(op="route", prefix=prefix)), None)

    def arp(self) -> list[Row]:
        return self._ask(op="arp")

    def counters(self) -> Row:
        return self._ask_one(op="counters")

    def status(self) -> Status:
        return cast(Status, self._ask_one(op="status"))

    def digests(self) -> Digests:
        return cast(Digests, self._ask_one(op="digests"))

    def set_link(self, interface: str, delay: float, rate: float) -> None:
        """It does not wait, so a frozen router reads it when it runs again."""
        self._send(op="link", port=interface, delay=delay, rate=rate).close()

    def sync_kernel(self, next_hops: dict[str, str]) -> int:
        """Have it answer to `ip`. Return how many routes `ip route` does not show yet."""
        return int(self._ask_one(op="follow", next_hops=next_hops)["pending"])

    def sync_kernel_nowait(self, next_hops: dict[str, str]) -> None:
        self._send(op="follow", next_hops=next_hops).close()

    def send_echo(
        self, address: str, ident: int, ttl: int = 64, size: int = 56, df: bool = False
    ) -> None:
        self._ask(op="echo", to=address, ident=ident, sequence=1, ttl=ttl, size=size, df=df)

    def trace_echo(self, ident: int) -> socket.socket:
        """It gives `{}` once the router watches, then a line for each step with that echo."""
        return self._send(op="watch", ident=ident)

    def _send(self, **request: object) -> socket.socket:
        sock = socket.socket(socket.AF_UNIX)
        sock.settimeout(_SOCKET_TIMEOUT)
        try:
            sock.connect(self._path)
            sock.sendall(json.dumps(request).encode() + b"\n")
        except OSError:
            sock.close()
            raise self._no_answer() from None
        return sock

    def _ask(self, **request: object) -> list[Row]:
        try:
            with self._send(**request) as sock, sock.makefile("rb") as lines:
                return [json.loads(line) for line in lines]
        except (OSError, ValueError):
            raise self._no_answer() from None

    def _ask_one(self, **request: object) -> Row:
        for row in self._ask(**request):
            return row
        raise self._no_answer()
