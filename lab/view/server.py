"""The live page's server. It answers only as localhost, and obeys only the holder of its token."""

import contextlib
import json
import re
import secrets
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import resources
from ipaddress import IPv4Network
from string import Template
from typing import Any
from urllib.parse import parse_qs, urlsplit

from lab.errors import LabError
from lab.net.channel.remote import Remote
from lab.net.client.lab import LINK_STATES, Lab
from lab.net.observe import status, tree
from lab.net.observe.addresses import Directory
from lab.net.observe.trace import follow_packet
from lab.view.picture import draw

DEFAULT_PORT = 8470
LOOPBACK = "127.0.0.1"
_MAP = 704 + 700j
"""The pixels that the picture has on a projector of 1024 by 768."""
_MAX_REQUEST = 4096
# Any other Host is a foreign site's name, pointed at loopback to get round the browser's rules.
_OUR_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")

Request = dict[str, Any]


class Server(ThreadingHTTPServer):
    def __init__(self, name: str, port: int, listen: str = LOOPBACK) -> None:
        self._lab, self._remote = Lab(name), Remote(name)
        self.token, self.nonce = secrets.token_urlsafe(24), secrets.token_urlsafe(12)
        files = resources.files("lab.view")
        page, style, script = (
            (files / f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
        )
        self.page = Template(page).substitute(
            style=style, script=script, nonce=self.nonce, picture=draw(self._remote.topology, _MAP)
        )
        self.actions: dict[str, Callable[[Request], object]] = {
            "/api/state": lambda _: status.live(self._remote),
            "/api/router": self._router,
            "/api/tree": lambda r: tree.towards(self._remote, IPv4Network(str(r["prefix"]))),
            "/api/link": self._link,
            "/api/wait": lambda _: self._lab.wait(),
            "/api/trace": lambda r: follow_packet(self._remote, str(r["from"]), str(r["to"])),
        }
        super().__init__((listen, port), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/?token={self.token}"

    def _router(self, request: Request) -> Request:
        lab, name = self._lab, str(request["name"])
        owners = Directory(self._remote).owners
        return {
            "routes": lab.routes(name),
            "arp": lab.arp(name),
            "counters": lab.counters(name),
            "owners": owners,
        }

    def _link(self, request: Request) -> None:
        if request["state"] not in LINK_STATES or request["number"] not in range(
            len(self._remote.topology.links)
        ):
            raise LabError("no such link or state")
        self._remote.supervisor.set_link(int(request["number"]), request["state"])


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 30

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        if self._admit(parse_qs(url.query).get("token", [""])[0]):
            if url.path == "/":
                self._send(HTTPStatus.OK, "text/html", self.server.page)
            else:
                self._refuse(HTTPStatus.NOT_FOUND, "no such page")

    def do_POST(self) -> None:
        if not self._admit(self.headers.get("X-Token", "")):
            return None
        if self.path not in self.server.actions:
            return self._refuse(HTTPStatus.NOT_FOUND, "no such action")
        try:
            size = int(self.headers.get("Content-Length", 0))
            if not 0 <= size <= _MAX_REQUEST:
                raise ValueError("too long")
            answer = self.server.actions[self.path](json.loads(self.rfile.read(size) or "{}"))
        except LabError as error:
            return self._refuse(HTTPStatus.CONFLICT, str(error))
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            return self._refuse(HTTPStatus.BAD_REQUEST, f"bad request: {error}")
        return self._send(HTTPStatus.OK, "application/json", json.dumps(answer))

    def _admit(self, token: str) -> bool:
        host = self.headers.get("Host", "")
        if not _OUR_HOST.fullmatch(host) or self.headers.get("Origin") not in (
            None,
            f"http://{host}",
        ):
            self._refuse(HTTPStatus.FORBIDDEN, "requests from other sites are refused")
        elif not secrets.compare_digest(token.encode(errors="replace"), self.server.token.encode()):
            self._refuse(
                HTTPStatus.FORBIDDEN,
                "open the whole address that `lab view` printed, with its token",
            )
        else:
            return True
        return False

    def _refuse(self, code: HTTPStatus, cause: str) -> None:
        self._send(code, "application/json", json.dumps({"error": cause}))

    def _send(self, code: HTTPStatus, kind: str, text: str) -> None:
        body = text.encode()
        policy = (
            f"default-src 'none'; script-src 'nonce-{self.server.nonce}'; "
            "style-src 'unsafe-inline'; connect-src 'self'; img-src data:; "
            "frame-ancestors 'none'"
        )
        headers = {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Length": str(len(body)),
            "Content-Security-Policy": policy,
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
