"""The live page's server. It answers only as localhost, and obeys only the holder of its token."""

import contextlib
import json
import re
import secrets
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from lab.common.errors import LabError
from lab.common.text import as_sentence
from lab.view import page
from lab.view.api import Api

DEFAULT_PORT = 8470
LOOPBACK = "127.0.0.1"
_MAX_REQUEST = 4096
# Any other Host is a foreign site's name, pointed at loopback to get round the browser's rules.
_ALLOWED_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; frame-ancestors 'none'"
)
_WRONG_TOKEN = (
    "this address is old or incomplete. `lab view` prints a new one each time it starts: "
    "open that whole address, with its token"
)


class Server(ThreadingHTTPServer):
    request_queue_size = 64  # A browser asks for all the scripts at once.

    def __init__(self, name: str, port: int, listen: str = LOOPBACK) -> None:
        self.api = Api(name)
        self.token = secrets.token_urlsafe(24)
        self.static_files = page.static_files()
        super().__init__((listen, port), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/?token={self.token}"


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 30

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        if url.path in self.server.static_files:
            # They are the same for everybody and say nothing of the lab, so they need no token.
            self._send(HTTPStatus.OK, *self.server.static_files[url.path])
        elif self._admit(parse_qs(url.query).get("token", [""])[0]):
            if url.path == "/":
                self._send(
                    HTTPStatus.OK, "text/html", page.render_live(self.server.api.initial_svg())
                )
            else:
                self._refuse(HTTPStatus.NOT_FOUND, "no such page")

    def do_POST(self) -> None:
        if not self._admit(self.headers.get("X-Token", "")):
            return None
        if self.path not in self.server.api.endpoints:
            return self._refuse(HTTPStatus.NOT_FOUND, "no such action")
        try:
            size = int(self.headers.get("Content-Length", 0))
            if not 0 <= size <= _MAX_REQUEST:
                raise ValueError("too long")
            answer = self.server.api.handle(self.path, json.loads(self.rfile.read(size) or "{}"))
        except (LabError, OSError) as error:  # A lab that ends takes its sockets and files along.
            return self._refuse(HTTPStatus.CONFLICT, str(error))
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            return self._refuse(HTTPStatus.BAD_REQUEST, f"bad request: {error}")
        return self._send(HTTPStatus.OK, "application/json", json.dumps(answer))

    def _admit(self, token: str) -> bool:
        host = self.headers.get("Host", "")
        if not _ALLOWED_HOST.fullmatch(host) or self.headers.get("Origin") not in (
            None,
            f"http://{host}",
        ):
            self._refuse(HTTPStatus.FORBIDDEN, "requests from other sites are refused")
        elif not secrets.compare_digest(token.encode(errors="replace"), self.server.token.encode()):
            self._refuse(HTTPStatus.FORBIDDEN, _WRONG_TOKEN)
        else:
            return True
        return False

    def _refuse(self, code: HTTPStatus, cause: str) -> None:
        """Give the cause as a page to a person who opened the address, and as JSON to a script."""
        if "text/html" in self.headers.get("Accept", ""):
            self._send(code, "text/html", page.render_error(as_sentence(cause)))
        else:
            self._send(code, "application/json", json.dumps({"error": cause}))

    def _send(self, code: HTTPStatus, kind: str, text: str) -> None:
        body = text.encode()
        headers = {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Length": str(len(body)),
            "Content-Security-Policy": _CONTENT_SECURITY_POLICY,
            "Cache-Control": "no-store",
            "Referrer-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
        }
        with contextlib.suppress(ConnectionError):  # the tab was closed
            self.send_response(code)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """Stay quiet: a line for each poll would bury the address, and repeat the token."""
