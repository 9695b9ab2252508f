"""This module is the server of a control socket. The router and the switch each have one.

A client sends one line of JSON, and receives lines of JSON. A long answer is written in small
parts between frames. So a client that does not read its answer never blocks the forwarding.
"""

import json
import os
import selectors
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from router.output import Events
from router.report import Row

MAX_CLIENTS = 32
MAX_REQUEST = 1 << 16
MAX_UNSENT = 1 << 20
_ROWS_PER_WRITE = 200
_TRACED_BYTES = 128
"""A trace step includes this many bytes of its packet."""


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


class JsonServer(ABC):
    """A JsonServer answers requests on a Unix socket, as part of a main loop."""

    def __init__(self, path: str, events: Events, selector: selectors.BaseSelector) -> None:
        self._events = events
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

    @abstractmethod
    def answer(self, request: Row, now: float) -> Iterable[Row]:
        """Carry out a request, and return the rows of the answer."""

    @abstractmethod
    def belongs_to_echo(self, packet: bytes, ident: int) -> bool:
        """Return whether a client that traces the echo with this identifier needs this packet."""

    def _answer(self, client: _ControlConnection, request: Row, now: float) -> Iterable[Row]:
        if request["op"] != "watch":
            return self.answer(request, now)
        client.traced_ident = int(request["ident"])
        self._events.observer = self._observe
        return [{}]

    def _observe(self, step: str, packet: bytes, details: dict[str, object]) -> None:
        """Send one step of a packet to the clients that trace this packet."""
        for client in list(self._clients):
            if client.traced_ident is None or not self.belongs_to_echo(packet, client.traced_ident):
                continue
            packet_start = packet[:_TRACED_BYTES].hex()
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
            self._events.observer = None


def _encode(rows: Iterable[Row]) -> bytes:
    return "".join(json.dumps(row) + "\n" for row in rows).encode()
