"""The web page of a host with `web: true`. It says who answered, and who asked."""

import contextlib
import html
import socket
import threading

from lab.net.supervisor.namespace import NodeNamespace

_PORT = 80
_CLIENT_TIMEOUT, _MAX_HEADER_LINES, _MAX_CLIENTS = 30, 100, 16


def serve(name: str, space: NodeNamespace) -> None:
    """Serve it for as long as the lab is up."""
    listener = space.open_socket(socket.AF_INET, socket.SOCK_STREAM)
    listener.bind(("", _PORT))
    listener.listen()
    threading.Thread(target=_accept, args=(name, listener), daemon=True).start()


def _accept(name: str, listener: socket.socket) -> None:
    room = threading.Semaphore(_MAX_CLIENTS)

    def answer(client: socket.socket, source: str) -> None:
        with contextlib.suppress(OSError), client:
            _answer(name, client, source)
        room.release()

    while room.acquire():
        try:
            client, (source, _) = listener.accept()
        except OSError:
            room.release()
        else:
            threading.Thread(target=answer, args=(client, source), daemon=True).start()


def _answer(name: str, client: socket.socket, source: str) -> None:
    client.settimeout(_CLIENT_TIMEOUT)
    with client.makefile("rb") as request:
        method = request.readline(1 << 16).partition(b" ")[0]
        for _ in range(_MAX_HEADER_LINES):
            if not request.readline(1 << 16).strip():
                break
    page = (
        f'<!doctype html>\n<meta charset="utf-8">\n<title>{html.escape(name)}</title>\n'
        f"<p>This is {html.escape(name)}. Your request came from {source}.</p>\n"
    ).encode()
    head = f"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\nContent-Length: {len(page)}\r\n\r\n"
    client.sendall(head.encode() + (b"" if method == b"HEAD" else page))
