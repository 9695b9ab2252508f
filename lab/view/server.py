"""This module is the HTTP server of the live page.

The page can break the links of a lab, so the server checks who asks. A request must name localhost
as its host, must not come from another site, and must carry the secret token from the address that
`lab view` prints. Only the page's scripts and style sheet are served without these checks.
"""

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
from lab.view.api import LivePageApi

DEFAULT_PORT = 8470
LOOPBACK = "127.0.0.1"
_MAX_REQUEST_BYTES = 4096
# A request with any other Host header is DNS rebinding: a foreign site has pointed its own name at
# the loopback address, to get round the browser's same-origin rule.
_ALLOWED_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; frame-ancestors 'none'"
)
_WRONG_TOKEN = (
    "this address is old or incomplete. `lab view` prints a new one each time it starts: "
    "open that whole address, with its token"
)


class LivePageServer(ThreadingHTTPServer):
    """A LivePageServer serves the page for one lab name. `url` is the address, with the token."""

    request_queue_size = 64  # A browser asks for all the scripts at once.

    def __init__(self, name: str, port: int, listen: str = LOOPBACK) -> None:
        self.api = LivePageApi(name)
        self.token = secrets.token_urlsafe(24)
        self.static_files = page.static_files()
        super().__init__((listen, port), _PageRequestHandler)
        self.url = f"http://127.0.0.1:{self.server_port}/?token={self.token}"


class _PageRequestHandler(BaseHTTPRequestHandler):
    """This class handles one request: a GET for a file of the page, or a POST for the API."""

    server: LivePageServer
    timeout = 30

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        if url.path in self.server.static_files:
            # These files are the same for every lab and hold no secret, so they need no token.
            content_type, text = self.server.static_files[url.path]
            self._send(HTTPStatus.OK, content_type, text)
            return
        token = parse_qs(url.query).get("token", [""])[0]
        if not self._authorize(token):
            return
        if url.path == "/":
            self._send(HTTPStatus.OK, "text/html", page.render_live(self.server.api.initial_svg()))
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "there is no page at this address")

    def do_POST(self) -> None:
        if not self._authorize(self.headers.get("X-Token", "")):
            return
        if self.path not in self.server.api.endpoints:
            self._refuse(HTTPStatus.NOT_FOUND, "the API has no such URL")
            return
        try:
            size = int(self.headers.get("Content-Length", 0))
            if not 0 <= size <= _MAX_REQUEST_BYTES:
                raise ValueError(f"the body must have at most {_MAX_REQUEST_BYTES} bytes")
            answer = self.server.api.handle(self.path, json.loads(self.rfile.read(size) or "{}"))
        except (LabError, OSError) as error:  # When a lab is removed, its sockets and files vanish.
            self._refuse(HTTPStatus.CONFLICT, str(error))
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            self._refuse(HTTPStatus.BAD_REQUEST, f"bad request: {error}")
        else:
            self._send(HTTPStatus.OK, "application/json", json.dumps(answer))

    def _authorize(self, token: str) -> bool:
        """Return whether the request is allowed. If it is not, also send the refusal."""
        host = self.headers.get("Host", "")
        is_same_origin = self.headers.get("Origin") in (None, f"http://{host}")
        if not _ALLOWED_HOST.fullmatch(host) or not is_same_origin:
            self._refuse(HTTPStatus.FORBIDDEN, "requests from other sites are refused")
            return False
        if not secrets.compare_digest(token.encode(errors="replace"), self.server.token.encode()):
            self._refuse(HTTPStatus.FORBIDDEN, _WRONG_TOKEN)
            return False
        return True

    def _refuse(self, code: HTTPStatus, cause: str) -> None:
        """Send an error: as a page if a browser opened the address, and otherwise as JSON."""
        if "text/html" in self.headers.get("Accept", ""):
            self._send(code, "text/html", page.render_error(as_sentence(cause)))
        else:
            self._send(code, "application/json", json.dumps({"error": cause}))

    def _send(self, code: HTTPStatus, content_type: str, text: str) -> None:
        body = text.encode()
        headers = {
            "Content-Type": f"{content_type}; charset=utf-8",
            "Content-Length": str(len(body)),
            "Content-Security-Policy": _CONTENT_SECURITY_POLICY,
            "Cache-Control": "no-store",
            "Referrer-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
        }
        with contextlib.suppress(ConnectionError):  # The user has closed the tab.
            self.send_response(code)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """Log nothing. A line for each poll would hide the address, and would repeat the token."""
