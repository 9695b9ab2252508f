"""This module is the web server of a host that has `web: true` in the topology.

It has only one page, which shows the host's name and the client's address.
"""

import contextlib
import html
import socket
import threading

from lab.net.supervisor.namespace import NodeNamespace

_PORT = 80
_CLIENT_TIMEOUT = 30
_MAX_HEADER_LINES = 100
_MAX_LINE_BYTES = 1 << 16
_MAX_CLIENTS = 16


def serve(name: str, namespace: NodeNamespace) -> None:
    """Start a thread that serves the host's page for as long as the lab is up."""
    listener = namespace.open_socket(socket.AF_INET, socket.SOCK_STREAM)
    listener.bind(("", _PORT))
    listener.listen()
    threading.Thread(target=_accept, args=(name, listener), daemon=True).start()


def _accept(name: str, listener: socket.socket) -> None:
    free_slots = threading.Semaphore(_MAX_CLIENTS)

    def answer(client: socket.socket, source: str) -> None:
        with contextlib.suppress(OSError), client:
            _answer(name, client, source)
        free_slots.release()

    while free_slots.acquire():
        try:
            client, (source, _) = listener.accept()
        except OSError:
            free_slots.release()
        else:
            threading.Thread(target=answer, args=(client, source), daemon=True).start()


def _answer(name: str, client: socket.socket, source: str) -> None:
    client.settimeout(_CLIENT_TIMEOUT)
    with client.makefile("rb") as request:
        method, _, _ = request.readline(_MAX_LINE_BYTES).partition(b" ")
        for _line_number in range(_MAX_HEADER_LINES):
            if not request.readline(_MAX_LINE_BYTES).strip():
                break
    page = (
        f'<!doctype html>\n<meta charset="utf-8">\n<title>{html.escape(name)}</title>\n'
        f"<p>This is {html.escape(name)}. Your request came from {source}.</p>\n"
    ).encode()
    head = f"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\nContent-Length: {len(page)}\r\n\r\n"
    client.sendall(head.encode() + (b"" if method == b"HEAD" else page))
