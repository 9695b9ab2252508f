"""This module is the control socket, through which `lab` inspects a running router.

A client sends one line of JSON, and receives lines of JSON. A long answer is written in small
parts between frames. So a client that does not read its answer never blocks the router.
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
_ROWS_PER_WRITE = 200
_TRACED_BYTES = 96
"""A trace step includes this many bytes of its packet."""
_MAX_ECHO_DATA = ipv4.MAX_PACKET - ipv4.MIN_HEADER - icmp.HEADER_SIZE


@dataclass(eq=False)
class _ControlConnection:
    """A _ControlConnection has one client's request, and the rest of its answer."""

    socket: socket.socket
    request: bytes = b""
    unsent: bytes = b""
    """This part of the answer is encoded, but the socket has not yet accepted it."""
    rows: Iterator[Row] = field(default_factory=lambda: iter(()))
    """These rows of the answer are not yet encoded. Each becomes one line of JSON."""
    traced_ident: int | None = None
    """If this is set, the client is sent each step of the ICMP echoes with this identifier."""


class ControlServer:
    """A ControlServer answers requests on a Unix socket, as part of the router's main loop."""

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
        umask = os.umask(0o177)  # only the owner may use the socket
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
        """Carry out a request, and return the rows of the answer."""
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
                router.icmp.send_packet(_build_echo_request(request), now)
            case "follow" if self._follow_kernel:
                pairs = request["next_hops"].items()
                next_hops = {parse_mac(mac): parse_ip(address) for mac, address in pairs}
                return [{"pending": self._follow_kernel(next_hops)}]
            case unknown:
                raise ValueError(f"unknown request {unknown!r}")
        return [{}]  # the request has no result, so one empty row says that it succeeded

    def _observe(self, step: str, packet: bytes, details: dict[str, object]) -> None:
        """Send one step of a packet to the clients that trace this packet."""
        ident = icmp.echo_ident(packet)
        if ident is None:
            return
        packet_start = packet[:_TRACED_BYTES].hex()
        for client in [client for client in self._clients if client.traced_ident == ident]:
            row = {"step": step, "time": time.time(), "packet": packet_start, **details}
            if "prefix" in row:
                row["prefix"] = str(row["prefix"])
            client.unsent += _encode([row])
            if len(client.unsent) > MAX_UNSENT:
                self._close(client)
            else:
                self._wait_for(client, selectors.EVENT_WRITE)

    def _accept(self, _now: float) -> None:
        try:
            sock, _ = self._listener.accept()
        except OSError:
            return
        if len(self._clients) >= MAX_CLIENTS:
            sock.close()
            return
        sock.setblocking(False)
        client = _ControlConnection(sock)
        self._clients.append(client)
        self._selector.register(sock, selectors.EVENT_READ, partial(self._serve, client))

    def _wait_for(self, client: _ControlConnection, event: int) -> None:
        self._selector.modify(client.socket, event, partial(self._serve, client))

    def _serve(self, client: _ControlConnection, now: float) -> None:
        if client not in self._clients:  # it was closed earlier in this turn of the loop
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
            self._close(client)
            return
        if client.request.endswith(b"\n"):
            try:
                client.rows = iter(self._answer(client, json.loads(client.request), now))
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
                client.rows = iter([{"error": f"bad request: {error}"}])
            self._write(client)

    def _write(self, client: _ControlConnection) -> None:
        """Write the next part of the answer. At its end, close the connection unless it traces."""
        if not client.unsent:
            client.unsent = _encode(islice(client.rows, _ROWS_PER_WRITE))
        self._wait_for(client, selectors.EVENT_WRITE)
        sent = client.socket.send(client.unsent)
        client.unsent = client.unsent[sent:]
        if not client.unsent:  # encode the next part now, to learn whether there is one
            client.unsent = _encode(islice(client.rows, _ROWS_PER_WRITE))
        if client.unsent:
            return
        if client.traced_ident is None:
            self._close(client)
        else:
            self._wait_for(client, selectors.EVENT_READ)

    def _close(self, client: _ControlConnection) -> None:
        self._selector.unregister(client.socket)
        client.socket.close()
        self._clients.remove(client)
        if all(other.traced_ident is None for other in self._clients):
            self._router.output.observer = None


def _build_echo_request(request: Row) -> bytes:
    """Return the IP packet that an "echo" request asks the router to send."""
    ident = request["ident"] & 0xFFFF
    ttl = request.get("ttl", ipv4.DEFAULT_TTL)
    size = request.get("size", 56)  # the default of ping
    if not (isinstance(ttl, int) and 1 <= ttl <= 255 and 0 <= size <= _MAX_ECHO_DATA):
        raise ValueError(f"an echo needs a TTL from 1 to 255 and a size from 0 to {_MAX_ECHO_DATA}")
    header = ipv4.Header(
        version_and_size=0,  # `assemble` computes this field, the total length and the checksum
        tos=0,
        total_length=0,
        ident=ident,
        fragment=ipv4.DONT_FRAGMENT if request.get("df") else 0,
        ttl=ttl,
        protocol=ipv4.ICMP,
        checksum=0,
        source=0,  # the router uses the address of the egress port
        destination=parse_ip(request["to"]),
    )
    message = icmp.echo_request(ident, request["sequence"] & 0xFFFF, bytes(size))
    return ipv4.assemble(header, b"", message)


def _encode(rows: Iterable[Row]) -> bytes:
    return "".join(json.dumps(row) + "\n" for row in rows).encode()
