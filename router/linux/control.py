"""The control socket, through which `lab` looks inside a running router.

A client sends one line of JSON and gets lines of JSON back. Long answers go out a little
at a time between frames, and a client that does not read never holds the router up.
"""

import json
import os
import selectors
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from router import report
from router.core import Router
from router.report import Row
from router.wire import icmp, ipv4
from router.wire.address import Prefix, parse_cidr, parse_ip, parse_mac

MAX_CLIENTS = 32
MAX_REQUEST = 1 << 16
MAX_UNSENT = 1 << 20
_ROWS_AT_A_TIME = 200


@dataclass(eq=False)
class _ControlConnection:
    socket: socket.socket
    request: bytes = b""
    unsent: bytes = b""
    rows: Iterator[Row] = field(default_factory=lambda: iter(()))
    traced_ident: int | None = None
    """The identifier of the echo whose steps this client is told."""


class ControlServer:
    def __init__(
        self,
        path: str,
        router: Router,
        selector: selectors.BaseSelector,
        follow_kernel: Callable[[dict[bytes, int]], int] | None = None,
    ) -> None:
        self._follow_kernel = follow_kernel
        self._router = router
        self._selector = selector
        self._clients: list[_ControlConnection] = []
        self._listener = socket.socket(socket.AF_UNIX)
        umask = os.umask(0o177)
        try:
            self._listener.bind(path)
        except OSError as error:
            raise ValueError(
                f"cannot make the control socket {path}: {error.strerror or error}"
            ) from None
        finally:
            os.umask(umask)
        self._listener.listen(MAX_CLIENTS)
        selector.register(self._listener, selectors.EVENT_READ, self._accept)

    def close(self) -> None:
        os.unlink(self._listener.getsockname())

    def _answer(self, client: _ControlConnection, request: Row, now: float) -> Iterable[Row]:
        router = self._router
        match request["op"]:
            case "routes":
                return report.routes(router)
            case "route":
                return report.best_route(router, Prefix.around(*parse_cidr(request["prefix"])))
            case "arp":
                return report.arp(router, now)
            case "counters":
                return [report.counters(router)]
            case "status":
                return [dict(report.status(router))]
            case "digests":
                return [dict(router.routing.digests())]
            case "link":
                port = {port.name: port for port in router.ports}[request["port"]]
                port.delay, port.rate = float(request["delay"]), float(request["rate"])
            case "watch":
                client.traced_ident = int(request["ident"])
                router.output.observer = self._observe
            case "echo":
                router.icmp.send_packet(_echo(request), now)
            case "follow" if self._follow_kernel:
                pairs = request["next_hops"].items()
                next_hops = {parse_mac(mac): parse_ip(address) for mac, address in pairs}
                return [{"pending": self._follow_kernel(next_hops)}]
            case unknown:
                raise ValueError(f"unknown request {unknown!r}")
        return [{}]

    def _observe(self, step: str, packet: bytes, details: dict[str, object]) -> None:
        ident = icmp.echo_ident(packet)
        for client in [c for c in self._clients if ident is not None and c.traced_ident == ident]:
            row = {"step": step, "time": time.time(), "packet": packet[:96].hex(), **details}
            if "prefix" in row:
                row["prefix"] = str(row["prefix"])
            client.unsent += _encode([row])
            if len(client.unsent) > MAX_UNSENT:
                self._close(client)
            else:
                self._await(client, selectors.EVENT_WRITE)

    def _accept(self, _now: float) -> None:
        try:
            sock, _ = self._listener.accept()
        except OSError:
            return
        if len(self._clients) >= MAX_CLIENTS:
            return sock.close()
        sock.setblocking(False)
        self._clients.append(_ControlConnection(sock))
        self._selector.register(sock, selectors.EVENT_READ, partial(self._serve, self._clients[-1]))

    def _await(self, client: _ControlConnection, event: int) -> None:
        self._selector.modify(client.socket, event, partial(self._serve, client))

    def _serve(self, client: _ControlConnection, now: float) -> None:
        if client not in self._clients:
            return
        try:
            if client.unsent:
                self._write(client)
            else:
                self._read(client, now)
        except BlockingIOError:
            pass
        except OSError:
            self._close(client)

    def _read(self, client: _ControlConnection, now: float) -> None:
        data = client.socket.recv(MAX_REQUEST)
        client.request += data
        if not data or len(client.request) > MAX_REQUEST:
            return self._close(client)
        if client.request.endswith(b"\n"):
            try:
                client.rows = iter(self._answer(client, json.loads(client.request), now))
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
                client.rows = iter([{"error": f"bad request: {error}"}])
            self._write(client)

    def _write(self, client: _ControlConnection) -> None:
        client.unsent = client.unsent or _encode(islice(client.rows, _ROWS_AT_A_TIME))
        self._await(client, selectors.EVENT_WRITE)
        client.unsent = client.unsent[client.socket.send(client.unsent) :]
        client.unsent = client.unsent or _encode(islice(client.rows, _ROWS_AT_A_TIME))
        if not client.unsent:
            if client.traced_ident is None:
                self._close(client)
            else:
                self._await(client, selectors.EVENT_READ)

    def _close(self, client: _ControlConnection) -> None:
        self._selector.unregister(client.socket)
        client.socket.close()
        self._clients.remove(client)
        if all(other.traced_ident is None for other in self._clients):
            self._router.output.observer = None


def _echo(request: Row) -> bytes:
    ident, ttl, size = request["ident"] & 0xFFFF, request.get("ttl", 64), request.get("size", 56)
    if not (0 < ttl & 0xFF == ttl and 0 <= size <= 65507):
        raise ValueError("no packet has that TTL and size")
    flags = ipv4.DONT_FRAGMENT if request.get("df") else 0
    header = ipv4.Header(0, 0, 0, ident, flags, ttl, ipv4.ICMP, 0, 0, parse_ip(request["to"]))
    return ipv4.assemble(
        header, b"", icmp.echo_request(ident, request["sequence"] & 0xFFFF, bytes(size))
    )


def _encode(rows: Iterable[Row]) -> bytes:
    return "".join(json.dumps(row) + "\n" for row in rows).encode()
